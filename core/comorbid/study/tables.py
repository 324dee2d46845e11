"""Parse a table by age, and perhaps by sex and year."""

import csv
import re
from collections.abc import Iterator, Sequence
from io import StringIO
from itertools import pairwise, product
from math import log1p

import numpy as np

from comorbid.errors import suggest
from comorbid.model.parameters import SEXES, Table
from comorbid.model.settings import LocatedError
from comorbid.model.values import out_of_range

SEX_NAMES = {
    **dict.fromkeys(("female", "females", "f", "woman", "women"), 0),
    **dict.fromkeys(("male", "males", "m", "man", "men"), 1),
}
_KEYS = ("age", "sex", "year")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WHOLE = re.compile(r"\d{1,4}(\.0*)?", re.ASCII)


class _Problem(Exception):
    """A message that lacks only the file's name."""


def parse_table(
    text: str, name: str, unit: str, column: str | None, life_table: bool, warnings: list[str]
) -> Table:
    try:
        rows = list(_rows(text))
        if len(rows) < 2:
            raise _Problem("there are no rows of data. Give a header and at least one row.")
        header = _header(rows[0][1])
        columns = _value_columns(header, column, life_table)
        by_risk = unit == "rate" and columns[0].startswith("qx")
        _check_heading(columns[0], unit, life_table)
        cells = _cells(rows[1:], header, columns, "risk" if by_risk else unit)
        table = _arrange(cells, name, "sex" in header or len(columns) > 1, by_risk)
    except _Problem as problem:
        raise LocatedError(f"{name}: {problem}") from None
    if by_risk and table.ages[-1] - table.ages[0] >= len(table.ages):
        warnings.append(
            f"{name}: qx is read as the risk in one year, though the ages are in bands. An "
            "abridged life table gives the risk over the whole band: use its mx."
        )
    return table


def _check_heading(heading: str, unit: str, life_table: bool) -> None:
    """A rate and a risk look alike, so a heading that says which must be believed."""
    if life_table and not heading.startswith(("mx", "qx")):
        raise _Problem(
            f'the column "{heading}" could hold rates or risks. Begin its name with mx or qx.'
        )
    if unit == "rate" and heading in ("risk", "probability", "prob"):
        raise _Problem(
            f'the column "{heading}" is used as a rate. If it holds one-year risks, name it qx '
            "and they will be converted."
        )
    if unit == "risk" and heading in ("rate", "hazard", "mx"):
        raise _Problem(
            f'the column "{heading}" is used as a risk. Give it as a rate, or rename it.'
        )


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(StringIO(text), skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise _Problem(f"row {reader.line_num}: {error}. Check its quotes.") from None


def _header(cells: list[str]) -> list[str]:
    header = [cell.lower() for cell in cells]
    if "age" not in header and not _by_year_alone(header):
        other = len(header) == 1 and re.search("[;\t|]", header[0])
        remedy = "Separate the columns with commas." if other else "Make the first row the header."
        raise _Problem(f'there is no column "age" among {", ".join(cells)[:80]}. {remedy}')
    for heading in filter(None, header):
        if header.count(heading) > 1:
            raise _Problem(f'the column "{heading}" is there twice. Remove or rename one.')
    return header


def _by_year_alone(header: list[str]) -> bool:
    """Any further column could be the age under another name."""
    others = {heading for heading in header if heading and heading not in _KEYS}
    return "year" in header and (len(others) == 1 or others <= SEX_NAMES.keys())


def _value_columns(header: list[str], column: str | None, life_table: bool) -> list[str]:
    others = [heading for heading in header if heading and heading not in _KEYS]
    if "gender" in others:
        raise _Problem('rename the column "gender" to "sex".')
    if column is not None:
        if column.lower() not in others:
            raise _Problem(f'there is no column "{column}". {suggest(column, others)}')
        return [column.lower()]
    if life_table:
        if "mx" in others or "qx" in others:
            return ["mx" if "mx" in others else "qx"]
        raise _Problem(
            'a life table needs a column "mx" (death rates) or "qx" (one-year risks of death). '
            "Name the column for what it holds."
        )
    if "sex" not in header and sorted(SEX_NAMES.get(heading, 2) for heading in others) == [0, 1]:
        return others
    if len(others) == 1:
        return others
    if "value" in others:
        return ["value"]
    raise _Problem(
        f"any of {', '.join(others)} could hold the values. "
        'Choose one with { value = "the file", column = "its name" }.'
        if others
        else 'there is no column of values. Add one, such as "value".'
    )


def _cells(
    rows: Sequence[tuple[int, list[str]]], header: list[str], columns: list[str], unit: str
) -> dict[tuple[int, int, int], float]:
    """Values by (sex, year, age). The year is -1 where the table has none."""
    values: dict[tuple[int, int, int], float] = {}
    lines: dict[tuple[int, int, int], int] = {}
    for line, cells in rows:
        if any(cell for i, cell in enumerate(cells) if i >= len(header) or not header[i]):
            raise _Problem(
                f"row {line} has a cell under no heading. Write numbers with a decimal point and "
                "no thousands separator, and give every column a heading."
            )
        row = dict(zip(header, cells + [""] * len(header), strict=False))
        age = _whole(row, "age", line) if "age" in row else 0
        year = _whole(row, "year", line) if "year" in row else -1
        where = f"age {age}" if "age" in row else f"year {year}"
        if "sex" in row and row["sex"].lower() not in SEX_NAMES:
            raise _Problem(f'row {line}: the sex "{row["sex"]}" is not known. Use female or male.')
        for column in columns:
            if not _NUMBER.fullmatch(row[column]):
                raise _Problem(
                    f'row {line}: "{row[column]}" in the column "{column}" is not a number. '
                    "Write one with a decimal point, and no separator or sign of a unit."
                )
            if problem := out_of_range(float(row[column]), unit):
                raise _Problem(f"row {line} ({where}): {problem}")
            sex = column if len(columns) > 1 else row.get("sex", "female").lower()
            key = SEX_NAMES[sex], year, age
            if key in lines:
                raise _Problem(f"rows {lines[key]} and {line} are both for {where}. Keep one.")
            values[key], lines[key] = float(row[column]), line
    return values


def _whole(row: dict[str, str], key: str, line: int) -> int:
    if not _WHOLE.fullmatch(row[key]) or (key == "age" and float(row[key]) > 150):
        raise _Problem(
            f'row {line}: the {key} "{row[key]}" will not do. Give the first {key} of the band '
            "as a whole number."
        )
    return int(float(row[key]))


def _arrange(
    cells: dict[tuple[int, int, int], float], name: str, by_sex: bool, by_risk: bool
) -> Table:
    sexes, years, ages = (sorted(set(part)) for part in zip(*cells, strict=True))
    values = np.full((2, len(years), len(ages)), np.nan)
    for sex, (i, year), (j, age) in product(sexes, enumerate(years), enumerate(ages)):
        who = f"{f'{SEXES[sex]}s aged' if by_sex else 'age'} {age}{f' in {year}' * (year >= 0)}"
        if (value := cells.get((sex, year, age))) is None:
            raise _Problem(f"there is no row for {who}. Add it.")
        if by_risk and value == 1 and j == 0:
            raise _Problem(f"qx is 1 for {who}, with no band before it to carry on. Give mx.")
        if by_risk:
            value = values[sex, i, j - 1] if value == 1 else -log1p(-value)
        values[sex, i, j] = value
    for what, starts in (("age", ages), ("year", years)):
        if (missing := _hole(starts)) is not None:
            who = " and ".join(f"{SEXES[sex]}s" for sex in sexes)
            raise _Problem(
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
