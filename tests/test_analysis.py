"""The frontier and ICERs."""

from itertools import permutations

import pytest

from comorbid.analysis.frontier import frontier
from comorbid.analysis.increments import Estimate, icer

STRATEGIES = {
    "A": (0, 0),
    "B": (20_000, 1),
    "C": (50_000, 2),
    "D": (54_000, 3),
    "E": (114_000, 4),
    "F": (60_000, 2.5),
}


def test_dominance_and_extended_dominance_in_any_order():
    for order in permutations(STRATEGIES.items()):
        assert [(r["strategy"], r["status"], r["icer"]) for r in frontier(dict(order))] == [
            ("A", "frontier", None),
            ("B", "extended", None),
            ("C", "extended", None),
            ("D", "frontier", 18_000),
            ("F", "dominated", None),
            ("E", "frontier", 60_000),
        ]


def test_ties_on_the_frontier():
    rows = frontier({"a": (1, 1), "twin": (1, 1), "worse": (1, 0), "dearer": (2, 1)})
    assert [row["status"] for row in rows] == ["frontier", "frontier", "dominated", "dominated"]


@pytest.mark.parametrize(
    ("cost", "qalys", "mean", "note"),
    [
        (45_000, 9.5, 4736.84, None),
        (-45_000, -9.5, 4736.84, "saving per QALY lost"),
        (-10, 2, -5, "dominant"),
        (10, -2, -5, "dominated"),
        (10, 0, None, "dominated"),
        (0, 0, None, "no difference"),
    ],
)
def test_an_icer_is_labelled_by_its_quadrant(cost, qalys, mean, note):
    row = icer(Estimate(cost, 0), Estimate(qalys, 0), 0)
    assert (row.get("mean"), row["note"]) == (pytest.approx(mean, abs=0.005), note)


def test_an_icer_has_no_interval_when_the_gain_is_within_noise():
    row = icer(Estimate(100, 1), Estimate(0.01, 0.01), 0)
    assert "low" not in row and "within noise" in row["note"]
