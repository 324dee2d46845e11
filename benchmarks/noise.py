"""The people needed for Youn's margins of error, and the variance that pairing saves.

Table S7.2 of Youn 2019 gives the 95% margins of each treatment's increments, in its own disease
alone under the scenario of Table S7.1. We run the same, and since a margin falls as the root of the
number of people, we need our own number times (our margin / the paper's) squared. Our increments
differ from the paper's (see docs/validation.md), so the number is also given for a margin that is
the same share of the increment. A figure of a few hundred or fewer only compares variances: so few
people could miss the rare lives that a treatment changes.

Arms with their own random numbers would give an increment the sum of the two arms' variances. The
saving is that sum over the variance of the paired increment: how many times as many people
independent arms would need. Nothing here is timed, and all outcomes are discounted.
"""

from collections.abc import Iterator
from math import ceil
from typing import Any, NamedTuple

import comorbid
from measuring import Bench, Line

_Z = 1.959964
_OUTCOMES = {"cost": "cost_discounted", "QALYs": "qalys_discounted"}


class _Published(NamedTuple):
    treatment: str
    people: int
    increments: dict[str, tuple[float, float]]  # each with its margin


_TABLE_S7_2 = {
    "heart": _Published("statin", 200_000, {"cost": (683, 66), "QALYs": (0.0539, 0.0179)}),
    "alzheimers": _Published("drugs", 200_000, {"cost": (-4551, 93), "QALYs": (0.0508, 0.0020)}),
    "osteoporosis": _Published(
        "alendronate", 400_000, {"cost": (-1186, 74), "QALYs": (0.0545, 0.0128)}
    ),
}


def noise(bench: Bench) -> Iterator[Line]:
    people = bench.size(2_000_000)
    for key, paper in _TABLE_S7_2.items():
        alone: dict[str, Any] = {f"diseases.{other}": None for other in _TABLE_S7_2 if other != key}
        alone |= {"correlations": [], "strategies.all": [f"{key}.{paper.treatment}"]}
        study = comorbid.load("youn-2019", people=people, scenario="table-s7-1", overrides=alone)
        results = study.run()
        for name, (published, margin) in paper.increments.items():
            ours, paired, apart = _increment(results, name)
            needed = people * paired * (_Z / margin) ** 2
            yield Line(f"Table S7.2, {key}, {name}: the paper's people", f"{paper.people:,}")
            yield Line(f"  ours, for its margin of {margin:g}", f"{ceil(needed):,}")
            relative = ceil(needed * (published / ours) ** 2)
            yield Line(
                f"  for that share of our {ours:.4g}, as of its {published:g}", f"{relative:,}"
            )
            yield Line("  variance, independent arms / paired", f"{apart / paired:,.1f}")
    linked = comorbid.load("youn-2019", people=people).run()
    for name in _OUTCOMES:
        _, paired, apart = _increment(linked, name)
        what = f"Linked model, {name}: variance, independent arms / paired"
        yield Line(what, f"{apart / paired:,.1f}")


def _increment(results: comorbid.Results, name: str) -> tuple[float, float, float]:
    """Its mean, its variance, and the variance that it would have between independent arms."""
    mean, se = results.increments.filter(outcome=_OUTCOMES[name]).select("mean", "se").row(0)
    first, second = results.summary.filter(outcome=_OUTCOMES[name])["se"]
    return mean, se**2, first**2 + second**2
