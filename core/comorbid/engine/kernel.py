"""A model ready to run: machine code and numbers, with no tie to the plugins that declared it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from math import prod
from typing import Any

import numpy as np

from comorbid.engine import native
from comorbid.engine.binding import aligned, bind
from comorbid.engine.census import write_census
from comorbid.engine.entry import ENTRANTS, MALE_SHARE, Field
from comorbid.engine.layout import BATCH
from comorbid.engine.loop import write_program
from comorbid.engine.plan import Blueprint, Entry, Flow
from comorbid.errors import InputError
from comorbid.model.expression import variables_in
from comorbid.model.grid import Grid, Listed
from comorbid.model.model import Model
from comorbid.model.parameters import Array, Table

MANY = 500_000  # people, from which vectors are worth compiling


@dataclass(frozen=True, eq=False)
class Kernel:
    text: str
    data: Array
    columns: tuple[str, ...]
    events: tuple[str, ...]
    memory: int
    tallies: tuple[int, ...]  # where they start, then their shape
    fault_age: int
    faults: tuple[str, ...]

    def address(self) -> int:
        """Where the machine code is, once compiled in this process."""
        return native.address(self.text, "live")

    def unoptimised(self) -> "Kernel":
        """The same digits, for so few people that compiling would take longer than living."""
        return replace(self, text=native.UNOPTIMISED + self.text)

    def refuse(self, fault: int, memory: Array) -> InputError:
        age = f"{memory[self.fault_age]:.1f}"
        return InputError(self.faults[fault - 1].replace("{age}", age))

    def lives(self, stream: int, first: int, count: int) -> tuple[Array, Array]:
        """Each person's outcomes as [column, person], and rows of (person, event, time, age)."""
        room = 16 * count
        while True:
            log = np.zeros(2 + 4 * room)
            log[0] = room
            outcomes, _ = self._live(stream, first, count, log)
            if (length := int(log[1])) <= room:
                rows = log[2:].reshape(-1, 4)[:length]
                return outcomes, rows[np.argsort(rows[:, 0], kind="stable")]
            room = length

    def outcomes(self, stream: int, first: int, count: int) -> tuple[Array, Array]:
        """Each person's outcomes as [column, person], and the tallies."""
        return self._live(stream, first, count, np.zeros(2))

    def census(self, stream: int, people: Array, totals: Array) -> Array:
        """Add an open population's rows of people to [cell, column]. Returns the tallies."""
        live, memory = native.function(self.text, "live", 7), aligned(self.memory)
        places = memory.ctypes.data, self.data.ctypes.data
        if fault := live(*places, stream, 0, len(people), totals.ctypes.data, people.ctypes.data):
            raise self.refuse(fault, memory)
        return self.read_tallies(memory)

    def _live(self, stream: int, first: int, count: int, log: Array) -> tuple[Array, Array]:
        live, memory = native.function(self.text, "live", 7), aligned(self.memory)
        output = np.empty((-(-count // BATCH), len(self.columns), BATCH))
        for batch, start in zip(output, range(0, count, BATCH), strict=True):
            people = first + start, min(BATCH, count - start)
            places = memory.ctypes.data, self.data.ctypes.data
            if fault := live(*places, stream, *people, batch.ctypes.data, log.ctypes.data):
                raise self.refuse(fault, memory)
        return np.hstack(list(output))[:, :count], self.read_tallies(memory)

    def __setstate__(self, state: dict[str, Any]) -> None:
        data = aligned(len(state["data"]))
        data[:] = state["data"]
        vars(self).update(state, data=data)

    def read_tallies(self, memory: Array) -> Array:
        """As [tally, sex, age] or, in an open population, [tally, sex, year, age]."""
        start, *shape = self.tallies
        both = memory[start : start + 2 * prod(shape)].reshape(*shape[:-1], 2, shape[-1])
        return np.asarray(both.sum(axis=-2))


def blueprint_of(model: Model, flows: Iterable[Flow], discounts: Mapping[str, float]) -> Blueprint:
    """Models that differ only in their numbers share one, and so their machine code."""
    population = model.population
    return Blueprint(
        tuple(_entries(model)),
        model.having,
        model._all_events(),
        tuple(flows),
        population.max_age,
        population.exact_age,
        population.horizon,
        discounts["cost"],
        discounts["health"],
        None
        if (listed := population.listed) is None
        else (*map(model.conditions.get, listed.conditions),),
        population.open,
        frozenset(k for k, v in model.values.items() if isinstance(v, Table) and len(v.ages) < 2),
    )


def build(
    model: Model, flows: Sequence[Flow], discounts: Mapping[str, float], vectors: bool = False
) -> Kernel:
    """`vectors` gives each team a vector version: the same digits sooner, compiled more slowly."""
    population, shares = model.population, model.population.shares
    write = write_census if population.open else write_program
    program = write(blueprint_of(model, flows, discounts), population.years, vectors)
    by_sex = shares.sum(axis=1, keepdims=True)
    values = {**model.values, MALE_SHARE.name: float(by_sex[1, 0] / by_sex.sum())}
    values[ENTRANTS.name] = Table.by_age(shares / np.where(by_sex > 0, by_sex, 1))
    layout, tallies = program.layout, sum(flow.kind == "tally" for flow in flows)
    listed = np.zeros(0) if population.open or not population.listed else rows_of(population.listed)
    return Kernel(
        program.text,
        bind(layout, Grid(population, values), dict(discounts), listed),
        program.columns,
        program.events,
        layout.size,
        (
            layout.cells["tallies"],
            tallies,
            2,
            *[layout.years] * population.open,
            layout.row.section,
        ),
        layout.cells["failed_at_age"],
        program.faults,
    )


def rows_of(listed: Listed) -> Array:
    rows = np.zeros((len(listed.weights), len(Field)))
    rows[:, : Field.SHARE].T[:] = (
        listed.sexes,
        listed.ages,
        listed.spreads,
        listed.known,
        listed.present,
    )
    rows[1:, Field.SHARE] = np.cumsum(listed.weights)[:-1] / listed.weights.sum()
    return rows


def _entries(model: Model) -> list[Entry]:
    """Each disease after those that tilt it."""
    after = {
        key: sorted({name.partition(".")[0] for name in variables_in(d.tilt.ratio)} - {key})
        for key, d in model.diseases.items()
        if d.tilt
    }
    order = TopologicalSorter({key: after.get(key, []) for key in model.diseases}).static_order()
    found = [(key, model.diseases[key]) for key in order]
    return [Entry(key, tuple(d.variables.items()), d.tilt) for key, d in found]
