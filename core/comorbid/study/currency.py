"""Settle a study's currency."""

from collections.abc import Mapping

from comorbid.model.disease import Disease
from comorbid.model.parameters import Parameter
from comorbid.model.settings import Setting
from comorbid.model.values import read_parameter
from comorbid.study.schema import StudySpec


def read_exchange(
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
