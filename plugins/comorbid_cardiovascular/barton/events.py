"""The seven first events: Appendices A and B."""

from math import inf
from typing import Literal

from comorbid_cardiovascular.barton.quantities import Parameters, Quantity, bounded, switch, when

EVENTS = "stable_angina", "unstable_angina", "mi", "fatal_chd", "tia", "stroke", "fatal_other_cvd"
FATAL = "fatal_chd", "fatal_other_cvd"
NONFATAL = tuple(event for event in EVENTS if event not in FATAL)


def shares(p: Parameters) -> dict[str, Quantity]:
    """Each event's share of all first events."""
    given = {event: p[f"{event}_share"] for event in EVENTS}
    total = bounded(sum(given.values()), 1e-9, inf, "a total of the events' shares above 0")
    return {event: share / total for event, share in given.items()}


def cost(p: Parameters, male: Quantity, event: str, year: Literal["first", "later"]) -> Quantity:
    inflated, uninflated = p[f"{event}_cost_{year}"], p[f"{event}_cost_{year}_uninflated"]
    published = switch(p, "published_womens_costs")
    return inflated + when(male, 0, published) * (uninflated - inflated)
