"""Measure speed against a C loop, scaling over workers, and peak memory, all in one run.

Usage: python benchmarks/run.py [speed] [memory]

Needs a C compiler and a quiet Linux or macOS machine. Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import comorbid

EXACT = {"life_years": 32.41609, "qalys_discounted": 17.97819, "cost_discounted": 10_995.52}
ROUNDS = 21

Line = tuple[str, str, str, bool]  # what was measured, the figure, the target, whether it is met


def check(who: str, estimates: Sequence[Sequence[float]]) -> None:
    """A fast wrong answer counts for nothing."""
    for (outcome, exact), (mean, se) in zip(EXACT.items(), estimates, strict=True):
        if not abs(mean - exact) <= 4 * se:
            sys.exit(f"{who}: {outcome} is {mean} (se {se}), not {exact}")


def c_loop(folder: Path, people: int) -> Callable[[], float]:
    program, source = folder / "three_chains", Path(__file__).with_name("three_chains.c")
    flags = ["-O3", "-march=native", "-fno-math-errno"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", program, "-lm"], check=True)

    def lives_per_second() -> float:
        seconds, *rest = map(float, subprocess.check_output([program, str(people)]).split())
        check("The C loop", [rest[i : i + 2] for i in (0, 2, 4)])
        return people / seconds

    return lives_per_second


def engine(example: str, people: int, workers: int) -> Callable[[], float]:
    """Lives are people times strategies. Compiling and calibrating are not counted."""
    study = comorbid.load(example, people=people)

    def lives_per_second() -> float:
        results = study.run(workers=workers)
        if example == "three-chains":
            rows = (results.summary.filter(outcome=name).select("mean", "se") for name in EXACT)
            check("comorbid", [row.row(0) for row in rows])
        lives = people * results.summary["strategy"].n_unique()
        return float(lives / results.manifest["timings"]["simulate"])

    return lives_per_second


def speed(folder: Path) -> Iterator[Line]:
    runs = {
        "C loop": c_loop(folder, 10_000_000),
        "Three chains": engine("three-chains", 7_000_000, 1),
        "Three chains, two workers": engine("three-chains", 7_000_000, 2),
        "Linked model": engine("youn-2019", 700_000, 1),
        "Linked model, two workers": engine("youn-2019", 700_000, 2),
    }
    # Each round runs them all, so that a slow spell of the machine falls on both sides of a ratio.
    rounds = [{name: run() for name, run in runs.items()} for _ in range(ROUNDS)]
    for name in runs:
        yield f"{name}, lives a second", f"{median(r[name] for r in rounds):,.0f}", "", True
    for name, against, target in (
        ("Three chains", "C loop", 0.25),
        ("Linked model", "C loop", 0.04),
        ("Three chains, two workers", "Three chains", 1.7),
        ("Linked model, two workers", "Linked model", 1.7),
    ):
        ratios = sorted(r[name] / r[against] for r in rounds)
        figure = f"{median(ratios):.3f} ({ratios[0]:.3f} to {ratios[-1]:.3f})"
        yield f"{name} / {against}", figure, f"at least {target}", median(ratios) >= target


def memory(folder: Path) -> Iterator[Line]:
    peaks = []
    for people in (700_000, 7_000_000):
        command = [sys.executable, "-m", "comorbid", "compare", "youn-2019", f"--people={people}"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed")
        peaks.append(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
        name = f"Peak memory of compare, {people:,} people"
        yield name, f"{peaks[-1]:.1f} MB", "under 1,000 MB", peaks[-1] < 1000
    # Two runs of one size differ by up to 1%, as the allocator sees fit.
    growth = peaks[1] / peaks[0]
    yield "Peak memory, larger / smaller", f"{growth:.3f}", "1, to within 1%", growth <= 1.01


def main(names: Sequence[str]) -> int:
    # Memory goes first, since a child's peak can include what its parent held when it started.
    parts = {"memory": memory, "speed": speed}
    if set(names) - set(parts):
        sys.exit(__doc__)
    missed = False
    with TemporaryDirectory() as folder:
        for part in (part for name, part in parts.items() if name in names or not names):
            for what, figure, target, met in part(Path(folder)):
                print(f"{what:<46}{figure:>26}  {target}{'' if met else '  MISSED'}", flush=True)
                missed |= not met
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
