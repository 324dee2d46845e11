"""Intervals for increments, and ICERs."""

from math import isnan, sqrt
from typing import Any, NamedTuple

Z95 = 1.959963984540054


class Estimate(NamedTuple):
    mean: float
    se: float


def interval(estimate: Estimate) -> dict[str, Any]:
    mean, se = estimate
    return {"mean": mean, "se": se, "low": mean - Z95 * se, "high": mean + Z95 * se}


def icer(cost: Estimate, qalys: Estimate, covariance: float) -> dict[str, Any]:
    """The ratio of mean increments, its delta-method error, and Fieller's 95% interval."""
    note = _quadrant(cost.mean, qalys.mean)
    if qalys.mean == 0:
        return {"note": note}
    ratio, var_cost, var_qalys = cost.mean / qalys.mean, cost.se**2, qalys.se**2
    spread = var_cost - 2 * ratio * covariance + ratio**2 * var_qalys
    row: dict[str, Any] = {"mean": ratio}
    if not isnan(spread):
        row["se"] = sqrt(max(spread, 0)) / abs(qalys.mean)
        # Limits are ratio + x, where (qalys x)^2 = Z^2 var(cost - (ratio + x) qalys).
        a = qalys.mean**2 - Z95**2 * var_qalys
        b = Z95**2 * (ratio * var_qalys - covariance)
        if a > 0:
            half = sqrt(b * b + a * Z95**2 * max(spread, 0))
            row |= {"low": ratio + (b - half) / a, "high": ratio + (b + half) / a}
        else:
            note = note or "within noise"
    return row | {"note": note or None}


def _quadrant(cost: float, qalys: float) -> str:
    if cost == 0 and qalys == 0:
        return "no difference"
    if cost <= 0 <= qalys:
        return "dominant"
    if qalys <= 0 <= cost:
        return "dominated"
    return "saving per QALY lost" if qalys < 0 else ""
