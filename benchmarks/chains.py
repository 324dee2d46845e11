"""Independent chains of disease, their exact answer, and the check against it.

Everyone starts at exactly 45, well, and is followed to death or 110. Each disease goes from well to
mild to severe, and kills only when severe. After `a` whole years, its onset rate is a level times
exp(0.05 a), and other death is 0.002 exp(0.09 a). Utilities multiply and costs add.
"""

import sys
from collections.abc import Sequence
from math import log
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

import comorbid

Array: TypeAlias = NDArray[np.float64]
Estimates: TypeAlias = Sequence[Sequence[float]]  # a mean and standard error for each outcome

OUTCOMES = "life_years", "qalys_discounted", "cost_discounted"
AGE, YEARS = 45, 65
LEVELS, WORSENING, DYING = (0.004, 0.002, 0.003), 0.10, 0.15
UTILITIES, COSTS, ONSET_COST = (1, 0.85, 0.6), (0, 1000, 8000), 5000
FORCE = log(1.035)
GROWTH: Array = np.exp(0.05 * np.arange(YEARS))
OTHER_DEATH: Array = 0.002 * np.exp(0.09 * np.arange(YEARS))


def exact(levels: Sequence[float] = LEVELS, dying: float = DYING) -> list[float]:
    """The means, which for three chains are 32.41609, 17.97819 and 10,995.52.

    The chains are independent, so a product of their own matrix exponentials gives the whole.
    Eight Gauss-Legendre points integrate each year to rounding error.
    """
    points, weights = np.polynomial.legendre.leggauss(8)
    shares = np.tile([1.0, 0, 0], (len(levels), 1))  # as [chain, state]
    totals = np.zeros(3)
    for year in range(YEARS):
        onsets = np.array(levels) * GROWTH[year]
        rates = np.array([[[-r, r, 0], [0, -WORSENING, WORSENING], [0, 0, -dying]] for r in onsets])
        for time, weight in zip((points + 1) / 2, weights / 2, strict=True):
            now = np.einsum("ci,cij->cj", shares, expm(rates * time))
            spared = now.sum(axis=1)
            alive = spared.prod() * np.exp(-OTHER_DEATH[:year].sum() - OTHER_DEATH[year] * time)
            utility = (now @ UTILITIES / spared).prod()
            cost = ((now @ COSTS + now[:, 0] * onsets * ONSET_COST) / spared).sum()
            discount = np.exp(-FORCE * (year + time))
            totals += weight * alive * np.array([1, utility * discount, cost * discount])
        shares = np.einsum("ci,cij->cj", shares, expm(rates))
    return [float(total) for total in totals]


def check(who: str, estimates: Estimates, means: Sequence[float]) -> None:
    """A fast wrong answer counts for nothing, so one 4 standard errors out ends the benchmark."""
    for outcome, wanted, (mean, se) in zip(OUTCOMES, means, estimates, strict=True):
        if not abs(mean - wanted) <= 4 * se:
            sys.exit(f"{who}: {outcome} is {mean} (se {se}), not {wanted}")


def of_results(results: comorbid.Results) -> Estimates:
    return [results.summary.filter(outcome=name).select("mean", "se").row(0) for name in OUTCOMES]


def of_people(*outcomes: Any) -> Estimates:
    """From each person's value of each outcome."""
    return [(np.mean(x), np.std(x, ddof=1) / len(x) ** 0.5) for x in outcomes]
