"""The saved form of a fit: one netCDF file in ArviZ's layout, without pickles."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayessearch
from bayessearch._files import PathLike, replacing
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.priors import CostPrior, saved_form

FORMAT = 2


@dataclass(frozen=True, eq=False)
class SavedFit:
    model: str
    data: PriceData
    options: dict[str, Any]
    run: dict[str, Any]
    draws: xr.Dataset
    sample_stats: xr.Dataset | None


def _encode(value: Any) -> Any:
    if isinstance(value, CostPrior):
        return saved_form(value)
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, np.generic):
        return value.item()
    return None if pd.isna(value) is True else str(value)


def as_json(value: Any) -> str:
    return json.dumps(value, default=_encode)


def _decode(value: dict[str, Any]) -> Any:
    return range(*value["range"]) if value.keys() == {"range"} else value


def _data_group(data: PriceData) -> xr.Dataset:
    """Columns are numbered, since a user's names need not be valid in netCDF."""
    frame = data.frame
    variables = {}
    for position, (_, column) in enumerate(frame.items()):
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
            values = column.to_numpy()
            values = values.view(np.int64) if values.dtype.kind == "M" else values
        else:
            values = np.array([as_json(cell) for cell in column.tolist()], dtype=object)
        variables[f"column_{position}"] = ("row", values)
    facts = {
        "columns": [[name, str(dtype)] for name, dtype in frame.dtypes.items()],
        "names": dict(data.names),
        "notes": data.notes,
        "tick": data.tick,
        "unit": data.unit,
        "source": data.source,
        "empty_markets": data.empty_markets,
        "keeps_narrow_markets": data._keeps_narrow_markets,
        "tables": {title: table.to_dict("list") for title, table in data.tables.items()},
    }
    return xr.Dataset(variables, attrs={"facts": as_json(facts)})


def _price_data(group: xr.Dataset) -> PriceData:
    facts = json.loads(group.attrs["facts"])
    columns = {}
    for position, (name, dtype) in enumerate(facts["columns"]):
        values = group[f"column_{position}"].to_numpy()
        if values.dtype.kind in "OUT":
            cells = pd.Series([json.loads(cell) for cell in values], dtype=object)
            try:
                columns[name] = cells.astype(dtype)
            except (TypeError, ValueError):  # a type that this pandas cannot rebuild stays text
                columns[name] = cells
        else:
            columns[name] = pd.Series(
                values.view(dtype) if dtype.startswith("datetime") else values
            )
    return PriceData(
        pd.DataFrame(columns),
        facts["names"],
        tuple(facts["notes"]),
        facts["tick"],
        facts["unit"],
        facts["source"],
        facts["empty_markets"],
        {title: pd.DataFrame(table) for title, table in facts["tables"].items()},
        facts.get("keeps_narrow_markets", True),  # format 1 kept them, and does not say so
    )


def write_fit(
    path: PathLike,
    model: str,
    data: PriceData,
    options: Mapping[str, Any],
    run: Mapping[str, Any],
    groups: Mapping[str, xr.Dataset],
) -> Path:
    header = xr.Dataset(
        attrs={
            "bayessearch_format": FORMAT,
            "bayessearch_version": bayessearch.__version__,
            "model": model,
            "options": as_json(options),
            "run": as_json(run),
        }
    )
    with replacing(path) as temporary:
        header.to_netcdf(temporary, engine="h5netcdf")
        for name, group in {**groups, "price_data": _data_group(data)}.items():
            # Padding for markets with fewer firms fills the large arrays, and compresses well.
            packed = {
                key: {"zlib": True, "complevel": 1}
                for key, values in group.items()
                if values.ndim > 3
            }
            group.drop_encoding().to_netcdf(
                temporary, mode="a", group=name, engine="h5netcdf", encoding=packed
            )
    return Path(path)


def read_fit(path: PathLike) -> SavedFit:
    def read(group: str | None) -> xr.Dataset:
        return xr.load_dataset(path, group=group, engine="h5netcdf")

    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        header = read(None).attrs
        if "bayessearch_format" not in header:
            raise InputError(f"{path} is a netCDF file, but not a fit that bayessearch saved.")
        if header["bayessearch_format"] > FORMAT:
            raise InputError(
                f"{path} has format {header['bayessearch_format']}, which is newer than this "
                f"release's format {FORMAT}. Upgrade bayessearch to open it."
            )
        run = json.loads(header["run"])
        return SavedFit(
            header["model"],
            _price_data(read("price_data")),
            json.loads(header["options"], object_hook=_decode),
            run,
            read(run["kind"]),
            read("sample_stats") if run["kind"] == "posterior" else None,
        )
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is truncated or damaged. Copy it again or repeat the "
            "fit."
        ) from error
