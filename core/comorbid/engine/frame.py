"""A function of the loop: its view of the people, the present moment and the curves."""

from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from math import factorial, log1p
from operator import add

from comorbid.engine import draws
from comorbid.engine.emit import Code, Module
from comorbid.engine.layout import BATCH, HEADER, LINE, STRIDE, Curves, Layout, Use
from comorbid.engine.plan import Plan
from comorbid.engine.values import (
    INT,
    POINTER,
    REAL,
    VECTOR,
    WIDTH,
    Cell,
    Operand,
    Val,
    polynomial,
    wide,
)
from comorbid.model.expression import INSTANT, Expr, Uses, expr, walk

_WHOLE = {"person", "age", "entry_year_of_age", "year", "sex", "period", "number"}
_SMALL_FORCE = 1e-3  # below which a difference of discount factors would lose too many digits


class Frame(Code):
    """Takes the scratch memory, the data and a place in the batch, then any other arguments."""

    def __init__(
        self,
        module: Module,
        plan: Plan,
        layout: Layout,
        name: str,
        extra: Sequence[str] = (),
        result: str = "void",
        public: bool = False,
    ) -> None:
        super().__init__(module, name, [POINTER, POINTER, INT, *extra], result, public)
        self.plan, self.layout = plan, layout
        self.kept: Container[Expr] = ()  # expressions whose values are in memory and up to date
        # The position is that of the person in hand, or the first of a vector.
        self.base, self.data, self.position, *self.extra = self.args
        self.memory = self.base.cell(self.position).address

    def another(self, name: str, extra: Sequence[str] = (), result: str = "void") -> "Frame":
        return Frame(self.module, self.plan, self.layout, name, extra, result)

    def helper(
        self, key: Hashable, extra: Sequence[str], write: Callable[["Frame"], None], result: str = "void"
    ) -> Code:
        """A function for one person, which is written when it is first wanted."""
        if key not in self.module.helpers:
            self.module.helpers[key] = f = self.another("helper", extra, result)
            write(f)
        return self.module.helpers[key]

    def run(self, callee: Code, *extra: Operand) -> Val:
        """Call a function that is written for one person."""
        given = (self.constant(x, p.kind) for x, p in zip(extra, callee.args[3:], strict=True))
        return self.by_lane(
            lambda *own: self.call(callee, self.base, self.data, self.position, *own), *given
        )

    # People

    def start_of_batch(self) -> None:
        """For a function that chooses its own people."""
        self.memory, self.position = self.base, self.constant(0, INT)

    @contextmanager
    def each(self, people: Val, vectors: bool) -> Iterator[Val]:
        """Write the block for the people whose bits are set. Gives their places in the batch."""
        if not vectors:
            with self.each_bit(people) as i, self.moved_by(i):
                yield i
            return
        with self.each_bit(self.groups(people)) as first, self.moved_by(first):
            self.vectors, self.running = True, (people >> first).unpacked()
            yield first + self.lane_numbers()
            self.vectors, self.running = False, None

    def groups(self, people: Val) -> Val:
        """The first bit of each vector that has any of these people."""
        for power in range(WIDTH.bit_length() - 1):
            people |= people >> 2**power
        return people & sum(1 << first for first in range(0, BATCH, WIDTH))

    @contextmanager
    def moved_by(self, lane: Val) -> Iterator[None]:
        outer = self.memory, self.position
        self.memory, self.position = self.memory.cell(lane).address, self.position + lane
        yield
        self.memory, self.position = outer

    def at(self, place: Operand, kind: str = REAL) -> Cell:
        return self.memory.cell(place, wide(kind) if self.vectors else kind)

    def __getitem__(self, name: Hashable) -> Cell:
        return self.at(self.layout.place(name), INT if name in _WHOLE else REAL)

    def whole(self, name: Hashable) -> Cell:
        return self.at(self.layout.place(name), INT)

    def slot(self, first: Operand, i: int) -> Cell:
        """One of several cells that were placed together."""
        return self.at(first + i * STRIDE)

    def shared(self, name: Hashable, kind: str = INT) -> Cell:
        """A cell that belongs to the whole batch."""
        return self.base.cell(self.layout.share(name), kind)

    def due(self, what: Expr | str) -> Cell:
        """When a timer or an event is next due."""
        return self["due", what]

    def require(self, test: Val, what: str, *parts: Expr) -> None:
        """Note a fault unless the test holds. The run stops at the end of this round."""
        with self.when(~test, likely=False):
            self.run(self.helper("fault", [INT], _note_fault), self.layout.fault(what, *parts))

    def uniform(self, name: str, purpose: str, occurrence: Operand) -> Val:
        return draws.uniform(self["person"].get(), name, purpose, occurrence)

    # Data

    def datum(self, e: Expr) -> Val:
        """The value of what depends on nothing but sex."""
        return self._by_sex((e,), self.layout.datum(e, e), REAL, lambda value: value)

    def value(self, curve: Expr, age: Val) -> Val:
        """The curve's value at an age, for the person's sex and the present year."""
        position = self._position((curve,), "value", "", 0)
        if age.is_wide:
            return self.section(self.row((curve,), "value", ""), 0, age)
        return self._by_sex((curve,), position, INT, lambda row: self.section(row, 0, age))

    def next_step(self, curve: Expr, age: Val) -> Val:
        """The next age at which the curve changes for anyone, or else the highest."""
        position = self.layout.datum(("steps", id(curve)), Curves((curve,), "steps", ""))
        return self.section(self.data.cell(HEADER + 2 * position, INT).get(), 0, age).whole()

    def row(self, curves: tuple[Expr, ...], use: Use, what: str, index: Operand = 0) -> Val:
        """The offset in the data of one curve's row, for the present year."""
        return self._by_sex(curves, self._position(curves, use, what, index), INT, lambda row: row)

    def _by_sex(
        self, parts: Sequence[Expr], position: Operand, kind: str, use: Callable[[Val], Val]
    ) -> Val:
        """Among vectors, doing a thing once for each sex is quicker than once for each lane."""
        place, tables = HEADER + 2 * position, self.plan.blueprint.by_sex
        if not any(
            e.op == "male" or (e.op == "param" and (e.uses or e.name in tables))
            for e in walk(*parts)
        ):
            return use(self.data.cell(place, kind).get())
        sex = self["sex"].get()
        if not sex.is_wide or (isinstance(place, Val) and place.is_wide):
            return use(self.data.cell(sex + place, kind).get())
        female, male = (use(self.data.cell(place + i, kind).get()) for i in (0, 1))
        return sex.truth().select(male, female)

    def _position(self, curves: tuple[Expr, ...], use: Use, what: str, index: Operand) -> Operand:
        years = self.layout.years if any(c.uses & Uses.YEAR for c in curves) else 1
        name = (use, *map(id, curves))
        first = self.layout.datum(name, Curves(curves, use, what), len(curves) * years)
        position = index * years + first if len(curves) > 1 else first
        return self["year"].get() + position if years > 1 else position

    def section(self, row: Val, section: int, age: Val) -> Val:
        start = self.data.cell(section * self.layout.row.section).address
        return start.cell(row + age).get()

    def accumulated(self, row: Val) -> Val:
        """A hazard curve's total from birth to now."""
        before, during = self._year_of(row, self["age"].get())
        return before + during * self["since_birthday"].get()

    def lifetime_total(self, row: Val) -> Val:
        return self.section(row, 1, self.constant(self.layout.row.max_age, INT))

    def _year_of(self, row: Val, age: Val) -> tuple[Val, Val]:
        """Both from the running total, which is one cache line where the values would be two."""
        before = self.section(row, 1, age)
        return before, self.section(row, 1, age + 1) - before

    def age_reaching(self, row: Val, total: Val) -> tuple[Val, Val]:
        """For one person: the age, and the years past it, at which a hazard reaches a total."""
        shape, target = self.layout.row, total.spread()

        def last_reached(start: Val, length: int) -> Val:
            totals = (self.data.cell(start + i, VECTOR).get() for i in range(0, length, WIDTH))
            counts = (self.intrinsic("ctpop", (x <= target).packed()) for x in totals)
            return reduce(add, counts) - 1

        age = last_reached(row + 2 * shape.section, shape.coarse) * LINE
        age += last_reached(row + shape.section + age, LINE)
        before, during = self._year_of(row, age)
        return age, (total - before) / during

    # The present moment

    def force(self, kind: str) -> float:
        """The continuous rate that discounts by (1 + r) ** -t."""
        blueprint = self.plan.blueprint
        return log1p(blueprint.cost_discount if kind == "cost" else blueprint.health_discount)

    def calendar(self, now: Val) -> Val:
        """From the years since the person's entry to the years since the study began."""
        return now + self["entry_time"].get() if self.plan.blueprint.open else now

    def note_time(self, entering: bool = False) -> None:
        """Set all that follows from the time."""
        now = self["now"].get()
        exact = self["entry_age"].get() + now
        age = (exact + INSTANT).whole()
        since = (exact - age.real()).at_least(0)
        self["age"].set(age)
        self["year"].set((self.calendar(now) + INSTANT).whole())
        self["since_birthday"].set(since)
        if entering:
            self["entry_year_of_age"].set(age)
        left = 1 - since
        for force in filter(None, dict.fromkeys(map(self.force, ("cost", "health")))):
            # The rest of this year of age, valued at its end: expm1(force x left) / force.
            series = [force**k / factorial(k + 1) for k in range(20)]
            rest = left * polynomial(left, [c for c in series if c > 1e-16])
            if entering:
                self["first_discount", force].set(at_birthday := 1 / (1 + force * rest))
            else:
                powers = self.row((expr(force),), "decay", "the discount rate")
                decay = self.section(powers, 0, age - self["entry_year_of_age"].get())
                at_birthday = decay * self["first_discount", force].get()
            self["rest_of_year", force].set(rest)
            self["birthday_discount", force].set(at_birthday)
            self["discount", force].set(now.equals(0).select(1, at_birthday * (1 + force * rest)))

    def discount(self, force: float) -> Val:
        """What 1 now is worth at entry."""
        return self["discount", force].get() if force else self.constant(1)

    def is_steady(self, kind: str) -> bool:
        """Whether `steadily_to_come` can be used."""
        return not 0 < self.force(kind) < _SMALL_FORCE

    def steadily_to_come(self, kind: str) -> tuple[Val, Val]:
        """What `still_to_come` is for a flow of 1, give or take a constant."""
        plain, force = 0 - self["now"].get(), self.force(kind)
        return plain, self.discount(force) * (1 / force) if force else plain

    def still_to_come(self, row: Val, kind: str) -> tuple[Val, Val]:
        """A flow curve's total from now to the highest age: plain, and valued at entry."""
        age, force = self["age"].get(), self.force(kind)
        value = self.section(row, 0, age)
        plain = value * (1 - self["since_birthday"].get()) + self.section(row, 1, age)
        if not force:
            return plain, plain
        at_birthday = value * self["rest_of_year", force].get() + self.section(row, 2, age)
        return plain, at_birthday * self["birthday_discount", force].get()


def _note_fault(f: Frame) -> None:
    with f.when(f.shared("fault").get().equals(0)):
        f.shared("fault").set(f.extra[0])
        f.shared("failed_at_age", REAL).set(f["entry_age"].get() + f["now"].get())
    f.give()
