"""Choose the columns that hold a table's values."""

import re
from collections import Counter
from typing import NamedTuple

from comorbid.errors import InputError, suggest
from comorbid.model.parameters import SEXES
from comorbid.study.reading.cells import Row, cell, plain, shown
from comorbid.study.reading.header import KEYS, Body, no_age
from comorbid.study.reading.labels import BOTH_SEXES, SEX_NAMES

_YEAR = re.compile(r"(mid[- ]?)?(1[6-9]|2[01])\d\d(\.0)?")
_SEX_WORD = re.compile(rf"(?<![^\W_])({'|'.join(SEX_NAMES)})(?![^\W_])")
_REMARKS = re.compile(r"(see )?(note|footnote|remark|comment|source)s?")
_OF_DEATH = re.compile(r"([mq])\(x\)|(death|mortality) rates?")


class Column(NamedTuple):
    place: int
    heading: str
    measure: str  # the heading, less any sex or year
    sex: int | None = None
    year: str | None = None


def value_columns(
    body: Body, column: str | None, life_table: bool, selectors: set[int | None]
) -> list[Column]:
    """One, or one for each sex, or one for each year."""
    headings = _under_sexes(body)
    others = [Column(i, h, h) for i, h in enumerate(headings) if h and h not in KEYS]
    if column is None:
        others = [other for other in others if not _REMARKS.fullmatch(other.heading)] or others
        others = [other for other in others if other.place not in selectors] or others
    # Any further column could be the age under another name.
    if "age" not in headings and len(others) > 1:
        names = {other.heading for other in others}
        if not (names & SEX_NAMES.keys() and names <= SEX_NAMES.keys() | BOTH_SEXES):
            raise no_age(body.written)
    if life_table:
        others = [other._replace(measure=_as_life_table(other.heading)) for other in others]
    chosen = _choose(others, headings, column, life_table)
    counts = Counter(headings)
    for heading in (*KEYS, *(found.heading for found in chosen)):
        if counts[heading] > 1:
            raise InputError(f"the column {shown(heading)} is there twice. Remove or rename one.")
    return chosen


def beside(body: Body, columns: list[Column]) -> list[Row]:
    """What the unused columns say, which may be the unit of the values."""
    used = {column.place for column in columns}
    said: dict[str, int] = {}
    for i, heading in enumerate(body.headings):
        if i in used or heading in KEYS:
            continue
        spills = i - 1 in used and _REMARKS.fullmatch(heading)
        for line, cells in body.rows:
            text = cell(cells, i)
            if (
                spills
                and re.fullmatch(r"\d+(\.\d+)?", text)
                and re.fullmatch(r"\W?\d+", before := cell(cells, i - 1))
                and (len(text) > 1 or before == "0")
            ):
                raise InputError(
                    f"row {line}: {shown(text)} under {shown(heading)} may be the rest of "
                    f"{shown(before)}. Put quotes round a number that holds a comma, or rename "
                    "the column with `headings` and choose the values with `column`."
                )
            if heading in ("per", "scale", "multiplier") and text not in ("", "1"):
                text = f"per {text}"
            if re.search(r"[^\W\d_]{2}|^[%‰]$|/ ?10", text) or heading.startswith("unit"):
                said.setdefault(text, line)
    return [(line, [text]) for text, line in said.items()]


def _as_life_table(heading: str) -> str:
    return _OF_DEATH.sub(lambda found: f"{found[1] or 'm'}x", heading)


def _choose(
    others: list[Column], headings: list[str], column: str | None, life_table: bool
) -> list[Column]:
    pairs = {} if "sex" in headings else _pairs(others)
    names = {other.heading: other for other in others}
    if column is not None:
        if (name := plain(column)) in names:
            return [names[name]]
        if name in pairs:
            return pairs[name]
        raise InputError(f'there is no column "{column}". {suggest(column, {*names, *pairs})}')
    if life_table:
        return _of_deaths(others, pairs)
    if len(others) == 2 and "" in pairs:
        return pairs[""]
    if len(names) == 1:
        return others[:1]
    if "value" in names:
        return [names["value"]]
    if len(pairs) == 1:
        measure, pair = next(iter(pairs.items()))
        totals = {plain(f"{a} {b}") for t in BOTH_SEXES for a, b in ((measure, t), (t, measure))}
        if all(
            other.heading in totals for other in others if other[:2] not in [p[:2] for p in pair]
        ):
            return pair
    if others and "year" not in headings and all(_YEAR.fullmatch(name) for name in names):
        return [other._replace(measure="", year=other.heading) for other in others]
    raise InputError(
        f"any of {', '.join(names)[:200]} could hold the values. "
        'Choose one with { value = "the file", column = "its name" }.'
        if others
        else 'there is no column of values. Add one, such as "value".'
    )


def _of_deaths(others: list[Column], pairs: dict[str, list[Column]]) -> list[Column]:
    for name in ("mx", "qx"):
        if exact := [other for other in others if other.heading == name]:
            return exact[:1]
    for name in ("mx", "qx"):
        found = [pair for measure, pair in pairs.items() if re.match(rf"{name}\b", measure)]
        found += [
            [other]
            for other in others
            if re.match(rf"{name}\b(?! total)", other.measure)
            and not _SEX_WORD.search(other.heading)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"several columns hold {name}. Choose one with `column`.")
    raise InputError(
        'a life table needs a column "mx" (death rates) or "qx" (one-year risks of death). '
        "Name the column for what it holds, in the file or with `headings`."
    )


def _pairs(others: list[Column]) -> dict[str, list[Column]]:
    """Columns that differ only in their sex, by what is left of the heading."""
    groups: dict[str, list[Column]] = {}
    for other in others:
        if len(words := _SEX_WORD.findall(other.measure)) == 1:
            rest = plain(re.sub(r"\(\s?\)", "", _SEX_WORD.sub("", other.measure))).strip(" _-,:.")
            named = other._replace(measure=rest, sex=SEX_NAMES[words[0]])
            groups.setdefault(rest, []).append(named)
    return {k: g for k, g in groups.items() if len(g) == 2 and g[0].sex != g[1].sex}


def _under_sexes(body: Body) -> list[str]:
    """The headings. Where the row above puts a sex over each of two blocks, they take it on."""
    above = [plain(text) for text in body.titles[-1][1]] if body.titles else []
    starts = [i for i, text in enumerate(above) if text]
    if sorted(SEX_NAMES.get(above[i], 2) for i in starts) != [0, 1] or "sex" in body.headings:
        return body.headings
    headings = list(body.headings)
    before, *blocks = (
        [(i, h) for i, h in enumerate(headings) if a <= i < b and h and h not in KEYS]
        for a, b in zip([0, *starts], [*starts, len(headings)], strict=True)
    )
    if before or [h for _, h in blocks[0]] != [h for _, h in blocks[1]]:
        raise InputError(
            f"row {body.titles[-1][0]}: it is not clear which columns each sex is over. Put each "
            "over the first of its columns, and give both the same columns."
        )
    for start, block in zip(starts, blocks, strict=True):
        for i, heading in block:
            headings[i] = f"{heading} {SEXES[SEX_NAMES[above[start]]]}"
    for key in KEYS:
        places = [i for i, heading in enumerate(headings) if heading == key]
        for i in places[1:]:
            headings[i] = ""
            for line, cells in body.rows:
                if (first := cell(cells, places[0])) != (second := cell(cells, i)):
                    raise InputError(
                        f"row {line} is for the {key} {shown(first)} on the left and "
                        f"{shown(second)} on the right. Line the two tables up."
                    )
    return headings
