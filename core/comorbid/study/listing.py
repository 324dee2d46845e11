"""Read a study's own starting population: a row for each person, from CSV or Parquet."""

import csv
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np
import polars as pl

from comorbid.errors import InputError, suggest
from comorbid.model.grid import Listed
from comorbid.model.model import Model
from comorbid.model.parameters import SEXES
from comorbid.model.settings import LocatedError
from comorbid.study.files import Reader
from comorbid.study.tables import SEX_NAMES

_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes"), 1) | dict.fromkeys(
    ("0", "0.0", "false", "no"), 0
)
_OWN, _NAMES = ("age", "sex", "weight"), ("id", "person")
_MOST_CONDITIONS = 12
_RAREST = 1e-6  # it takes as many tries to draw someone as the reciprocal of their share


@dataclass(frozen=True, eq=False)
class Listing:
    file: str
    listed: Listed
    rows: list[int]  # the first in the file of each kind of person
    warnings: list[str]

    def error(self, kind: int | np.integer, message: str) -> InputError:
        return LocatedError(f"{self.file}: row {self.rows[kind]}: {message}")


def read_listing(reader: Reader, path: Path) -> Listing:
    name, content = reader.content(path)
    try:
        table = _parquet(content) if isinstance(content, bytes) else _csv(content)
        return _listing(name, table)
    except InputError as error:
        raise LocatedError(f"{name}: {error}") from None


def check_conditions(listing: Listing, model: Model) -> None:
    """Refuse anyone whom the plugins could not draw."""
    listed = listing.listed
    for name in listed.conditions:
        if name not in model.conditions:
            raise LocatedError(
                f'{listing.file}: the column "{name}" is not a condition. '
                f"{suggest(name, model.conditions)}"
            )
    try:
        joint = model.entry_shares([model.conditions[name] for name in listed.conditions])
    except InputError:  # too many draws to enumerate; drawing people will tell
        return
    patterns, which = np.unique([listed.known, listed.present], axis=1, return_inverse=True)
    for i, (known, present) in enumerate(patterns.T.astype(int).tolist()):
        has = {bit: present >> bit & 1 for bit in range(joint.ndim - 2) if known >> bit & 1}
        matching = joint[tuple(has.get(bit, slice(None)) for bit in range(joint.ndim - 2))]
        shares, kinds = (
            matching.reshape(-1, *joint.shape[-2:]).sum(axis=0),
            np.flatnonzero(which == i),
        )
        sexes, ages = (x[kinds].astype(int) for x in (listed.sexes, listed.ages))
        for j in np.flatnonzero(shares[sexes, ages] < _RAREST):
            what = " and ".join(
                f"{'' if x else 'not '}{listed.conditions[b]}" for b, x in has.items()
            )
            raise listing.error(
                kinds[j],
                f"the model has next to no {SEXES[sexes[j]]}s aged {ages[j]} who enter with "
                f"{what}. Correct the row, leave the cell empty, or give the plugin a prevalence "
                "at that age.",
            )


def _parquet(content: bytes) -> pl.DataFrame:
    try:
        table = pl.read_parquet(content)
        texts = [column.cast(pl.String) for column in table]
    except pl.exceptions.PolarsError as error:
        raise InputError(
            f"this cannot be read as a plain table ({error}). Save it again."
        ) from None
    return _frame(table.columns, texts, pl.int_range(1, len(table) + 1, eager=True))


def _csv(text: str) -> pl.DataFrame:
    reader = csv.reader(StringIO(text), skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    try:
        header = next((row for row in reader if any(row)), [])
        for row in filter(any, reader):
            if len(row) != len(header):
                raise InputError(
                    f"row {reader.line_num} has {len(row)} cells, and the header {len(header)}. "
                    "Separate columns with commas, and write numbers with a decimal point."
                )
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"row {reader.line_num}: {error}. Check its quotes.") from None
    columns = [pl.Series([row[i] for row in rows], dtype=pl.String) for i in range(len(header))]
    return _frame(header, columns, pl.Series(lines, dtype=pl.Int64))


def _frame(header: list[str], columns: list[pl.Series], lines: pl.Series) -> pl.DataFrame:
    """Text in lower case, where nothing is null."""
    table = {"#row": lines}
    for heading, column in zip(map(str.strip, header), columns, strict=True):
        heading = heading if "." in heading else heading.lower()
        texts = column.fill_null("").str.strip_chars().str.to_lowercase()
        if not heading:
            if (texts != "").any():
                raise InputError("a column has no heading. Make the first row the whole header.")
            continue
        if heading in table:
            raise InputError(f'the column "{heading}" is there twice. Remove or rename one.')
        table[heading] = texts
    for needed in _OWN[:2]:
        if needed not in table:
            raise InputError(
                f'there is no column "{needed}" among {", ".join(header)[:80]}. Make the first '
                "row the header, and separate the columns with commas."
            )
    if lines.is_empty():
        raise InputError("there are no people. Give a row for each.")
    return pl.DataFrame(table)


def _listing(file: str, table: pl.DataFrame) -> Listing:
    def read(name: str, values: pl.Series, valid: pl.Series, remedy: str) -> pl.Series:
        if (wrong := ~valid.fill_null(False)).any():
            line, text = (table[column].filter(wrong)[0] for column in ("#row", name))
            raise InputError(f'row {line}: the {name} "{text}" will not do. {remedy}')
        return values

    def number(name: str, below: float, remedy: str) -> pl.Series:
        values = table[name].cast(pl.Float64, strict=False)
        return read(name, values, (values >= 0) & (values < below), remedy)

    conditions = sorted(name for name in table.columns if "." in name)
    if len(conditions) > _MOST_CONDITIONS:
        raise InputError(f"there are over {_MOST_CONDITIONS} columns of conditions. Keep fewer.")
    sexes = table["sex"].replace_strict(SEX_NAMES, default=None)
    people = {
        "sex": read("sex", sexes, sexes.is_not_null(), "Use female or male."),
        "age": number("age", 1000, "Give a number of years."),
        "row": table["#row"],
    }
    weighted = "weight" in table.columns
    weights = number("weight", np.inf, "Give a number, 0 or more.") if weighted else pl.lit(1.0)
    known = present = pl.lit(0)
    for bit, name in enumerate(conditions):
        flags = table[name].replace_strict(_FLAGS, default=None)
        valid = flags.is_not_null() | (table[name] == "")
        read(name, flags, valid, "Write 1 or 0, or leave it empty if it is not known.")
        known += flags.is_not_null().cast(int) * 2**bit
        present += flags.fill_null(0) * 2**bit
    kinds = (
        pl.DataFrame(people)
        .with_columns(weight=weights, known=known, present=present)
        .filter(pl.col("weight") > 0)
        .group_by(keys := ["sex", "age", "known", "present"])
        .agg(pl.col("weight").sort().sum(), pl.col("row").min())
        .sort(keys)
    )
    if kinds.is_empty():
        raise InputError("every weight is 0. Give the number of real people that each row is.")
    arrays = {name: kinds[name].cast(pl.Float64).to_numpy() for name in ("weight", *keys)}
    spreads = np.full(len(kinds), float((arrays["age"] % 1 == 0).all()))
    weight, sex, age, *flags_of = arrays.values()
    listed = Listed(weight, sex, age, spreads, flags_of[0], flags_of[1], tuple(conditions))
    unused = [name for name in table.columns[1:] if name not in (*_OWN, *_NAMES, *conditions)]
    note = (
        f"{file}: these columns are not used: {', '.join(unused)}. Weights go under `weight`, and "
        "a condition under its full name, such as `heart.any`."
    )
    return Listing(file, listed, kinds["row"].to_list(), [note] * bool(unused))
