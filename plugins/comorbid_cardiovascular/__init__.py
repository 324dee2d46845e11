"""Interchangeable models of cardiovascular disease.

Each offers the condition `any` and the events `mi` and `stroke`.
"""

from collections.abc import Callable

from comorbid import Disease, hookimpl
from comorbid_cardiovascular import youn


@hookimpl
def comorbid_diseases() -> dict[str, Callable[[Disease], None]]:
    return {"youn": youn.declare}
