"""A small run from start to finish, against the time to import the usual libraries.

The run is `comorbid run youn-2019 --people 1000` in a new process, with its report, by the wall
clock. A warm run has a COMORBID_CACHE folder that an earlier run filled. A cold run has an empty
one, though Python's own bytecode and the system's file cache are warm for both. comorbid does not
use numba, which is here only as part of the yardstick.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from tempfile import mkdtemp
from time import perf_counter

from measuring import Bench, Line, absent, command, medians, ratio

HEAVY = "numba", "polars", "dask", "altair"
WARM, COLD, IMPORTS = "Warm run", "Cold run", "Importing the four"


def startup(bench: Bench) -> Iterator[Line]:
    def run(cache: Path | str) -> float:
        out = mkdtemp(dir=bench.folder)
        seconds = _seconds(command("run", "youn-2019", "--people=1000", f"--out={out}"), cache)
        if not Path(out, "report.html").exists():
            sys.exit("comorbid run wrote no report")
        return seconds

    kept = bench.folder / "cache"
    runs: dict[str, Callable[[], float]] = {
        WARM: lambda: run(kept),
        "comorbid --help": lambda: _seconds(command("--help"), kept),
    }
    if line := absent("numba"):
        yield line
    else:
        runs[IMPORTS] = lambda: _seconds([sys.executable, "-c", f"import {', '.join(HEAVY)}"], kept)
    rounds = bench.rounds(runs, 9)
    yield from medians(rounds, "seconds", ".2f")
    yield Line(f"{COLD}, seconds, once", f"{run(mkdtemp(dir=bench.folder)):.2f}")
    if IMPORTS in rounds:
        yield ratio(rounds, WARM, IMPORTS, most=3)
    heavy = ", ".join(_imported_for_help())
    yield Line(f"Of {', '.join(HEAVY)}, --help imports", heavy or "none", "none", not heavy)


def _seconds(arguments: Sequence[str], cache: Path | str) -> float:
    environment = os.environ | {"COMORBID_CACHE": str(cache)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed wheel has its bytecode
    start = perf_counter()
    done = subprocess.run(arguments, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(arguments)} failed:\n{done.stderr}")
    return perf_counter() - start


def _imported_for_help() -> list[str]:
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    log = subprocess.run(
        command("--help"), env=environment, capture_output=True, text=True, check=True
    ).stderr
    packages = {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}
    return [name for name in HEAVY if name in packages]
