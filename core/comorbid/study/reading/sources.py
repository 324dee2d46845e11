"""What the Global Burden of Disease and the Human Mortality Database leave unsaid in a file."""

import re
from dataclasses import replace

from comorbid.errors import InputError
from comorbid.model.table_options import TableOptions
from comorbid.study.reading.cells import cell, plain, shown
from comorbid.study.reading.header import Body
from comorbid.study.reading.labels import SEX_NAMES
from comorbid.study.reading.selection import find_column

_GBD_MEASURES = {"rate": ("incidence", "deaths"), "proportion": ("prevalence",)}


def as_gbd(body: Body, options: TableOptions, unit: str, life_table: bool) -> TableOptions:
    """The options, with the column and scale of a GBD export if this is one."""
    value = next((name for name in ("val", "value") if name in body.headings), None)
    if value is None or None in (find_column(body, "measure"), find_column(body, "metric")):
        return options
    if value == "value" and not {"upper", "lower"} <= set(body.headings):
        return options
    facts = {}
    for name in ("measure", "metric", "cause", "location", "rei", "population_group"):
        if (place := find_column(body, name)) is not None:
            found = sorted({cell(cells, place) for _, cells in body.rows})
            if len(found) > 1:
                raise InputError(
                    f"there is more than one {name}: {', '.join(found)[:200]}. Choose one, as in "
                    f"where = {{ {name} = {shown(found[0])} }}."
                )
            facts[name] = plain(found[0])
    measure, metric = facts["measure"], facts["metric"]
    if life_table and (measure, facts.get("cause", "all causes")) != ("deaths", "all causes"):
        raise InputError('a life table needs the measure "Deaths" and the cause "All causes".')
    if options.per is None:
        if unit == "risk":
            raise InputError(
                f"the measure {shown(measure)} is used as a risk. Give it as a rate, or give "
                "`per` if this is meant."
            )
        if unit in _GBD_MEASURES and measure not in _GBD_MEASURES[unit]:
            raise InputError(
                f"the measure {shown(measure)} is used as a {unit}. Export "
                f"{' or '.join(_GBD_MEASURES[unit])}, or give `per` if this is meant."
            )
        if metric == "rate":
            options = options.model_copy(update={"per": 100_000.0})
        elif metric != "number" or unit not in ("amount", "number"):
            raise InputError(
                f"the metric {shown(metric)} is not per person. Export the metric Rate, or give "
                "`per` if this is meant."
            )
    return options.model_copy(update={"column": options.column or value})


def as_hmd(body: Body) -> Body:
    """The table, with its death rates named as such if it is the HMD's."""
    title = _title(body)
    if re.search(r"\(cohort \d+x\d+\)", title):
        raise InputError("this table is by year of birth. Download the period table.")
    if re.search(r"death rates \(period \d+x\d+\)", title):
        headings = [f"mx {h}" if h in SEX_NAMES else h for h in body.headings]
        return replace(body, headings=["mx total" if h == "total" else h for h in headings])
    return body


def titled_sex(body: Body) -> int | None:
    """The one sex that the titles name, as those of the HMD's life tables do."""
    sexes = named_sexes(_title(body))
    return sexes.pop() if len(sexes) == 1 else None


def named_sexes(text: str) -> set[int]:
    words = re.findall(r"(?<![^\W_])((?:fe)?males?|(?:wo)?men)(?![^\W_])", plain(text))
    return {SEX_NAMES[word] for word in words}


def _title(body: Body) -> str:
    return plain(" ".join(text for _, cells in body.titles for text in cells))
