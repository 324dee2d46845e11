"""Levels, increments and the frontier, for each model under each strategy."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

from comorbid.analysis.frontier import frontier
from comorbid.analysis.increments import Estimate, icer, interval
from comorbid.engine.moments import Series
from comorbid.study.accounts import MEASURES, VERSIONS, net_benefit, outcomes
from comorbid.study.ledger import Ledger, Variant, change, level

Rows: TypeAlias = list[dict[str, Any]]
Estimates: TypeAlias = Mapping[Hashable, Estimate]

# The covariance of cost and QALYs is read from the variance of net benefit at this threshold.
_PROBE = 16_384.0
_COST, _QALYS = "cost_discounted", "qalys_discounted"
_TOTALS = [name + version for name in MEASURES for version in VERSIONS]


class Appraisal:
    def __init__(
        self, ledger: Ledger, strategies: Mapping[str, frozenset[str]], threshold: float
    ) -> None:
        self.ledger, self.strategies, self.threshold = ledger, strategies, threshold
        self.versus, *self.others = strategies
        self._levels: dict[str, list[str]] = {}
        self._increments: dict[tuple[str, str], Mapping[str, Series]] = {}

    def add(self, name: str, variant: Variant, diseases: Iterable[str]) -> None:
        arms = {s: self.ledger.arm(variant, offered) for s, offered in self.strategies.items()}
        base = arms[self.versus]
        wanted = outcomes(variant.model, self.ledger.kernels[base].columns, diseases)
        self._levels[name] = list(wanted)
        for strategy, arm in arms.items():
            for outcome, columns in wanted.items():
                self.ledger.want(("level", name, strategy, outcome), level(arm, columns))
        for outcome, threshold in (("net_benefit", self.threshold), ("probe", _PROBE)):
            wanted[outcome] = net_benefit(wanted[_QALYS], wanted[_COST], threshold)
        for strategy in self.others:
            changes = {o: change(base, arms[strategy], columns) for o, columns in wanted.items()}
            self._add_increments(name, strategy, changes)

    def add_sum(self, name: str, models: Iterable[str]) -> None:
        """The increments of these models, added person by person."""
        models = list(models)
        for strategy in self.others:
            summed: dict[str, list[tuple[int, str, float]]] = defaultdict(list)
            summed |= {outcome: [] for outcome in (*_TOTALS, "net_benefit", "probe")}
            for model in models:
                for outcome, series in self._increments[model, strategy].items():
                    summed[outcome] += series
            self._add_increments(name, strategy, summed)

    def _add_increments(self, model: str, strategy: str, changes: Mapping[str, Series]) -> None:
        self._increments[model, strategy] = changes
        for outcome, series in changes.items():
            self.ledger.want(("increment", model, strategy, outcome), series)

    def tables(self, estimates: Estimates) -> dict[str, Rows]:
        summary, increments, frontiers = [], [], []
        for model, names in self._levels.items():
            points = {}
            for strategy in self.strategies:
                found = {name: estimates["level", model, strategy, name] for name in names}
                who = {"model": model, "strategy": strategy}
                summary += [{**who, "outcome": name, **e._asdict()} for name, e in found.items()]
                points[strategy] = found[_COST].mean, found[_QALYS].mean
            frontiers += [{"model": model, **row} for row in frontier(points)]
        for (model, strategy), changes in self._increments.items():
            found = {name: estimates["increment", model, strategy, name] for name in changes}
            cost, qalys, probe = found[_COST], found[_QALYS], found.pop("probe")
            covariance = ((_PROBE * qalys.se) ** 2 + cost.se**2 - probe.se**2) / (2 * _PROBE)
            benefit = interval(found.pop("net_benefit"))
            rows = {name: interval(estimate) for name, estimate in found.items()}
            rows |= {"icer": icer(cost, qalys, covariance), "net_benefit": benefit}
            who = {"model": model, "strategy": strategy, "versus": self.versus}
            increments += [{**who, "outcome": name, **row} for name, row in rows.items()]
        return {"summary": summary, "increments": increments, "frontier": frontiers}
