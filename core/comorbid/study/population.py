"""Who a study simulates, how fast they die, and how well they feel without disease."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from comorbid.errors import InputError, suggest
from comorbid.model.grid import Grid, Population
from comorbid.model.hooks import Demography
from comorbid.model.parameters import SEXES, Array, Parameter, Table
from comorbid.model.settings import Setting
from comorbid.model.values import check_coverage, read_parameter
from comorbid.study.registry import Registry
from comorbid.study.schema import PopulationSpec


@dataclass(frozen=True)
class People:
    population: Population
    life_table: Parameter
    utility: Parameter
    counts: Parameter | None
    warnings: tuple[str, ...]


def read_people(
    setting: Setting, spec: PopulationSpec, horizon: float | None, registry: Registry
) -> People:
    country = _country(setting, spec, registry)
    counts = None
    if spec.counts is not None:
        counts = read_parameter(setting["counts"], "population.counts", "amount")
    elif country is not None:
        counts = _national("counts", country.counts, "amount", country, setting)
    if spec.life_table is not None:
        name = "population.life_table"
        deaths = read_parameter(setting["life_table"], name, "rate", life_table=True)
    elif country is not None:
        deaths = _national("life_table", country.death_rates, "rate", country, setting)
    else:
        raise setting.error("give a `country`, or a `life_table` (a file, or one death rate).")
    chosen = np.zeros((2, spec.max_age))
    low, high = _age_range(setting, spec, counts)
    sexes = [SEXES.index(spec.sex)] if spec.sex else [0, 1]
    chosen[sexes, low : high + 1] = 1
    population = Population(chosen, spec.age, spec.year, horizon)
    shares = chosen
    if counts is not None:
        check_coverage(counts, population)
        shares = chosen * _spread(counts, deaths, population, high)
    if not shares.any():
        raise setting.error("the counts have nobody of this age and sex. Check `ages` and `sex`.")
    warnings = []
    if counts is not None and spec.counts is not None and spec.age is None:
        unbounded = chosen * _spread(counts, deaths, population, spec.max_age - 1)
        if (beyond := (shares - unbounded).sum() / shares.sum()) > 0.01:
            warnings.append(
                f"{setting['counts'].location}: everyone in the last, open band is taken to be "
                f"{high} or younger. If it counts older people too, {beyond:.0%} of this "
                f"population should not be in it. To settle this, add a row for age {high + 1}."
            )
    population = replace(population, shares=shares / shares.sum())
    utility = _utility(setting["utility"], registry)
    return People(population, deaths, utility, counts, tuple(warnings))


def _country(setting: Setting, spec: PopulationSpec, registry: Registry) -> Demography | None:
    if spec.country is None:
        return None
    if spec.year is None:
        raise setting["year"].error("a country's figures differ by year. Add one.")
    try:
        found: Demography | None = registry.hook.comorbid_demography(
            country=spec.country, year=spec.year
        )
    except InputError as error:
        raise setting["year" if str(error).startswith("year") else "country"].error(
            str(error)
        ) from None
    if found is None:
        raise setting["country"].error("no plugin knows it. Give `counts` and `life_table`.")
    return found


def _national(
    name: str, values: Array, unit: str, country: Demography, setting: Setting
) -> Parameter:
    table, place = Table.by_age(values), setting["country"].location
    return Parameter(f"population.{name}", table, unit, "derived", country.source, location=place)


def _age_range(setting: Setting, spec: PopulationSpec, counts: Parameter | None) -> tuple[int, int]:
    if spec.age is not None and spec.ages is not None:
        raise setting.error("give `age` for a cohort or `ages` for a range, not both.")
    if spec.age is not None:
        key, low, high = "age", int(spec.age), int(spec.age)
    elif counts is None:
        raise setting.error(
            "give one `age` or, for a range of ages, a `country` or `counts` that says how many "
            "people there are of each."
        )
    elif spec.ages is None:
        first = counts.value.ages[0] if isinstance(counts.value, Table) else 0
        key, low, high = "counts", first, max(first, spec.max_age - 1)
    else:
        key, (low, high) = "ages", spec.ages
    if low > high:
        raise setting[key].error("give the younger age first.")
    if high >= spec.max_age:
        raise setting[key].error(
            f"nobody can enter at {high}, since everyone dies at max_age, {spec.max_age}. "
            "Lower the age, or raise max_age."
        )
    return low, high


def _spread(counts: Parameter, deaths: Parameter, population: Population, oldest: int) -> Array:
    """Counts by single age: even within a band, and by survival within the last, open one."""
    grid = Grid(population, {p.name: p.value for p in (counts, deaths)}, 1)
    people = grid.full(counts.expr)[:, 0].copy()
    if not isinstance(table := counts.value, Table):
        return people
    for start, end in zip(table.ages, table.ages[1:], strict=False):
        people[:, start:end] /= end - start
    if (last := table.ages[-1]) <= oldest:
        check_coverage(deaths, population)
        rates = grid.full(deaths.expr)[:, 0, last : oldest + 1]
        exposure = np.cumsum(rates, axis=1) - rates / 2
        alive = np.exp(exposure[:, :1] - exposure)
        people[:, last : oldest + 1] *= alive / alive.sum(axis=1, keepdims=True)
    return people


def _utility(setting: Setting, registry: Registry) -> Parameter:
    name = "population.utility"
    if setting.data is None:
        return Parameter(name, 1.0, "utility", "assumed")
    if isinstance(setting.data, str):
        norms = registry.utilities()
        if setting.data in norms:
            return read_parameter(setting.files.toml(norms[setting.data]), name, "utility")
        if not Path(setting.data).suffix:
            raise setting.error(
                f'"{setting.data}" is neither a known norm nor a table file. '
                f"{suggest(setting.data, norms)}"
            )
    return read_parameter(setting, name, "utility")
