"""The results as an Excel workbook: the answer and a guide, then a sheet for each table."""

import re
from collections.abc import Iterator
from io import BytesIO
from math import ceil, isfinite
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from comorbid.report.answer import Figure, answer
from comorbid.report.plugin_tables import title
from comorbid.report.projection import sheets
from comorbid.report.projection.outlook import Outlook
from comorbid.report.text import visible
from comorbid.report.view import BENEFIT, View
from comorbid.study.accounts import HEADLINE
from comorbid.study.results import DRAWS, SCHEMAS

ROWS, CHARACTERS = 1_048_575, 32_767  # Excel's limits, less the heading row
DRAW_CELLS = 100_000  # in a sheet: more would take too long to write
_CUT = " [cut short: the results folder has the whole text]"
_WIDTH = 110
_ABOUT = {
    "summary": "Each outcome per person, by model and strategy",
    "increments": "Each strategy less the first, with 95% intervals of simulation noise. Read an "
    "ICER with its note",
    "frontier": "The strategies by cost. Each ICER is against the next cheaper on the frontier",
    "pairs": "Each strategy less each one before it, with 95% intervals of simulation noise",
    "parameters": "Every input, with its basis, source and distribution",
    "calibration": "Each calibration multiplier, and its residual",
    "subgroups": "Results by age, sex and disease at entry",
    "convergence": "Results as people are added",
    "by_age": "Survival and prevalence by age, and the simulated years behind each value",
    "shortfall": "QALY shortfall and severity weight",
    "gap": "The linked increment less the summed single-disease increments, by cause",
    "gap_totals": "The whole gap, and the part due to shared costs",
    "treatments": "What each treatment adds to the rest of its strategy",
    "spread": "The spread over draws, and the share of its variance that is simulation noise",
    "acceptability": "The probability of being best, by threshold",
    "information": "EVPI and EVPPI per person, by threshold",
    "tornado": "Net benefit with each input at a low and a high value. Where “relative” is true, "
    "those are factors on its values",
    "scenarios": "The main results of each scenario",
    "draws": f"Each draw's main outcomes. {DRAWS} has every outcome",
    "drawn_inputs": "Each draw's inputs. Where a draw scales a whole table, this is the factor",
}
_OF_A_COHORT = {
    "summary": "Each outcome's expected value per person, by model and strategy",
    "increments": "Each strategy less the first. Read an ICER with its note",
    "pairs": "Each strategy less each one before it",
    "by_age": "Survival and prevalence by age",
    "spread": "The spread over draws",
}
_AFTER_DRAWS = {
    **dict.fromkeys(("summary", "increments", "frontier", "pairs"), ". These are means over draws"),
    **dict.fromkeys(
        ("parameters", "calibration", "subgroups", "convergence", "by_age", "shortfall"),
        ". These are at the inputs' point values",
    ),
}

_Sheet = tuple[str, pl.DataFrame, str]  # its name, its table and what it holds


class _Exact(float):
    """xlsxwriter keeps 16 figures, and a float can need 17."""

    def __format__(self, _: str) -> str:
        return repr(self).upper()


def workbook(view: View) -> bytes:
    content = BytesIO()
    with TemporaryDirectory() as scratch:
        try:
            with Workbook(content, {"constant_memory": True, "tmpdir": scratch}) as book:
                writer = _Writer(book)
                front, guide = book.add_worksheet("answer"), []
                for name, table, about in _sheets(view):
                    cut = table is not None and writer.table(name, table, name == sheets.BUDGET)
                    mark = ". Text too long for a cell is cut, and marked" * cut
                    guide.append((name, about + mark))
                writer.front(front, view, guide)
        except FileCreateError as error:
            raise OSError(str(error)) from error
    return content.getvalue()


def _sheets(view: View) -> Iterator[sheets.Sheet]:
    if view.projected:
        yield from sheets.sheets(Outlook(view))
    yield from (*_tables(view), *_draws(view), *_plugin_tables(view))


def _tables(view: View) -> Iterator[_Sheet]:
    described = _ABOUT | (_OF_A_COHORT if view.cohort else {})
    for name in SCHEMAS:
        if name in sheets.ABOUT or (table := view.table(name)).is_empty():
            continue
        about = described.get(name, f"As {name}.csv") + _AFTER_DRAWS.get(name, "") * bool(
            view.draws
        )
        for part, rows in enumerate(table.iter_slices(ROWS), 1):
            yield (name, rows, about) if part == 1 else (f"{name} {part}", rows, "Continued")


def _plugin_tables(view: View) -> Iterator[_Sheet]:
    """Numbered, since Excel allows a sheet few characters and no name twice."""
    for i, (name, table) in enumerate(view.results.tables.items(), 1):
        sheet = f"{i} {re.sub(r'[^A-Za-z0-9_.-]', '_', name)}"[:28]
        yield sheet, table.head(ROWS), f"{title(view.results, name)} ({name})"
        for part, rows in enumerate(table.slice(ROWS).iter_slices(ROWS), 2):
            yield f"{sheet} {part}", rows, "Continued"


def _draws(view: View) -> Iterator[_Sheet]:
    if (draws := view.results.draws) is None:
        return
    # The inputs follow the outcomes, and are alike for every strategy in a draw.
    inputs = draws[
        :: len(view.strategies), [0, *range(draws.columns.index(BENEFIT) + 1, draws.width)]
    ]
    tables = {"draws": draws.select("draw", "strategy", *HEADLINE, BENEFIT), "drawn_inputs": inputs}
    for name, table in tables.items():
        each = len(table) // view.draws
        most = DRAW_CELLS // (table.width * each)
        if table.width > 1 and most >= view.draws:
            yield name, table, _ABOUT[name]
        elif table.width > 1:
            about = f"{_ABOUT[name]}. Only the first {most:,} of {view.draws:,} draws: see {DRAWS}"
            yield f"{name} (first {most})", table.head(most * each), about


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._plain = book.add_format()
        self._bold = book.add_format({"bold": True})
        self._whole = book.add_format({"num_format": "#,##0"})
        self._prose = book.add_format({"text_wrap": True, "valign": "top", "align": "left"})
        self._large = book.add_format({"text_wrap": True, "valign": "top", "bold": True})

    def table(self, name: str, table: pl.DataFrame, readable: bool) -> bool:
        """Write a sheet, and say whether any text was cut. A readable one is shown rounded."""
        sheet, cut = self._book.add_worksheet(name), False
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(table), table.width - 1)
        if readable:
            sheet.set_row(0, 48)
        forms = [self._whole if readable and kind.is_float() else None for kind in table.dtypes]
        for column, values in enumerate(table.iter_columns()):
            cut |= self._text(
                sheet, 0, column, values.name, self._large if readable else self._bold
            )
            texts = values.drop_nulls().unique() if values.dtype == pl.String else ()
            longest = max(10, 15 if forms[column] else len(values.name), *map(len, texts))
            sheet.set_column(column, column, min(longest + 4, 60))
        for row, cells in enumerate(table.iter_rows(), 1):
            for column, value in enumerate(cells):
                if value is None:
                    continue
                if isinstance(value, bool):
                    sheet.write_boolean(row, column, value)
                elif isinstance(value, int | float) and isfinite(value):
                    sheet.write_number(row, column, _Exact(value), forms[column])
                else:
                    cut |= self._text(sheet, row, column, str(value), self._plain)
        return cut

    def front(self, sheet: Any, view: View, guide: list[tuple[str, str]]) -> None:
        found = answer(view)
        lines: list[tuple[str, str] | Figure] = [("Study", view.title)]
        lines += [("Scenario", view.scenario)] * bool(view.scenario)
        lines += [("Answer", found.headline), *(("", text) for text in found.paragraphs)]
        lines += [("Warning", text) for text in view.results.warnings]
        lines += [("", ""), ("Figures", found.figures_title), *found.figures, ("", "")]
        lines += [("Setting", found.setting), ("", "")]
        lines += [
            ("Sheet", "What it holds. With “versus” empty, a row is not an increment."),
            *guide,
        ]
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, 28)
        sheet.set_column(1, 1, _WIDTH)
        for row, (label, value, *decimals) in enumerate(lines):
            self._text(sheet, row, 0, visible(label), self._large)
            if isinstance(value, str):
                style = self._large if label == "Answer" else self._prose
                self._text(sheet, row, 1, visible(value), style)
                sheet.set_row(row, min(15 * max(ceil(len(value) / _WIDTH), 1) + 3, 409))
            else:
                form = {"num_format": f"#,##{0:.{decimals[0]}f}", "align": "left", "valign": "top"}
                sheet.write_number(row, 1, _Exact(value), self._book.add_format(form))

    def _text(self, sheet: Any, row: int, column: int, text: str, style: Any) -> bool:
        """Write text, never a formula or link, and say whether it was cut."""
        units = text.encode("utf-16-le")  # Excel counts a character outside the first plane twice
        if cut := len(units) > 2 * CHARACTERS:
            text = units[: 2 * (CHARACTERS - len(_CUT))].decode("utf-16-le", "ignore") + _CUT
        if text.startswith("<r>") and text.endswith("</r>"):
            # xlsxwriter would take this for markup of its own, and not escape it.
            sheet.write_rich_string(row, column, text[:1], self._plain, text[1:], style)
        elif text:
            sheet.write_string(row, column, text, style)
        return cut
