"""The event loop, written out for one model.

A life jumps from one due time to the next. Each timer and event has its own case, which updates
only the clocks and flows that read what it changed.
"""

from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from math import inf
from operator import or_

from llvmlite import ir

from comorbid.engine.emit import BOOL, INT, POINTER, REAL, VECTOR, WIDTH, Operand, Val
from comorbid.engine.entry import draw_person
from comorbid.engine.expressions import Scope
from comorbid.engine.faults import describe
from comorbid.engine.frame import Frame
from comorbid.engine.integrals import Accrual, Hazard, Integral, Tally, Walkers
from comorbid.engine.layout import Layout, Row, padded
from comorbid.engine.plan import Blueprint, Item, Plan, cost_account
from comorbid.engine.timers import update_delay, update_stopwatch, update_timer
from comorbid.model.declaration import Event
from comorbid.model.expression import INSTANT, ONE, Expr

BATCH = 64  # people to a call; the output is a column of this length for each outcome
MOST_STOPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled model: `live(memory, data, stream, first, count, output, log)` as LLVM text."""

    text: str
    layout: Layout
    columns: tuple[str, ...]
    events: tuple[str, ...]
    faults: tuple[str, ...]


@lru_cache(maxsize=64)
def write_program(blueprint: Blueprint, years: int) -> Program:
    return Writer(Plan(blueprint), Layout(Row(blueprint.max_age), years)).program()


class Writer:
    """Writes the loop of a closed cohort, with a column of outcomes for each person."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self.plan, self.layout, self.module = plan, layout, ir.Module()
        self.tallies = [item for item in plan.flows if item.flow.kind == "tally"]
        accounts = [item.flow.account for item in plan.flows if item not in self.tallies]
        accounts += [cost_account(e, cost.category) for e in plan.events for cost in e.costs]
        self.accounts = list(dict.fromkeys(accounts))
        # The order of due times breaks ties: the end of follow-up, timers, deaths, other events.
        self.due: list[Expr | str] = ["#end", *(item.timer for item in plan.timers)]
        self.due += [event.name for event in plan.events]
        for what in (*self.due, *range(len(self.due), padded(len(self.due)))):
            layout.place(("due", what))
        periods = layout.years if plan.blueprint.open else 1
        layout.place("tallies", 2 * periods * layout.row.section * len(self.tallies))
        self.per_life = layout.size  # what is placed from here on starts each life at 0
        for name in ("fault", "fault_age"):
            layout.place(name)
        self._reserve()
        self.integrals = self._integrals()
        self.updates = {item: self._update(item) for item in plan.items}

    def program(self) -> Program:
        life, columns = self._life()
        extra = [INT, INT, INT, POINTER, POINTER]
        f = Frame(self.module, self.plan, self.layout, "live", extra, INT, public=True)
        clear, both_sexes = f.another("clear"), f.data
        with f.count(0, f.extra[2]) as i:
            f.call(clear, f.memory, both_sexes)
            f.call(life, f.memory, *self._person(f, both_sexes, i))
            with f.when(f["fault"].get().truth(), likely=False):
                f.give(f["fault"].get())
        f.give(0)
        self._clear(clear)
        events = tuple(event.name for event in self.plan.events)
        faults = tuple(map(describe, self.layout.faults))
        return Program(str(self.module), self.layout, columns, events, faults)

    def _reserve(self) -> None:
        """Place whatever must lie side by side."""

    def _person(self, f: Frame, both_sexes: Val, i: Val) -> tuple[Val, Val, Val, Val]:
        """Draw them, and give their data, number, output and log."""
        stream, first, _, output, log = f.extra
        data = draw_person(f, both_sexes, stream, first + i)
        return data, first + i, output.cell(i).pointer(), log

    def _integrals(self) -> dict[Item, Integral]:
        walkers: Walkers = {}
        hazards = [item for item in self.plan.clocks.values() if item.event.rate is not None]
        return {
            **{item: Hazard(item, walkers) for item in hazards},
            **{
                item: Accrual(item, walkers) for item in self.plan.flows if item not in self.tallies
            },
            **{item: Tally(item, walkers, i) for i, item in enumerate(self.tallies)},
        }

    def _update(self, item: Item) -> Frame:
        f = Frame(self.module, self.plan, self.layout, item.kind)
        if item in self.integrals:
            self.integrals[item].update(f)
        elif item.kind == "timer":
            update_timer(f, item.timer)
        elif item.kind == "stopwatch":
            update_stopwatch(f, item.event)
        else:
            update_delay(f, item.event)
        f.give()
        return f

    def _clear(self, f: Frame) -> None:
        for i in range(0, len(self.due), WIDTH):
            f.memory.cell(i, VECTOR).set(inf)
        self.layout.size = padded(self.layout.size)
        for i in range(self.per_life, self.layout.size, WIDTH):
            f.memory.cell(i, VECTOR).set(0)
        f.give()

    def _life(self) -> tuple[Frame, tuple[str, ...]]:
        blueprint = self.plan.blueprint
        f = Frame(self.module, self.plan, self.layout, "life", [INT, POINTER, POINTER])
        lifespan = blueprint.max_age - f["entry_age"].get()
        end = lifespan.at_most((blueprint.horizon or inf) - f.calendar(f.constant(0)))
        f["end"].set(end)
        f.due("#end").set(end)
        entering = Scope(f)
        noted = {x.account: entering.number(x.amount) for x in blueprint.flows if x.kind == "entry"}
        for item in self.plan.items:
            f.run(self.updates[item])
        stops, over = f.local(0, INT), f.local(0, BOOL)
        with f.loop() as leave_if:
            slot = self._earliest(f)
            self._arrive(f, slot, f.memory.cell(slot).get().at_least(f["now"].get()))
            stops.add(1)
            too_many = stops.get() > MOST_STOPS

            def finish() -> None:
                f["died of age"].set(end.equals(lifespan).real())
                over.set(1)

            def happen(event: Event) -> None:
                self._happen(f, event)
                f.require(~too_many, f"endless:{event.name}")
                over.set(1 if event.fatal else too_many)

            wake = [partial(self._refresh, f, [t.timer], [t]) for t in self.plan.timers]
            f.switch(slot, [finish, *wake, *(partial(happen, e) for e in self.plan.events)])
            leave_if(over.get())
        for item in self.plan.flows:
            self.integrals[item].settle(f)
        columns = self._write_out(f, noted)
        f.give()
        return f, columns

    def _arrive(self, f: Frame, slot: Val, time: Val) -> None:
        f.move_to(time)

    def _write_out(self, f: Frame, noted: dict[str, Val]) -> tuple[str, ...]:
        columns = self._outcomes(f) | noted
        for i, value in enumerate(columns.values()):
            f.extra[1].cell(i * BATCH).set(value)
        return tuple(columns)

    def _earliest(self, f: Frame) -> Val:
        """The first slot that is due at the earliest moment. Rounding must not decide a tie."""
        groups = [f.memory.cell(i, VECTOR).get() for i in range(0, len(self.due), WIDTH)]
        time = f.call("llvm.vector.reduce.fmin.v8f64", reduce(Val.at_most, groups))
        time.raw.fastmath.add("nnan")
        wide = ir.IntType(max(64, WIDTH * len(groups)))
        soon, flag = (time + INSTANT).spread(), f.constant(1, BOOL)
        bits = ((g <= soon).mask(wide) << (WIDTH * i) for i, g in enumerate(groups))
        slot = f.call(f"llvm.cttz.{wide}", reduce(or_, bits), flag, result=wide)
        return Val(f, f.builder.trunc(slot.raw, INT))

    def _refresh(self, f: Frame, changes: list[str | Expr], own: list[Item]) -> None:
        for item in self.plan.disturbed(changes, own):
            f.run(self.updates[item])

    def _happen(self, f: Frame, event: Event) -> None:
        if event.rate is not None:
            self._hazard(event).confirm(f)
        times = f.whole(("times", event.name))
        occurrence = times.get()
        times.add(1)
        self._log(f, event)
        before = Scope(f, occurrence=occurrence)
        for cost in event.costs:
            amount, account = before.number(cost.amount), cost_account(event, cost.category)
            f.require(abs(amount) < inf, f"the cost of {event.name}", cost.amount)
            f["account", account, 0].add(amount)
            f["account", account, 1].add(amount * f.discount())
        if event.fatal:
            return
        sets = {name: e for name, e in event.sets if name in self.plan.variables}
        for name, value in [(name, before.number(e)) for name, e in sets.items()]:
            if "#" not in name:
                f.require(abs(value) < inf, f"what {event.name} sets {name} to", sets[name])
            f["var", name].set(value)
        own = self._rearm(f, event)
        for other in self.plan.events:
            if event.name in other.on:
                self._trigger(f, other, event.name, occurrence)
        self._refresh(f, [*sets], own)

    def _hazard(self, event: Event) -> Hazard:
        hazard = self.integrals[self.plan.clocks[event.name]]
        assert isinstance(hazard, Hazard)
        return hazard

    def _rearm(self, f: Frame, event: Event) -> list[Item]:
        """Ready the event to happen again. Returns the items that time it."""
        if event.on:
            pending = f["pending", event.name]
            pending.add(-1)
            f.due(event.name).set((pending.get() > 0).select(f["now"].get(), inf))
            return []
        f.due(event.name).set(inf)
        if event.rate is not None:
            self._hazard(event).reset(f)
        if event.began in self.plan.variables:
            f["stopped", event.name].set(1)
        return [item for item in self.plan.items if item.event is event]

    def _trigger(self, f: Frame, event: Event, cause: str, occurrence: Val) -> None:
        after = Scope(f)
        fires = after.truth(event.when)
        if event.chance is not ONE:
            chance = after.number(event.chance)
            f.require(~fires | (chance >= 0), f"the chance of {event.name}", event.chance)
            fires &= f.uniform(event.name, f"on {cause}", occurrence) < chance
        with f.when(fires):
            f["pending", event.name].add(1)
            f.due(event.name).set(f["now"].get())

    def _log(self, f: Frame, event: Event) -> None:
        """The log is its room and its length, then (person, event, time, age) for each event."""
        person, _, log = f.extra
        room, length = log.cell(0, REAL).get(), log.cell(1, REAL)
        with f.when(room > 0, likely=False):
            with f.when(length.get() < room):
                now, which = f["now"].get(), self.due_events.index(event.name)
                entry: list[Operand] = [person.real(), which, now, f["entry_age"].get() + now]
                for i, value in enumerate(entry):
                    log.cell(length.get().whole() * 4 + 2 + i).set(value)
            length.add(1)

    @property
    def due_events(self) -> list[str]:
        return [event.name for event in self.plan.events]

    def _outcomes(self, f: Frame) -> dict[str, Val]:
        outcomes = {
            "entry_age": f["entry_age"].get(),
            "male": f["sex"].get().real(),
            "reached_max_age": f["died of age"].get(),
        }
        for account in self.accounts:
            outcomes[account] = f["account", account, 0].get()
            outcomes[f"{account}#discounted"] = f["account", account, 1].get()
        for event in self.plan.events:
            outcomes[f"events.{event.name}"] = f.whole(("times", event.name)).get().real()
        return outcomes
