"""The report's sections, in the order of the page."""

from collections.abc import Callable, Iterable

from comorbid.report.blocks import Block, Section
from comorbid.report.sections import (
    ages,
    checks,
    choice,
    groups,
    inputs,
    linking,
    scenarios,
    sensitivity,
    structure,
    tables,
    uncertainty,
)
from comorbid.report.view import View

_SECTIONS: dict[str, tuple[str, Callable[[View], Iterable[Block]]]] = {
    "linking": ("Linked against single diseases", linking.linking),
    "strategies": ("Costs and QALYs", choice.strategies),
    "plane": ("Cost-effectiveness plane", choice.plane),
    "acceptability": ("Probability of being best", uncertainty.acceptability),
    "information": ("Value of further research", uncertainty.information),
    "spread": ("Spread over the draws", uncertainty.spread),
    "tornado": ("One input at a time", sensitivity.tornado),
    "scenarios": ("Scenarios", scenarios.scenarios),
    "tables": ("The plugins' own tables", tables.tables),
    "subgroups": ("Subgroups", groups.subgroups),
    "shortfall": ("QALY shortfall", groups.shortfall),
    "convergence": ("Convergence", checks.convergence),
    "ages": ("Survival and prevalence by age", ages.ages),
    "diseases": ("The diseases", structure.diseases),
    "correlations": ("The correlations", structure.correlations),
    "calibration": ("Calibration", checks.calibration),
    "inputs": ("Inputs and their sources", inputs.parameters),
    "provenance": ("Provenance", inputs.provenance),
}


def sections(view: View) -> list[Section]:
    """Those that the results have something for."""
    found = (Section(name, title, list(build(view))) for name, (title, build) in _SECTIONS.items())
    return [section for section in found if section.blocks]
