"""From parsed flags to data, models and sampling options."""

import inspect
from argparse import Namespace
from typing import Any

from bayessearch.catalogue import model_class
from bayessearch.cli.arguments import number_or_column
from bayessearch.data.grouping import group_labels
from bayessearch.data.price_data import PriceData
from bayessearch.data.reader import keep_matching, read_prices
from bayessearch.data.tables import find_column, read_table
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


def _where(arguments: Namespace) -> dict[str, Any]:
    where: dict[str, Any] = {}
    for column, value in arguments.where:
        where.setdefault(column, []).append(value)
    return {column: values[0] if len(values) == 1 else values for column, values in where.items()}


def read_data(arguments: Namespace) -> PriceData:
    options = {**given(arguments, read_prices), "where": _where(arguments)}
    return read_prices(arguments.file, **options)


def read_groups(arguments: Namespace) -> dict[str, list[tuple[str, str]]]:
    """For each value of --by in the rows that --where keeps, the conditions that select it."""
    table = read_table(
        arguments.file, arguments.price[0], encoding=arguments.encoding, sheet=arguments.sheet
    )
    keep_matching(table, _where(arguments))
    columns = list(table.cells.columns)
    by = find_column(columns, arguments.by)
    others = [pair for pair in arguments.where if find_column(columns, pair[0]) != by]
    return {label: [*others, (by, label)] for label in group_labels(table.cells[by], by).unique()}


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
