"""What the parts of the benchmark share: rounds, ratios, and the lines that they print."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeAlias

import comorbid

Rounds: TypeAlias = dict[str, list[float]]


class Line(NamedTuple):
    what: str
    figure: str
    target: str = ""
    met: bool = True


@dataclass(frozen=True)
class Bench:
    folder: Path  # empty, and removed afterwards
    quick: bool

    def size(self, full: int) -> int:
        """A number of people or draws."""
        return max(full // 50, 4) if self.quick else full

    def rounds(self, runs: Mapping[str, Callable[[], float]], count: int) -> Rounds:
        """Each round makes every run, so that a slow spell falls on both sides of a ratio.

        An extra first round compiles, calibrates and fills caches, and is left out.
        """
        found: Rounds = {name: [] for name in runs}
        for _ in range(1 + (1 if self.quick else count)):
            for name, run in runs.items():
                found[name].append(run())
        return {name: figures[1:] for name, figures in found.items()}


def medians(rounds: Rounds, unit: str, form: str = ",.0f") -> list[Line]:
    return [Line(f"{name}, {unit}", format(median(each), form)) for name, each in rounds.items()]


def ratio(
    rounds: Rounds, top: str, bottom: str, least: float | None = None, most: float | None = None
) -> Line:
    """The median of the rounds' own ratios, with their range."""
    ratios = sorted(a / b for a, b in zip(rounds[top], rounds[bottom], strict=True))
    middle = median(ratios)
    line = Line(f"{top} / {bottom}", f"{middle:.4g} ({ratios[0]:.3g} to {ratios[-1]:.3g})")
    if least is not None:
        return line._replace(target=f"at least {least}", met=middle >= least)
    if most is not None:
        return line._replace(target=f"at most {most}", met=middle <= most)
    return line


def absent(package: str) -> Line | None:
    """What could not be measured does not count as met."""
    if find_spec(package):
        return None
    return Line(f"{package} is not installed", "not measured", 'pip install ".[benchmark]"', False)


def lives_per_second(results: comorbid.Results) -> float:
    """A life is one person under one strategy. Calibrating and compiling are not counted."""
    manifest: dict[str, Any] = results.manifest
    lives = manifest["study"]["population"]["size"] * len(manifest["study"]["strategies"])
    return float(lives / manifest["timings"]["simulate"])


def command(*arguments: str) -> list[str]:
    return [sys.executable, "-m", "comorbid", *arguments]
