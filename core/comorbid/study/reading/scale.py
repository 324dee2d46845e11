"""Turn a table's cells into values, at the scale that the study or the file declares."""

import re
from collections.abc import Sequence
from decimal import Context, Decimal

from comorbid.errors import InputError
from comorbid.model.table_options import TableOptions
from comorbid.study.reading.cells import Row, plain, shown
from comorbid.study.reading.numbers import Entry, read_numbers

_PER_PERSON = ("rate", "risk", "proportion")
_HIGH_RATE = 20
_WORDS = {"hundred": 100, "thousand": 1000, "k": 1000, "mille": 1000, "million": 10**6}
_PER = re.compile(
    r"(?:(?<![a-z])per|/)[ _]?(?:(1(?:(?:, |[,. '\u2019_])?0){0,9})"
    r"(?![,.^e'\u2019]?\d|,? 0|\^|m\b)[ _]?)?"
    r"(?:(hundred|thousand|k|mille|million)(?![a-z]|[ _](?:thousand|million)))?"
)
_PERCENT = re.compile(r"(?<!\d)(?<!\d )%|(?<![a-z])(?:per ?cent(?:age)?|pct)(?![a-z])")
_OTHER = re.compile(
    r"thousand|million|(?<![\d,.])(?<!\d )000s?\b|[£$€][km]\b|‰|(?<![a-z])per[ _]?\d|[x\xd7] ?10"
)
# Said of a rate or proportion, a power of ten is a scale however it is introduced.
_POWER = re.compile(
    r"(?<![\d.,])(?:10{0,2}(?:(?:, |[,. '\u2019_])?000)+(?!\d)|10{0,2}k(?![a-z])|1e\d"
    r"|10(?:\^|\*\*|[²³⁴⁵⁶])|100 ?(?:py|person|patient))|lakh"
)
_ARITHMETIC = Context(prec=60, traps=[])


def read_values(
    entries: Sequence[Entry],
    heading: str,
    remarks: Sequence[Row],
    unit: str,
    point: bool,
    options: TableOptions,
    warnings: list[str],
) -> list[float]:
    """`remarks` are titles, notes and (as row 0) the sheet's name, and may be about anything."""
    texts, signs = read_numbers(entries, options.decimal, point)
    sign = _one_sign(entries, texts, signs, unit)
    per, times = options.per, options.times
    if sign == "%":
        if per not in (None, 100) or times is not None:
            raise entries[signs.index("%")].error("is a percentage. Remove `per` and `times`.")
        per = 100
    elif per is None and times is None:
        per = _declared(heading, remarks, unit, texts, warnings)
    elif per is None and unit in _PER_PERSON:
        said = [heading, *(plain(" ".join(cells)) for _, cells in remarks)]
        if text := next((text for text in said if _scales(text) or _POWER.search(text)), None):
            raise InputError(
                f"{shown(text)} speaks of a scale, which `times` alone would replace. Give `per` "
                "too, as in per = 100_000; or per = 1 if none applies."
            )
    if per is None and times is None:
        return [float(text) for text in texts]
    # In decimal, 12.3 per 100,000 is exactly the number that 0.000123 would have been.
    above, below = Decimal(str(times or 1)), Decimal(str(per or 1))
    return [
        float(_ARITHMETIC.divide(_ARITHMETIC.multiply(Decimal(t), above), below)) for t in texts
    ]


def _one_sign(entries: Sequence[Entry], texts: list[str], signs: list[str], unit: str) -> str:
    if not (sign := next(filter(None, signs), "")):
        return ""
    first = entries[signs.index(sign)]
    if unit == "cost" if sign == "%" else unit not in ("cost", "amount", "number"):
        raise first.error(f"is used as a {unit.replace('_', ' ')}. Check the column.")
    for entry, text, other in zip(entries, texts, signs, strict=True):
        if other != sign and (other or (sign == "%" and float(text) != 0)):
            raise entry.error(
                f"is in another unit than {shown(first.text)} in row {first.line}. "
                "Write them alike."
            )
    return sign


def _declared(
    heading: str, remarks: Sequence[Row], unit: str, texts: list[str], warnings: list[str]
) -> int | None:
    scales = _scales(heading)
    if unit in _PER_PERSON and len(scales) == 1 and not re.search("day|week|month", heading):
        if _PERCENT.search(heading) and all(float(text) <= 1 for text in texts):
            raise InputError(
                f"the column {shown(heading)} has no value above 1, so it could hold percentages "
                "or shares. Say which with per = 100 or per = 1."
            )
        return scales.pop()
    remedy = "Give it, as in per = 100_000 or times = 1000; or per = 1 if none applies."
    check_no_scale(remarks, remedy, unit)
    if unit in _PER_PERSON and _POWER.search(heading):
        raise InputError(f"the column {shown(heading)} speaks of a scale. {remedy}")
    if _has_scale(heading):
        warnings.append(
            f"the column {shown(heading)} speaks of a scale, which is not used. {remedy}"
        )
    elif unit == "rate" and (top := max(map(float, texts))) > _HIGH_RATE:
        warnings.append(f"a rate of {top:g} a year for each person suggests a scale. {remedy}")
    return None


def check_no_scale(remarks: Sequence[Row], remedy: str, unit: str = "") -> None:
    for line, cells in remarks:
        text = plain(",".join(filter(None, cells)))
        if _has_scale(text, unit) or _has_scale(plain(" ".join(cells)), unit):
            place = f"row {line}:" if line else "the sheet's name"
            raise InputError(f"{place} {shown(text)} speaks of a scale. {remedy}")


def _has_scale(text: str, unit: str = "") -> bool:
    return bool(
        _scales(text) or _OTHER.search(text) or (unit in _PER_PERSON and _POWER.search(text))
    )


def _scales(text: str) -> set[int]:
    found = {
        int(re.sub(r"\D", "", digits) or 1) * _WORDS.get(word, 1)
        for digits, word in _PER.findall(text)
        if digits or len(word) > 1
    }
    return (found | ({100} if _PERCENT.search(text) else set())) - {
        1,
        10,
    }  # "per 10 years" is no scale
