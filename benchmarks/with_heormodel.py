"""Three chains in heormodel's continuous microsimulation engine.

It has one state per person, so the chains become 27 joint states and death. Its `LifeTable` draws
the times that depend on age. A batch of people is one iteration of `run_psa`, run sequentially.
The engine accrues only flows, so life years and the one-off costs come from its event log.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from heormodel.models import LifeTable, MicrosimModel
from heormodel.run import run_psa

import chains
from chains import Array, Estimates

BATCH = 10_000
_STAGES = np.array(list(product(range(3), repeat=3)))  # as [joint state, chain]
_STEPS = 9, 3, 1  # from a joint state to the one with that chain a stage further on
_DEAD = len(_STAGES)
_NAMES = (*("".join(map(str, stages)) for stages in _STAGES), "dead")
_UTILITY = np.append(np.take(chains.UTILITIES, _STAGES).prod(axis=1), 0)
_COST = np.append(np.take(chains.COSTS, _STAGES).sum(axis=1), 0.0)
_DYING = chains.DYING * (_STAGES == 2).sum(axis=1)
_DISEASES = np.append((_STAGES > 0).sum(axis=1), 0)
_ONSET = LifeTable(np.arange(chains.YEARS), chains.GROWTH)
_OTHER_DEATH = LifeTable(np.arange(chains.YEARS), chains.OTHER_DEATH)


def _event_times(params: Any, intervention: str, state: Any, attrs: Any, rng: Any) -> Array:
    times = np.full((len(state), len(_NAMES)), np.inf)
    alive = np.flatnonzero(state != _DEAD)
    state, now = state[alive], attrs["time"].to_numpy()[alive]
    for chain, (level, step) in enumerate(zip(chains.LEVELS, _STEPS, strict=True)):
        stage = _STAGES[state, chain]
        well, mild = np.flatnonzero(stage == 0), np.flatnonzero(stage == 1)
        onset = _ONSET.sample_time_to_death(rng, now[well], hazard_ratio=level)
        times[alive[well], state[well] + step] = onset
        times[alive[mild], state[mild] + step] = rng.exponential(1 / chains.WORSENING, len(mild))
    death = _OTHER_DEATH.sample_time_to_death(rng, now)
    ill = np.flatnonzero(_DYING[state])
    death[ill] = np.minimum(death[ill], rng.standard_exponential(len(ill)) / _DYING[state[ill]])
    times[alive, _DEAD] = death
    return times


def _rewards(params: Any, intervention: str, state: Any, attrs: Any) -> tuple[Array, Array]:
    return _COST[state], _UTILITY[state]


def simulate(people: int) -> Estimates:
    """The errors are those of the batches' means, so there must be many batches."""
    batches = people // BATCH
    model = MicrosimModel.continuous(
        states=_NAMES,
        event_times=_event_times,
        state_reward_rates=_rewards,
        interventions=["none"],
        horizon=chains.YEARS,
        population=BATCH,
        discount_rate=chains.FORCE,  # this engine's rate is continuous
    )
    draws = pd.DataFrame({"unused": 0.0}, index=pd.RangeIndex(batches, name="iteration"))
    run = run_psa(model, draws, seed=1, collect="events", sequential=True, progress=False)
    batch, time = run.events["iteration"].to_numpy(), run.events["time"].to_numpy()
    before, after = (
        pd.Index(_NAMES).get_indexer(run.events[c]) for c in ("from_state", "to_state")
    )
    lost = np.bincount(batch, (after == _DEAD) * (chains.YEARS - time)) / BATCH
    onset = _DISEASES[after] > _DISEASES[before]
    one_off = chains.ONSET_COST * np.bincount(batch, onset * np.exp(-chains.FORCE * time)) / BATCH
    flows = run.outcomes.data
    return chains.of_people(chains.YEARS - lost, flows["qaly"], flows["cost"] + one_off)
