"""The files of one fit. The draws are saved first, so that nothing later can lose them."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import pandas as pd

from bayessearch._files import replacing
from bayessearch.modelling.comparison import compare
from bayessearch.modelling.fit import Fit
from bayessearch.reporting.tables import export_table
from bayessearch.results.estimate import Result

Made = TypeVar("Made")


class Output:
    """Making one saves the fit. `failures` says which of the later steps failed, and why."""

    def __init__(self, fit: Fit, folder: Path) -> None:
        self.fit, self._folder = fit, folder
        self.failures: list[str] = []
        self._warnings: list[str] = []
        fit.save(folder / "fit.nc")
        # If the run ends here, an earlier fit's files must not pass for this one's.
        for name in ("summary.csv", "diagnostics.json", "report.html"):
            (folder / name).unlink(missing_ok=True)
        self._earlier = {"comparison.csv", "sensitivity.csv"}
        self._write_table("summary.csv", fit.summary)
        self.attempt("diagnostics.json", self._write_diagnostics)

    def attempt(self, what: str, step: Callable[[], Made]) -> Made | None:
        try:
            return step()
        except Exception as error:
            self.failures.append(f"{what} failed. {type(error).__name__}: {error}")
            self.fit.model.add_notes(self.failures[-1])
            return None

    def _write_table(self, name: str, make: Callable[[], pd.DataFrame]) -> pd.DataFrame | None:
        def write() -> pd.DataFrame:
            export_table(table := make(), self._folder / name)
            self._earlier.discard(name)
            return table

        return self.attempt(name, write)

    def _write_diagnostics(self) -> None:
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in self.fit.diagnostics().items()
        }
        with replacing(self._folder / "diagnostics.json") as temporary:
            temporary.write_text(json.dumps(fields, indent=2), encoding="utf-8")

    def add_the_rest(
        self,
        others: Callable[[], Sequence[Result]] = list,
        sensitivity: Callable[[], pd.DataFrame] | None = None,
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
            page.name, lambda: self.fit.report(page, compare=results, sensitivity=variants)
        )

    def __str__(self) -> str:
        earlier = [path for name in sorted(self._earlier) if (path := self._folder / name).exists()]
        page = self._folder / "report.html"
        return "\n".join(
            [
                f"{self.fit}\n",
                *(f"{path} is from an earlier run." for path in earlier),
                *(f"WARNING: {line}" for line in self._warnings),
                *(f"ERROR: {line}" for line in self.failures),
                f"The report is {page}" if page.exists() else f"The fit is saved in {self._folder}",
            ]
        )
