"""What the arrows between states imply."""

from collections.abc import Iterable

from comorbid import Disease
from comorbid_multistate.schema import MultistateSpec

_LASTING = ("linger", "wane", "remaining")
_COURSE = ("duration", "stop_rate", "delay", "rise", *_LASTING)


def reachable(spec: MultistateSpec, start: Iterable[str], without: str = "") -> set[str]:
    """The states that people in these can come to, leaving out one event."""
    found = set(start)
    for _ in spec.states:
        for name, event in spec.events.items():
            if name != without and event.to in spec.states and found & event.starts:
                found.add(event.to)
    return found


def clocks_from(spec: MultistateSpec, state: str, besides: str) -> list[str]:
    """The events that are timed from entering a state."""
    timed = (name for name, e in spec.events.items() if e.after is not None and state in e.starts)
    return [name for name in timed if name != besides]


def warn_of_mistakes(d: Disease, spec: MultistateSpec) -> None:
    root = d.settings
    entered = [name for i, (name, s) in enumerate(spec.states.items()) if s.prevalence or not i]
    for state in sorted(set(spec.states) - reachable(spec, entered)):
        d.warn(
            "nobody is ever in it. Give it a prevalence or a way in.", about=root["states"][state]
        )
    for name, event in spec.events.items():
        if event.to not in event.starts or event.restart is not None:
            continue
        if spec.states[event.to].first_year or clocks_from(spec, event.to, name):
            d.warn(
                f'those already in "{event.to}" stay in it, so its first year and its clocks do '
                "not begin again. Say whether they should, with restart = true or false.",
                about=root["events"][name],
            )
    for name, treatment in spec.treatments.items():
        setting, given = root["treatments"][name], treatment.given_in(spec.states)
        course = treatment.model_fields_set.intersection(_COURSE)
        if course and reachable(spec, reachable(spec, given) - given) & given:
            d.warn(
                "it is one course, and is not resumed by those who leave and return.", about=setting
            )
        acts_in = reachable(spec, given) if course.intersection(_LASTING) else given
        for target in treatment.hazard_ratios:
            if target in spec.events and not spec.events[target].starts & acts_in:
                d.warn(
                    f'nobody on the treatment is at risk of "{target}". Check `in`.',
                    about=setting["hazard_ratios"][target],
                )
