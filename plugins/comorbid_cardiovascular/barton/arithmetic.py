"""The paper's own calculation: cases prevented each year, times a lump sum for each case."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from comorbid import InputError
from comorbid_cardiovascular.barton import events, risk
from comorbid_cardiovascular.barton.inputs import BASELINE, Array, Inputs, People
from comorbid_cardiovascular.barton.quantities import bounded

Outcomes: TypeAlias = dict[str, Array]

GROUPS = {
    f"{sex} {age - 5}-{age + 4}": (sex == "male", age)
    for sex in ("male", "female")
    for age in risk.AGES
}
"""The groups of Appendix L, each stood for by a person of its middle age."""


def undiscounted(inputs: Inputs) -> Inputs:
    return replace(inputs, health_discount=0, cost_discount=0)


# What an event loses: Appendices C, J, K and P.


def life_after(expectancy: Array, first: Array, later: Array) -> Array:
    """Life expectancy under additional mortality in the first and later years."""
    what = "1 + later - first additional mortality, which Appendix P needs to be above 0"
    return np.asarray(bounded(1 + later - first, 1e-9, np.inf, what) / (1 / expectancy + later))


def discounted(expectancy: Array, rate: float) -> Array:
    """Discounted life expectancy, if the death rate were constant."""
    return np.asarray(expectancy / (1 + np.log1p(rate) * expectancy))


def losses(p: People, event: str) -> Outcomes:
    """What one event of a type loses and costs, discounted to the time of the event."""
    inputs, expectancy = p.inputs, p["life_expectancy"]
    healthy = discounted(expectancy, inputs.health_discount)
    cost = events.cost(p, p.male, event, "first")
    left = worth = np.zeros_like(healthy)
    if event not in events.FATAL:
        life = life_after(expectancy, p[f"{event}_death_first"], p[f"{event}_death_later"])
        left = discounted(life, inputs.health_discount)
        worth = left * p[f"{event}_utility"]
        later_years = np.maximum(discounted(life, inputs.cost_discount) - 1, 0)
        cost = cost + events.cost(p, p.male, event, "later") * later_years
    return {
        "deaths": np.full_like(healthy, event in events.FATAL),
        "life_years": healthy - left,
        "qalys": p[BASELINE] * (healthy - worth),
        "cost": cost * inputs.exchange,
    }


def mean_losses(p: People) -> Outcomes:
    """The same for a first event of any type."""
    parts = [(share, losses(p, event)) for event, share in events.shares(p).items()]
    return {name: np.sum([x * lost[name] for x, lost in parts], axis=0) for name in parts[0][1]}


# Cases prevented, and what they gain: Appendices M to O. The last axis is the year.


def follow(inputs: Inputs, male: ArrayLike, age: ArrayLike) -> People:
    """People of these sexes and ages, in each year of the programme."""
    ages = np.asarray(age)[..., None] + np.arange(programme_years(inputs))
    return inputs.at(np.asarray(male)[..., None], ages)


def programme_years(inputs: Inputs) -> int:
    years, others = inputs.at([False, True], risk.AGES[0])["programme_years"]
    if years != others or years < 1 or years % 1:
        raise InputError(
            "the paper's arithmetic goes year by year. Set programme_years to one whole number, "
            "1 or more."
        )
    return int(years)


def yearly_risks(p: People, ten_year_risk: ArrayLike, offered: Collection[str] = ()) -> Array:
    """The risk of a first event in each year, for those who reach it: columns C and E."""
    effect = risk.effect(p, {name: name in offered for name in risk.INTERVENTIONS})
    year = np.arange(p.age.shape[-1]) + 1
    stated = np.minimum(year, risk.YEARS)
    rate = risk.rate_in_year(p, np.asarray(ten_year_risk)[..., None], stated, effect)
    return np.asarray(-np.expm1(-rate * risk.ageing(p, year - stated)))


def event_free(p: People, risks: Array) -> Array:
    """The share who are alive and have had no event at the end of each year: columns D and F."""
    return np.cumprod((1 - p["other_cause_risk"]) * (1 - risks), axis=-1, dtype=np.float64)


def prevented(p: People, before: Array, after: Array) -> Array:
    """Each year's gain in event-free survival when the yearly risks change: column G."""
    return np.diff(event_free(p, after) - event_free(p, before), prepend=0, axis=-1)


def gains(inputs: Inputs, cases: Array, lost: Mapping[str, Array]) -> Outcomes:
    """What each year's cases prevented are worth, discounted to the start of the first year."""
    years = np.arange(cases.shape[-1])
    health = cases / (1 + inputs.health_discount) ** years
    return {
        "cases": health,
        **{name: health * lost[name] for name in ("deaths", "life_years", "qalys")},
        "savings": cases / (1 + inputs.cost_discount) ** years * lost["cost"],
    }


def yearly_gains(
    p: People, ten_year_risk: ArrayLike, offered: Collection[str], versus: Collection[str] = ()
) -> Outcomes:
    before, after = (yearly_risks(p, ten_year_risk, given) for given in (versus, offered))
    return gains(p.inputs, prevented(p, before, after), mean_losses(p))


# England and Wales: Appendices E to I.


def per_person(inputs: Inputs, offered: Collection[str], versus: Collection[str] = ()) -> Outcomes:
    """The gains of one person in each of the groups."""
    male, age = zip(*GROUPS.values(), strict=True)
    start = inputs.at(male, age)
    usual = np.select(
        [start.age == x for x in risk.AGES], [start[f"risk_at_{x}"] for x in risk.AGES]
    )
    stated = np.where(start["ten_year_risk"] > 0, start["ten_year_risk"], usual)
    yearly = yearly_gains(follow(inputs, male, age), stated, offered, versus)
    return {name: values.sum(axis=-1) for name, values in yearly.items()}


def totals(inputs: Inputs, offered: Collection[str], versus: Collection[str] = ()) -> Outcomes:
    """The gains of everyone in each of the groups and, last, in all of them."""
    return everyone(inputs, per_person(inputs, offered, versus))


def everyone(inputs: Inputs, each: Outcomes) -> Outcomes:
    """The same, from the gains of one person in each."""
    people = inputs.at(*zip(*GROUPS.values(), strict=True))["eligible_population"]
    return {name: np.append(x * people, x @ people) for name, x in each.items()}


def overall(inputs: Inputs, offered: Collection[str], versus: Collection[str] = ()) -> Outcomes:
    return {name: x[-1] for name, x in totals(inputs, offered, versus).items()}


def annuity(inputs: Inputs) -> float:
    """The present value of 1 paid at the start of each year of the programme."""
    return sum((1 + inputs.cost_discount) ** -year for year in range(programme_years(inputs)))


def acceptable_cost(gained: Outcomes, threshold: float) -> Array:
    """The highest one-off cost at which a programme has no negative net benefit."""
    return gained["savings"] + threshold * gained["qalys"]
