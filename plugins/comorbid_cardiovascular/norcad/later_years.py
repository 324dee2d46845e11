"""The rates in each state, more than a year after its event: section 2.6."""

from pathlib import Path

from comorbid import Disease, Expr, State, age, male, maximum, when
from comorbid_cardiovascular.norcad.background import Background
from comorbid_cardiovascular.norcad.readings import Readings


def later_years(
    d: Disease, stage: State, base: Background, reading: Readings
) -> dict[str, dict[str, Expr]]:
    """Rates as [state][event]. What is left out does not happen."""
    p = d.parameters(Path(__file__).with_name("later_years.toml"))
    declined, trial = base.declined, base.trial

    def raised(event: str, ratio: Expr) -> Expr:
        return base.incidence[event] * declined(ratio)

    def by_sex(name: str, suffix: str = "") -> Expr:
        return when(male, p[f"{name}_male{suffix}"], p[f"{name}_female{suffix}"])

    def cardiovascular(ratio: Expr) -> Expr:
        """What a ratio for all deaths leaves, once other causes have had their share."""
        return maximum(d.life_table * ratio - d.life_table * (1 - base.cvd_share), 0)

    rates = {}

    # Table 7. The ratios of A.5 are by age already, so they do not decline.
    old_a9 = when(age < 80, p.post_mi_death_70s_a9, p.post_mi_death_from_80_a9)
    old = reading("post_mi_death_as_a9", p.post_mi_death_from_70, old_a9)
    death = when(age < 60, p.post_mi_death_under_60, when(age < 70, p.post_mi_death_60s, old))
    rates["post_mi"] = {
        "mi": raised("mi", p.post_mi_mi) * trial,
        "angina": raised("angina", p.post_mi_angina) * trial,
        "stroke": raised("stroke", p.post_mi_stroke) * trial,
        "death": cardiovascular(death * trial) * base.chd_death_ratio,
    }

    # Table 8.
    swapped = when(male, p.post_angina_mi_female, p.post_angina_mi_male)
    mi = reading("mi_after_angina_as_table_8", by_sex("post_angina_mi"), swapped)
    rates["post_angina"] = {
        "mi": raised("mi", mi),
        "angina": raised("angina", p.post_angina_angina) * trial,
        "stroke": raised("stroke", p.post_angina_stroke),
        "death": cardiovascular(declined(p.post_angina_death)) * base.chd_death_ratio,
    }

    # Table 9.
    death = d.life_table * declined(p.post_stroke_death) * p.post_stroke_cvd_share
    rates["post_stroke"] = {
        "mi": raised("mi", p.post_stroke_mi),
        "stroke": raised("stroke", p.post_stroke_stroke),
        "death": death * base.stroke_death_ratio,
    }

    # Table 10.
    second, third, later = (
        d.life_table
        * declined(by_sex(f"failure_death_{year}"))
        * base.failure_cvd_share
        * base.chd_death_ratio
        for year in ("second", "third", "later")
    )
    table_10 = by_sex("failure_mi", "_table_10")
    mi = reading("mi_in_heart_failure_as_table_10", by_sex("failure_mi"), table_10)
    rates["heart_failure"] = {
        "mi": raised("mi", mi),
        "stroke": raised("stroke", p.failure_stroke) * trial,
        "worsening": raised("heart_failure", p.failure_worsening),
        "death": when(stage.within(2), second, when(stage.within(3), third, later)),
    }

    # Table 11.
    moderate = p.moderate_death * reading("sequelae_death_as_table_11", 1, p.post_stroke_death)
    severe = moderate * reading("severe_death_as_a9", p.severe_death, 1)
    rates["moderate_sequelae"] = {
        "mi": raised("mi", p.moderate_mi),
        "stroke": raised("stroke", p.moderate_stroke),
        "heart_failure": raised("heart_failure", p.moderate_heart_failure),
        "death": cardiovascular(declined(moderate)) * base.stroke_death_ratio,
    }
    rates["severe_sequelae"] = {"death": cardiovascular(declined(severe)) * base.stroke_death_ratio}
    return rates
