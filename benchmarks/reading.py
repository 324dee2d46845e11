"""Whether the time and memory to load a study grow in proportion to its table or list of people.

Run `python benchmarks/reading.py`. Each file is loaded in a new process, after a tiny one of the
same kind has paid for the imports. Time is the processor's. Memory is the rise in the process's
peak resident size, which needs Linux or macOS. A ratio of 1 is linear growth.
"""

import resource
import subprocess
import sys
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
import polars as pl

import comorbid

GROWTH, ROUNDS, AGES = 10, 3, 100
STUDY = """
population = {{ year = 1000, life_table = 0.1, {people} }}
diseases.a = {{ plugin = "multistate", states.well.cost = {cost} }}
"""


def table(rows: int) -> pl.DataFrame:
    row = np.arange(rows)
    return pl.DataFrame(
        {
            "year": 1000 + row // (2 * AGES),
            "sex": np.where(row // AGES % 2, "male", "female"),
            "age": row % AGES,
            "cost": np.random.default_rng(1).uniform(0, 1000, rows).round(2),
        }
    )


def people(rows: int) -> pl.DataFrame:
    return table(rows).select("age", "sex", weight="cost")


def german(frame: pl.DataFrame, path: Path) -> None:
    frame.write_csv(path, separator=";", decimal_comma=True)


# What to make, how to save it, and the rows in the larger file.
KINDS: dict[str, tuple[Callable[[int], pl.DataFrame], Callable[..., object], int]] = {
    "Table, CSV": (table, pl.DataFrame.write_csv, 500_000),
    "Table, CSV with decimal commas": (table, german, 500_000),
    "Table, Parquet": (table, pl.DataFrame.write_parquet, 500_000),
    "Table, xlsx": (table, pl.DataFrame.write_excel, 100_000),
    "People, CSV": (people, pl.DataFrame.write_csv, 1_000_000),
}


def write(folder: Path, kind: str, rows: int) -> Path:
    make, save, _ = KINDS[kind]
    save(make(rows), folder / (name := f"{rows}.data"))
    who, cost = (f'people = "{name}"', "0") if make is people else ("age = 60", f'"{name}"')
    (study := folder / f"{rows}.toml").write_text(STUDY.format(people=who, cost=cost))
    return study


def peak() -> int:
    """In bytes. On Linux, getrusage would start from the peak of the parent process."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def load(tiny: str, study: str) -> None:
    comorbid.load(tiny)
    memory, start = peak(), process_time()
    comorbid.load(study)
    print(process_time() - start, peak() - memory)


def measure(tiny: Path, study: Path) -> list[float]:
    command = [sys.executable, __file__, "--load", str(tiny), str(study)]
    return [float(x) for x in subprocess.check_output(command, text=True).split()]


def compare(kind: str) -> str:
    rows = KINDS[kind][2]
    with TemporaryDirectory() as folder:
        tiny, small, large = (write(Path(folder), kind, n) for n in (200, rows // GROWTH, rows))
        rounds = np.array([[measure(tiny, small), measure(tiny, large)] for _ in range(ROUNDS)])
    seconds, memory = np.median(rounds[:, 1], axis=0) / rows
    time_ratio, memory_ratio = map(median, (rounds[:, 1] / rounds[:, 0] / GROWTH).T)
    return (
        f"| {kind} | {rows:,} | {seconds * 1e6:.0f} | {memory:,.0f} "
        f"| {time_ratio:.2f} | {memory_ratio:.2f} |"
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--load", nargs=2, help="one measurement, which this script asks of itself")
    if files := parser.parse_args().load:
        load(*files)
        return
    print("| File | Rows | Microseconds a row | Bytes a row | Time ratio | Memory ratio |")
    print("|---|---:|---:|---:|---:|---:|")
    for kind in KINDS:
        print(compare(kind), flush=True)


if __name__ == "__main__":
    main()
