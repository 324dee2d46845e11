"""Interchangeable models of cardiovascular disease.

Each offers the conditions `any` and `free`, the events `mi` and `stroke`, and the treatment
`statin`.
"""

from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from typing import Any

from comorbid import Check, Disease, hookimpl
from comorbid_cardiovascular import barton, johannesson, norcad, youn

_PAPERS = {"barton": 2011, "johannesson": 1991, "norcad": 2008}


@hookimpl
def comorbid_diseases() -> dict[str, Callable[[Disease], None]]:
    return {
        "barton": barton.declare,
        "johannesson": johannesson.declare,
        "norcad": norcad.declare,
        "youn": youn.declare,
    }


@hookimpl
def comorbid_tables() -> dict[str, Callable[..., Any]]:
    return {**barton.TABLES, **johannesson.TABLES}


@hookimpl
def comorbid_checks() -> dict[str, Callable[[], Iterable[Check]]]:
    return {f"{name}-{year}": partial(_checks, name) for name, year in _PAPERS.items()}


def _checks(model: str) -> Iterable[Check]:
    """Imported only when asked for, since checks run studies."""
    yield from import_module(f"{__name__}.{model}.checks").checks()
