"""Person-years a second on one core: an open population against closed cohorts."""

from collections.abc import Callable, Iterator
from functools import partial

import polars as pl

import comorbid
from measuring import Bench, Line, medians, ratio

OPEN = "Projection"


def projection(bench: Bench) -> Iterator[Line]:
    people, changes = bench.size(700_000), {"linking.sample": 32_768, "projection.migration": False}
    load = partial(comorbid.load, people=people, overrides=changes)
    ageing, youn = load("uk-ageing"), load("youn-2019")

    def closed(study: comorbid.Study) -> float:
        results = study.run(workers=1)
        years = results.summary.filter(outcome="life_years")["mean"].sum()
        return float(years * people / results.manifest["timings"]["simulate"])

    def projected() -> float:
        results = ageing.project(2050, compare=False, workers=1)
        assert results.yearly is not None
        years = results.yearly.filter(pl.col("versus").is_null(), measure="life_years")["value"]
        years *= people / results.manifest["projection"]["starting_population"]
        return float(years.sum() / results.manifest["timings"]["simulate"])

    runs: dict[str, Callable[[], float]] = {
        OPEN: projected,
        "Closed uk-ageing": partial(closed, ageing),
        "Closed youn-2019": partial(closed, youn),
    }
    rounds = bench.rounds(runs, 5)
    yield from medians(rounds, "person-years a second")
    yield ratio(rounds, OPEN, "Closed uk-ageing", least=0.5)
    yield ratio(rounds, OPEN, "Closed youn-2019")
