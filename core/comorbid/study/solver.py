"""The two ways to work a model out: simulate people, or solve for a cohort's expected values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from operator import methodcaller

import numpy as np

from comorbid.engine.cohort.solve import Method, Problem, Solution
from comorbid.engine.draws import key
from comorbid.engine.kernel import MANY, build
from comorbid.engine.moments import Job
from comorbid.engine.plan import Flow
from comorbid.model.expression import Expr
from comorbid.model.hooks import Sampler
from comorbid.model.model import Model
from comorbid.model.parameters import Array
from comorbid.model.settings import Setting
from comorbid.study.cached import cached_build, cached_tallies
from comorbid.study.ledger import Estimates, Expected, Ledger, Simulated
from comorbid.study.runner import Runner
from comorbid.study.schema import SolverSpec
from comorbid.study.totals import Totals

_EVERYONE = 1e15  # a sample so large that no age needs pooling with another


@dataclass(frozen=True)
class Solver:
    discounts: Mapping[str, float]
    seed: int
    method: Method | None  # with none, people are simulated

    def ledger(self, people: float, cached: bool = False) -> Ledger:
        """`people` is roughly how many will be lived, in all the uses of the same machine code.

        The cache is for a study's own values. Draws never recur, and would flood it.
        """
        make = partial(cached_build if cached else build, vectors=people >= MANY)
        return Ledger(self.discounts, self.method, make)

    def estimate(self, ledger: Ledger, runner: Runner, stream: int, people: int) -> Estimates:
        if self.method is None:
            return Simulated(ledger, Totals(ledger.job(stream), runner).reach(people))
        return solve_all(ledger, runner)

    def sampler(self, runner: Runner, people: int, cached: bool = False) -> Sampler:
        """Lives the first so many people of the calibration sample, or solves for everyone."""
        rounds = count(1)
        make = cached_build if cached else build
        tally = partial(cached_tallies, runner) if cached else runner.tallies

        def sample(model: Model, amounts: Sequence[Expr]) -> Array:
            stage = f"Calibrating, round {next(rounds)}"
            runner.report(stage, 0)
            if self.method is not None:
                # In continuous time, so that a cycle changes the stepping and not the inputs.
                return exact_tallies(model, amounts, replace(self.method, cycle=None))
            kernel = make(model._everyone(), _tallies(amounts), self.discounts)
            job = Job([kernel], key(self.seed, 0, "calibration"))
            return tally(job, people, stage)[..., : model.population.max_age]

        return sample


def exact_tallies(model: Model, amounts: Sequence[Expr], method: Method) -> Array:
    """As a sampler gives them: two batches, which do not differ."""
    flows = _tallies(amounts)
    solution = Problem(model._everyone(), flows, {"cost": 0, "health": 0}, method).solve()
    found = np.array([solution.by_age[flow.account] for flow in flows])
    return np.stack([found * _EVERYONE] * 2, axis=1)


def solve_all(ledger: Ledger, runner: Runner) -> Expected:
    calls = [methodcaller("solution", i) for i in range(len(ledger.problems))]
    return Expected(ledger, runner.gather(_Problems(ledger.problems), calls, "Solving"))


@dataclass(frozen=True, eq=False)
class _Problems:
    problems: Sequence[Problem]

    def solution(self, i: int) -> Solution:
        return self.problems[i].solve()


def _tallies(amounts: Sequence[Expr]) -> list[Flow]:
    return [Flow(f"calibration {i}", e, "tally") for i, e in enumerate(amounts)]


def read_method(setting: Setting, spec: SolverSpec, horizon: float | None) -> Method | None:
    def refuse(name: str, unless: str, because: str) -> None:
        """An override of the key that it goes with sets it aside, and is no mistake."""
        given = setting[name]
        if given.data is not None and (given._overridden or not setting[unless]._overridden):
            raise given.error(f"{because}, or remove this key.")

    if spec.method == "individual":
        for name in ("cycle", "half_cycle", "tunnels"):
            refuse(name, "method", 'only the cohort solver has this. Set solver.method = "cohort"')
        return None
    if spec.cycle is None:
        refuse("half_cycle", "cycle", "continuous time needs no correction. Set solver.cycle")
        return Method(tunnels=spec.tunnels)
    if (
        not 1 <= (cycles := round(1 / max(spec.cycle, 1e-6))) <= 366
        or abs(cycles * spec.cycle - 1) > 0.01
    ):
        raise setting["cycle"].error(
            f"a year is not a whole number of cycles of {spec.cycle:g} years. Give 1, 0.5, 0.25, "
            "0.0833 for months, or the like, down to a day."
        )
    if horizon is not None and abs(horizon * cycles - round(horizon * cycles)) > 1e-6:
        raise setting["cycle"].error(
            f"the horizon of {horizon:g} years is not a whole number of cycles. Change either."
        )
    return Method(1 / cycles, spec.half_cycle, spec.tunnels)
