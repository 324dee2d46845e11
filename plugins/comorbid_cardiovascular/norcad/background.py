"""The rates of someone without disease, under a risk profile: sections 2.3 and 2.4."""

from dataclasses import dataclass
from math import prod
from pathlib import Path

from comorbid import Disease, Expr, Value, age, bounded, male, when
from comorbid_cardiovascular.norcad.readings import Readings

STEPS = {"smoking": 1, "diabetes": 1, "cholesterol": 1, "systolic": 20}  # that a ratio is for


@dataclass(frozen=True)
class Decline:
    """The fall of a ratio towards 1 with age, by the formula of A.9."""

    yearly: Expr
    from_age: Expr

    def __call__(self, ratio: Expr, from_age: Expr | None = None) -> Expr:
        years = age - (self.from_age if from_age is None else from_age)
        return ratio ** ((1 - self.yearly) ** years)


@dataclass(frozen=True)
class Background:
    """What the rest of the model scales. All of it depends on age and sex alone."""

    incidence: dict[str, Expr]
    death_before_hospital: Expr
    cvd_share: Expr  # of the life table's deaths
    failure_cvd_share: Expr
    chd_death_ratio: Expr  # for the risk profile
    stroke_death_ratio: Expr
    trial: Expr  # the factor on figures from trials
    death_adjustment: Expr  # the factor on every cardiovascular death
    declined: Decline


def background(d: Disease, reading: Readings) -> Background:
    p = d.parameters(Path(__file__).with_name("background.toml"))
    declined = Decline(p.yearly_decline, p.decline_from_age)

    def profile(outcome: str, diabetes: Expr | None = None) -> Expr:
        """The ratio to someone with the population's mean level of each risk factor."""
        ratios = {"smoking": declined(p[f"smoking_{outcome}"])}
        for factor in ("cholesterol", "systolic"):
            by_decade = p[f"{factor}_{outcome.removesuffix('_death')}_a7"]
            by_year = declined(p[f"{factor}_{outcome}"])
            ratios[factor] = reading("risk_factors_as_a7", by_year, by_decade)
        if diabetes is not None:  # Table 2 has no ratio for death
            ratios["diabetes"] = declined(diabetes)
        whole: Value = prod(
            ratio ** ((level[name] - p[f"mean_{name}"]) / STEPS[name])
            for name, ratio in ratios.items()
        )
        return d.studied(whole, population=1)

    level = {
        "smoking": p.smoking,
        "diabetes": p.diabetes,
        "cholesterol": bounded(p.cholesterol, 1, 30, "a cholesterol level in mmol/l, 1 to 30"),
        "systolic": bounded(p.systolic, 60, 300, "a systolic pressure in mmHg, 60 to 300"),
    }
    chd = profile("chd", when(male, p.diabetes_chd_male, p.diabetes_chd_female))
    diabetes = reading("diabetes_stroke_as_table_2", p.diabetes_stroke, p.diabetes_stroke_table_2)
    incidence = {name: p[f"{name}_incidence"] * chd for name in ("mi", "angina", "heart_failure")}
    incidence["stroke"] = p.stroke_incidence * profile("stroke", diabetes)

    # A.6 does not give causes, so those of its deaths are taken to follow the incidences.
    chd_death, stroke_death = profile("chd_death"), profile("stroke_death")
    admissions = p.mi_incidence + p.heart_failure_incidence + p.stroke_incidence
    strokes = when(admissions > 0, p.stroke_incidence / admissions, 0)
    sudden = p.death_before_hospital_rate * (strokes * stroke_death + (1 - strokes) * chd_death)

    share = bounded(p.norway_cvd_deaths / p.norway_deaths, 0, 1, "a share of all deaths")
    return Background(
        incidence,
        sudden,
        share,
        p.failure_cvd_share,
        chd_death,
        stroke_death,
        p.trial_adjustment,
        p.death_adjustment,
        declined,
    )
