"""Print a projection."""

from collections.abc import Iterator

from comorbid.report.blocks import Table
from comorbid.report.calendar import calendar
from comorbid.report.projection import findings, tables
from comorbid.report.projection.outlook import Outlook
from comorbid.report.terminal.columns import columns, say
from comorbid.report.text import visible
from comorbid.report.view import View
from comorbid.study.results import Results

_BUDGET_YEARS, _LATER_YEARS = 5, 10  # every one of the first, and so many round ones at most


def print_projection(results: Results) -> None:
    outlook = Outlook(View(results))
    say(visible(findings.setting(outlook)))
    for block in _blocks(outlook):
        if isinstance(block, str):
            print()
            say(visible(block))
        else:
            lines = [[visible(str(cell)) for cell in row] for row in (block.headings, *block.rows)]
            columns(visible(block.title), lines, block.words)


def _blocks(outlook: Outlook) -> Iterator[str | Table]:
    yield findings.headline(outlook)
    yield from calendar(outlook.view)
    yield tables.overview(outlook)
    years = [*outlook.years[:_BUDGET_YEARS], *outlook.milestones(_LATER_YEARS)]
    for strategy in outlook.view.others:
        yield tables.changes(outlook, strategy)
        if outlook.costs:
            yield tables.budget(outlook, strategy, years)
    yield from tables.growth(outlook)
    if outlook.compared:
        yield from tables.summed(outlook)
    yield f"{findings.deaths(outlook)} {findings.migration(outlook)}"
    noise = f" {tables.NOISE}" * bool(outlook.view.others)
    yield f"SE is the standard error of simulation noise.{noise} {findings.bands(outlook)}"
