"""From parsed flags to data, models and sampling options."""

import inspect
from argparse import Namespace
from typing import Any

from bayessearch.catalogue import model_class
from bayessearch.cli.arguments import number_or_column
from bayessearch.data.price_data import PriceData
from bayessearch.data.reader import read_prices
from bayessearch.errors import InputError


def given(arguments: Namespace, function: Any) -> dict[str, Any]:
    """The flags that were set and that name a keyword argument of `function`."""
    parameters = inspect.signature(function).parameters
    return {
        name: value
        for name, value in vars(arguments).items()
        if value is not None
        and name in parameters
        and parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
    }


def read_data(arguments: Namespace) -> PriceData:
    where: dict[str, Any] = {}
    for column, value in arguments.where:
        where.setdefault(column, []).append(value)
    where = {column: values[0] if len(values) == 1 else values for column, values in where.items()}
    return read_prices(arguments.file, **{**given(arguments, read_prices), "where": where})


def adjust(arguments: Namespace, data: PriceData) -> PriceData:
    from bayessearch.data.homogenising import homogenise
    from bayessearch.data.quality import remove_quality

    if arguments.characteristic or arguments.fixed_effect or arguments.logs:
        data = homogenise(
            data,
            characteristics=arguments.characteristic,
            fixed_effects=arguments.fixed_effect,
            log=arguments.logs,
        )
    if arguments.quality:
        data = remove_quality(
            data, arguments.quality, within_market=False if arguments.across_markets else None
        )
    return data


def _prior(text: str) -> dict[str, Any]:
    kind, _, settings = text.partition(":")
    pairs = (setting.partition("=") for setting in settings.split(",") if setting)
    return {"kind": kind.lower(), **{key: number_or_column(value) for key, _, value in pairs}}


def make_model(arguments: Namespace, data: PriceData) -> Any:
    constructor = model_class(arguments.model)
    options = given(arguments, constructor)
    for name in options.keys() & {"search_cost", "firm_cost"}:
        options[name] = _prior(options[name])
    if getattr(arguments, "marginal_cost_sd", None) is not None:
        if "marginal_cost" not in options:
            raise InputError("--marginal-cost-sd needs --marginal-cost.")
        options["marginal_cost"] = (options["marginal_cost"], arguments.marginal_cost_sd)
    return constructor(data, **options)
