"""Two workers against one, on threads and on a local dask.distributed cluster.

A cluster's workers are processes of one thread each, and listen only on this machine. The two
clusters are up together so that their runs can alternate, and only after the threads are measured.
They are measured with dask's defaults, and then with its profiler off and its timer slowed, as
docs/clusters.md advises where no core is spare. The target is for the second.

The time includes sending the study and gathering the sums. Every run of a study must give the same
digits, and three chains is checked against the exact answer.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.config
import polars as pl
from distributed import Client, LocalCluster

import chains
import comorbid
from measuring import Bench, Line, lives_per_second, medians, ratio
from speed import CHAINS, LINKED

_QUIET = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}


def workers(bench: Bench) -> Iterator[Line]:
    studies = {
        CHAINS: comorbid.load("three-chains", people=bench.size(30_000_000)),
        LINKED: comorbid.load("youn-2019", people=bench.size(2_000_000)),
    }
    first = {name: study.run() for name, study in studies.items()}
    chains.check("comorbid", chains.of_results(first[CHAINS]), chains.exact())

    def measured(ways: Mapping[str, Mapping[str, Any]], least: float | None) -> Iterator[Line]:
        one, two = ways
        for name, study in studies.items():
            runs: dict[str, Callable[[], float]] = {
                way: partial(_same, study, first[name].summary, how) for way, how in ways.items()
            }
            rounds = bench.rounds(runs, 7)
            for line in (*medians(rounds, "lives a second"), ratio(rounds, two, one, least)):
                yield line._replace(what=f"{name}, {line.what}")

    yield from measured({"1 thread": {"workers": 1}, "2 threads": {"workers": 2}}, 1.85)
    for kind, settings, least in (("default", {}, None), ("cluster", _QUIET, 1.85)):
        with dask.config.set(settings), _cluster(bench, 1) as one, _cluster(bench, 2) as two:
            ways = {f"{kind} of 1": {"scheduler": one}, f"{kind} of 2": {"scheduler": two}}
            yield from measured(ways, least)


def _same(study: comorbid.Study, summary: pl.DataFrame, how: Mapping[str, Any]) -> float:
    results = study.run(**how)
    if not results.summary.equals(summary):
        sys.exit(f"{study.name}: the results changed with {how}")
    return lives_per_second(results)


@contextmanager
def _cluster(bench: Bench, count: int) -> Iterator[Client]:
    here = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": bench.folder,
    }
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **here) as cluster,  # type: ignore[no-untyped-call]
        Client(cluster, set_as_default=False) as client,  # type: ignore[no-untyped-call]
    ):
        yield client
