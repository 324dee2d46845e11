"""Treatments: who is on one, for how long, and how its effect rises and wanes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from comorbid.errors import InputError
from comorbid.model.events import span
from comorbid.model.expression import NOW, ONE, ZERO, Expr, Value, expr
from comorbid.model.functions import maximum, minimum, probability, when
from comorbid.model.handles import History
from comorbid.model.units import expect

AtStop: TypeAlias = Callable[[Expr], Expr]
"""Gives the value that an expression had when the course stopped."""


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
    fraction: Expr
    linger: Expr
    wane: Expr
    remaining: Expr

    @classmethod
    def checked(
        cls, delay: Value, rise: Value, fraction: Value, linger: Value, wane: Value, left: Value
    ) -> "Profile":
        shares = probability(fraction, "a fraction"), probability(left, "a remaining share")
        return cls(span(delay), span(rise), shares[0], span(linger), span(wane), shares[1])

    @property
    def instant(self) -> bool:
        """Whether the effect comes and goes with the treatment."""
        return all(
            x is ZERO for x in (self.delay, self.rise, self.linger, self.wane, self.remaining)
        )

    def phases(self, course: Course, at_stop: AtStop) -> list[tuple[Expr, Expr]]:
        """Pairs of a condition and a share; the first whose condition holds applies."""
        start, stop = course.start, course.stop
        taken = stop.last - start.last - self.delay
        begun = ONE if self.delay is ZERO else at_stop(~start.within(self.delay))
        reached = when(self.rise > 0, minimum(maximum(taken, 0) / self.rise, 1), begun)
        faded = (self.fraction - self.remaining) * (stop.since - self.linger) / self.wane
        phases = [
            (~start.happened, ZERO),
            (course.on & _within(start, self.delay), ZERO),
            (
                course.on & _within(start, self.rise, after=self.delay),
                self.fraction * (start.since - self.delay) / self.rise,
            ),
            (course.on, self.fraction),
            (_within(stop, self.linger), reached * self.fraction),
            (_within(stop, self.wane, after=self.linger), reached * (self.fraction - faded)),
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
    _course: tuple[Course, AtStop] | None = None

    def profile(
        self,
        *,
        delay: Value = 0,
        rise: Value = 0,
        fraction: Value = 1,
        linger: Value = 0,
        wane: Value = 0,
        remaining: Value = 0,
    ) -> "Treatment":
        """The same course, with another rise and fall: for one risk factor or outcome."""
        if self._course is None:
            raise InputError(
                "Only a course has a profile. Give the treatment `duration` or `until`."
            )
        profile = Profile.checked(delay, rise, fraction, linger, wane, remaining)
        return replace(self, _phases=tuple(profile.phases(*self._course)))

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
