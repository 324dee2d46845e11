"""An intervention's result, split into the parts of the formula in section 2 of the paper.

Every figure comes from solving the declaration as a cohort, under a few overrides.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from math import log1p
from typing import TYPE_CHECKING, Any

import numpy as np

from comorbid import InputError, StudyWarning

if TYPE_CHECKING:
    import polars as pl

    from comorbid import Results, Study


def dynamic_1(study: Study, results: Results) -> pl.DataFrame:
    """Johannesson's formula, with discounting method 1 and dynamic disease costs."""
    return _parts(study, results, method=1, static=False)


def dynamic_2(study: Study, results: Results) -> pl.DataFrame:
    """Johannesson's formula, with discounting method 2 and dynamic disease costs."""
    return _parts(study, results, method=2, static=False)


def static_1(study: Study, results: Results) -> pl.DataFrame:
    """Johannesson's formula, with discounting method 1 and static disease costs."""
    return _parts(study, results, method=1, static=True)


def static_2(study: Study, results: Results) -> pl.DataFrame:
    """Johannesson's formula, with discounting method 2 and static disease costs."""
    return _parts(study, results, method=2, static=True)


# The two options are in the tables' names, since they change no other result.
TABLES = {
    "johannesson-formula": dynamic_1,
    "johannesson-formula-method-2": dynamic_2,
    "johannesson-formula-static": static_1,
    "johannesson-formula-method-2-static": static_2,
}


def _parts(study: Study, results: Results, *, method: int, static: bool) -> pl.DataFrame:
    import polars as pl

    key = _disease(study, method)
    strategies = study.settings["strategies"]
    first, *others = strategies
    inputs = f"diseases.{key}.parameters"
    base = results if study.settings["solver"]["method"] == "cohort" else _solve(study, {})

    # Method 2 discounts a gain from when the risk was lowered: the integral of (1 + r)^-t dG(t),
    # where G(t) is the undiscounted gain if the effect ends at t. By parts, that is the mean of G
    # at an exponential time whose rate is ln(1 + r).
    timing, suffix, health = {}, "_discounted", base
    if method == 2:
        discount = study.settings["economics"]["discount"]
        rate = log1p(discount["health"] if isinstance(discount, Mapping) else discount)
        timing, suffix = {f"{inputs}.effect_loss_rate": rate}, ""
        health = _solve(study, timing)
    painless = health
    if (study.value(f"{key}.intervention_utility") < 1).any():
        painless = _solve(study, {**timing, f"{inputs}.intervention_utility": 1})

    rows = []
    for strategy in others:
        treated = base
        if static:
            factor = study.value(f"{key}.disease_cost_factor") * _not_gained(base, first, strategy)
            alone = {"strategies": {strategy: strategies[strategy]}}
            treated = _solve(study, {f"{inputs}.disease_cost_factor": _by_age(factor), **alone})

        def gain(results: Results, outcome: str, strategy: str = strategy) -> float:
            return _mean(results, strategy, outcome) - _mean(results, first, outcome)

        spent = f"spending_discounted.{key}"
        life, qalys = gain(health, f"life_years{suffix}"), gain(health, f"qalys{suffix}")
        side_effects = gain(painless, f"qalys{suffix}") - qalys
        direct, indirect, living = (
            gain(base, f"{spent}.{name}") for name in ("treatment", "treatment_indirect", "living")
        )
        direct_saved, indirect_saved = (
            _mean(base, first, f"{spent}.{name}") - _mean(treated, strategy, f"{spent}.{name}")
            for name in ("care", "indirect")
        )
        cost = direct + indirect - direct_saved - indirect_saved + living
        parts = {
            "Life years gained (LE)": life,
            "Quality gained from less disease (LEM)": qalys + side_effects - life,
            "Quality lost to side effects (LESE)": side_effects,
            "QALYs gained": qalys,
            "Direct cost of the intervention (DIRIC)": direct,
            "Indirect cost of the intervention (INDIRIC)": indirect,
            "Direct disease costs saved (DIRMCOST)": direct_saved,
            "Indirect disease costs saved (INDIRMCOST)": indirect_saved,
            "Costs in added years": living,
            "Net cost": cost,
            "Net cost per life year gained": _ratio(cost, life),
            "Net cost per QALY gained": _ratio(cost, qalys),
        }
        rows += [(strategy, first, part, value) for part, value in parts.items()]
    schema = {"strategy": pl.String, "versus": pl.String, "part": pl.String, "value": pl.Float64}
    return pl.DataFrame(rows, schema=pl.Schema(schema), orient="row")


def _disease(study: Study, method: int) -> str:
    """The key of the study's one disease, if the formula can describe the study."""
    settings = study.settings
    if [disease["plugin"] for disease in settings["diseases"].values()] != ["johannesson"]:
        raise InputError(
            "the formula has parts for the johannesson plugin only. Make that the study's one "
            "disease, or remove this table."
        )
    key = str(next(iter(settings["diseases"])))
    if len(settings["strategies"]) < 2:
        raise InputError("the formula compares strategies with the first. Add a second.")
    if settings["economics"].get("horizon") is not None:
        raise InputError("the formula is for a lifetime. Remove economics.horizon, or this table.")
    if settings["population"].get("utility") not in (None, 1):
        raise InputError(
            "the formula counts a year free of disease as 1. Remove population.utility, or this "
            "table."
        )
    if method == 2 and settings["solver"].get("cycle") is not None:
        raise InputError("method 2 is solved in continuous time. Remove solver.cycle.")
    if method == 2 and "effect_loss_rate" in settings["diseases"][key].get("parameters", ()):
        raise InputError(f"method 2 sets {key}.effect_loss_rate itself. Remove it.")
    return key


def _solve(study: Study, overrides: Mapping[str, Any]) -> Results:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)  # the study's own run gives them
        return study.with_overrides({"tables": [], "solver.method": "cohort", **overrides}).run()


def _mean(results: Results, strategy: str, outcome: str) -> float:
    row = results.summary.filter(model="linked", strategy=strategy, outcome=outcome)
    return float(row["mean"].item())


def _not_gained(results: Results, first: str, strategy: str) -> Any:
    """By sex and age, the years lived under the first strategy for each lived under another."""
    assert results.by_age is not None
    years = np.zeros((2, 2, results.manifest["study"]["population"]["max_age"]))
    for i, name in enumerate((first, strategy)):
        for j, sex in enumerate(("female", "male")):
            rows = results.by_age.filter(strategy=name, sex=sex, measure="survival")
            years[i, j, rows["age"].to_numpy()] = rows["years"].to_numpy()
    return np.divide(years[0], years[1], out=np.ones_like(years[0]), where=years[1] > 0)


def _by_age(values: Any) -> dict[str, Any]:
    female, male = np.nan_to_num(values, nan=1)
    return {"ages": np.arange(len(male)), "female": female, "male": male}


def _ratio(cost: float, gain: float) -> float | None:
    """None without a gain, where a ratio would read as a price or a saving and be neither."""
    return cost / gain if gain > 1e-9 else None
