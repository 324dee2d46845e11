"""The event loop of an open population, which adds up each calendar year as it ends.

The caller describes each person in a row, and says which cell takes their first year. A cell has a
number for each column, and the next year's follows it.
"""

from functools import lru_cache

from comorbid.engine.emit import VECTOR, WIDTH, Val
from comorbid.engine.entry import Field, draw_person
from comorbid.engine.expressions import Scope
from comorbid.engine.frame import Frame
from comorbid.engine.layout import Layout, Row, padded
from comorbid.engine.loop import Program, Writer
from comorbid.engine.plan import Blueprint, Item, Plan
from comorbid.model.declaration import Event
from comorbid.model.expression import INSTANT

STOCKS = "opening", "entrants", "deaths", "closing"
ONSETS = "#onsets "  # before a condition's name: the times that it became true


@lru_cache(maxsize=32)
def write_census(blueprint: Blueprint, years: int) -> Program:
    return _Writer(Plan(blueprint), Layout(Row(blueprint.max_age), years)).program()


class _Writer(Writer):
    def _reserve(self) -> None:
        """The year's totals, then the conditions that hold now: together, the shape of a cell."""
        counted = [item.flow.account for item in self.plan.watches]
        counts = [*STOCKS, *(f"events.{e.name}" for e in self.plan.events)]
        counts += [ONSETS + name for name in counted]
        totals = {name: ("count", name) for name in counts}
        totals |= {name: ("account", name, 0) for name in self.accounts}  # type: ignore[misc]
        self._first, self._columns = self.layout.size, list[str]()
        for part in (totals, {name: ("holds", name) for name in counted}):
            self._middle = len(self._columns)
            spare = [f"#spare {self._middle + i}" for i in range(len(part), padded(len(part)))]
            self._columns += [*part, *spare]
            for name in (*part.values(), *spare):
                self.layout.place(name)

    def _person(self, f: Frame, both_sexes: Val, i: Val) -> tuple[Val, Val, Val, Val]:
        stream, _, _, cells, people = f.extra
        row = people.cell(i * len(Field)).pointer()
        time, number = row.cell(Field.TIME).get(), row.cell(Field.NUMBER).get().whole()
        f["entry_time"].set(time)
        data = draw_person(f, both_sexes, stream, number, row)
        year = f["year"].get()
        f["period"].set(year)
        f["mid-year"].set(year.real() + (time > year.real() + 0.5).select(1.5, 0.5) - time)
        f["count", "opening"].set((time <= 0).real())
        f["count", "entrants"].set((time > 0).real())
        for item in self.plan.watches:  # so that what people enter with is no onset
            f["holds", item.flow.account].set(1)
        first = row.cell(Field.CELL).get().whole() * len(self._columns)
        return data, number, cells.cell(first).pointer(), row

    def _update(self, item: Item) -> Frame:
        if item.kind != "watch":
            return super()._update(item)
        f, name = Frame(self.module, self.plan, self.layout, item.kind), item.flow.account
        holds = Scope(f).truth(item.flow.amount).real()
        f["count", ONSETS + name].add((holds > f["holds", name].get()).real())
        f["holds", name].set(holds)
        f.give()
        return f

    def _arrive(self, f: Frame, slot: Val, time: Val) -> None:
        """Nothing has changed since the last stop, and there is a stop at every new year."""
        with f.when(f["mid-year"].get() + INSTANT < time):
            self._add(f, self._middle, len(self._columns))
            f["mid-year"].add(1)
        f.move_to(time)
        with f.when((f["year"].get() > f["period"].get()) & slot.truth()):
            for item in self.plan.flows:
                self.integrals[item].close_year(f)
            f["count", "closing"].set(1)
            self._add(f, 0, self._middle)
            for i in range(0, self._middle, WIDTH):
                f.memory.cell(self._first + i, VECTOR).set(0)
            f["count", "opening"].set(1)
            f["period"].add(1)

    def _log(self, f: Frame, event: Event) -> None:
        f["count", f"events.{event.name}"].add(1)
        if event.fatal:
            f["count", "deaths"].set(1)

    def _write_out(self, f: Frame, noted: dict[str, Val]) -> tuple[str, ...]:
        f["count", "deaths"].add(f["died of age"].get())
        f["count", "closing"].set(1 - f["count", "deaths"].get())
        self._add(f, 0, self._middle)
        return tuple(self._columns)

    def _add(self, f: Frame, start: int, end: int) -> None:
        cell = f["period"].get() * len(self._columns)
        for i in range(start, end, WIDTH):
            f.extra[1].cell(cell + i, VECTOR).add(f.memory.cell(self._first + i, VECTOR).get())
