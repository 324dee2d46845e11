"""The bundled study beside Youn 2019's results. The figures are in checks/results.toml."""

import tomllib
from collections.abc import Iterator, Mapping
from math import hypot
from typing import Any, NamedTuple, TypeAlias

import comorbid
from comorbid import Check
from comorbid_examples.youn_equations import FOLDER

_TREATMENTS = {
    "heart": "heart.statin",
    "alzheimers": "alzheimers.drugs",
    "osteoporosis": "osteoporosis.alendronate",
}
# The paper's own numbers of people, but for Table S7.2 and the draws.
_PEOPLE = {"heart": 200_000, "alzheimers": 200_000, "osteoporosis": 400_000, "linked": 700_000}
_SCENARIO_PEOPLE, _DRAWS, _PEOPLE_A_DRAW = 200_000, 30, 10_000
_SAMPLE, _SAMPLE_A_DRAW = 65_536, 4096
_STANDARD_ERRORS = 4
_COST, _QALYS = "cost_discounted", "qalys_discounted"


class Estimate(NamedTuple):
    mean: float
    se: float


Figures: TypeAlias = dict[str, Estimate]


def checks() -> Iterator[Check]:
    data = tomllib.loads((FOLDER / "results.toml").read_text(encoding="utf-8"))
    notes, found = data.pop("notes"), dict(_runs())
    for table, rows in data.items():
        for quantity, row in rows.items():
            run, _, figure = row["ours"].partition(":")
            ours, published = found[run][figure], row["published"]
            note = notes[row["note"]] if "note" in row else ""
            if "expected" in row:
                expected, se = row["expected"]
                noise = _STANDARD_ERRORS * hypot(ours.se, se)
                yield Check(
                    table,
                    quantity,
                    published,
                    ours.mean,
                    noise,
                    kind="miss",
                    note=note,
                    expected=expected,
                )
            else:
                band, kind = row["band"] * abs(published), row.get("kind", "independent")
                yield Check(table, quantity, published, ours.mean, band, kind=kind, note=note)


def _runs() -> Iterator[tuple[str, Figures]]:
    alone = {key: _figures(_alone(key).run()) for key in _TREATMENTS}
    linked = _figures(_study(_PEOPLE["linked"], {}).run())
    yield from (*alone.items(), ("linked", linked))
    gains = [f"extra {outcome}" for outcome in (_COST, _QALYS)]
    summed = {name: _total(*((1, own[name]) for own in alone.values())) for name in gains}
    yield "sum", summed
    yield "gap", _changes(summed, linked)
    coverage = {"heart.statin_primary_coverage": 0.4, "heart.statin_secondary_coverage": 0.6}
    yield "coverage", _figures(_alone("heart").with_overrides(coverage).run())
    drawn = _study(_PEOPLE_A_DRAW, {"linking.sample": _SAMPLE_A_DRAW})
    yield "psa", _figures(drawn.psa(_DRAWS))
    yield from _scenario()


def _scenario() -> Iterator[tuple[str, Figures]]:
    """Each treatment alone, then added to the other two with the diseases independent."""
    every = list(_TREATMENTS.values())
    strategies = {key: [t for t in every if t != own] for key, own in _TREATMENTS.items()}
    changes = {"correlations": [], "strategies": {"all": every, **strategies}}
    results = _study(_SCENARIO_PEOPLE, changes, "table-s7-1").run()
    for key in _TREATMENTS:
        alone, lost = _figures(_alone(key, "table-s7-1").run()), _figures(results, key)
        names = f"extra {_COST}", f"extra {_QALYS}"
        added = {name: _total((-1, lost[name])) for name in names}
        yield f"s7 {key} alone", alone
        yield f"s7 {key} added", added
        yield f"s7 {key} gap", _changes({name: alone[name] for name in names}, added)


def _study(people: int, changes: Mapping[str, Any], scenario: str | None = None) -> comorbid.Study:
    overrides = {"linking.sample": _SAMPLE, **changes}
    return comorbid.load("youn-2019", people=people, scenario=scenario, overrides=overrides)


def _alone(key: str, scenario: str | None = None) -> comorbid.Study:
    changes: dict[str, Any] = {f"diseases.{other}": None for other in _TREATMENTS if other != key}
    changes |= {"correlations": [], "strategies.all": [_TREATMENTS[key]]}
    return _study(_SCENARIO_PEOPLE if scenario else _PEOPLE[key], changes, scenario)


def _figures(results: comorbid.Results, strategy: str = "all") -> Figures:
    """Each outcome under "none", under the strategy ("treated"), and its increment ("extra")."""
    tables = {
        "": results.summary.filter(strategy="none"),
        "treated ": results.summary.filter(strategy=strategy),
        "extra ": results.increments.filter(strategy=strategy),
    }
    found = {
        prefix + outcome: Estimate(mean, se)
        for prefix, table in tables.items()
        for outcome, mean, se in table.select("outcome", "mean", "se").rows()
    }
    dominant = found[f"extra {_COST}"].mean < 0 < found[f"extra {_QALYS}"].mean
    return found | {"dominant": Estimate(dominant, 0)}


def _total(*terms: tuple[int, Estimate]) -> Estimate:
    """The error is that of unrelated runs. Shared random numbers make a difference's smaller."""
    return Estimate(sum(w * x.mean for w, x in terms), hypot(*(x.se for _, x in terms)))


def _changes(before: Figures, after: Figures) -> Figures:
    found = {name: _total((1, after[name]), (-1, before[name])) for name in before}
    signs = {f"sign of {name}": (x.mean > 0) - (x.mean < 0) for name, x in found.items()}
    return found | {name: Estimate(sign, 0) for name, sign in signs.items()}
