"""Death after a first event: Tables 5 and 6."""

from itertools import pairwise
from pathlib import Path

from comorbid import Disease, Expr, State, age, bounded, maximum, minimum, rate_from_risk, when

_AGES = 35, 50, 65, 80


def excess_deaths(d: Disease, stage: State) -> Expr:
    """The tables are of death from any cause. This is what they add to the other causes."""
    p = d.parameters(Path(__file__).with_name("deaths.toml"))
    d.population_deaths(d.life_table * p.population_death_share)
    other_causes = d.life_table * (1 - p.population_death_share)

    def excess(row: str) -> Expr:
        """Linear between the four ages, and then linear in the logarithm up to 100%."""
        risk = p[f"{row}_{_AGES[0]}"]
        for young, old in pairwise(_AGES):
            passed = minimum(maximum(age - young, 0) / (old - young), 1)
            risk += (p[f"{row}_{old}"] - p[f"{row}_{young}"]) * passed
        certain = bounded(p[f"{row}_certain_age"], 81, 10_000, "an age above 80")
        oldest = p[f"{row}_80"] ** (maximum(certain - maximum(age, 80), 0) / (certain - 80))
        risk = minimum(when(age < 80, risk, oldest), p.highest_death_risk)
        return maximum(rate_from_risk(risk) - other_causes, 0)

    by_stage = {
        name: when(stage.within(1), excess(f"{name}_death_first"), excess(f"{name}_death_later"))
        for name in stage.levels[1:]
    }
    return stage.pick(0, **by_stage)
