"""The paper's tables, under a study's inputs. A table's title is its docstring."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from comorbid import InputError
from comorbid_cardiovascular.barton import arithmetic, events
from comorbid_cardiovascular.barton.arithmetic import GROUPS, Outcomes
from comorbid_cardiovascular.barton.inputs import OLDEST, YOUNGEST, Inputs, person, read, strategies

if TYPE_CHECKING:
    from polars import DataFrame

    from comorbid import Results, Study

Columns: TypeAlias = Mapping[str, Any]

_THOUSAND, _MILLION = 1e3, 1e6
_SEXES = "male", "female"
_TEN_YEAR_RISKS = 0.075, 0.125, 0.175, 0.225, 0.275, 0.325
_RELATIVE_RISKS = 0.999, 0.995, *(x / 100 for x in (*range(99, 90, -1), *range(90, 45, -5)))
_FALLS = tuple(x / 200 for x in range(1, 11))


def by_event(study: Study, results: Results) -> DataFrame:
    """What each type of first event loses and costs (Barton's Appendix C)."""
    p = read(study).at(*person(study))
    rows = [
        {"event": event, "share": share, **_lost(arithmetic.losses(p, event))}
        for event, share in events.shares(p).items()
    ]
    return _frame([*rows, {"event": "all", "share": 1.0, **_lost(arithmetic.mean_losses(p))}])


def by_age(study: Study, results: Results) -> DataFrame:
    """What a first event loses and costs, by sex and age (Barton's Appendices J and K)."""
    inputs, ages = read(study), np.arange(YOUNGEST, OLDEST + 1)
    lost = {sex: arithmetic.mean_losses(inputs.at(sex == "male", ages)) for sex in _SEXES}
    return _frame({"sex": sex, "age": ages.astype(str), **_lost(lost[sex])} for sex in _SEXES)


def by_year(study: Study, results: Results) -> DataFrame:
    """Gains per 1,000 people in each year of the programme (Barton's Appendices M to O)."""
    p = arithmetic.follow(read(study), *person(study))
    if not (stated := p["ten_year_risk"][0]):
        raise InputError("this table is for a chosen risk. Set the parameter ten_year_risk.")
    versus, others = strategies(study)
    blocks = []
    for name, offered in others.items():
        risks = arithmetic.yearly_risks(p, stated, offered)
        gained = arithmetic.yearly_gains(p, stated, offered, versus)
        free = arithmetic.event_free(p, risks)
        blocks.append(
            {
                "strategy": name,
                "age": [*p.age.astype(str), "all"],
                "risk": np.append(risks, 1 - np.prod(1 - risks)),
                "event_free": np.append(free, free[-1]),
                **{k: np.append(x, x.sum()) * _THOUSAND for k, x in gained.items()},
            }
        )
    return _frame(blocks)


def by_risk(study: Study, results: Results) -> DataFrame:
    """Gains per 1,000 people, by ten-year risk (Barton's Appendix D)."""
    p = arithmetic.follow(read(study), *person(study))
    versus, others = strategies(study)
    blocks = []
    for name, offered in others.items():
        gained = arithmetic.yearly_gains(p, _TEN_YEAR_RISKS, offered, versus)
        summed = {k: x.sum(axis=-1) * _THOUSAND for k, x in gained.items()}
        blocks.append({"strategy": name, "ten_year_risk": [*map(str, _TEN_YEAR_RISKS)], **summed})
    return _frame(blocks)


def by_group(study: Study, results: Results) -> DataFrame:
    """Gains per 1,000 people in England and Wales, by sex and age (Barton's Appendix E)."""
    inputs, (versus, others) = read(study), strategies(study)
    blocks = []
    for name, offered in others.items():
        gained = arithmetic.per_person(inputs, offered, versus)
        scaled = {k: x * _THOUSAND for k, x in gained.items()}
        blocks.append({"strategy": name, "group": [*GROUPS], **scaled})
    return _frame(blocks)


def totals(study: Study, results: Results) -> DataFrame:
    """Gains in England and Wales, in thousands and money in millions (Barton's Appendix F)."""
    inputs, (versus, others) = read(study), strategies(study)
    return _frame(
        {
            "strategy": name,
            "group": [*GROUPS, "all"],
            **national(inputs, arithmetic.totals(inputs, offered, versus)),
        }
        for name, offered in others.items()
    )


def acceptable_costs(study: Study, results: Results) -> DataFrame:
    """The most that a programme in England and Wales could cost, in millions."""
    inputs, (versus, others) = read(study), strategies(study)
    return _frame(
        {"strategy": name, **_ceilings(inputs, arithmetic.overall(inputs, offered, versus))}
        for name, offered in others.items()
    )


def by_relative_risk(study: Study, results: Results) -> DataFrame:
    """The most that a programme could cost, in millions, by relative risk (Barton's Appendix G)."""
    return _ladder(study, "programme", "relative_risk", _RELATIVE_RISKS, _ceilings)


def by_blood_pressure(study: Study, results: Results) -> DataFrame:
    """The most that a fall in blood pressure could cost, in millions (Barton's Appendix H)."""
    return _ladder(study, "blood_pressure", "blood_pressure_fall", _FALLS, _ceilings)


def by_cholesterol(study: Study, results: Results) -> DataFrame:
    """The most that a fall in cholesterol could cost, in millions (Barton's Appendix I)."""
    return _ladder(study, "cholesterol", "cholesterol_fall", _FALLS, _ceilings)


def totals_by_relative_risk(study: Study, results: Results) -> DataFrame:
    """Gains by relative risk, in thousands and money in millions (Barton's Appendices Q to T)."""
    return _ladder(study, "programme", "relative_risk", _RELATIVE_RISKS, national)


TABLES: dict[str, Callable[[Study, Results], DataFrame]] = {
    "barton-by-event": by_event,
    "barton-by-age": by_age,
    "barton-by-year": by_year,
    "barton-by-risk": by_risk,
    "barton-by-group": by_group,
    "barton-totals": totals,
    "barton-totals-by-relative-risk": totals_by_relative_risk,
    "barton-acceptable-cost": acceptable_costs,
    "barton-cost-by-relative-risk": by_relative_risk,
    "barton-cost-by-blood-pressure": by_blood_pressure,
    "barton-cost-by-cholesterol": by_cholesterol,
}


def national(inputs: Inputs, gained: Outcomes) -> Outcomes:
    """Totals in the paper's units, with the savings also as an equal sum each year."""
    scaled = {k: x / (_MILLION if k == "savings" else _THOUSAND) for k, x in gained.items()}
    return {**scaled, "annual_savings": scaled["savings"] / arithmetic.annuity(inputs)}


def ceiling(inputs: Inputs, gained: Outcomes, threshold: float, name: str) -> Outcomes:
    """The highest acceptable cost in millions, paid at once or each year."""
    one_off = arithmetic.acceptable_cost(gained, threshold) / _MILLION
    return {f"{name}_one_off": one_off, f"{name}_annual": one_off / arithmetic.annuity(inputs)}


def _ceilings(inputs: Inputs, gained: Outcomes) -> Outcomes:
    saving = ceiling(inputs, gained, 0, "saving")
    return saving | ceiling(inputs, gained, inputs.threshold, "threshold")


def _ladder(
    study: Study,
    intervention: str,
    parameter: str,
    values: Iterable[float],
    columns: Callable[[Inputs, Outcomes], Outcomes],
) -> DataFrame:
    """One intervention against none, at each value of a parameter."""
    inputs = read(study)
    gained = {
        x: arithmetic.overall(inputs.changed(**{parameter: x}), {intervention}) for x in values
    }
    return _frame({parameter: str(x), **columns(inputs, gained[x])} for x in gained)


def _lost(lost: Outcomes) -> Columns:
    return {f"{k}_lost" if k in ("life_years", "qalys") else k: x for k, x in lost.items()}


def _frame(blocks: Iterable[Columns]) -> DataFrame:
    """The blocks one below another. A single value fills its column of the block."""
    import polars as pl

    frames = []
    for block in blocks:
        columns = np.broadcast_arrays(*map(np.atleast_1d, block.values()))
        frames.append(pl.DataFrame({k: x.tolist() for k, x in zip(block, columns, strict=True)}))
    return pl.concat(frames)
