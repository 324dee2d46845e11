"""The commands. Each imports what it needs when it runs, so that asking for help is quick."""

import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from comorbid.cli.options import Options, Texts, parse_vary

app = App(
    name="comorbid",
    help="Linked multi-disease health-economic simulation.",
    version=lambda: version("comorbid"),
    default_parameter=Parameter(negative=()),
)


@app.command
def run(study: str, /, *, precision: float | None = None, options: Options | None = None) -> None:
    """Simulate a study as written.

    Args:
        study: A study file, or the name of a bundled example.
        precision: Add people until each incremental net benefit has this 95% margin or less.
    """
    from comorbid.cli.analyse import analyse

    analyse("run", study, options or Options(), precision=precision)


@app.command
def compare(
    study: str, /, *, precision: float | None = None, options: Options | None = None
) -> None:
    """Simulate each disease alone and all of them linked, and explain the gap.

    Args:
        study: A study file, or the name of a bundled example.
        precision: Add people until each incremental net benefit has this 95% margin or less.
    """
    from comorbid.cli.analyse import analyse

    analyse("compare", study, options or Options(), precision=precision)


@app.command
def psa(
    study: str, /, *, draws: int | None = None, resume: bool = False, options: Options | None = None
) -> None:
    """Draw the inputs from their distributions, simulate each draw, and value information.

    Args:
        study: A study file, or the name of a bundled example.
        draws: How many draws to make. By default 1,000, or what the resumed run was to make.
        resume: Keep the draws in the results folder, and simulate the rest.
    """
    from comorbid.cli.analyse import analyse_draws

    analyse_draws(study, options or Options(), draws, resume)


@app.command
def tornado(study: str, /, *, vary: Texts | None = None, options: Options | None = None) -> None:
    """Set one input at a time to a low and a high value.

    Args:
        study: A study file, or the name of a bundled example.
        vary: NAME or NAME=LOW,HIGH, where a star stands for any text. May be repeated. By
            default, every input that has a distribution.
    """
    from comorbid.cli.analyse import analyse

    analyse("tornado", study, options or Options(), vary=parse_vary(vary or ()))


@app.command
def scenarios(study: str, /, *, options: Options | None = None) -> None:
    """Simulate a study as written and under each of its scenarios.

    Args:
        study: A study file, or the name of a bundled example.
    """
    from comorbid.cli.analyse import analyse

    analyse("scenarios", study, options or Options())


@app.command
def project(
    study: str,
    /,
    *,
    until: int | None = None,
    compare: Annotated[bool | None, Parameter(negative="--no-compare")] = None,
    draws: int | None = None,
    options: Options | None = None,
) -> None:
    """Project an open population year by year: its diseases, deaths and spending.

    Args:
        study: A study file, or the name of a bundled example.
        until: The last year. By default, the study's projection.until.
        compare: Also project each disease alone, and add those up.
        draws: How many draws of the inputs to make, for bands of uncertainty.
    """
    from comorbid.cli.analyse import analyse

    analyse("project", study, options or Options(), until=until, compare=compare, draws=draws)


@app.command
def report(folder: Path, /) -> None:
    """Write report.html and results.xlsx from stored results.

    Args:
        folder: A results folder.
    """
    from comorbid.report.files import write_report

    print(f"The report is {write_report(folder)}")


@app.command
def validate(
    *papers: str,
    every_row: Annotated[bool, Parameter(name="--all")] = False,
    markdown: bool = False,
) -> None:
    """Compare the installed models with their papers. The exit status is 1 if a row fails.

    Args:
        papers: The papers to check. By default, all of them.
        every_row: Print every row, and not only the worst of each quantity.
        markdown: Print Markdown.
    """
    from comorbid.report.progress import progress_on_stderr
    from comorbid.report.validation import print_validation
    from comorbid.study import validation

    with progress_on_stderr() as progress:
        checks = validation.validate(*papers, progress=progress)
    print_validation(checks, every_row, markdown)
    if not checks["passed"].all():
        sys.exit(1)


@app.command(name="list")
def list_installed() -> None:
    """List the installed disease plugins, examples, utility norms, tables and papers."""
    from comorbid.report.catalogue import print_catalogue

    print_catalogue()
