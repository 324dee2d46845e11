"""The rate of first events, from ten-year risks through the CHD equation of Anderson 1991."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from comorbid_cardiovascular.barton.quantities import (
    Parameters,
    Quantity,
    bounded,
    exp,
    log,
    switch,
    when,
)

YEARS = 10  # over which a risk is stated
AGES = 45, 55, 65, 75  # from which the population's risks are stated
INTERVENTIONS = "programme", "blood_pressure", "salt", "cholesterol"

_NEWTON_STEPS = 6  # enough for full precision over the risks allowed
_ALMOST_ONE = 1 - 1e-9


@dataclass(frozen=True)
class Effect:
    """What interventions do: a factor on each year's risk, and a rise in Anderson's mu."""

    relative_risk: Quantity = 1.0
    shift: Quantity = 0.0


NO_EFFECT = Effect()


def effect(p: Parameters, offered: Mapping[str, Quantity]) -> Effect:
    """The joint effect of the interventions whose condition in `offered` holds."""

    def change(name: str, fall: Quantity) -> Quantity:
        fall = bounded(fall, 0, _ALMOST_ONE, "a fall in a risk factor of less than 100%")
        return when(offered[name], log(1 - fall), 0)

    pressure = change("blood_pressure", p["blood_pressure_fall"])
    pressure = pressure + change("salt", p["salt_fall"] / p["salt_per_percent"] / 100)
    cholesterol = change("cholesterol", p["cholesterol_fall"])
    shift = p["anderson_pressure"] * pressure + p["anderson_cholesterol"] * cholesterol
    return Effect(
        when(offered["programme"], p["relative_risk"], 1),
        shift / math.log(10) ** switch(p, "published_logarithm"),
    )


def rate_in_year(p: Parameters, risk: Quantity, year: Quantity, effect: Effect) -> Quantity:
    """The rate in year 1 to 10 of someone with this ten-year risk: Appendix M, columns C and E."""
    mu = _mu(p, risk) + effect.shift
    return _treated(_cumulative(p, mu, year) - _cumulative(p, mu, year - 1), effect)


def ageing(p: Parameters, years: Quantity) -> Quantity:
    """The factor by which the tenth year's rate grows afterwards: as the population's from 70."""
    *_, before, last = _log_rates(p, NO_EFFECT)
    return exp((last - before) / (AGES[-1] - AGES[-2]) * years)


def population_rate(p: Parameters, age: Quantity, effect: Effect) -> Quantity:
    """The rate at an age last birthday.

    Each ten-year risk gives the rate in the middle of its ten years. The logarithm of the rate
    runs in straight lines between those, and carries on beyond them.
    """
    points = zip((start + YEARS / 2 for start in AGES), _log_rates(p, effect), strict=True)
    line = None
    for (start, low), (end, high) in pairwise(points):
        piece = low + (high - low) * (age + 0.5 - start) / (end - start)
        line = piece if line is None else when(age < start, line, piece)
    return _treated(exp(line), effect)


def _log_rates(p: Parameters, effect: Effect) -> list[Quantity]:
    locations = (_mu(p, p[f"risk_at_{start}"]) + effect.shift for start in AGES)
    return [log(_cumulative(p, mu, YEARS) / YEARS) for mu in locations]


def _treated(rate: Quantity, effect: Effect) -> Quantity:
    """The rate that gives a year's risk times the relative risk."""
    if effect is NO_EFFECT:
        return rate
    risk = bounded(
        effect.relative_risk * (1 - exp(-rate)),
        0,
        _ALMOST_ONE,
        "a yearly risk below 1, under the relative risk",
    )
    return -log(1 - risk)


def _sigma(p: Parameters, mu: Quantity) -> Quantity:
    return exp(p["anderson_theta0"] + p["anderson_theta1"] * mu)


def _cumulative(p: Parameters, mu: Quantity, years: Quantity) -> Quantity:
    """Anderson's Weibull hazard, accumulated over some years."""
    return (years * exp(-mu)) ** (1 / _sigma(p, mu))


def _mu(p: Parameters, risk: Quantity) -> Quantity:
    """The value of Anderson's linear predictor that gives a ten-year risk."""
    # Not far above 80% a better risk factor would raise the rate, and above 93% there is no mu.
    what = "a ten-year risk from 0.0001 to 0.8, after risk_scale and risk_shift"
    risk = bounded(risk * p["risk_scale"] + p["risk_shift"], 1e-4, 0.8, what)
    target = log(-log(1 - risk))
    mu: Quantity = math.log(YEARS)
    for _ in range(_NEWTON_STEPS):
        term = target * _sigma(p, mu)
        mu = mu + (math.log(YEARS) - mu - term) / (1 + p["anderson_theta1"] * term)
    return mu
