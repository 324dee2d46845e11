"""Keep up to date whatever is due at a known time: timers, stopwatches and fixed delays."""

from math import inf

from comorbid.engine.expressions import Scope
from comorbid.engine.frame import Frame
from comorbid.engine.plan import NEW_YEAR, by_year_alone, is_immediate
from comorbid.model.declaration import Event
from comorbid.model.expression import INSTANT, Expr


def update_timer(f: Frame, timer: Expr) -> None:
    """Set the next time at which the expression changes by itself."""
    due, scope = f.due(timer), Scope(f, age=f["age"].get())
    if timer is NEW_YEAR:
        new_year = (f["year"].get() + 1).real() - f.calendar(f.constant(0))
        due.set(new_year if f.layout.years > 1 else inf)
    elif by_year_alone(timer):
        present, year = scope.number(timer), f["year"].get()
        with f.loop() as leave_if:
            f["year"].add(1)
            leave_if(f["year"].get() >= f.layout.years)
            leave_if(~Scope(f, age=f["age"].get()).number(timer).equals(present))
        change = f["year"].get().real() - f.calendar(f.constant(0))
        due.set((f["year"].get() < f.layout.years).select(change, inf))
        f["year"].set(year)
    elif timer.op == "passed":
        moment = scope.number(timer.args[0])
        due.set((moment > f["now"].get() + INSTANT).select(moment, inf))
    else:
        present, age = scope.number(timer), f.local(f["age"].get())
        with f.loop() as leave_if:
            age.add(1)
            leave_if(age.get() >= f.layout.row.max_age)
            leave_if(~Scope(f, age=age.get()).number(timer).equals(present))
        due.set(age.get().real() - f["entry_age"].get())


def update_stopwatch(f: Frame, event: Event) -> None:
    """Note the time if the event has just become possible."""
    possible, stopped = Scope(f).truth(event.when), f["stopped", event.name]
    began = f["var", event.began]
    began.set((possible & stopped.get().truth()).select(f["now"].get(), began.get()))
    stopped.set((~possible).real())


def update_delay(f: Frame, event: Event) -> None:
    assert event.delay is not None
    scope, now, due = Scope(f), f["now"].get(), f.due(event.name)
    possible, time = scope.truth(event.when), now
    if not is_immediate(event):
        time = scope.number(event.origin) + scope.number(event.delay)
        valid = time < inf
        f.require(valid | ~possible, f"the delay of {event.name}", event.delay)
        possible &= valid
        if event.began is None:  # timed from another event: a moment that was missed stays missed
            possible &= (time >= now - INSTANT) | (due.get() < inf)
    due.set(possible.select(time.at_least(now), inf))
