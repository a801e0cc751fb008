"""From parsed flags to data and to keyword arguments."""

import importlib
import inspect
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

from bayessearch._files import as_path
from bayessearch.data.columns import find_column
from bayessearch.data.grouping import group_labels
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.reading.files import read_table
from bayessearch.reading.reader import AlreadyRead, naming, read_prices
from bayessearch.reading.rows import drop_totals, keep_matching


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


def _source(arguments: Namespace) -> Any:
    return arguments.file[0] if len(arguments.file) == 1 else arguments.file


def read_data(arguments: Namespace, rows: AlreadyRead | None = None) -> PriceData:
    """The prices of the files, or of some `rows` of them, in their markets."""
    options = {**given(arguments, read_prices), "where": {} if rows else _where(arguments)}
    if options.get("period_order") == ["file"]:
        options["period_order"] = "file"
    data = read_prices(rows or _source(arguments), **options)
    places = [getattr(arguments, name) for name in ("latitude", "longitude", "km")]
    if places == [None] * 3 and not arguments.linkage:
        return data
    from bayessearch.data.locations import markets_from_coordinates, with_coordinates

    if None not in places[:2] and arguments.km is None and not arguments.linkage:
        return with_coordinates(data, **given(arguments, with_coordinates))
    if None in places:
        raise InputError("Markets from coordinates need all of --latitude, --longitude and --km.")
    return markets_from_coordinates(data, **given(arguments, markets_from_coordinates))


def read_groups(arguments: Namespace) -> dict[str, AlreadyRead]:
    """For each value of --by, its rows among those that --where keeps."""
    source, where = _source(arguments), _where(arguments)
    asked = [arguments.by, arguments.period, arguments.seller, *where, *(arguments.market or ())]
    with naming(source):
        table = read_table(
            source,
            arguments.price[0],
            encoding=arguments.encoding,
            sheet=arguments.sheet,
            named="file" in asked,
        )
        keep_matching(table, where, arguments.dayfirst)
        columns = list(table.cells.columns)
        by = find_column(columns, arguments.by)
        drop_totals(table, find_column(columns, arguments.price[0]), [by], arguments.decimal)
        groups = table.cells.groupby(group_labels(table.cells[by], by), sort=False)
    # These may name any group's rows, so no group's fit holds them.
    print(*table.notes, sep="\n")
    found = {}
    for label, cells in groups:
        notes = [f"Kept the {len(cells):,} rows where {by}={label}."]
        found[label] = AlreadyRead(source, replace(table, cells=cells, notes=notes))
    return found


def adjust(arguments: Namespace, data: PriceData) -> PriceData:
    from bayessearch.data.homogenising import homogenise
    from bayessearch.data.quality import remove_quality

    if arguments.characteristic or arguments.fixed_effect or arguments.logs:
        data = homogenise(
            data,
            characteristics=arguments.characteristic,
            fixed_effects=arguments.fixed_effect,
            log=arguments.logs,
            keep_levels=arguments.keep_levels,
        )
    if arguments.quality:
        data = remove_quality(
            data, arguments.quality, within_market=False if arguments.across_markets else None
        )
    return data
