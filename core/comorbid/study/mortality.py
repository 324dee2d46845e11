"""Warn where the diseases' deaths and the life table do not fit together."""

from collections.abc import Iterator

import numpy as np

from comorbid.model.grid import Grid
from comorbid.model.model import Model
from comorbid.model.parameters import SEXES
from comorbid.model.settings import Setting

EXCEED = "exceed the life table"


def mortality_warnings(diseases: Setting, model: Model, national: bool) -> Iterator[str]:
    if model.mortality_rule == "calibrate":
        return
    for key, disease in model.diseases.items():
        fatal = any(event.fatal for event in disease.events.values())
        if national and fatal and disease.population_deaths is None:
            yield (
                f"{diseases[key].location}: its deaths come on top of a national life "
                "table that already has them, so they are counted twice. Give `population_deaths`, "
                "the death rates to take out of the table."
            )
        declared = disease.population_deaths
        if not fatal and declared is not None and model.by_age(declared).any():
            yield (
                f"{diseases[key].location}: it has `population_deaths` but no deaths of its own to "
                "replace them, so everyone lives longer. Add its deaths, or remove that key."
            )
    yield from deaths_in_excess(model, Grid(model.population, model.values))


def deaths_in_excess(model: Model, grid: Grid) -> Iterator[str]:
    excess = grid.full(model._declared_deaths() > model.life_table * (1 + 1e-12)) == 1
    places = []
    for sex in model.population.sexes:
        years, ages = np.nonzero(excess[sex])
        if len(ages):
            place = f"{SEXES[sex]}s aged {runs(grid.age[ages].tolist())}"
            calendar = runs(grid.year[years, 0].tolist()) if excess.shape[1] > 1 else "every year"
            places.append(f"{place} in {calendar}")
    if places:
        yield (
            f"The diseases' population deaths {EXCEED} for {' and '.join(places)}, "
            "so nobody there dies of any other cause. Check those rates against the life table."
        )


def runs(numbers: list[int]) -> str:
    present = set(numbers)
    starts = sorted(n for n in present if n - 1 not in present)
    ends = sorted(n for n in present if n + 1 not in present)
    return ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
