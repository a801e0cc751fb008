"""One judgement of a fit, which every place that shows the fit repeats."""

from dataclasses import dataclass
from typing import Any

from bayessearch._text import listed
from bayessearch.results.diagnostics import Diagnostics

MISFIT = "the model does not describe these data well"


@dataclass(frozen=True)
class Verdict:
    """Whether a fit converged, whether it describes the data, and what they do not identify.

    Attributes
    ----------
    diagnostics : Diagnostics
    misfits : list of str
        The ways in which the model does not describe the data.
    doubts : list of str
        The fit's other warnings.
    not_identified : dict
        For each reason, the reported quantities that the data tell poorly or not at all.
    """

    diagnostics: Diagnostics
    misfits: list[str]
    doubts: list[str]
    not_identified: dict[str, list[str]]

    @property
    def converged(self) -> bool:
        return self.diagnostics.ok

    @property
    def describes_data(self) -> bool:
        return not self.misfits

    @property
    def status(self) -> str:
        """The verdict in a word or two."""
        return ("converged" if self.converged else "NOT CONVERGED") + ", MISFIT" * any(self.misfits)

    @property
    def findings(self) -> list[str]:
        """A sentence or two on each point but convergence."""
        limits = self.not_identified.items()
        return [
            *(self.misfits or ["The predictive checks find no misfit."]),
            *self.doubts,
            *(f"Take care with {listed(map(repr, names))} ({why})." for why, names in limits),
        ]

    @property
    def lines(self) -> list[str]:
        """The whole verdict."""
        return [self.diagnostics.headline, *self.diagnostics.advice, *self.findings]

    def as_dict(self) -> dict[str, Any]:
        """The diagnostics' fields and the verdict's own."""
        own = ("status", "describes_data", "misfits", "doubts", "not_identified")
        return {**self.diagnostics, **{name: getattr(self, name) for name in own}}

    def __str__(self) -> str:
        warned = {*self.misfits, *self.doubts}
        lines = ("WARNING: " * (line in warned) + line for line in self.findings)
        return "\n".join([str(self.diagnostics), *lines])
