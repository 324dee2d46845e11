"""Lives a second on one core: comorbid beside a C loop, heormodel and SimPy.

All four simulate three chains, and every run is checked against the exact answer. The linked
`youn-2019` runs in the same rounds. Each time covers drawing people, simulating them and finding
the means and standard errors, and leaves out imports, compiling and calibration.
"""

import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter

import chains
import comorbid
from measuring import Bench, Line, absent, lives_per_second, medians, ratio

C, CHAINS, LINKED = "C loop", "Three chains", "Linked model"


def speed(bench: Bench) -> Iterator[Line]:
    means = chains.exact()
    three = comorbid.load("three-chains", people=bench.size(7_000_000))
    linked = comorbid.load("youn-2019", people=bench.size(700_000))
    runs: dict[str, Callable[[], float]] = {
        C: partial(_c_loop, _compiled(bench.folder), bench.size(10_000_000), means),
        CHAINS: partial(checked, three, means),
        LINKED: lambda: lives_per_second(linked.run(workers=1)),
    }
    # heormodel's standard errors come from its batches, so even a quick run needs all 40.
    for name, people in (("heormodel", 400_000), ("SimPy", bench.size(25_000))):
        if line := absent(name.lower()):
            yield line
        else:
            runs[name] = partial(_library, name, people, means)
    rounds = bench.rounds(runs, 15)
    yield from medians(rounds, "lives a second")
    yield ratio(rounds, CHAINS, C, least=0.6)
    yield ratio(rounds, LINKED, C, least=0.12)
    for name, least in (("heormodel", 15), ("SimPy", None)):
        if name in rounds:
            yield ratio(rounds, CHAINS, name, least)
            yield ratio(rounds, name, C)


def checked(study: comorbid.Study, means: Sequence[float]) -> float:
    """The lives a second of one worker, on chains with these exact means."""
    results = study.run(workers=1)
    chains.check(f"comorbid, on {study.name}", chains.of_results(results), means)
    return lives_per_second(results)


def _compiled(folder: Path) -> Path:
    program, source = folder / "three_chains", Path(__file__).with_name("three_chains.c")
    flags = ["-O3", "-march=native", "-fno-math-errno"]
    subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", program, "-lm"], check=True)
    return program


def _c_loop(program: Path, people: int, means: Sequence[float]) -> float:
    seconds, *rest = map(float, subprocess.check_output([program, str(people)]).split())
    chains.check(C, [rest[i : i + 2] for i in (0, 2, 4)], means)
    return people / seconds


def _library(name: str, people: int, means: Sequence[float]) -> float:
    simulate = import_module(f"with_{name.lower()}").simulate
    start = perf_counter()
    estimates = simulate(people)
    seconds = perf_counter() - start
    chains.check(name, estimates, means)
    return people / seconds
