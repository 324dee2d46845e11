"""The two calibrations: each disease to its own population rates, then the splits to those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from comorbid import Expr, Linked, Model, Sampler, when
from comorbid_correlations.cells import SEXES, Array, Row, cells, divide
from comorbid_correlations.incidence import Factor
from comorbid_correlations.solver import Measured, solve
from comorbid_correlations.splits import Split

_NEARLY_EVERYONE = 0.9


@dataclass(eq=False)
class Scales:
    """The multipliers that bring events to the `population_rate` that their plugins declare."""

    multipliers: dict[str, Array] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def applied_to(self, model: Model) -> Model:
        for event, multiplier in self.multipliers.items():
            model, table = model.with_table(f"#scale {event}", multiplier)
            model = model.with_rate_times(event, table)
        return model


def rescale(model: Model, sample: Sampler) -> Scales:
    """Each disease is solved alone, so that it is the same in whatever company."""
    scales = Scales()
    for key, disease in model.diseases.items():
        targets = {
            name: event.population_rate
            for name, event in disease.events.items()
            if event.population_rate is not None
        }
        if targets:
            _rescale_disease(model.alone(key), targets, sample, scales)
    return scales


def _rescale_disease(model: Model, targets: dict[str, Expr], sample: Sampler, into: Scales) -> None:
    def measure(multipliers: list[Array]) -> list[Measured]:
        trial = Scales(dict(zip(targets, multipliers, strict=True))).applied_to(model)
        amounts = []
        for event, rate in targets.items():
            at_risk = trial.events[event].when
            amounts += [at_risk, trial.hazard(event), when(at_risk, rate, 0)]
        tallies = sample(trial, amounts)
        return [Measured(*tallies[i : i + 3]) for i in range(0, len(amounts), 3)]

    fits = solve(measure, len(targets), model.population.shares.shape)
    absorbed: dict[str, list[str]] = {}
    for (event, rate), fit in zip(targets.items(), fits, strict=True):
        into.multipliers[event] = fit.multiplier
        into.rows += [row for _, row in fit.rows("population_rate", event)]
        into.warnings += fit.warnings(event)
        for name in _overridden(model, model.hazard(event)) - model.influences(rate):
            absorbed.setdefault(name, []).append(event)
    into.warnings += [
        f"{name} is overridden, but {', '.join(events)} stays at its population rate: the "
        "override changes only who is affected. To change the total, override that rate or "
        "declare a treatment."
        for name, events in sorted(absorbed.items())
    ]


def calibrate_splits(
    independent: Model, linked: Model, factors: Sequence[Factor], sample: Sampler | None
) -> Linked:
    """Return each split rate to what it is without correlations. With no sampler, only report."""
    if sample is None or not factors:
        return _uncalibrated(independent, linked, factors)
    events = [factor.event for factor in factors]
    splits = [split for factor in factors for split in factor.splits]
    before = sample(independent, _rate_parts(independent, events))
    rates = divide(before[1::2].sum(axis=1), before[::2].sum(axis=1), np.nan)
    known = ~np.isnan(rates)
    amounts = _rate_parts(linked, events)
    for split in splits:
        amounts += [when(split.exposure, e, 0) for e in _rate_parts(linked, [split.target])]
    trial, tallies = linked, np.empty(0)  # those of the latest round

    def measure(multipliers: list[Array]) -> list[Measured]:
        nonlocal trial, tallies
        for factor, multiplier in zip(factors, multipliers, strict=True):
            trial = factor.times(trial, multiplier)
        tallies = sample(trial, amounts)
        found = []
        for i, rate in enumerate(np.nan_to_num(rates)):
            years, hazard = tallies[2 * i : 2 * i + 2] * known[i]
            # Both models are lived by the same people, so the target's own noise is set against
            # theirs, batch by batch. It adds up to 0 over the batches.
            wobble = before[2 * i + 1] - rate * before[2 * i]
            scale = divide(years.sum(axis=0), before[2 * i].sum(axis=0), 0)
            found.append(Measured(years, hazard, rate * years + wobble * scale))
        return found

    fits = dict(zip(events, solve(measure, len(events), rates.shape[1:]), strict=True))
    pairs = tallies.sum(axis=1).reshape(-1, 2, *rates.shape[1:])
    rows: list[Row] = []
    warnings = [warning for event, fit in fits.items() for warning in fit.warnings(event)]
    for split, exposed in zip(splits, pairs[len(events) :], strict=True):
        everyone = pairs[events.index(split.target)]
        rest = np.where(exposed[0] < everyone[0] * (1 - 1e-9), everyone - exposed, 0)
        with_it, without = divide(exposed[1], exposed[0], np.nan), divide(rest[1], rest[0], np.nan)
        share, ratio = divide(exposed[0], everyone[0], np.nan), divide(with_it, without, np.nan)
        for cell, row in fits[split.target].rows("incidence", split.target):
            rows.append(
                row | {"given": split.given, "exposed": share[cell], "risk_ratio": ratio[cell]}
            )
        warnings += _nearly_everyone(split, exposed[0].sum() / (everyone[0].sum() or 1))
        warnings += _neutralised(independent, split)
        warnings += [] if exposed[0].any() else [nobody_exposed(split)]
    return Linked(independent, trial, rows, warnings)


def _uncalibrated(independent: Model, linked: Model, factors: Sequence[Factor]) -> Linked:
    rows: list[Row] = []
    warnings: list[str] = []
    entering = linked.population.shares
    for factor in factors:
        for split, share in zip(factor.splits, factor.shares, strict=True):
            who = {"kind": "incidence", "target": split.target, "given": split.given}
            ratio = linked.by_age(split.strength)
            rows += [
                who
                | {"sex": SEXES[cell[0]], "age": cell[1], "multiplier": 1.0}
                | {"exposed": share[cell], "risk_ratio": ratio[cell]}
                for cell in cells(entering.cumsum(axis=1) > 0)
            ]
            warnings += _nearly_everyone(split, float((share * entering).sum()))
    return Linked(independent, linked, rows, warnings)


def _rate_parts(model: Model, events: Sequence[str]) -> list[Expr]:
    return [e for event in events for e in (model.events[event].when, model.hazard(event))]


def _overridden(model: Model, e: Expr) -> set[str]:
    changed = {name for name, p in model.parameters.items() if p.basis == "overridden"}
    return changed & model.influences(e) if changed else set()


def nobody_exposed(split: Split) -> str:
    return f"{split.setting.location}: nobody at risk has {split.given}, so this does nothing."


def _nearly_everyone(split: Split, share: float) -> Iterator[str]:
    if share > _NEARLY_EVERYONE:
        yield (
            f"{split.setting.location}: {share:.0%} of those at risk have {split.given}, so the "
            f"split hardly changes their rate of {split.target}, which is held at its total. To "
            "study such patients, give the whole population's prevalence and use population.having."
        )


def _neutralised(model: Model, split: Split) -> Iterator[str]:
    if split.exposed is not None:
        yield (
            f"{split.setting['exposed'].location}: calibration uses the simulated share exposed "
            "instead. To split by this one, set linking.calibrate = false."
        )
    if names := _overridden(model, split.exposure) - _overridden(model, model.hazard(split.target)):
        yield (
            f"{split.setting.location}: overriding {', '.join(sorted(names))} changes who has "
            f"{split.given}, but {split.target} is calibrated back to the same total. To model an "
            "intervention and its knock-on effects, declare a treatment."
        )
