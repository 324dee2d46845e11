"""Have each plugin declare its disease, and put the declarations together as one model."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from operator import and_

from comorbid.engine.faults import check_bounds
from comorbid.errors import InputError, suggest
from comorbid.model.authorship import explained
from comorbid.model.deaths import death_rates
from comorbid.model.declaration import Declaration
from comorbid.model.disease import NAME, Disease
from comorbid.model.expression import ONE, Expr
from comorbid.model.grid import Grid
from comorbid.model.model import Model
from comorbid.model.parameters import Parameter
from comorbid.model.settings import LocatedError, Setting
from comorbid.model.values import check_coverage, read_parameter
from comorbid.study.calendar import read_rollouts, with_trends
from comorbid.study.listing import check_conditions
from comorbid.study.mortality import mortality_warnings
from comorbid.study.population import People, read_people
from comorbid.study.prevalence import derived_prevalence
from comorbid.study.registry import Registry
from comorbid.study.schema import StudySpec

_RESERVED = ("linked", "independent", "sum", "shared")
_FULL_HEALTH = (
    "The shortfall takes the general population to be in full health at every age, which "
    "overstates it. Set population.utility to a norm or a table."
)
_OTHER_RATE = (
    "The shortfall is discounted at the study's rate, and not at NICE's usual 3.5%. That can "
    "change its weight. For NICE's weight, find it again at 3.5%."
)


@dataclass(frozen=True)
class Assembly:
    model: Model  # under the reference treatments
    strategies: Mapping[str, frozenset[str]]
    currency: str | None
    price_years: Mapping[str, int]
    shortfall: Mapping[str, Expr]  # who has each condition, within the study's subgroup
    joints: Mapping[str, Setting]  # each plugin's joint distributions
    warnings: tuple[str, ...]
    people: People
    countries: Mapping[str, str]  # where each disease's inputs are for


def assemble(
    root: Setting,
    spec: StudySpec,
    registry: Registry,
    discounts: Mapping[str, float],
    until: int | None,
) -> Assembly:
    """For a projection, the model has every year's inputs, but is frozen at the first."""
    horizon = spec.economics.horizon if until is None else None
    people = read_people(root["population"], spec.population, horizon, registry, until)
    rollouts = read_rollouts(root["rollouts"], spec.population.year)
    reached = {name: rollout.reached for name, rollout in rollouts.items()}
    builders = {
        key: _declare(key, root["diseases"][key], people.life_table.expr, reached, registry)
        for key in sorted(spec.diseases)
    }
    currency, exchange = _exchange(root["economics"], spec, builders)
    parameters = [people.life_table, people.utility, *filter(None, [people.counts])]
    parameters += exchange.values()
    parameters += filter(None, (rollout.coverage for rollout in rollouts.values()))
    diseases = {}
    for key, builder in builders.items():
        parameters += builder._parameters.values()
        rate = exchange.get(builder._prices[0]) if builder._prices else None
        with root["diseases"][key].blame():
            diseases[key] = _finished(builder, ONE if rate is None else rate.expr)
    for parameter in parameters:
        check_coverage(parameter, people.population)
    model = Model(
        replace(people.population, frozen=until is not None),
        diseases,
        {parameter.name: parameter for parameter in parameters},
        people.life_table.expr,
        people.utility.expr,
        spec.linking.utility,
        spec.linking.mortality,
    )
    model = replace(model, offered=_treatments(root["linking"]["reference"], model))
    for rollout in rollouts.values():
        rollout.setting["treatment"].one_of(model.treatments, "a treatment")
    model = with_trends(model, root["trends"])
    if model.mortality_rule == "calibrate":
        with root["linking"]["mortality"].blame():
            death_rates(list(model.events.values()))
    for key, disease in diseases.items():
        with root["diseases"][key].blame():
            check_bounds(disease.expressions(), Grid(model.population, model.values))
            if derived := derived_prevalence(model, [key]):
                model = model.with_values(derived)
                check_bounds(disease.expressions(), Grid(model.population, model.values))
    if people.listing is not None:
        check_conditions(people.listing, model)
    having = root["population"]["having"]
    chosen = _names(having, model.conditions, "a condition")
    model = replace(model, having=_subgroup(having, chosen, model))
    shortfall = _shortfall(root["economics"], chosen, model)
    if "" in map(str.strip, spec.strategies):
        raise root["strategies"].error("a strategy's name is empty. Give it one.")
    national = spec.population.life_table is None
    return Assembly(
        model,
        {name: _treatments(root["strategies"][name], model) for name in spec.strategies},
        currency,
        {key: b._prices[1] for key, b in builders.items() if b._prices and b._prices[1]},
        shortfall,
        {name: joint for b in builders.values() for name, joint in b._joints.items()},
        (
            *registry.broken,
            *people.warnings,
            *[_FULL_HEALTH] * bool(shortfall and people.utility.value == 1),
            *[_OTHER_RATE] * bool(shortfall and discounts["health"] != 0.035),
            *(warning for builder in builders.values() for warning in builder._warnings),
            *mortality_warnings(root["diseases"], model, national),
        ),
        people,
        {key: builder._country for key, builder in builders.items() if builder._country},
    )


def _declare(
    key: str, setting: Setting, life_table: Expr, rollouts: Mapping[str, Expr], registry: Registry
) -> Disease:
    if key in _RESERVED:
        raise setting.error(f'"{key}" has a meaning in the results. Give the disease another key.')
    if not NAME.fullmatch(key):
        raise setting.error('a disease\'s key is made of letters, digits, "_" and "-". Rename it.')
    plugins = registry.diseases()
    named = setting["plugin"] if "plugin" in setting.data else replace(setting, data=key)
    try:
        with named.blame():
            declare = plugins[named.one_of(plugins, "a disease plugin")]
    except LocatedError as error:
        raise LocatedError(" ".join([str(error), *registry.broken])) from None
    overrides = setting["parameters"]
    if not isinstance(overrides.data, dict | None):
        raise overrides.error("give a table of keys, as in parameters.some_name = 20.")
    builder = Disease(key, setting, life_table, rollouts)
    package = str(getattr(getattr(declare, "func", declare), "__module__", "")).partition(".")[0]
    with setting.blame():
        try:
            declare(builder)
        except (Exception, SystemExit) as error:
            # A bundled plugin's complaints are about the study, and its lines would not help.
            if isinstance(error, LocatedError) or package in registry.bundled:
                raise
            raise InputError(explained(error, package)) from error
    if package in registry.bundled:
        builder._lines.clear()
    for name in () if builder._settings_read else builder.settings.data:
        if f"{key}.{name}" in builder._parameters:
            raise setting[name].error(f"unknown key. Write parameters.{name}.")
        raise setting[name].error(f"unknown key. {suggest(name, ['plugin', 'parameters'])}")
    known = [name.partition(".")[2] for name in builder._parameters]
    for name in overrides.data or ():
        if name not in known:
            raise overrides[name].error(f"the plugin has no such parameter. {suggest(name, known)}")
    return builder


def _finished(builder: Disease, exchange: Expr) -> Declaration:
    try:
        return builder._finish(exchange)
    except InputError as error:
        named = (x for x in re.findall(r"[\w-]+\.[\w-]+", str(error)) if x in builder._lines)
        if (name := next(named, None)) is None:
            raise
        raise InputError(f"{error} See {builder._lines[name]}.") from error


def _exchange(
    setting: Setting, spec: StudySpec, builders: Mapping[str, Disease]
) -> tuple[str | None, dict[str, Parameter]]:
    """The study's currency, and what a unit of each other one is worth in it."""
    used = {builder._prices[0]: key for key, builder in builders.items() if builder._prices}
    currency = spec.economics.currency
    if currency is None and len(used) > 1:
        raise setting["currency"].error(
            f"the diseases are priced in {' and '.join(used)}. Name the study's currency."
        )
    currency = currency or next(iter(used), None)
    for name in spec.economics.exchange:
        if name not in used or name == currency:
            raise setting["exchange"][name].error(
                f"no cost needs converting from {name}. Remove it."
            )
    rates = {}
    for name, key in used.items():
        if name == currency:
            continue
        if name not in spec.economics.exchange:
            raise setting["exchange"].error(
                f"{key} is priced in {name} and the study in {currency}. "
                f"Add exchange.{name}, the value of one {name} in {currency}."
            )
        rates[name] = read_parameter(setting["exchange"][name], f"exchange#{name}", "amount")
        if rates[name].value == 0:
            raise setting["exchange"][name].error("an exchange rate is above 0. Correct it.")
    return currency, rates


def _names(setting: Setting, known: Collection[str], what: str) -> list[str]:
    return [setting[i].one_of(known, what) for i in range(len(setting.data or ()))]


def _treatments(setting: Setting, model: Model) -> frozenset[str]:
    return frozenset(_names(setting, model.treatments, "a treatment"))


def _shortfall(economics: Setting, having: list[str], model: Model) -> dict[str, Expr]:
    setting = economics["shortfall"]
    names = _names(setting, model.conditions, "a condition")
    if names and model.population.horizon is not None:
        raise setting.error("a shortfall is over the whole of life. Remove economics.horizon.")
    return {name: _subgroup(setting, [*having, name], model) for name in names}


def _subgroup(setting: Setting, conditions: list[str], model: Model) -> Expr:
    names = sorted(set(conditions))
    for _, group in groupby(names, key=lambda name: name.partition(".")[0]):
        together = list(group)
        try:
            share = model.entry_shares([reduce(and_, map(model.conditions.__getitem__, together))])
        except InputError:  # too many draws to enumerate; drawing people will tell
            continue
        if not (share[1] * model.population.shares).any():
            raise setting.error(
                f"nobody in this population enters with {' and '.join(together)}. Give it a "
                "prevalence at these ages, or choose another condition."
            )
    return reduce(and_, (model.conditions[name] for name in names), ONE)
