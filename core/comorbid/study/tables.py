"""Parse a table by age, and perhaps by sex and year."""

import re
from itertools import pairwise, product
from math import log1p

import numpy as np

from comorbid.errors import InputError
from comorbid.model.parameters import SEXES, Table
from comorbid.model.settings import LocatedError
from comorbid.model.table_options import TableOptions
from comorbid.model.values import out_of_range
from comorbid.study.reading.cells import Grid, cell, plain, shown
from comorbid.study.reading.columns import Column, beside, value_columns
from comorbid.study.reading.grid import read_grid
from comorbid.study.reading.header import Body, split
from comorbid.study.reading.records import Key, read_records
from comorbid.study.reading.scale import read_values
from comorbid.study.reading.selection import find_column, select
from comorbid.study.reading.sources import as_gbd, as_hmd

_SCALE = re.compile(r" ?\(?(%|per 1[,. ]?00).*")

_RISK = re.compile(r"(?<![a-z])(?<!at.)(risks?|probabilit(y|ies)|prob)(?![a-z])")
_RATE = re.compile(r"^[mq]x|(?<![a-z])(rate|hazard)s?(?![a-z])")
_PERIOD = re.compile(
    r"(?<![a-z])(monthly|quarterly|weekly|daily"
    r"|(per|person|patient)[ _-](month|quarter|week|day)s?"
    r"|(\d+[ _-]?(month|week|day)|([2-9]|\d\d|two|three|five|ten)[ _-]?(year|yr))(?![ -]old))"
    r"(?![a-z])|/ ?(month|quarter|week|day)"
)


def parse_table(
    raw: bytes, name: str, unit: str, options: TableOptions, life_table: bool, warnings: list[str]
) -> Table:
    place = name
    notes: list[str] = []
    try:
        grid = read_grid(raw, options)
        place += f', sheet "{grid.sheet}"' if grid.sheet else ""
        table = _table(grid, name, unit, options, life_table, notes)
    except InputError as problem:
        raise LocatedError(f"{place}: {problem}") from None
    warnings += [f"{place}: {note}" for note in notes]
    return table


def _table(
    grid: Grid, name: str, unit: str, given: TableOptions, life_table: bool, notes: list[str]
) -> Table:
    body = as_hmd(split(grid, given))
    _check_widths(body, grid.spaced)
    where = {plain(key): wanted for key, wanted in (given.where or {}).items()}
    # Years may be a column each, and not rows.
    year = None if "year" in body.headings else where.pop("year", None)
    body = select(body, where)
    if not body.rows:
        raise InputError("there are no rows of data. Give a header and at least one row.")
    options = as_gbd(body, given, unit, life_table)
    selectors = {find_column(body, key) for key in where}
    columns = _in_year(value_columns(body, options.column, life_table, selectors), year)
    measure = columns[0].measure
    by_risk = unit == "rate" and measure.startswith("qx")
    if options is given:  # otherwise the file has said what it measures
        _check_heading(_SCALE.sub("", measure), unit, life_table)
        _check_period(measure, unit, options)
    sheet = grid.sheet or ""
    records = read_records(body, columns, options, unit, notes, sheet)
    remarks = [*body.titles, *body.notes, *beside(body, columns), (0, [sheet])]
    heading = plain(body.written[columns[0].place])  # `headings` must not hide a scale
    values = read_values(records.entries, heading, remarks, unit, grid.point, options, notes)
    for (_, year, age), entry, value in zip(records.keys, records.entries, values, strict=True):
        if problem := out_of_range(value, "risk" if by_risk else unit):
            about = f"age {age}" if "age" in body.headings else f"year {year}"
            raise InputError(f"row {entry.line} ({about}): {problem}")
    cells = dict(zip(records.keys, values, strict=True))
    table = _arrange(cells, name, records.by_sex, by_risk, records.ranged)
    if by_risk and table.ages[-1] - table.ages[0] >= len(table.ages):
        notes.append(
            "qx is read as the risk in one year, though the ages are in bands. An abridged life "
            "table gives the risk over the whole band: use its mx."
        )
    return table


def _check_widths(body: Body, spaced: bool) -> None:
    width = len(body.headings)
    unnamed = [i for i, heading in enumerate(body.headings) if not heading]
    for line, cells in body.rows:
        if spaced and len(cells) != width:
            raise InputError(
                f"row {line} has {len(cells)} cells, and the header {width}. Fill every cell, or "
                "separate the columns with commas."
            )
        if stray := next(filter(None, [*(cell(cells, i) for i in unnamed), *cells[width:]]), None):
            raise InputError(
                f"row {line} has a cell under no heading: {shown(stray)}. Put quotes round a "
                "number that holds a comma, and give every column a heading."
            )


def _in_year(columns: list[Column], year: object) -> list[Column]:
    if year is None:
        return columns
    found = [c for c in columns if c.year and c.year.removesuffix(".0")[-4:] == str(year)]
    if len(found) != 1:
        raise InputError(f"no one column is for the year {year}. Correct `where`, or use `column`.")
    return [found[0]._replace(year=None)]


def _check_heading(heading: str, unit: str, life_table: bool) -> None:
    """A rate and a risk look alike, so a heading that says which must be believed."""
    if life_table and not heading.startswith(("mx", "qx")):
        raise InputError(
            f'the column "{heading}" could hold rates or risks. Begin its name with mx or qx.'
        )
    if unit == "rate" and _RISK.search(heading) and not _RATE.search(heading):
        raise InputError(
            f'the column "{heading}" is used as a rate. If it holds one-year risks, name it qx '
            "and they will be converted."
        )
    if unit == "risk" and heading in ("rate", "hazard", "mx"):
        raise InputError(
            f'the column "{heading}" is used as a risk. Give it as a rate, or rename it.'
        )


def _check_period(heading: str, unit: str, options: TableOptions) -> None:
    if unit not in ("rate", "risk", "cost") or not (found := _PERIOD.search(heading)):
        return
    if unit == "risk" or options.times is None:
        remedy = (
            "Convert it to the risk in one year; if it is that already, rename it with `headings`."
            if unit == "risk"
            else "Convert it, as in times = 12; or times = 1 if it is right as it stands."
        )
        raise InputError(f'the column "{heading}" says "{found[0]}", and not a year. {remedy}')


def _arrange(
    cells: dict[Key, float], name: str, by_sex: bool, by_risk: bool, ranged: set[str]
) -> Table:
    sexes, years, ages = (sorted(set(part)) for part in zip(*cells, strict=True))
    values = np.full((2, len(years), len(ages)), np.nan)
    for sex, (i, year), (j, age) in product(sexes, enumerate(years), enumerate(ages)):
        who = f"{f'{SEXES[sex]}s aged' if by_sex else 'age'} {age}{f' in {year}' * (year >= 0)}"
        if (value := cells.get((sex, year, age))) is None:
            raise InputError(f"there is no row for {who}. Add it.")
        if by_risk and value == 1 and j == 0:
            raise InputError(f"qx is 1 for {who}, with no band before it to carry on. Give mx.")
        if by_risk:
            value = values[sex, i, j - 1] if value == 1 else -log1p(-value)
        values[sex, i, j] = value
    for what, starts in (("age", ages), ("year", years)):
        if what not in ranged and (missing := _hole(starts)) is not None:
            who = " and ".join(f"{SEXES[sex]}s" for sex in sexes)
            raise InputError(
                f"there is no row for {what} {missing}{f' ({who})' * by_sex}, in a run of single "
                "years. Add it."
            )
    if not by_sex:
        values[1] = values[0]
    return Table(values, tuple(ages), tuple(year for year in years if year >= 0), name, not by_sex)


def _hole(starts: list[int]) -> int | None:
    """The first value missing from among single years. Bands before or after them are no hole."""
    gaps = [b - a for a, b in pairwise(starts)]
    # An abridged life table begins 0, 1, 5, which is no run.
    single = [i for i, gap in enumerate(gaps) if gap == 1 and starts[i : i + 3] != [0, 1, 5]]
    for i, gap in enumerate(gaps):
        inside = bool(single) and single[0] < i < single[-1]
        run = gaps[1:] if i == 0 else gaps[-2::-1] if i == len(gaps) - 1 else []
        # At either end, a step too short for a band is a hole if the run beside it is longer.
        if gap > 1 and (inside or (gap < 5 and run[:gap] == [1] * gap)):
            return starts[i] + 1
    return None
