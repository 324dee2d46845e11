"""Studies that run by name, such as `comorbid compare youn-2019`, and that study's checks."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from comorbid import Check, hookimpl


@hookimpl
def comorbid_examples() -> dict[str, Path]:
    return {path.parent.name: path for path in sorted(Path(__file__).parent.glob("*/study.toml"))}


@hookimpl
def comorbid_checks() -> dict[str, Callable[[], Iterable[Check]]]:
    return {"youn-2019": _youn}


def _youn() -> Iterator[Check]:
    from comorbid_examples import youn_equations, youn_results  # they bring in polars

    yield from youn_equations.checks()
    yield from youn_results.checks()
