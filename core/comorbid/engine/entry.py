"""Draw a person: sex, age, and the state of each disease."""

from math import inf

from comorbid.engine import draws
from comorbid.engine.emit import INT, Operand, Val
from comorbid.engine.expressions import Scope
from comorbid.engine.frame import Frame
from comorbid.engine.plan import Entry
from comorbid.model.expression import ONE, Uses, node

ENTRANTS = node("param", value=("entrants#", "number", Uses.AGE))
MALE_SHARE = node("param", value=("male_share#", "number", Uses.NOTHING))
# Ages are multiples of this, so that (birthday - age) + age is exactly the birthday.
AGE_GRAIN = 2.0**-42
_MOST_TRIES = 100_000_000


def draw_person(f: Frame, both_sexes: Val, stream: Val, number: Val) -> Val:
    """Fill in a new person, trying again until one is in the subgroup. Returns their data."""
    blueprint = f.plan.blueprint
    attempt, data = f.local(0, INT), f.local(both_sexes)
    with f.loop() as leave_if:
        first = draws.mix(stream + number * draws.STEP)
        again = draws.mix(first + attempt.get() * draws.STEP)
        f["person"].set(
            first if blueprint.having is ONE else attempt.get().truth().select(again, first)
        )
        f.data = both_sexes.cell(8).pointer()
        male = f.uniform("sex", "draw", 0) < Scope(f).number(MALE_SHARE)
        f["sex"].set(male.whole())
        f.data = f.data.cell(male.whole() * both_sexes.cell(0, INT).get()).pointer()
        data.set(f.data)
        f["entry_age"].set(_age(f))
        f.move_to(f.constant(0), entering=True)
        for entry in blueprint.entries:
            _draw_disease(f, entry)
        attempt.add(1)
        leave_if(Scope(f).truth(blueprint.having) | _give_up(f, attempt.get(), "the subgroup"))
    return data.get()


def _age(f: Frame) -> Operand:
    if (exact := f.plan.blueprint.exact_age) is not None:
        return exact // AGE_GRAIN * AGE_GRAIN
    # A grid gives ages below the youngest the youngest's values, but nobody enters at those.
    entrants = node("where", node("count") < node("age"), 0, ENTRANTS)
    row = f.row((entrants,), "hazard", "the population")
    age, more = f.age_reaching(row, f.uniform("age", "draw", 0))
    age = age.at_most(f.layout.row.max_age - 1)
    return age.real() + (more.at_most(1 - AGE_GRAIN) / AGE_GRAIN).whole().real() * AGE_GRAIN


def _draw_disease(f: Frame, entry: Entry) -> None:
    """A tilt keeps as many of the untilted draws as it can, so that linked and unlinked models
    share most of their people: it redraws only the excess, and only into states that fall short.
    """
    if entry.tilt is None:
        return _draw_variables(f, entry, 0)
    attempt = f.local(0, INT)
    with f.loop() as leave_if:
        n = attempt.get()
        _draw_variables(f, entry, n)
        scope, u = Scope(f), f.uniform(entry.disease, "tilt", n)
        ratio, largest = scope.number(entry.tilt.ratio), scope.number(entry.tilt.largest)
        leave_if(n.truth().select(u * (largest - 1) < ratio - 1, (u < ratio) | (largest <= 1)))
        attempt.add(1)
        leave_if(_give_up(f, n, f"the correlated prevalence of {entry.disease}"))
    return None


def _draw_variables(f: Frame, entry: Entry, occurrence: Operand) -> None:
    for name, value in entry.variables:
        if name in f.plan.variables:
            drawn = Scope(f, occurrence=occurrence).number(value)
            if value.op != "const":
                f.require(abs(drawn) < inf, f"{name.partition('#')[0]} at entry", value)
            f["var", name].set(drawn)


def _give_up(f: Frame, attempts: Val, what: str) -> Val:
    f.require(attempts < _MOST_TRIES, f"rare:{what}")
    return f["fault"].get().truth()
