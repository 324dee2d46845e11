"""Measure speed against a C loop, scaling over workers, and peak memory, all in one run.

Usage: python benchmarks/run.py [memory] [speed] [psa] [projection] [paper] [nation]

With no names, all but `paper`, which is the whole probabilistic analysis of Youn (2019), and
`nation`, which projects the UK with one simulated person for each real one.
Needs a C compiler and a quiet Linux or macOS machine. Exits with 1 if a target is missed.
"""

import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import polars as pl

import comorbid

EXACT = {"life_years": 32.41609, "qalys_discounted": 17.97819, "cost_discounted": 10_995.52}
ROUNDS = 21
STUDIES = "uk-ageing", "youn-2019"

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


def engine(example: str, people: int, workers: int | None) -> Callable[[], float]:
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


def psa(folder: Path) -> Iterator[Line]:
    """Whole analyses, from loading the study to its saved results, against lives alone."""
    plain = engine("youn-2019", 2_800_000, None)
    for people, draws, target in ((100_000, 300, 0.5), (700_000, 100, 0.8)):
        # Plain runs come before and after, since the machine's speed drifts.
        rates = [plain() for _ in range(3)]
        seconds, results = whole_psa(folder, people, draws)
        rate = median([*rates, *(plain() for _ in range(3))])
        lives, name = 2 * people * draws, f"PSA, {draws} draws of {people:,}"
        whole, alone = (lives / t / rate for t in (seconds, results.manifest["timings"]["draws"]))
        yield f"{name}, seconds", f"{seconds:.0f}", "", True
        yield f"{name} / plain run", f"{whole:.3f}", f"at least {target}", whole >= target
        yield "  the draws and their calibration alone", f"{alone:.3f}", "", True
        start = perf_counter()
        comorbid.write_report(folder / f"psa-{people}-{draws}")
        yield "  its report, seconds", f"{perf_counter() - start:.1f}", "", True


def whole_psa(folder: Path, people: int, draws: int) -> tuple[float, comorbid.Results]:
    start = perf_counter()
    with warnings.catch_warnings(action="ignore", category=comorbid.StudyWarning):
        study = comorbid.load("youn-2019", people=people)
        results = study.psa(draws, folder=folder / f"psa-{people}-{draws}")
    return perf_counter() - start, results


def paper(folder: Path) -> Iterator[Line]:
    seconds, results = whole_psa(folder, 700_000, 300)
    yield "PSA, 300 draws of 700,000, seconds", f"{seconds:.0f}", "", True
    for outcome in ("cost_discounted", "qalys_discounted", "icer"):
        for table in (results.summary, results.increments):
            for row in table.filter(outcome=outcome).to_dicts():
                name = f"{outcome}, {row['strategy']}" + " less none" * ("versus" in row)
                yield name, f"{row['mean']:.6g} (se {row['se']:.2g})", "", True


def projection(folder: Path) -> Iterator[Line]:
    """Person-years a second on one core. Calibrating is not counted, nor is the first round."""
    warnings.simplefilter("ignore", comorbid.StudyWarning)
    changes = {"linking.sample": 32_768, "projection.migration": False}
    ageing, youn = (comorbid.load(name, people=700_000, overrides=changes) for name in STUDIES)

    def closed(study: comorbid.Study) -> float:
        results = study.run(workers=1)
        years = results.summary.filter(outcome="life_years")["mean"].sum()
        return float(years * 700_000 / results.manifest["timings"]["simulate"])

    def projected() -> float:
        results = ageing.project(2050, compare=False, workers=1)
        assert results.yearly is not None
        years = results.yearly.filter(pl.col("versus").is_null(), measure="life_years")["value"]
        years *= 700_000 / results.manifest["projection"]["starting_population"]
        return float(years.sum() / results.manifest["timings"]["simulate"])

    rounds = [(projected(), closed(ageing), closed(youn)) for _ in range(6)][1:]
    yield "Projection, person-years a second", f"{median(r[0] for r in rounds):,.0f}", "", True
    for i, (name, target) in enumerate(zip(STUDIES, (0.5, 0), strict=True), 1):
        ratios = sorted(r[0] / r[i] for r in rounds)
        figure = f"{median(ratios):.3f} ({ratios[0]:.3f} to {ratios[-1]:.3f})"
        wanted = f"at least {target}" if target else ""
        yield f"Projection / closed cohort of {name}", figure, wanted, median(ratios) >= target


def nation(folder: Path) -> Iterator[Line]:
    nobody = {"diseases": {"none": {"plugin": "multistate", "states": {"well": {}}}}}
    empty: dict[str, Any] = {key: [] for key in ("correlations", "targets", "trends", "rollouts")}
    changes = nobody | empty | {"strategies": {"none": []}, "linking.mortality": "add"}
    about = comorbid.load("uk-ageing", people=1, overrides=changes).project(2012).manifest
    people, start = round(about["projection"]["starting_population"]), perf_counter()
    most = peak(
        folder, "project", "uk-ageing", "--until=2050", "--no-compare", f"--people={people}"
    )
    yield f"Projection of {people:,} people, seconds", f"{perf_counter() - start:.0f}", "", True
    yield "  its peak memory", f"{most:.1f} MB", "under 2,000 MB", most < 2000


def peak(folder: Path, *arguments: str) -> float:
    """The most memory that a command takes, in MB."""
    command = [sys.executable, "-m", "comorbid", *arguments]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def memory(folder: Path) -> Iterator[Line]:
    peaks = []
    for people in (700_000, 7_000_000):
        peaks.append(peak(folder, "compare", "youn-2019", f"--people={people}", "--no-report"))
        name = f"Peak memory of compare, {people:,} people"
        yield name, f"{peaks[-1]:.1f} MB", "under 1,000 MB", peaks[-1] < 1000
    # Two runs of one size differ by up to 1%, as the allocator sees fit.
    growth = peaks[1] / peaks[0]
    yield "Peak memory, larger / smaller", f"{growth:.3f}", "1, to within 1%", growth <= 1.01
    for draws in (100, 1000):
        peaks.append(peak(folder, "psa", "youn-2019", "--people=10000", f"--draws={draws}"))
        yield f"Peak memory of psa and report, {draws:,} draws", f"{peaks[-1]:.1f} MB", "", True
    growth = peaks[3] / peaks[2]
    yield "Peak memory, more draws / fewer", f"{growth:.3f}", "under 1.2", growth < 1.2


def main(names: Sequence[str]) -> int:
    # Memory goes first, since a child's peak can include what its parent held when it started.
    parts = {part.__name__: part for part in (memory, nation, speed, psa, projection, paper)}
    if set(names) - set(parts):
        sys.exit(__doc__)
    names = names or ("memory", "speed", "psa", "projection")
    missed = False
    with TemporaryDirectory() as folder:
        for part in (part for name, part in parts.items() if name in names):
            for what, figure, target, met in part(Path(folder)):
                print(f"{what:<46}{figure:>26}  {target}{'' if met else '  MISSED'}", flush=True)
                missed |= not met
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
