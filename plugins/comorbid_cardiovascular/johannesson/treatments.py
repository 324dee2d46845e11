"""The general intervention of section 3.2, and statins."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from comorbid import Disease, Expr, Treatment, Value, when

FACTORS = "diastolic", "cholesterol", "smoking", "glucose_intolerance", "hypertrophy"
OUTCOMES = "chd", "stroke"
_PROFILE = {  # the language's names, and the paper's
    "delay": "start_delay",
    "rise": "rise_time",
    "fraction": "fraction",
    "linger": "stop_delay",
    "wane": "set_time",
    "remaining": "remaining",
}


@dataclass(frozen=True)
class Effects:
    """What the treatments on offer are doing to a person now."""

    begun: Expr
    """Whether the intervention may be acting. `changes`, `strengths` and `direct` need this."""
    changes: Mapping[str, Expr]
    """The full change in each risk factor."""
    strengths: Mapping[tuple[str, str], Expr]
    """By risk factor and outcome, the share of that change that counts now."""
    direct: Mapping[str, Expr]
    """By outcome, the factor on its rate from a direct risk reduction."""
    statin: Mapping[str, Expr]
    """The factors on the rates of mi, stroke, angina, cvd_death and other_death."""


def treatments(d: Disease, free: Expr, indirect: Value) -> Effects:
    p = d.parameters(Path(__file__).with_name("treatments.toml"))
    acting = ~d.history("effect_lost").happened
    d.event("effect_lost", when=acting, rate=d.studied(p.effect_loss_rate, population=0))

    # An event ends its costs and effects (footnote 9) but not the course, whose dates are then
    # the same for everyone.
    course = d.treatment(
        "intervention",
        eligible=free,
        until=False,
        lag=p.decision_lag,
        duration=p.duration,
        cost=when(free, p.intervention_cost, 0),
        start_cost=p.intervention_cost_initial,
    )
    start, taking = d.history("intervention_start"), course.on & free
    initial = {"treatment_indirect": p.intervention_indirect_initial * indirect}
    d.event(
        "intervention_time_off", on=start, when=initial["treatment_indirect"] != 0, cost=initial
    )
    d.cost(when(taking, p.intervention_indirect * indirect, 0), category="treatment_indirect")
    d.utility(when(taking & acting, p.intervention_utility, 1))

    def profile(prefix: str, *without: str) -> Treatment:
        names = {ours: theirs for ours, theirs in _PROFILE.items() if ours not in without}
        return course.profile(**{ours: p[f"{prefix}_{theirs}"] for ours, theirs in names.items()})

    coverage = when(free, p.statin_primary_coverage, p.statin_secondary_coverage)
    statin = d.treatment("statin", uptake=coverage, cost=p.statin_cost)

    return Effects(
        begun=start.happened & acting,
        changes={factor: p[f"{factor}_change"] for factor in FACTORS},
        strengths={(f, o): profile(f"{f}_{o}").strength for f in FACTORS for o in OUTCOMES},
        direct={
            o: 1 - p[f"{o}_reduction"] * profile(f"direct_{o}", "fraction").strength
            for o in OUTCOMES
        },
        statin={
            name: when(acting, statin.effect(p[f"statin_hr_{name}"]), 1)
            for name in ("mi", "stroke", "angina", "cvd_death", "other_death")
        },
    )
