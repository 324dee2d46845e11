"""The costs of Table 13, built from the units and prices of A.8 and A.9."""

from pathlib import Path

from comorbid import Disease, Expr, Value, age, maximum, minimum
from comorbid_cardiovascular.norcad.readings import Readings


def costs(d: Disease, reading: Readings) -> dict[str, Value]:
    """The cost of each event, and by the state's name that of a year in it."""
    p = d.parameters(Path(__file__).with_name("costs.toml"))

    def price(item: str) -> Expr:
        return p.price_drg * p[f"weight_{item}"] if item.startswith("drg") else p[f"price_{item}"]

    def bill(name: str, *items: str) -> Value:
        return sum(p[f"use_{name}_{item}"] * price(item) for item in items)

    transport, pci = ("gp", "ambulance"), ("drg_112e", "drg_112f")
    direct = bill("mi_pci", *transport, *pci)
    transferred = bill("mi_other", *transport, *pci, "drg_121", "drg_122")
    mi = p.pci_hospital_share * direct + (1 - p.pci_hospital_share) * transferred
    # Section 2.9. Without angiography, the cost is that of A.8 up to the transfer.
    angiography = minimum(maximum((85 - age) / 15, 0), 1)
    conservative = sum(map(price, transport)) + (price("drg_121") + price("drg_122")) / 2
    mi_by_age = angiography * mi + (1 - angiography) * conservative

    usual = price("aspirin") + price("statin") + price("ace_inhibitor")
    after_mi = usual + price("beta_blocker")
    for_failure = after_mi + price("diuretic") + price("aldosterone_antagonist")
    course = (after_mi + price("clopidogrel")) * p.use_reinfarction_days / 365.25
    clopidogrel = reading("clopidogrel_as_a9", p.use_angina_clopidogrel, 1) * price("clopidogrel")
    angina = bill("angina", "drg_107", "drg_112", "drg_140", "gp", "gp_test", "outpatient")
    follow_up = bill("follow_up", "gp", "gp_test")
    care = "gp_test", "outpatient", "drg_127"
    return {
        "angina": angina + clopidogrel,
        "mi": reading("angiography_by_age", mi, mi_by_age),
        "reinfarction": bill("reinfarction", "drg_121", "drg_122", "drg_123") + course,
        "stroke": p.stroke_cost,
        "onset": bill("onset", "gp_new_failure", *care),
        "worsening": bill("worsening", "gp_worse_failure", *care),
        "death": bill("death", *transport, "drg_121", "drg_123"),
        "post_angina": follow_up + usual,
        "post_mi": follow_up + after_mi,
        "post_stroke": follow_up + usual,
        "heart_failure": bill("failure", "gp", *care) + for_failure,
        "moderate_sequelae": p.moderate_cost,
        "severe_sequelae": reading("severe_cost_on_top", 0, p.moderate_cost),
        "nursing_home": p.nursing_home_cost,
    }
