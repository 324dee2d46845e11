"""Correlations between diseases. Each moves a disease between people, and keeps its total."""

from collections.abc import Callable

from comorbid import Linked, Model, Sampler, Setting, hookimpl
from comorbid_correlations.calibration import calibrate_splits, rescale
from comorbid_correlations.incidence import split_incidence
from comorbid_correlations.prevalence import split_prevalence
from comorbid_correlations.splits import read_splits


@hookimpl(trylast=True)
def comorbid_link(
    model: Model, correlations: Setting, calibrate: bool
) -> Callable[[Sampler], Linked]:
    described, prevalence, incidence = read_splits(model, correlations)
    tilted, entry_rows = split_prevalence(described, prevalence)
    split, factors = split_incidence(tilted, incidence)

    def solve(sample: Sampler) -> Linked:
        scales = rescale(model, sample)
        independent = scales.applied_to(model)
        if not (prevalence or incidence):
            return Linked(independent, independent, scales.rows, scales.warnings)
        solved = calibrate_splits(
            independent, scales.applied_to(split), factors, sample if calibrate else None
        )
        rows = [*entry_rows, *scales.rows, *solved.calibration]
        return Linked(independent, solved.linked, rows, [*scales.warnings, *solved.warnings])

    return solve
