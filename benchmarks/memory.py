"""The peak resident memory of whole commands."""

import os
import subprocess
import sys
from collections.abc import Iterator
from tempfile import mkdtemp
from time import perf_counter
from typing import Any

import comorbid
from measuring import Bench, Line, command


def memory(bench: Bench) -> Iterator[Line]:
    """It must not grow with people or draws."""
    peaks = []
    for people in map(bench.size, (700_000, 7_000_000)):
        peaks.append(_peak(bench, "compare", "youn-2019", f"--people={people}", "--no-report"))
        name = f"Peak memory of compare, {people:,} people"
        yield Line(name, f"{peaks[-1]:.1f} MB", "under 1,000 MB", peaks[-1] < 1000)
    # Two runs of one size differ by up to 1%, as the allocator sees fit.
    growth = peaks[1] / peaks[0]
    yield Line("Peak memory, larger / smaller", f"{growth:.3f}", "1, to within 1%", growth <= 1.01)
    for draws in map(bench.size, (100, 1000)):
        peaks.append(_peak(bench, "psa", "youn-2019", "--people=10000", f"--draws={draws}"))
        yield Line(f"Peak memory of psa and report, {draws:,} draws", f"{peaks[-1]:.1f} MB")
    growth = peaks[3] / peaks[2]
    yield Line("Peak memory, more draws / fewer", f"{growth:.3f}", "under 1.2", growth < 1.2)


def nation(bench: Bench) -> Iterator[Line]:
    """The UK projected with one simulated person for each real one."""
    nobody = {"diseases": {"none": {"plugin": "multistate", "states": {"well": {}}}}}
    empty: dict[str, Any] = {key: [] for key in ("correlations", "targets", "trends", "rollouts")}
    changes = nobody | empty | {"strategies": {"none": []}, "linking.mortality": "add"}
    about = comorbid.load("uk-ageing", people=1, overrides=changes).project(2012).manifest
    people, start = bench.size(round(about["projection"]["starting_population"])), perf_counter()
    most = _peak(
        bench, "project", "uk-ageing", "--until=2050", "--no-compare", f"--people={people}"
    )
    yield Line(f"Projection of {people:,} people, seconds", f"{perf_counter() - start:.0f}")
    yield Line("  its peak memory", f"{most:.1f} MB", "under 2,000 MB", most < 2000)


def _peak(bench: Bench, *arguments: str) -> float:
    """In MB. Each command starts with an empty cache, so that all have the same work to do."""
    environment = os.environ | {"COMORBID_CACHE": mkdtemp(dir=bench.folder)}
    with (bench.folder / "log").open("w+") as log:
        process = subprocess.Popen(
            command(*arguments), cwd=bench.folder, env=environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"comorbid {' '.join(arguments)} failed:\n{log.read()}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
