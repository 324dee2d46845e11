"""Treatments: who is on one, for how long, and how its effect rises and wanes."""

from dataclasses import dataclass

from comorbid.model.expression import NOW, ONE, ZERO, Expr, Value, expr
from comorbid.model.functions import when
from comorbid.model.handles import History
from comorbid.model.units import expect


@dataclass(frozen=True)
class Course:
    """One spell on a treatment, told from the events that start and stop it."""

    name: str

    @property
    def start(self) -> History:
        return History(f"{self.name}_start")

    @property
    def stop(self) -> History:
        return History(f"{self.name}_stop")

    @property
    def on(self) -> Expr:
        return self.start.happened & ~self.stop.happened

    @property
    def years(self) -> Expr:
        end = when(self.stop.happened, self.stop.last, NOW)
        return when(self.start.happened, end - self.start.last, 0)


@dataclass(frozen=True)
class Profile:
    """The share of the full effect over a course, after Johannesson (1991). Ramps are linear."""

    delay: Expr
    rise: Expr
    linger: Expr
    wane: Expr
    remaining: Expr

    def phases(self, course: Course) -> list[tuple[Expr, Expr]]:
        """Pairs of a condition and a share; the first whose condition holds applies."""
        start, stop = course.start, course.stop
        taken = stop.last - start.last - self.delay
        reached = when(taken < self.rise, when(taken > 0, taken / self.rise, 0), 1)
        if self.delay is ZERO and self.rise is ZERO:
            reached = ONE
        faded = (1 - self.remaining) * (stop.since - self.linger) / self.wane
        phases = [
            (~start.happened, ZERO),
            (course.on & _within(start, self.delay), ZERO),
            (
                course.on & _within(start, self.rise, after=self.delay),
                (start.since - self.delay) / self.rise,
            ),
            (course.on, ONE),
            (_within(stop, self.linger), reached),
            (_within(stop, self.wane, after=self.linger), reached * (1 - faded)),
        ]
        return [*phases, (ONE, reached * self.remaining)]


def _within(event: History, years: Expr, after: Expr = ZERO) -> Expr:
    return ZERO if years is ZERO else event.within(after + years)


@dataclass(frozen=True)
class Treatment:
    """A declared treatment, to use in rates, costs and utilities."""

    on: Expr
    """Whether the person is taking it now."""
    selected: Expr
    """Whether the person is eligible and would take it. The same under every strategy."""
    _phases: tuple[tuple[Expr, Expr], ...]

    @property
    def strength(self) -> Expr:
        """The share of the full effect that is present now, from 0 to 1."""
        result = ZERO
        for test, share in reversed(self._phases):
            result = when(test, share, result)
        return result

    def effect(self, hazard_ratio: Value) -> Expr:
        """The factor on a rate: the hazard ratio at full strength, and 1 at none."""
        ratio = expect(expr(hazard_ratio), "hazard_ratio")
        result = ONE
        for test, share in reversed(self._phases):
            # A ratio of 1 must leave the arithmetic alone, so that no life changes by a rounding.
            partial = when(ratio == 1, 1, 1 + (ratio - 1) * share)
            result = when(test, ratio if share is ONE else partial, result)
        return result
