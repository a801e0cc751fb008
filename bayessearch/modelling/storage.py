"""The saved form of a fit: one netCDF file in ArviZ's layout, without pickles."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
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
_COLUMN_OPTIONS = {"firms", "marginal_cost", "covariates", "premiums", "market_type"}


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


def _used_data(model: Any) -> PriceData:
    """With only the roles, the columns that options name, and any that a user's class reads."""
    data, frame = model.data, model.data.frame
    needed = {"market", "period", *data.names}
    needed |= {"posted_price", "posted_scale"} if data.is_adjusted else set()
    for option in _COLUMN_OPTIONS & model.options.keys():
        for name in np.ravel(np.array(model.options[option], dtype=object)):
            needed |= {data.column(name).name} if isinstance(name, str) else set()

    def without(names: list[str]) -> PriceData:
        return replace(data, _frame=frame.drop(columns=names))

    unused = [name for name in frame if name not in needed]
    parts = [model, model.observation, getattr(model, "costs", model)]
    if all(type(each).__module__.startswith("bayessearch.") for each in parts):
        return without(unused)

    def does_without(names: list[str]) -> bool:
        try:
            return bool(type(model)(without(names), **model.options).graph)
        except Exception:  # whatever a user's code raises for a missing column
            return False

    return without(unused if does_without(unused) else [n for n in unused if does_without([n])])


def _checked(run: Mapping[str, Any]) -> list[str]:
    """The groups from which a fit is rebuilt."""
    return ["price_data", run["kind"], *["sample_stats"] * (run["kind"] == "posterior")]


def _checksum(header: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> str:
    found = hashlib.sha256(as_json([header[key] for key in ("model", "options", "run")]).encode())
    for name in sorted(groups):
        found.update(groups[name].attrs.get("facts", "").encode())
        for _, values in sorted(groups[name].data_vars.items()):
            is_text = values.dtype.kind in "OUT"
            found.update(as_json(values.data).encode() if is_text else np.ascontiguousarray(values))
    return found.hexdigest()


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
    groups["price_data"] = _data_group(_used_data(model))
    checked = {name: groups[name] for name in _checked(fit.run)}
    header.attrs["sha256"] = _checksum(header.attrs, checked)
    with replacing(path) as temporary:
        header.to_netcdf(temporary, engine="h5netcdf")
        for name, group in groups.items():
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
        groups = {name: read(name) for name in _checked(run)}
        table, draws, stats = groups["price_data"], groups[run["kind"]], groups.get("sample_stats")
        is_old = header["bayessearch_format"] < FORMAT
        is_ours = header["model"] in MODELS.built_in
        if (
            is_ours and _migrations.is_damaged(draws)
            if is_old
            else header["sha256"] != _checksum(header, groups)
        ):
            raise ValueError("Its content has changed since it was saved.")
        model_class, data = MODELS[header["model"]], _price_data(table)
        options = json.loads(header["options"], object_hook=_decode)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is truncated or damaged. Copy it again or repeat the "
            "fit."
        ) from error
    if is_old:
        run["saved"] = _migrations.record(header, json.loads(table.attrs["facts"]))
    try:
        if "saved" in run:
            model = _migrations.model(model_class, data, options, run["saved"])
        else:
            model = model_class(data, **options)
    except TypeError as error:
        raise InputError(
            f"{path} has options that its model does not take ({error}). Open it with the release "
            "and the classes that saved it."
        ) from error
    return model.make_fit(draws, stats, run)
