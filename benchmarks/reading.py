"""Whether the time and memory to load a study grow in proportion to its table or list of people.

Each file is loaded in a new process, after a tiny one of the same kind has paid for the imports.
Time is the processor's, and memory is the rise in the process's peak resident size. The cost of a
row in a file ten times as long is divided by that in the shorter: 1 is linear, and 10 quadratic.
"""

import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from time import process_time

import numpy as np
import polars as pl

import comorbid
from measuring import Bench, Line, ratio

GROWTH, AGES = 10, 100
STUDY = """
population = {{ year = 1000, life_table = 0.1, {people} }}
diseases.a = {{ plugin = "multistate", states.well.cost = {cost} }}
"""


def _table(rows: int) -> pl.DataFrame:
    row = np.arange(rows)
    return pl.DataFrame(
        {
            "year": 1000 + row // (2 * AGES),
            "sex": np.where(row // AGES % 2, "male", "female"),
            "age": row % AGES,
            "cost": np.random.default_rng(1).uniform(0, 1000, rows).round(2),
        }
    )


def _people(rows: int) -> pl.DataFrame:
    return _table(rows).select("age", "sex", weight="cost")


def _german(frame: pl.DataFrame, path: Path) -> None:
    frame.write_csv(path, separator=";", decimal_comma=True)


# What to make, how to save it, and the rows in the shorter file.
KINDS: dict[str, tuple[Callable[[int], pl.DataFrame], Callable[..., object], int]] = {
    "Table in CSV": (_table, pl.DataFrame.write_csv, 50_000),
    "Table with decimal commas": (_table, _german, 50_000),
    "Table in Parquet": (_table, pl.DataFrame.write_parquet, 50_000),
    "Table in xlsx": (_table, pl.DataFrame.write_excel, 10_000),
    "People in CSV": (_people, pl.DataFrame.write_csv, 100_000),
}


def reading(bench: Bench) -> Iterator[Line]:
    for kind, (_, _, full) in KINDS.items():
        rows = bench.size(full)
        tiny, short, long = (_write(bench.folder, kind, n) for n in (2 * AGES, rows, rows * GROWTH))
        # By round, file and measure, for one row.
        costs = np.array(
            [
                [_measure(tiny, short) / rows, _measure(tiny, long) / (rows * GROWTH)]
                for _ in range(1 if bench.quick else 3)
            ]
        )
        seconds, memory = np.median(costs[:, 1], axis=0)
        figure = f"{seconds * 1e6:.1f} microseconds, {memory:,.0f} bytes"
        yield Line(f"{kind}, for each of {rows * GROWTH:,} rows", figure)
        # A quick run's shorter file may not raise the peak at all.
        for i, what in enumerate(("time",) if bench.quick else ("time", "memory")):
            longer = f"  {what} a row, longer"
            rounds = {longer: costs[:, 1, i].tolist(), "shorter": costs[:, 0, i].tolist()}
            yield ratio(rounds, longer, "shorter", most=2)


def _write(folder: Path, kind: str, rows: int) -> Path:
    make, save, _ = KINDS[kind]
    save(make(rows), folder / (name := f"{kind} {rows}.data"))
    who, cost = (f'people = "{name}"', "0") if make is _people else ("age = 60", f'"{name}"')
    (study := folder / f"{name}.toml").write_text(STUDY.format(people=who, cost=cost))
    return study


def _measure(tiny: Path, study: Path) -> np.ndarray:
    """Seconds and bytes."""
    printed = subprocess.check_output([sys.executable, __file__, tiny, study], text=True)
    return np.array(printed.split(), float)


def _peak() -> int:
    """In bytes. On Linux, getrusage would start from the peak of the parent process."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _load(tiny: str, study: str) -> None:
    comorbid.load(tiny)
    memory, start = _peak(), process_time()
    comorbid.load(study)
    print(process_time() - start, _peak() - memory)


if __name__ == "__main__":
    _load(*sys.argv[1:])
