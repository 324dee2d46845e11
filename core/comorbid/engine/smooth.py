"""Integrate what varies smoothly in time, such as a waning effect or a Weibull hazard.

The walk goes from birthday to birthday. A survival distribution is exact, because the variable of
integration is its own cumulative hazard. Any other factor is integrated by four-point
Gauss-Legendre, halving the step until the three-point rule agrees within TOLERANCE. That is exact
for the linear ramps of a treatment's effect.
"""

from functools import reduce
from math import inf
from operator import add

from numpy.polynomial.legendre import leggauss

from comorbid.engine.emit import INT, REAL, Val
from comorbid.engine.expressions import Scope
from comorbid.engine.forms import Form
from comorbid.engine.frame import Frame
from comorbid.model.expression import NOW, ONE, Expr, Uses, node, rewrite
from comorbid.model.survival import cumulative_hazard, years_to_reach

TOLERANCE = 1e-8
_HUGE = 1e300
_X = node("slot", value="x")
_FORCE = node("slot", value="force")


class Shape:
    """A form's smooth part, with each input that is fixed between updates held in a slot."""

    def __init__(self, form: Form, discounted: bool) -> None:
        self._slots: dict[Expr, Expr] = {}
        self.integrand = rewrite(form.smooth, self._slot)
        if discounted:
            self.integrand *= node("exp", -_FORCE * NOW)
        self.forward = self.back = _X  # from time to the variable of integration, and back
        if form.survival is not None:
            origin, a, b = (rewrite(arg, self._slot) for arg in form.survival.args)
            elapsed = node("max", _X - origin, 0)
            self.forward = node("min", cumulative_hazard(form.survival.value, a, b, elapsed), _HUGE)
            self.back = origin + years_to_reach(form.survival.value, a, b, _X)
        self.inputs = list(self._slots)

    def _slot(self, e: Expr) -> Expr | None:
        if e.uses & Uses.TIME or e.op == "const":
            return None
        slot = self._slots.setdefault(e, node("slot", value=len(self._slots)))
        return slot == 1 if e.is_condition else slot

    @property
    def identity(self) -> tuple[Expr, ...]:
        return self.integrand, self.forward, self.back


def walker(parent: Frame, shape: Shape) -> Frame:
    """A function of (first slot, row, start, stop, budget, force) that returns the integral.

    If the integral reaches the budget first, the time at which it does is left in "reached".
    """
    f = parent.another("walk", [INT, INT, REAL, REAL, REAL, REAL], REAL)
    slots, row, start, stop, budget, force = f.extra
    exact = shape.integrand is ONE
    height = None if exact else _integrand(parent, shape)
    f["reached"].set(inf)
    now, total = f.local(start), f.local(0)
    with f.loop() as finish_if:
        finish_if(~(now.get() < stop))
        age = (f["entry_age"].get() + now.get()).whole()
        end = ((age + 1).real() - f["entry_age"].get()).at_most(stop)
        level = f.section(row, 0, age)
        with f.when(level.truth()):
            low = f.local(_at(f, shape, slots, shape.forward, now.get()))
            last = _at(f, shape, slots, shape.forward, end)
            with f.when(~(low.get() < _HUGE)):  # a hazard beyond measure, or an invalid one
                f["reached"].set(now.get())
                f.give(total.get() + low.get() * 0)
            with f.loop() as leave_if:
                a = low.get()
                leave_if(a >= last)
                b, area = (last, last - a) if height is None else _step(f, height, a, last)
                with f.when(~(total.get() + level * area < budget)):
                    need = (budget - total.get()) / level
                    x = a + need if height is None else _solve(f, height, a, b, need / area, need)
                    time = _at(f, shape, slots, shape.back, x)
                    f["reached"].set(time.at_least(now.get()).at_most(end))
                    f.give(total.get() + level * area.at_most(need))
                total.add(level * area)
                low.set(b)
        now.set(end)
    f.give(total.get())
    return f


def _at(
    f: Frame, shape: Shape, slots: Val, e: Expr, x: Val, more: dict[Expr, Val] | None = None
) -> Val:
    held = {node("slot", value=i): f.memory.cell(slots + i).get() for i in range(len(shape.inputs))}
    return Scope(f, given={**held, _X: x, **(more or {})}).number(e)


def _integrand(parent: Frame, shape: Shape) -> Frame:
    f = parent.another("integrand", [INT, REAL, REAL], REAL)
    slots, force, x = f.extra
    time = _at(f, shape, slots, shape.back, x)
    f.give(_at(f, shape, slots, shape.integrand, x, {NOW: time, _FORCE: force}))
    return f


def _height(f: Frame, integrand: Frame, x: Val) -> Val:
    return f.run(integrand, f.extra[0], f.extra[-1], x)


def _gauss(f: Frame, integrand: Frame, a: Val, b: Val, points: int) -> Val:
    half = (b - a) / 2
    nodes, weights = (part.tolist() for part in leggauss(points))
    heights = (_height(f, integrand, a + half * (1 + x)) for x in nodes)
    area: Val = reduce(add, (y * w for y, w in zip(heights, weights, strict=True)))
    return area * half


def _step(f: Frame, integrand: Frame, a: Val, limit: Val) -> tuple[Val, Val]:
    """The end of the longest step from `a` that can be trusted, and the area over it."""
    b, area = f.local((a + a.at_least(8)).at_most(limit)), f.local(0)
    with f.loop() as leave_if:
        area.set(_gauss(f, integrand, a, b.get(), 4))
        error = abs(area.get() - _gauss(f, integrand, a, b.get(), 3))
        too_short = b.get() - a < 1e-13 * a.at_least(1)
        leave_if(~(error > TOLERANCE * abs(area.get()) + 1e-13) | too_short)
        b.set((a + b.get()) / 2)
    return b.get(), area.get()


def _solve(f: Frame, integrand: Frame, a: Val, b: Val, share: Val, need: Val) -> Val:
    """Where the area from `a` is `need`: Newton's method, kept inside a bracket."""
    low, high, x = f.local(a), f.local(b), f.local(a + (b - a) * share)
    tries = f.local(0)
    with f.loop() as leave_if:
        miss = _gauss(f, integrand, a, x.get(), 4) - need
        leave_if(~(abs(miss) > 1e-14 * need) | (tries.get() > 60))
        low.set((miss < 0).select(x.get(), low.get()))
        high.set((miss < 0).select(high.get(), x.get()))
        guess = x.get() - miss / _height(f, integrand, x.get())
        inside = (guess >= low.get()) & (guess <= high.get())
        leave_if(guess.equals(x.get()))
        x.set(inside.select(guess, (low.get() + high.get()) / 2))
        tries.add(1)
    return x.get()
