"""Who is in an open population at its start, and who comes into it later.

Time 0 is 1 January of the first year. Everyone is described by their age then, and enters on
reaching the lowest age. A cohort is those with one age last birthday in the middle of that year.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from comorbid.engine.entry import AGE_GRAIN, Field
from comorbid.model.grid import Grid, Listed, Population
from comorbid.model.parameters import Array, Parameter, Table
from comorbid.model.settings import Setting
from comorbid.model.values import check_coverage, read_parameter
from comorbid.study.population import People, single_ages

_MOST_GROWTH = 10_000
_PHASES = (np.arange(12) + 0.5) / 12 - 0.5  # birthdays, for a cohort's survival


@dataclass(frozen=True, eq=False)
class Intake:
    """`kinds` has those present at the start first. No kind is in two cohorts."""

    kinds: Listed  # weighted by their real numbers
    lowest: float
    years: int
    oldest: int  # the age at which everyone dies
    anchors: Mapping[int, Array]  # by year from 0: the counts that migration keeps to, [sex, age]

    @cached_property
    def cohorts(self) -> NDArray[np.int64]:
        return np.arange(int(self.lowest + 0.5) - self.years, self.oldest + 1)

    @cached_property
    def ages(self) -> NDArray[np.int64]:
        """In the middle of each year, as [cohort, year]."""
        return self.cohorts[:, None] + np.arange(self.years)

    @cached_property
    def starting(self) -> float:
        return float(self.kinds.weights[self.kinds.ages >= self.lowest].sum())

    @cached_property
    def _ends(self) -> Array:
        return np.cumsum(self.kinds.weights)

    @cached_property
    def _places(self) -> NDArray[np.int64]:
        middles = self.kinds.ages + self.kinds.spreads / 2 + 0.5
        return np.asarray(np.floor(middles).astype(np.int64) - self.cohorts[0])

    @property
    def growth(self) -> float:
        """Everyone who ever enters, for each one at the start."""
        return float(self._ends[-1] / self.starting)

    def everyone(self, people: int) -> int:
        """How many are simulated in all, if so many are at the start."""
        return int(self.growth * people + 0.5)

    def rows(self, numbers: NDArray[np.int64], people: int) -> Array:
        """People are evenly spaced along the real ones, so each cohort has its exact share."""
        kinds, ends = self.kinds, self._ends
        along = (numbers + 0.5) * (self.starting / people)
        kind = np.minimum(np.searchsorted(ends, along, side="right"), len(ends) - 1)
        within = np.clip((ends[kind] - along) / kinds.weights[kind], 1e-6, 1 - 1e-6)
        age = kinds.ages[kind] + kinds.spreads[kind] * within
        rows = np.zeros((len(numbers), len(Field)))
        rows[:, Field.SEX], rows[:, Field.NUMBER] = kinds.sexes[kind], numbers
        rows[:, Field.KNOWN], rows[:, Field.PRESENT] = kinds.known[kind], kinds.present[kind]
        rows[:, Field.AGE] = np.maximum(age, self.lowest)
        grain = AGE_GRAIN * 2**10  # coarse enough that a whole number of years stays whole
        rows[:, Field.TIME] = np.rint(np.maximum(self.lowest - age, 0) / grain) * grain
        rows[:, Field.CELL] = (
            kinds.sexes[kind] * len(self.cohorts) + self._places[kind]
        ) * self.years
        return rows

    def weights(self, rates: Array) -> Array:
        """The factor by which migration has changed each [sex, cohort, year], given death rates."""
        weights, years = np.ones((2, *self.ages.shape)), np.arange(self.years)
        if not self.anchors:
            return weights
        sizes = np.zeros(weights.shape[:2])
        np.add.at(sizes, (self.kinds.sexes.astype(int), self._places), self.kinds.weights)
        alive = sizes[..., None] * survival(self.cohorts, self.lowest, rates, max(self.anchors) + 1)
        for sex, place in np.argwhere(sizes > 0).tolist():
            cohort = int(self.cohorts[place])
            known = {max(int(self.lowest) - cohort, 0) - 1: 1.0}
            for year, counts in self.anchors.items():
                if self.lowest <= cohort + year < self.oldest and alive[sex, place, year] > 0:
                    known[year] = counts[sex, cohort + year] / alive[sex, place, year]
            weights[sex, place] = np.interp(years, [*known], [*known.values()])
        return weights


def survival(cohorts: NDArray[np.int64], lowest: float, rates: Array, years: int) -> Array:
    """The share alive at mid-year, as [sex, cohort, year]. The rates' last year carries on."""
    ages, edges = cohorts[:, None] + _PHASES, np.arange(rates.shape[2] + 1)
    hazard, alive = np.zeros((2, *ages.shape)), np.zeros((2, len(cohorts), years))
    for year in range(years):
        totals = np.pad(rates[:, min(year, rates.shape[1] - 1)].cumsum(axis=1), ((0, 0), (1, 0)))
        times = np.maximum(ages + year + np.array([0, 0.5, 1])[:, None, None], lowest)
        start, middle, end = np.stack([np.interp(times, edges, row) for row in totals], axis=1)
        alive[..., year] = (np.exp(start - middle - hazard) * (times[1] < edges[-1])).mean(axis=2)
        hazard += end - start
    return alive


def death_table(life_table: Parameter, population: Population, years: int) -> Array:
    """As [sex, year, age]."""
    grid = Grid(population, {life_table.name: life_table.value}, years)
    return np.broadcast_to(grid.full(life_table.expr), (2, years, population.max_age))


def read_intake(root: Setting, people: People, size: int, years: int) -> tuple[Intake, list[str]]:
    """With its warnings."""
    setting, population = root["projection"], people.population
    lowest = float(people.ages[0]) if population.exact_age is None else population.exact_age
    counts, given = _counts(people, years), setting["entrants"].data not in (None, "counts")
    if root["population"]["having"].data and (counts or people.listing):
        raise root["population"]["having"].error(
            "a projection's counts are of everyone. Remove this: prevalent.<condition> counts "
            "those with a condition. For patients alone, give one `age` and no counts."
        )
    if not counts and setting["entrants"].data == "counts":
        raise setting["entrants"].error("there are none. Give population.country or `counts`.")
    if people.listing is not None and setting["entrants"].data is None:
        raise setting["entrants"].error(
            f"{people.listing.file} does not say how many reach {lowest:g} each year. Give that "
            'number, a table by year, 0 for nobody, or "counts" for the country\'s.'
        )
    if population.exact_age is not None:
        kinds = _in_step(population, counts or {0: population.shares * size}, years)
    else:
        kinds = _spread(people, counts, years)
    if people.listing is not None or given:
        start = _halved(population.listed) if population.listed else kinds[kinds[:, 2] >= lowest]
        later = kinds[kinds[:, 2] < lowest]
        kinds = np.vstack(
            [start, _entrants(setting["entrants"], population, lowest, years) if given else later]
        )
    weights, sexes, ages, *_ = kinds.T
    order = np.lexsort((sexes, -np.floor(2 * ages), ages < lowest))
    kept = order[(weights[order] > 0) & (ages[order] + kinds[order, 3] / 2 > lowest - years + 1e-9)]
    first, notes = population.year or 0, list[str]()
    national = {} if root["population"]["counts"].data is not None else people.country
    between = {year - first for year, found in national.items() if found.interpolated} - {0}
    migrating = _migrating(setting["migration"], people, counts)
    anchors = {year: x for year, x in counts.items() if migrating and year not in between}
    intake = Intake(Listed(*kinds[kept].T), lowest, years, population.max_age, anchors)
    if not intake.starting or intake.growth > _MOST_GROWTH:
        raise setting["entrants"].error(
            f"they would outnumber the starting population of {intake.starting:,.0f} more than "
            f"{_MOST_GROWTH:,} times. Check that both are numbers of real people."
        )
    if len(counts) > 1 and max(counts) < years - 1:
        notes.append(
            f"The population's counts end in {first + max(counts)}. After that nobody migrates, "
            f"and the number aged {lowest:g} stays as it was."
        )
    return intake, notes


def _migrating(setting: Setting, people: People, counts: Mapping[int, Array]) -> bool:
    possible = len(counts) > 1 and people.population.exact_age is None
    if setting.data and not possible:
        raise setting.error(
            "migration keeps a range of ages to counts by year. Give `ages`, with a `country` or "
            "`counts` that have a column `year`; or remove this."
        )
    return bool(possible and people.listing is None if setting.data is None else setting.data)


def _counts(people: People, years: int) -> dict[int, Array]:
    """At mid-year by [sex, age], for the first year and each later one that the table gives."""
    if (given := people.counts) is None:
        return {}
    population, first = people.population, people.population.year or 0
    later = (
        [y - first for y in given.value.years if y > first]
        if isinstance(given.value, Table)
        else []
    )
    found = {}
    for year in (0, *later):
        oldest = population.max_age - 1 if year or people.listing else people.ages[1]
        then = replace(population, year=first + year)
        found[year] = single_ages(given, people.life_table, then, oldest) * _each_sex(given, then)
    return found


def _each_sex(given: Parameter, population: Population) -> Array:
    """A number that is given for no sex is a total, and is shared equally."""
    present = np.isin([[0], [1]], population.sexes)
    total = not isinstance(given.value, Table) or given.value.unisex
    return np.asarray(present / (present.sum() if total else 1))


def _kinds(numbers: Array, ages: ArrayLike, spread: float) -> Array:
    """Rows in the order of `Listed`, from numbers as [sex, age]."""
    parts = np.broadcast_arrays(numbers, np.array([[0], [1]]), ages, spread, 0, 0)
    return np.stack(parts, axis=-1).reshape(-1, len(parts))


def _in_step(population: Population, counts: Mapping[int, Array], years: int) -> Array:
    """A new cohort of one exact age on each 1 January."""
    assert population.exact_age is not None
    numbers = np.array([*counts.values()])[:, :, int(population.exact_age)].T
    each = np.array([np.interp(np.arange(years), [*counts], row) for row in numbers])
    return _kinds(each, population.exact_age - np.arange(years), 0)


def _spread(people: People, counts: Mapping[int, Array], years: int) -> Array:
    """Each cohort is traced back from the first count that has it, at the life table's rates."""
    if not counts:
        return np.zeros((0, 6))
    (low, high), span = people.ages, max(years, *counts) + 1
    cohorts = np.arange(low - years, min(high + 1, people.population.max_age))
    alive = survival(cohorts, low, death_table(people.life_table, people.population, span), span)
    sizes = np.zeros((2, len(cohorts)))
    for i, cohort in enumerate(cohorts.tolist()):
        due = max(low - cohort, 0)
        seen = min(
            (y for y in counts if due <= y < people.population.max_age - cohort), default=None
        )
        year, table = (due, counts[max(counts)]) if seen is None else (seen, counts[seen])
        sizes[:, i] = table[:, cohort + year] / np.maximum(alive[:, i, year], 1e-300)
    return np.vstack([_kinds(sizes / 2, cohorts - back, 0.5) for back in (0.0, 0.5)])


def _entrants(setting: Setting, population: Population, lowest: float, years: int) -> Array:
    given = read_parameter(setting, "projection.entrants", "amount")
    check_coverage(given, population)
    values = Grid(population, {given.name: given.value}, years).full(given.expr)[..., int(lowest)]
    numbers = np.broadcast_to(values * _each_sex(given, population), (2, years))
    if population.exact_age is not None:
        return _kinds(numbers[:, 1:], lowest - np.arange(1, years), 0)
    return np.vstack([_kinds(numbers / 2, lowest - np.arange(years) - x, 0.5) for x in (0.5, 1)])


def _halved(listed: Listed) -> Array:
    """A year of age on 1 January is in two cohorts."""
    parts = listed.weights, listed.sexes, listed.ages, listed.spreads, listed.known, listed.present
    kinds = np.column_stack(parts) * [0.5, 1, 1, 0.5, 1, 1]
    older = kinds.copy()
    older[:, 2] += older[:, 3]
    return np.vstack([kinds, older])
