"""Load a study, and run it."""

import platform
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import polars as pl

from comorbid.engine.draws import key
from comorbid.engine.kernel import Kernel, build
from comorbid.engine.moments import Job
from comorbid.engine.plan import Flow
from comorbid.errors import InputError, StudyWarning, suggest
from comorbid.model.expression import ONE, Expr
from comorbid.model.hooks import Linked
from comorbid.model.model import Model
from comorbid.model.parameters import SEXES, Array
from comorbid.model.settings import Setting
from comorbid.study.accounts import flows, outcomes
from comorbid.study.appraisal import Appraisal
from comorbid.study.assemble import assemble
from comorbid.study.comparison import Comparison
from comorbid.study.files import Reader
from comorbid.study.ledger import Ledger, Variant
from comorbid.study.overrides import apply_overrides
from comorbid.study.registry import Registry
from comorbid.study.results import Results, frame, parameter_rows
from comorbid.study.runner import Progress, Runner, count_or
from comorbid.study.schema import FORMAT, discounts, parse_study

_LIBRARIES = ("comorbid", "dask", "llvmlite", "numpy", "polars", "scipy")


def load(
    study: str | PathLike[str],
    *,
    people: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
) -> "Study":
    """Read and check a study file, or the bundled example of this name.

    overrides: new values by key, such as "economics.discount" or "heart.statin_cost".
    plugins: modules or objects with hooks, to use beside the installed plugins.
    """
    registry = Registry(plugins)
    path, name = Path(study), Path(study).stem
    if not path.is_file():
        examples = registry.examples()
        if str(study) not in examples:
            raise InputError(
                f'"{study}" is neither a study file nor a bundled example. Check the path or the '
                f"name. {suggest(str(study), examples)}"
            )
        path, name = examples[str(study)], str(study)
    given = {"population.size": people, "seed": seed}
    changes = {**(overrides or {}), **{k: v for k, v in given.items() if v is not None}}
    reader = Reader(path.resolve().parent)
    return Study(name, apply_overrides(reader.toml(path.absolute()), changes), reader, registry)


class Study:
    """A checked study, as `load` returns it."""

    def __init__(self, name: str, root: Setting, reader: Reader, registry: Registry) -> None:
        self.name = name
        self._root, self._reader, self._registry = root, reader, registry
        self._spec = parse_study(root)
        self._discounts = discounts(root["economics"]["discount"], self._spec.economics)
        self._assembly = assemble(root, self._spec, registry)
        self._solve = registry.hook.comorbid_link(
            model=self._assembly.model,
            correlations=root["correlations"],
            calibrate=self._spec.linking.calibrate,
        )
        if self._solve is None:
            raise root.error("no plugin can link diseases. Reinstall comorbid.")
        self._stream = key(self._spec.seed, 0, "people")
        self._linked: Linked | None = None

    def __repr__(self) -> str:
        return f"<Study {self.name}: {', '.join(self._assembly.model.diseases)}>"

    def run(self, *, workers: int | None = None, progress: Progress | None = None) -> Results:
        """Simulate the study as written, by default on every core.

        progress: is called with what is being done, and the share of it that is finished.
        """
        return self._simulate("run", Runner(workers, progress))

    def compare(self, *, workers: int | None = None, progress: Progress | None = None) -> Results:
        """As `run`, with each disease alone, their sum, no correlations, and the gap's causes."""
        return self._simulate("compare", Runner(workers, progress))

    def people(
        self, strategy: str | None = None, *, people: int | None = None, workers: int | None = None
    ) -> pl.DataFrame:
        """A row of outcomes for each of the first so many people; by default, for everyone."""
        model, kernel, values, _ = self._lives(strategy, people, workers)
        columns = dict(zip(kernel.columns, values, strict=True))
        table = {
            "person": np.arange(values.shape[1]),
            "sex": pl.Series(SEXES).gather(columns["male"].astype(int)),
            "entry_age": columns["entry_age"],
        }
        for name, parts in outcomes(model, kernel.columns, model.diseases).items():
            table[name] = sum((columns[part] for part in parts), np.zeros(values.shape[1]))
        return pl.DataFrame(table)

    def histories(
        self, strategy: str | None = None, *, people: int | None = None, workers: int | None = None
    ) -> pl.DataFrame:
        """A row for each event in those lives, with the years since entry and the exact age.

        Death from the life table is `other_death`, and at the highest age `max_age`.
        """
        model, kernel, values, log = self._lives(strategy, people, workers)
        columns, oldest = dict(zip(kernel.columns, values, strict=True)), model.population.max_age
        last = np.flatnonzero(columns["reached_max_age"])
        ends = last, len(kernel.events), oldest - columns["entry_age"][last], oldest
        person, event, time, age = np.hstack([log.T, np.broadcast_arrays(*ends)])
        names = pl.Series([*kernel.events, "max_age"]).gather(event.astype(int))
        table = pl.DataFrame(
            {"person": person.astype(int), "event": names, "time": time, "age": age}
        )
        return table.sort("person", maintain_order=True)

    def _lives(
        self, strategy: str | None, people: int | None, workers: int | None
    ) -> tuple[Model, Kernel, Array, Array]:
        strategies, runner = self._assembly.strategies, Runner(workers)
        strategy = next(iter(strategies)) if strategy is None else strategy
        if strategy not in strategies:
            raise InputError(f'"{strategy}" is not a strategy. {suggest(strategy, strategies)}')
        count = count_or(self._spec.population.size, people, "people")
        with self._root.blame():
            model = replace(self._link(runner).linked, offered=strategies[strategy])
            kernel = build(model, flows(model), self._discounts)
            return model, kernel, *runner.lives(kernel, self._stream, count)

    def _link(self, runner: Runner) -> Linked:
        rounds = 0

        def sample(model: Model, amounts: Sequence[Expr]) -> Array:
            nonlocal rounds
            rounds += 1
            stage = f"Calibrating, round {rounds}"
            runner.report(stage, 0)
            tallies = [Flow(f"calibration {i}", e, "tally") for i, e in enumerate(amounts)]
            kernel = build(replace(model, having=ONE), tallies, self._discounts)
            job = Job([kernel], key(self._spec.seed, 0, "calibration"))
            found = runner.tallies(job, self._spec.linking.sample, stage)
            return found[..., : model.population.max_age]

        if self._linked is None:
            self._linked = self._solve(sample)
        return self._linked

    def _simulate(self, command: str, runner: Runner) -> Results:
        times = [perf_counter()]
        ledger = Ledger(self._discounts)
        appraisal = Appraisal(ledger, self._assembly.strategies, self._spec.economics.threshold)
        analyses: list[Appraisal | Comparison] = [appraisal]
        with self._root.blame():
            link = self._link(runner)
            times.append(perf_counter())
            runner.report("Compiling", 0)
            if command == "compare":
                analyses.append(Comparison(appraisal, link.independent, link.linked))
            else:
                variant = Variant(link.linked, flows(link.linked))
                appraisal.add("linked", variant, link.linked.diseases)
            ledger.compile(runner)
            times.append(perf_counter())
            estimates = ledger.estimate(runner, self._stream, self._spec.population.size)
        times.append(perf_counter())
        rows = {name: table for a in analyses for name, table in a.tables(estimates).items()}
        notes = list(
            dict.fromkeys([*self._reader.warnings, *self._assembly.warnings, *link.warnings])
        )
        for note in notes:
            warnings.warn(note, StudyWarning, stacklevel=3)
        seconds = zip(("calibrate", "compile", "simulate"), np.diff(times).tolist(), strict=True)
        return Results(
            manifest=self._manifest(command, runner, notes) | {"timings": dict(seconds)},
            parameters=frame("parameters", parameter_rows(link.linked.parameters.values())),
            calibration=frame("calibration", link.calibration),
            **{name: frame(name, table) for name, table in rows.items()},
        )

    def _manifest(self, command: str, runner: Runner, notes: list[str]) -> dict[str, Any]:
        study = self._spec.model_dump(exclude_none=True)
        study["diseases"] = {k: {"plugin": k, **table} for k, table in study["diseases"].items()}
        if self._assembly.currency:
            study["economics"]["currency"] = self._assembly.currency
        versions = {name: version(name) for name in _LIBRARIES} | self._registry.versions
        return {
            "format": FORMAT,
            "name": self.name,
            "command": command,
            "seed": self._spec.seed,
            "study": study,
            "price_years": dict(self._assembly.price_years),
            "inputs": dict(sorted(self._reader.hashes.items())),
            "versions": {"python": platform.python_version(), **versions},
            "workers": runner.workers,
            "warnings": notes,
        }
