"""The files of one fit. The draws are saved first, so that nothing later can lose them."""

import json
import math
import shutil
import tempfile
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import compress
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bayessearch._files import check_output, replacing, unused
from bayessearch.errors import InputError
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.groups import OUTPUTS
from bayessearch.modelling.tables import compare
from bayessearch.reporting.tables import write_table
from bayessearch.results.estimate import Result

Made = TypeVar("Made")


def check_folder(folder: Path, arguments: Namespace) -> None:
    """Before sampling: refuse a folder whose outputs could not be written, or must be kept."""
    flags: dict[str, Any] = {"file": [], "compare": True, "bootstrap": 0, "sensitivity": False}
    flags |= vars(arguments)
    optional = flags["compare"] or flags["bootstrap"], flags["sensitivity"]
    for name in (*OUTPUTS[:4], *compress(OUTPUTS[4:], optional)):
        check_output(folder / name, inputs=flags["file"])
    if (folder / "fit.nc").exists() and not arguments.overwrite:
        raise InputError(f"{folder} has an earlier fit. Give --overwrite, or another --out.")


class Output:
    """Making one saves the fit. `failures` says which of the later steps failed, and why.

    Beside an earlier fit, the files go to a subfolder until all of them are written.
    """

    def __init__(self, fit: Fit, folder: Path) -> None:
        self.fit, self._folder, self._final = fit, folder, folder
        self.failures: list[str] = []
        self._warnings: list[str] = []
        if any((folder / name).exists() for name in OUTPUTS[:4]):
            self._folder = unused(folder / ("interrupted" if fit.interrupted else "unfinished"))
        if not self.attempt("fit.nc", lambda: fit.save(self._folder / "fit.nc")):
            self._folder = Path(tempfile.mkdtemp(prefix="bayessearch-"))
            fit.save(self._folder / "fit.nc")
        self._earlier = set(OUTPUTS[4:])
        self._write_table("summary.csv", fit.summary)
        self.attempt("diagnostics.json", self._write_diagnostics)

    def _replace_the_earlier(self) -> None:
        """All are staged first, so that a file that is locked or too large replaces none."""
        with ExitStack() as staged:
            for path in self._folder.iterdir():
                shutil.copyfile(path, staged.enter_context(replacing(self._final / path.name)))
        shutil.rmtree(self._folder)
        self._folder = self._final

    def attempt(self, what: str, step: Callable[[], Made]) -> Made | None:
        try:
            return step()
        except Exception as error:
            self.failures.append(f"{what} failed. {type(error).__name__}: {error}")
            self.fit.model.add_notes(self.failures[-1])
            return None

    def _write_table(self, name: str, make: Callable[[], pd.DataFrame]) -> pd.DataFrame | None:
        def write() -> pd.DataFrame:
            write_table(table := make(), self._folder / name)
            self._earlier.discard(name)
            return table

        return self.attempt(name, write)

    def _write_diagnostics(self) -> None:
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in self.fit.verdict().as_dict().items()
        }
        with replacing(self._folder / "diagnostics.json") as temporary:
            temporary.write_text(json.dumps(fields, indent=2), encoding="utf-8")

    def add_the_rest(
        self,
        others: Callable[[], Sequence[Result]] = list,
        sensitivity: Callable[[], pd.DataFrame] | None = None,
        purchase: float | None = None,
    ) -> None:
        """Write the comparison with `others`, the sensitivity table and the report."""
        results = self.attempt("The comparison", others) or []
        if (
            results
            and self._write_table("comparison.csv", lambda: compare(self.fit, *results)) is None
        ):
            results = []
        self._warnings = [f"{each.label}: {each.caveat}" for each in results if each.caveat]
        variants = (
            None if sensitivity is None else self._write_table("sensitivity.csv", sensitivity)
        )
        page = self._folder / "report.html"
        self.attempt(
            page.name,
            lambda: self.fit.report(page, compare=results, sensitivity=variants, purchase=purchase),
        )
        if self._folder != self._final and not (self.failures or self.fit.interrupted):
            self.attempt("Replacing the earlier outputs", self._replace_the_earlier)

    def __str__(self) -> str:
        earlier = [path for name in sorted(self._earlier) if (path := self._folder / name).exists()]
        page = self._folder / "report.html"
        return "\n".join(
            [
                f"{self.fit}\n",
                *(f"{path} is from an earlier run." for path in earlier),
                *(f"WARNING: {line}" for line in self._warnings),
                *(f"ERROR: {line}" for line in self.failures),
                *[f"The fit is saved in {self._folder}"]
                * (self._folder != self._final or not page.exists()),
                *[f"The report is {page}"] * page.exists(),
            ]
        )
