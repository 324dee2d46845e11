"""Type 2 diabetes, and a programme to prevent it. An example: every input is an assumption."""

from collections.abc import Callable
from pathlib import Path

from comorbid import Disease, hookimpl, when

HERE = Path(__file__).parent


def declare(d: Disease) -> None:
    p = d.parameters(HERE / "parameters.toml")
    d.country("GBR")

    stage = d.state(
        "stage",
        ["normal", "prediabetes", "diabetes", "complicated"],
        prevalence={
            "prediabetes": p.prediabetes_prevalence,
            "diabetes": p.prevalence * (1 - p.complicated_share),
            "complicated": p.prevalence * p.complicated_share,
        },
    )
    at_risk = d.condition("prediabetes", stage == "prediabetes")
    diabetic = d.condition("any", stage.is_in("diabetes", "complicated"))

    programme = d.treatment(
        "prevention",
        eligible=at_risk,
        uptake=p.programme_uptake,
        start_cost=p.programme_cost,
        duration=p.programme_years,
        wane=p.programme_waning,
    )

    d.event("rise", when=stage == "normal", rate=p.prediabetes_rate, sets={stage: "prediabetes"})
    rate = p.onset_rate * programme.effect(p.programme_hazard_ratio)
    d.event("onset", when=at_risk, rate=rate, sets={stage: "diabetes"}, cost=p.diagnosis_cost)
    # Of the eyes, kidneys and feet. Strokes and heart attacks belong to the heart model.
    d.event("harm", when=stage == "diabetes", rate=p.harm_rate, sets={stage: "complicated"})

    d.utility(stage.pick(1, diabetes=p.utility, complicated=p.complicated_utility))
    d.cost(when(diabetic, p.care_cost, 0))
    d.cost(when(stage == "complicated", p.complications_cost, 0))


@hookimpl
def comorbid_diseases() -> dict[str, Callable[[Disease], None]]:
    return {"diabetes": declare}


@hookimpl
def comorbid_examples() -> dict[str, Path]:
    return {"diabetes-prevention": HERE / "study.toml"}
