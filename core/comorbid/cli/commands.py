"""The commands. Each imports what it needs when it runs, so that asking for help is quick."""

import warnings
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from comorbid.errors import StudyWarning

app = App(
    name="comorbid",
    help="Linked multi-disease health-economic simulation.",
    version=lambda: version("comorbid"),
    default_parameter=Parameter(negative=()),
)


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Options:
    out: Path | None = None
    """The results folder. By default, a new one named after the study."""
    overwrite: bool = False
    """Replace the results folder if it exists."""
    people: int | None = None
    """How many people to simulate, in place of the study's number."""
    seed: int | None = None
    """The seed, in place of the study's."""
    workers: int | None = None
    """How many threads to use. By default, one for each core."""
    set: Annotated[list[str], Parameter(json_list=False)] = field(default_factory=list)
    """KEY=VALUE, as in economics.discount=0.015 or heart.statin_cost=20. May be repeated."""


@app.command
def run(study: str, /, *, options: Options | None = None) -> None:
    """Simulate a study as written.

    Args:
        study: A study file, or the name of a bundled example.
    """
    _simulate(study, options or Options(), compare=False)


@app.command
def compare(study: str, /, *, options: Options | None = None) -> None:
    """Simulate each disease alone and all of them linked, and explain the gap.

    Args:
        study: A study file, or the name of a bundled example.
    """
    _simulate(study, options or Options(), compare=True)


@app.command(name="list")
def list_installed() -> None:
    """List the installed disease plugins, examples and utility norms."""
    from comorbid.report.catalogue import print_catalogue

    print_catalogue()


def _simulate(name: str, options: Options, *, compare: bool) -> None:
    from comorbid.report.progress import progress_on_stderr
    from comorbid.report.terminal import print_results
    from comorbid.study.folder import check_destination, unused
    from comorbid.study.overrides import parse_assignment
    from comorbid.study.study import load

    overrides = dict(map(parse_assignment, options.set))
    study = load(name, people=options.people, seed=options.seed, overrides=overrides)
    usual = f"{study.name}-results"
    folder = options.out or (Path(usual) if options.overwrite else unused(usual))
    check_destination(folder, options.overwrite)
    with warnings.catch_warnings(), progress_on_stderr() as progress:
        warnings.simplefilter("ignore", StudyWarning)  # they are printed with the results
        simulate = study.compare if compare else study.run
        results = simulate(workers=options.workers, progress=progress)
    if options.out is None and not options.overwrite:
        folder = unused(usual)  # another run may have taken the name since
    results.save(folder, overwrite=options.overwrite)
    print_results(results, folder)
