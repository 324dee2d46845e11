"""A function of the loop: its view of the person, the present moment and the curves."""

from collections.abc import Hashable, Sequence
from functools import reduce
from math import factorial, log1p
from operator import add
from typing import Any

from comorbid.engine import draws
from comorbid.engine.emit import INT, POINTER, REAL, VECTOR, WIDTH, Cell, Code, Operand, Val
from comorbid.engine.emit import polynomial as evaluate_polynomial
from comorbid.engine.layout import Curves, Layout, Use
from comorbid.engine.plan import Plan
from comorbid.model.expression import INSTANT, Expr, Uses, node

_WHOLE = {"person", "age", "entry_year_of_age", "year", "fault", "sex", "period"}


class Frame(Code):
    """Takes the scratch memory and the data for the person's sex, then any other arguments."""

    def __init__(
        self,
        module: Any,
        plan: Plan,
        layout: Layout,
        name: str,
        extra: Sequence[Any] = (),
        result: Any = None,
        public: bool = False,
    ) -> None:
        super().__init__(module, name, [POINTER, POINTER, *extra], result, public)
        self.plan, self.layout = plan, layout
        self.memory, self.data, *self.extra = self.args

    def another(self, name: str, extra: Sequence[Any] = (), result: Any = None) -> "Frame":
        return Frame(self.function.module, self.plan, self.layout, name, extra, result)

    def run(self, callee: "Frame", *extra: Operand) -> Val:
        return self.call(callee, self.memory, self.data, *extra)

    def __getitem__(self, name: Hashable) -> Cell:
        return self.memory.cell(self.layout.place(name), INT if name in _WHOLE else REAL)

    def whole(self, name: Hashable) -> Cell:
        return self.memory.cell(self.layout.place(name), INT)

    def due(self, what: Expr | str) -> Cell:
        """When a timer or an event is next due."""
        return self["due", what]

    def require(self, test: Val, what: str, *parts: Expr) -> None:
        """Note a fault unless the test holds. The run stops at the end of this life."""
        with self.when(~test, likely=False), self.when(self["fault"].get().equals(0)):
            self["fault"].set(self.layout.fault(what, *parts))
            self["fault_age"].set(self["entry_age"].get() + self["now"].get())

    def uniform(self, name: str, purpose: str, occurrence: Operand) -> Val:
        return draws.uniform(self["person"].get(), name, purpose, occurrence)

    # Curves

    def row(self, curves: tuple[Expr, ...], use: Use, what: str, index: Operand = 0) -> Val:
        """The offset in the data of one curve's row, for the present year."""
        years = self.layout.years if any(c.uses & Uses.YEAR for c in curves) else 1
        name = (use, *map(id, curves))
        first = self.layout.datum(name, Curves(curves, use, what), len(curves) * years)
        position = self.constant(index, INT) * years + first
        return self.data.cell(position + self["year"].get() if years > 1 else position, INT).get()

    def section(self, row: Val, section: int, age: Val) -> Val:
        return self.data.cell(row + age + section * self.layout.row.section).get()

    def accumulated(self, row: Val) -> Val:
        """A hazard curve's total from birth to now."""
        age = self["age"].get()
        return self.section(row, 1, age) + self.section(row, 0, age) * self["since_birthday"].get()

    def age_reaching(self, row: Val, total: Val) -> tuple[Val, Val]:
        """The whole age, and the years past it, at which a hazard curve reaches a total."""
        shape, target = self.layout.row, total.spread()

        def reached(start: Val) -> Val:
            below = (self.data.cell(start, VECTOR).get() <= target).mask()
            return self.call("llvm.ctpop.i64", below, result=INT)

        coarse = row + 3 * shape.section
        group = reduce(add, (reached(coarse + i) for i in range(0, shape.coarse, WIDTH))) - 1
        age = group * WIDTH + reached(row + shape.section + group * WIDTH) - 1
        return age, (total - self.section(row, 1, age)) * self.section(row, 2, age)

    # The present moment

    def force(self, kind: str) -> float:
        """The continuous rate that discounts by (1 + r) ** -t."""
        blueprint = self.plan.blueprint
        return log1p(blueprint.cost_discount if kind == "cost" else blueprint.health_discount)

    def calendar(self, now: Val) -> Val:
        """From the years since the person's entry to the years since the study began."""
        return now + self["entry_time"].get() if self.plan.blueprint.open else now

    def move_to(self, now: Val, entering: bool = False) -> None:
        """Set the time, and all that follows from it."""
        exact = self["entry_age"].get() + now
        age = (exact + INSTANT).whole()
        self["now"].set(now)
        self["age"].set(age)
        self["year"].set((self.calendar(now) + INSTANT).whole())
        self["since_birthday"].set((exact - age.real()).at_least(0))
        if entering:
            self["entry_year_of_age"].set(age)
        left = 1 - self["since_birthday"].get()
        birthdays = age - self["entry_year_of_age"].get()
        for force in dict.fromkeys(map(self.force, ("cost", "health"))):
            # The rest of this year of age, valued at its end: expm1(force x left) / force.
            series = [force**k / factorial(k + 1) for k in range(20)]
            rest = left * evaluate_polynomial(left, [c for c in series if c > 1e-16])
            if entering:
                self["first_discount", force].set(1 / (1 + force * rest))
            powers = (node("exp", node("count") * -force),)
            decay = self.section(self.row(powers, "value", "discount"), 0, birthdays)
            self["rest_of_year", force].set(rest)
            self["birthday_discount", force].set(decay * self["first_discount", force].get())

    def discount(self) -> Val:
        """What a cost of 1 now is worth at entry."""
        force = self.force("cost")
        growth = 1 + force * self["rest_of_year", force].get()
        factor = self["birthday_discount", force].get() * growth
        return self["now"].get().equals(0).select(1, factor)

    def still_to_come(self, row: Val, kind: str) -> tuple[Val, Val]:
        """A flow curve's total from now to the highest age: plain, and valued at entry."""
        age, force = self["age"].get(), self.force(kind)
        value = self.section(row, 0, age)
        plain = value * (1 - self["since_birthday"].get()) + self.section(row, 1, age)
        at_birthday = value * self["rest_of_year", force].get() + self.section(row, 2, age)
        return plain, at_birthday * self["birthday_discount", force].get()
