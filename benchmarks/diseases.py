"""The time for a life with 30 independent diseases, against one with 3, on one core.

Each study is written here for the `multistate` plugin, and has ten of each of the three chains:

30 copies     As they are. People die sooner, which cuts their events short.
30 milder     Each kills at a twenty-fifth of the rate, so that lives are about as long as with 3.
              This has the most events, and is the most work.
30 rarer      Each has a tenth of the onset rate: lives as long as with 3, and about as many events.

Every disease has its own column of onset rates, and the copies of a chain differ by 1% steps, so
that the engine can share nothing between them. All have enough people to be given vectors, and
every run is checked against the exact answer.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import chains
import comorbid
from measuring import Bench, Line, medians, ratio
from speed import checked

FEW = "3 diseases"
_THIRTY = [level * (1 + (i - 4.5) / 100) for i in range(10) for level in chains.LEVELS]
_MODELS: dict[str, tuple[Sequence[float], float, int]] = {  # onset levels, death rate, people
    FEW: (chains.LEVELS, chains.DYING, 5_000_000),
    "30 copies": (_THIRTY, chains.DYING, 600_000),
    "30 milder": (_THIRTY, chains.DYING / 25, 600_000),
    "30 rarer": ([level / 10 for level in _THIRTY], chains.DYING, 600_000),
}
_DISEASE = """
[diseases.{key}]
plugin = "multistate"
states.well = {{}}
states.mild = {{ utility = {utilities[1]}, cost = {costs[1]} }}
states.severe = {{ utility = {utilities[2]}, cost = {costs[2]} }}
events.onset.from = "well"
events.onset.to = "mild"
events.onset.rate = {{ value = "{table}", column = "{key}" }}
events.onset.cost = {onset_cost}
events.worsen = {{ from = "mild", to = "severe", rate = {worsening} }}
events.death = {{ from = "severe", to = "dead", rate = {dying} }}
"""


def diseases(bench: Bench) -> Iterator[Line]:
    runs: dict[str, Callable[[], float]] = {}
    for name, (levels, dying, people) in _MODELS.items():
        path = _written(bench.folder / name.replace(" ", "-"), levels, dying)
        study, means = comorbid.load(path, people=bench.size(people)), chains.exact(levels, dying)
        summary = study.run().summary
        events = summary.filter(pl.col("outcome").str.contains(r"^events\.chain"))["mean"].sum()
        yield Line(f"{name}, life years and events of disease", f"{means[0]:.1f} and {events:.2f}")
        runs[name] = partial(_nanoseconds, study, means)
    rounds = bench.rounds(runs, 7)
    yield from medians(rounds, "nanoseconds a life")
    yield from (ratio(rounds, name, FEW, most=10) for name in _MODELS if name != FEW)


def _nanoseconds(study: comorbid.Study, means: Sequence[float]) -> float:
    return 1e9 / checked(study, means)


def _written(stem: Path, levels: Sequence[float], dying: float) -> Path:
    table, study = stem.with_suffix(".csv"), stem.with_suffix(".toml")
    onsets = {f"chain{i}": level * chains.GROWTH for i, level in enumerate(levels)}
    ages = chains.AGE + np.arange(chains.YEARS)
    pl.DataFrame({"age": ages, "mx": chains.OTHER_DEATH, **onsets}).write_csv(table)
    disease = partial(
        _DISEASE.format,
        table=table.name,
        utilities=chains.UTILITIES,
        costs=chains.COSTS,
        onset_cost=chains.ONSET_COST,
        worsening=chains.WORSENING,
        dying=dying,
    )
    population = f'[population]\nage = {chains.AGE}\nlife_table = "{table.name}"\n'
    study.write_text(population + "".join(disease(key=key) for key in onsets), encoding="utf-8")
    return study
