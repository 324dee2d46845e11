"""Collect every quantity that an analysis wants, then estimate them all in one pass."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt

from comorbid.analysis.increments import Estimate
from comorbid.engine.kernel import Kernel, build
from comorbid.engine.moments import Job, Series
from comorbid.engine.plan import Flow
from comorbid.model.model import Model
from comorbid.study.accounts import Outcome
from comorbid.study.runner import Runner


@dataclass(frozen=True, eq=False)
class Variant:
    """A model, and what to accrue in it."""

    model: Model
    flows: Sequence[Flow]


class Ledger:
    """An arm is a variant under some treatments. Every arm is lived by the same people."""

    def __init__(self, discounts: Mapping[str, float]) -> None:
        self._discounts = discounts
        self._arms: dict[tuple[Variant, frozenset[str]], int] = {}
        self.kernels: list[Kernel] = []
        self._series: dict[Hashable, Series] = {}

    def arm(self, variant: Variant, treatments: Iterable[str]) -> int:
        offered = frozenset(treatments).intersection(variant.model.treatments)
        if (variant, offered) not in self._arms:
            self._arms[variant, offered] = len(self.kernels)
            model = replace(variant.model, offered=offered)
            self.kernels.append(build(model, variant.flows, self._discounts))
        return self._arms[variant, offered]

    def want(self, name: Hashable, series: Series) -> None:
        self._series[name] = series

    def compile(self, runner: Runner) -> None:
        programs = {kernel.text: kernel for kernel in self.kernels}
        for i, kernel in enumerate(programs.values(), 1):
            kernel.address()
            runner.report("Compiling", i / len(programs))

    def estimate(self, runner: Runner, stream: int, people: int) -> dict[Hashable, Estimate]:
        job = Job.of(self.kernels, stream, list(self._series.values()))
        means, variances = runner.moments(job, people, f"Simulating {people:,} people")
        estimates = map(Estimate, means.tolist(), map(sqrt, variances.tolist()))
        return dict(zip(self._series, estimates, strict=True))


def level(arm: int, outcome: Outcome) -> Series:
    return [(arm, column, weight) for column, weight in outcome.items()]


def change(before: int, after: int, outcome: Outcome) -> Series:
    """Column by column, so that a life that is the same in both arms gives exactly 0."""
    signs = ((after, 1), (before, -1))
    return [(arm, column, sign * w) for column, w in outcome.items() for arm, sign in signs]


def total(*parts: tuple[float, Series]) -> Series:
    return [(arm, column, weight * w) for weight, series in parts for arm, column, w in series]
