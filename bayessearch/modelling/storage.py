"""The saved form of a fit: one netCDF file in ArviZ's layout, without pickles."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayessearch
from bayessearch._files import PathLike, as_path, replacing
from bayessearch.costs.prior import CostPrior, as_prior, saved_form
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.modelling import _migrations, arviz_groups
from bayessearch.modelling.draws import Draws
from bayessearch.registry import MODELS, OBSERVATIONS, PRIORS

FORMAT = 3


def _encode(value: Any) -> Any:
    if isinstance(value, CostPrior):
        return saved_form(value)
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return None if pd.isna(value) is True else str(value)


def as_json(value: Any) -> str:
    return json.dumps(value, default=_encode)


def _decode(value: dict[str, Any]) -> Any:
    if value.keys() >= {"kind", "cost_range"}:
        return as_prior("A saved prior", value)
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
                # pandas 2 would spell out a missing cell of pandas 3's text type.
                columns[name] = cells.astype(dtype).where(cells.notna(), None)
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
    )


def write_fit(path: PathLike, fit: Draws) -> Path:
    model, groups = fit.model, arviz_groups.stored(fit)
    priors = [(PRIORS, each) for each in model.options.values() if isinstance(each, CostPrior)]
    parts: list[Any] = [(MODELS, model), (OBSERVATIONS, model.observation), *priors]
    for registry, part in parts:
        if not registry.knows(part):
            warnings.warn(
                f"{type(part).__name__} is saved under the name {part.name!r}. For load to find "
                "it, give the class a name of its own, and call bayessearch.register on it.",
                stacklevel=3,
            )
    header = xr.Dataset(
        attrs={
            "bayessearch_format": FORMAT,
            "bayessearch_version": bayessearch.__version__,
            "model": model.name,
            "options": as_json(model.options),
            "assumptions": as_json(model.assumptions()),
            "run": as_json(fit.run),
        }
    )
    with replacing(path) as temporary:
        header.to_netcdf(temporary, engine="h5netcdf")
        for name, group in {**groups, "price_data": _data_group(model.data)}.items():
            # Padding for markets with fewer firms fills the large arrays, and compresses well.
            packed = {
                key: {"zlib": True, "complevel": 1}
                for key, values in group.items()
                if values.ndim > 3
            }
            group.drop_encoding().to_netcdf(
                temporary, mode="a", group=name, engine="h5netcdf", encoding=packed
            )
    return as_path(path)


def load(path: PathLike) -> Any:
    """Open a fit that `save` wrote.

    A class of your own that the fit uses must be registered first. Opening a file runs no code
    that the file holds.

    Parameters
    ----------
    path : path

    Returns
    -------
    Fit

    Examples
    --------
    >>> model = bs.NonsequentialSearch(bs.nonsequential.simulate(seed=1)[0])
    >>> again = bs.load(model.sample_prior(10, seed=1).save("fit.nc"))
    """
    path = as_path(path)

    def read(group: str | None) -> xr.Dataset:
        return xr.load_dataset(path, group=group, engine="h5netcdf")

    if not path.is_file():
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
        model_class, table = MODELS[header["model"]], read("price_data")
        data, options = _price_data(table), json.loads(header["options"], object_hook=_decode)
        draws = read(run["kind"])
        stats = read("sample_stats") if run["kind"] == "posterior" else None
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is truncated or damaged. Copy it again or repeat the "
            "fit."
        ) from error
    if header["bayessearch_format"] < FORMAT:
        run["saved"] = _migrations.record(header, json.loads(table.attrs["facts"]))
    if "saved" in run:
        return _migrations.model(model_class, data, options, run["saved"]).make_fit(
            draws, stats, run
        )
    return model_class(data, **options).make_fit(draws, stats, run)
