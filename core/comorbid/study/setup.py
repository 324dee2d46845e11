"""A study once it has been read and checked: what every analysis starts from."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import count
from typing import Any

from comorbid.engine.draws import key
from comorbid.engine.kernel import build
from comorbid.engine.moments import Job
from comorbid.engine.plan import Flow
from comorbid.model.expression import Expr
from comorbid.model.hooks import Linked, Sampler
from comorbid.model.model import Model
from comorbid.model.outline import outline
from comorbid.model.parameters import Array
from comorbid.model.settings import Setting
from comorbid.study.assemble import assemble
from comorbid.study.files import Reader
from comorbid.study.inputs import Inputs, read_inputs
from comorbid.study.overrides import apply_overrides, apply_scenario
from comorbid.study.registry import Registry
from comorbid.study.runner import Runner
from comorbid.study.schema import FORMAT, discounts, parse_study

_LIBRARIES = ("comorbid", "dask", "llvmlite", "numpy", "polars", "scipy")


@dataclass(frozen=True, eq=False)
class Source:
    """A study as it was asked for. The overrides come after the scenario's."""

    name: str
    file: Setting
    reader: Reader
    registry: Registry
    scenario: str | None
    overrides: Mapping[str, Any]


class Setup:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.reader = source.reader.copy()
        root = replace(source.file, files=self.reader)
        if source.scenario is not None:
            root = apply_scenario(root, source.scenario)
        self.root = root = apply_overrides(root, source.overrides, "overridden")
        self.spec = parse_study(root)
        self.people, self.threshold = self.spec.population.size, self.spec.economics.threshold
        self.discounts = discounts(root["economics"]["discount"], self.spec.economics)
        self.assembly = assemble(root, self.spec, source.registry, self.discounts)
        self.strategies = self.assembly.strategies
        self._solve = source.registry.hook.comorbid_link(
            model=self.assembly.model,
            correlations=root["correlations"],
            calibrate=self.spec.linking.calibrate,
        )
        if self._solve is None:
            raise root.error("no plugin can link diseases. Reinstall comorbid.")
        self._linked: Linked | None = None
        offered = source.registry.tables()
        listed = (root["tables"][i] for i in range(len(self.spec.tables)))
        self.tables = {table.data: offered[table.one_of(offered, "a table")] for table in listed}

    def stream(self, draw: int = 0) -> int:
        return key(self.spec.seed, draw, "people")

    def link(self, runner: Runner) -> Linked:
        if self._linked is None:
            size = self.spec.linking.sample
            with self.root.blame():
                self._linked = self._solve(sampler(runner, self.spec.seed, size, self.discounts))
        return self._linked

    def inputs(self, runner: Runner) -> Inputs:
        parameters = self.link(runner).linked.parameters
        return read_inputs(parameters, self.root["uncertainty"], self.assembly.joints)

    def warnings(self, runner: Runner) -> list[str]:
        return [*self.reader.warnings, *self.assembly.warnings, *self.link(runner).warnings]

    def resolved(self) -> dict[str, Any]:
        """The study with its overrides and defaults."""
        study = self.spec.model_dump(exclude_none=True)
        study["diseases"] = {k: {"plugin": k, **table} for k, table in study["diseases"].items()}
        if self.assembly.currency:
            study["economics"]["currency"] = self.assembly.currency
        return study

    def manifest(self, command: str, runner: Runner) -> dict[str, Any]:
        versions = {name: version(name) for name in _LIBRARIES} | self.source.registry.versions
        return {
            "format": FORMAT,
            "name": self.source.name,
            "command": command,
            **({} if self.source.scenario is None else {"scenario": self.source.scenario}),
            "seed": self.spec.seed,
            "study": self.resolved(),
            "structure": outline(self.assembly.model),
            "price_years": dict(self.assembly.price_years),
            "inputs": dict(sorted(self.reader.hashes.items())),
            "versions": {"python": platform.python_version(), **versions},
            "workers": runner.workers,
        }


def sampler(runner: Runner, seed: int, people: int, rates: Mapping[str, float]) -> Sampler:
    """Lives the first so many people of the calibration sample."""
    rounds = count(1)

    def sample(model: Model, amounts: Sequence[Expr]) -> Array:
        stage = f"Calibrating, round {next(rounds)}"
        runner.report(stage, 0)
        tallies = [Flow(f"calibration {i}", e, "tally") for i, e in enumerate(amounts)]
        job = Job([build(model._everyone(), tallies, rates)], key(seed, 0, "calibration"))
        return runner.tallies(job, people, stage)[..., : model.population.max_age]

    return sample
