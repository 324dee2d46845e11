"""The general intervention of section 3.2, and statins."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from comorbid import Disease, Expr, Treatment, Value, when
from comorbid_cardiovascular.johannesson.options import optional

FACTORS = "diastolic", "cholesterol", "smoking", "glucose_intolerance", "hypertrophy"
OUTCOMES = "chd", "stroke"
_PROFILE = {  # the paper's names, and the language's
    "start_delay": "delay",
    "rise_time": "rise",
    "fraction": "fraction",
    "stop_delay": "linger",
    "set_time": "wane",
    "remaining": "remaining",
}


@dataclass(frozen=True)
class Effects:
    """What the treatments on offer are doing to a person now."""

    changes: Mapping[str, Expr]
    """The full change in each risk factor that the intervention acts on."""
    strengths: Mapping[tuple[str, str], Expr]
    """By risk factor and outcome, the share of that change that counts, if `begun` holds."""
    begun: Expr
    direct: Mapping[str, Value]
    """By outcome, the factor on its rate from a direct risk reduction."""
    statin: Mapping[str, Expr]
    """The factors on the rates of mi, stroke, angina, cvd_death and other_death."""


def treatments(d: Disease, free: Expr, indirect: Value) -> Effects:
    """Declare both. `indirect` is 1 if indirect costs count, and otherwise 0."""
    p = d.parameters(Path(__file__).with_name("treatments.toml"))
    acting: Value = True
    if (loss := optional(d, "effect_loss_rate")) is not None:
        acting = ~d.history("effect_lost").happened
        d.event("effect_lost", when=acting, rate=d.studied(loss, population=0))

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
    if (initial := optional(d, "intervention_indirect_initial")) is not None:
        d.event("intervention_time_off", on=start, cost={"treatment_indirect": initial * indirect})
    d.cost(when(taking, p.intervention_indirect * indirect, 0), category="treatment_indirect")
    d.utility(when(taking & acting, p.intervention_utility, 1))

    changes = _given(d, FACTORS, "change")
    reductions = _given(d, OUTCOMES, "reduction")
    pairs = [*product(changes, OUTCOMES), *product(["direct"], reductions)]
    strengths = _strengths(d, course, pairs)
    direct = {o: when(acting, 1 - by * strengths["direct", o], 1) for o, by in reductions.items()}

    coverage = when(free, p.statin_primary_coverage, p.statin_secondary_coverage)
    statin = d.treatment("statin", uptake=coverage, cost=p.statin_cost)
    ratios = {
        name: when(acting, statin.effect(p[f"statin_hr_{name}"]), 1)
        for name in ("mi", "stroke", "angina", "cvd_death", "other_death")
    }
    unchanged = dict.fromkeys(OUTCOMES, 1)
    return Effects(changes, strengths, start.happened & acting, {**unchanged, **direct}, ratios)


def _given(d: Disease, prefixes: tuple[str, ...], suffix: str) -> dict[str, Expr]:
    found = {prefix: optional(d, f"{prefix}_{suffix}", suffix) for prefix in prefixes}
    return {prefix: value for prefix, value in found.items() if value is not None}


def _strengths(
    d: Disease, course: Treatment, pairs: list[tuple[str, str]]
) -> dict[tuple[str, str], Expr]:
    """The profile of each effect on each outcome, from the most specific parameters given."""

    def names(effect: str, outcome: str, part: str) -> list[str]:
        if (effect, part) == ("direct", "fraction"):
            return []  # footnote 8: a direct reduction stands in for the change and its fraction
        return [f"{effect}_{outcome}_{part}", f"{effect}_{part}", f"{outcome}_{part}", part]

    everything = product((*FACTORS, "direct"), OUTCOMES, _PROFILE)
    parts = {
        name: part for effect, outcome, part in everything for name in names(effect, outcome, part)
    }
    given = {name: x for name, part in parts.items() if (x := optional(d, name, part)) is not None}
    strengths, used = {}, set()
    for pair in pairs:
        profile = {}
        for part, keyword in _PROFILE.items():
            if name := next((name for name in names(*pair, part) if name in given), None):
                profile[keyword] = given[name]
                used.add(name)
        strengths[pair] = course.profile(**profile).strength
    for name in sorted(set(given) - used):
        d.warn(
            f"{name} changes nothing. It shapes no risk factor's change and no risk reduction "
            "that the study gives, or a more specific parameter replaces it."
        )
    return strengths
