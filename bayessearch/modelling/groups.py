"""Fitting many products or regions separately, with a folder for each."""

import hashlib
import json
import re
import shutil
import tempfile
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from bayessearch._caches import package_key
from bayessearch._files import PathLike, as_path, check_output, make_folder, replacing, unused
from bayessearch._progress import progress_bar
from bayessearch._text import counted, listed
from bayessearch.data.grouping import split
from bayessearch.data.price_data import PriceData
from bayessearch.errors import ConvergenceWarning, InputError
from bayessearch.modelling.fit import Fit, uninterrupted
from bayessearch.modelling.model import Model
from bayessearch.modelling.storage import as_json, load
from bayessearch.parallel.identity import code_key
from bayessearch.parallel.replication import resolve_seed
from bayessearch.parallel.workers import run_each
from bayessearch.reporting.tables import write_table

# Fits a model with the given arguments of `sample`, and writes fit.nc and more into a folder.
# It returns the fit, and what failed after the fit was saved.
Writer = Callable[[Model, dict[str, Any], Path], tuple[Fit, list[str]]]

_RECORD, _TABLES = "group.json", ("groups.csv", "summary.csv")
OUTPUTS = (
    "fit.nc",
    "summary.csv",
    "diagnostics.json",
    "report.html",
    "comparison.csv",
    "sensitivity.csv",
)
# A Dask worker may have several threads, and neither PyTensor nor pyplot can be shared by them.
_ONE_AT_A_TIME = threading.Lock()


class GroupFits(Mapping[str, Fit]):
    """The finished groups' fits, each read from its folder when asked for.

    `table` has a row for every group, and `failures` the message of each that failed.
    """

    def __init__(
        self, out: Path, folders: dict[str, str], records: dict[str, Any], failures: dict[str, str]
    ) -> None:
        self._out, self._folders = out, folders
        self.records = {label: records[label] for label in folders if label in records}
        self.failures = dict(sorted(failures.items()))

    def __getitem__(self, label: Any) -> Fit:
        if str(label) not in self.records:
            raise KeyError(self.failures.get(str(label), label))
        return load(self._out / self._folders[str(label)] / "fit.nc")

    def __contains__(self, label: object) -> bool:
        return str(label) in self.records

    def __iter__(self) -> Iterator[str]:
        return iter(self.records)

    def __len__(self) -> int:
        return len(self.records)

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            {"group": label, "status": "failed", "message": self.failures[label]}
            if label in self.failures
            else {"group": label, "folder": folder, **self.records[label]["verdict"]}
            for label, folder in self._folders.items()
        ]
        columns = ["group", "status", "max_rhat", "min_ess", "divergences", "folder", "message"]
        return pd.DataFrame(rows, columns=columns)

    def summary(self) -> pd.DataFrame:
        """The finished groups' summaries, one below the other."""
        rows = [
            {"group": label, **row} for label, own in self.records.items() for row in own["summary"]
        ]
        return pd.DataFrame(rows, columns=None if rows else ["group"])

    def __repr__(self) -> str:
        shown = self.table.drop(columns=["folder", "message"])
        lines = [shown.to_string(index=False, float_format="{:.4g}".format, na_rep="")]
        for message, groups in self.table.query("status != 'failed'").groupby("message")["group"]:
            lines.append(f"{listed(groups)}: {message}")
        return "\n".join(lines + [f"{label} failed: {why}" for label, why in self.failures.items()])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _folder_names(labels: list[str]) -> dict[str, str]:
    """Names that are safe, and distinct even where the file system ignores case."""
    alike = Counter(label.casefold() for label in labels)
    names = {}
    for label in labels:
        safe = re.sub(r"[^A-Za-z0-9_-]+", "_", label)[:60].lstrip("-")
        reserved = re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe)
        plain = safe == label and alike[label.casefold()] == 1 and not reserved
        names[label] = safe if plain else f"{safe}.{_digest(label)[:8]}"
    return names


def _fingerprint(model: Model, settings: Mapping[str, Any]) -> str:
    data, options = model.data, model.options
    rows = pd.util.hash_pandas_object(data.frame.astype(str), index=False).tolist()
    facts = [[*data.frame], dict(data.names), data.tick, data.unit, data.empty_markets, rows]
    classes = [type(each) for each in (model, model.observation, *options.values())]
    return _digest(
        as_json([model.name, options, settings, facts, code_key(classes), package_key()])
    )


def _earlier_record(folder: Path, fingerprint: str) -> Any:
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        whole = all(
            (folder / name).stat().st_size == size for name, size in record["files"].items()
        )
    except (OSError, ValueError, KeyError):
        return None
    return record if whole and record["fingerprint"] == fingerprint else None


def _fit_group(write: Writer, job: "_Job") -> tuple[dict[str, bytes], dict[str, Any]]:
    """Files travel back as bytes, since a worker may be on another machine."""
    with (
        _ONE_AT_A_TIME,
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        fit, failures = write(job.model, job.sampling, Path(folder))
        found = fit.verdict()
        verdict = {
            "status": found.status,
            **{name: found.diagnostics[name] for name in ("max_rhat", "min_ess", "divergences")},
            "message": " ".join([*found.lines[1:], *failures]),
        }
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
        return files, {"verdict": verdict, "summary": fit.summary().to_dict("records")}


class _Job:
    def __init__(
        self, label: str, model: Model, sampling: dict[str, Any], fingerprint: str
    ) -> None:
        self.label, self.model, self.fingerprint = label, model, fingerprint
        # A group's draws depend on its name, not on which other groups there are.
        seed = sampling.get("seed")
        own = None if seed is None else int(_digest(f"{resolve_seed(seed)} {label}")[:7], 16)
        self.sampling = {**sampling, "seed": own, "progress": False}


def _store(folder: Path, files: dict[str, bytes], record: dict[str, Any], keep: bool) -> None:
    """The record goes first and returns last, so that it marks a whole folder."""
    if keep and (folder / "fit.nc").exists():
        aside = make_folder(unused(folder / "earlier"))
        for path in filter(Path.exists, map(folder.joinpath, (*OUTPUTS, _RECORD))):
            shutil.copy2(path, aside)
    (folder / _RECORD).unlink(missing_ok=True)
    record["files"] = {name: len(content) for name, content in files.items()}
    for name, content in {**files, _RECORD: as_json(record).encode()}.items():
        with replacing(folder / name) as temporary:
            temporary.write_bytes(content)


def fit_groups(
    makers: Mapping[str, Callable[[], Model]],
    write: Writer,
    out: PathLike,
    sampling: dict[str, Any],
    *,
    outputs: Mapping[str, Any],
    overwrite: bool | None,
    inputs: Sequence[PathLike] = (),
    workers: int | None,
    client: Any,
    scheduler: str | None,
    progress: bool,
) -> GroupFits:
    """Fit the model that each group's maker returns. `outputs` are the options of `write`.

    An earlier fit that differs is refused or replaced, as `overwrite` says. With None it is kept
    in a subfolder.
    """
    top, folders = as_path(out), _folder_names(sorted(makers))
    for name in _TABLES:
        check_output(top / name, inputs=inputs)
    if (top / "fit.nc").exists():
        raise InputError(f"{top} holds a single fit and its summary. Choose another folder.")
    records, failures, jobs = {}, {}, []
    settings = {**{key: sampling[key] for key in sorted(sampling.keys() - {"cores"})}, **outputs}
    if client is None and scheduler is None and len(makers) > 1:
        cores = joblib.cpu_count()
        sampling = {"cores": max(cores // min(workers or cores, len(makers)), 1), **sampling}
    for label, folder in folders.items():
        try:
            model = makers[label]()
        except Exception as error:
            failures[label] = f"{type(error).__name__}: {error}"
            continue
        fingerprint = _fingerprint(model, settings)
        if record := _earlier_record(top / folder, fingerprint):
            records[label] = record
            continue
        for name in (*OUTPUTS, _RECORD) if (top / folder).exists() else ():
            check_output(top / folder / name, inputs=inputs)
        if overwrite is False and (top / folder / "fit.nc").exists():
            raise InputError(
                f"{top / folder} has a fit of other data, options or code. Give --overwrite to "
                "replace it, or another --out."
            )
        jobs.append(_Job(label, model, sampling, fingerprint))
    if progress and records:
        print(f"Skipping {counted(len(records), 'finished group')}.", flush=True)
    outcomes = run_each(partial(_fit_group, write), jobs, workers, client, scheduler)
    for position, result, failure in progress_bar(
        outcomes, "Fitting groups", progress, total=len(jobs)
    ):
        job = jobs[position]
        if failure is None:
            record = {**result[1], "group": job.label, "fingerprint": job.fingerprint}
            try:
                _store(top / folders[job.label], result[0], record, keep=overwrite is None)
                records[job.label] = record
            except (OSError, InputError) as error:
                failure = f"Its files could not be written: {error}"
        if failure is not None:
            failures[job.label] = failure
    fits = GroupFits(top, folders, records, failures)
    # A run in which a group that had a fit now fails leaves the earlier tables as they were.
    failed = not records or any((top / folders[label] / "fit.nc").exists() for label in failures)
    for name, table in zip(_TABLES, (fits.table, fits.summary()), strict=True):
        if not (failed and (top / name).exists()):
            write_table(table, top / name)
    return fits


def _sample_and_save(model: Model, sampling: dict[str, Any], folder: Path) -> tuple[Fit, list[str]]:
    fit = uninterrupted(model.sample(**sampling))
    fit.save(folder / "fit.nc")
    return fit, []


def fit_by(
    data: PriceData,
    by: str,
    model: Callable[[PriceData], Model],
    *,
    out: PathLike,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    **sampling: Any,
) -> GroupFits:
    """Fit each value of the column `by` separately, and save the fits in the folder `out`.

    A group that fails stops no other. A rerun skips a finished group, unless its data, its options
    or the code changed. The earlier fit then moves to the group's subfolder `earlier`.

    Parameters
    ----------
    data : PriceData
    by : str
    model : type or callable
        A model class, or a function from a group's data to a model.
    out : path
    workers : int, optional
        How many local processes to use. By default one a core.
    client, scheduler : optional
        A Dask client, or a scheduler's address, to use in their place.
    progress : bool, default True
    **sampling
        Keywords of `Model.sample`.

    Returns
    -------
    GroupFits
        A mapping from groups to fits, with `table`, `failures` and `summary()`.

    Examples
    --------
    >>> frame = bs.nonsequential.simulate(seed=1)[0].frame.assign(region=np.repeat(["N", "S"], 175))
    >>> data = bs.read_prices(frame, price="price", market="market")
    >>> fits = bs.fit_by(data, "region", bs.NonsequentialSearch, out="fits", workers=1, seed=1)
    >>> sorted(fits)
    ['N', 'S']
    """
    if unknown := sampling.keys() - signature(Model.sample).parameters.keys():
        raise InputError(
            f"sample() has no argument {listed(sorted(unknown))}. Give a model's options as in "
            "lambda group: NonsequentialSearch(group, firms=8)."
        )
    if not callable(model):
        raise InputError("model must be a model class, or a function from data to a model.")
    fits = fit_groups(
        {label: partial(model, group) for label, group in split(data, by).items()},
        _sample_and_save,
        out,
        sampling,
        outputs={},
        overwrite=None,
        workers=workers,
        client=client,
        scheduler=scheduler,
        progress=progress,
    )
    if fits.failures:
        warnings.warn(f"These groups failed: {listed(fits.failures)}. See failures.", stacklevel=2)
    for word, fault, kind in (
        ("NOT CONVERGED", "These groups did not converge", ConvergenceWarning),
        ("MISFIT", "The model does not describe these groups well", UserWarning),
    ):
        if len(groups := fits.table["group"][fits.table["status"].str.contains(word)]):
            warnings.warn(f"{fault}: {listed(groups)}. See table.", kind, stacklevel=2)
    return fits
