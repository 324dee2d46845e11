"""The commands that look into a study and save nothing."""

from typing import Any

from comorbid.cli.options import Changes
from comorbid.cli.plugins import load_plugins
from comorbid.report.life import print_trace
from comorbid.report.problems import print_problems
from comorbid.study.overrides import parse_assignment
from comorbid.study.study import check, load


def check_study(name: str, changes: Changes) -> bool:
    """Whether it is free of errors."""
    problems = check(name, **_keywords(changes))
    print_problems(problems)
    return "error" not in problems["level"]


def trace_person(name: str, person: int, seed: int | None, changes: Changes) -> None:
    print_trace(load(name, seed=seed, **_keywords(changes)).trace(person), person)


def _keywords(changes: Changes) -> dict[str, Any]:
    return {
        "scenario": changes.scenario,
        "overrides": dict(map(parse_assignment, changes.set)),
        "plugins": load_plugins(changes.plugin),
    }
