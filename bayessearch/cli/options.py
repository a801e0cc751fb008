"""From parsed flags to data and to keyword arguments."""

import importlib
import inspect
import sys
from argparse import Namespace
from typing import Any

from bayessearch._files import as_path
from bayessearch.data.grouping import group_labels
from bayessearch.data.price_data import PriceData
from bayessearch.data.reader import keep_matching, read_prices
from bayessearch.data.tables import find_column, read_table
from bayessearch.errors import InputError


def import_plugin(plugin: str) -> None:
    """A file's folder joins the path, so that worker processes can import it too."""
    name = plugin
    if plugin.endswith(".py"):
        path = as_path(plugin).resolve()
        if not path.is_file():
            raise InputError(f"There is no plugin file {plugin}.")
        sys.path.insert(0, str(path.parent))
        name = path.stem
    try:
        importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"The plugin {plugin} cannot be imported: {error}.") from error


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
