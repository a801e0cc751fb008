"""Whether the chains can be trusted, and what to do if not."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

R_HAT, ESS = 1.01, 400
LOCAL_R_HAT, LOCAL_ESS = 1.05, 100
DIVERGENT_SHARE = 0.005
SPLIT_R_HAT = 1.2

_STOPS = {
    "interrupt": "Sampling was interrupted after {draws:,} draws a chain, which are kept.",
    "error": "Sampling failed after {draws:,} draws a chain, which are kept. {error}",
    "divergent": "Draws diverged even with target_accept={target_accept:.3f}.",
    "limit": "The chains were extended to their limit of {max_draws:,} draws (max_draws).",
    "split": "The chains were extended to {draws:,} draws, and stopped: they stay far apart.",
}


@dataclass(frozen=True)
class Diagnostics(Mapping[str, Any]):
    """The worst R-hat, bulk ESS and tail ESS of all reported rows. Fields also read as keys."""

    ok: bool
    max_rhat: float
    min_ess: float
    divergences: int
    advice: list[str]
    min_tail_ess: float

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    @property
    def headline(self) -> str:
        return (
            f"{'Converged' if self.ok else 'NOT CONVERGED'}: largest R-hat {self.max_rhat:.3f}, "
            f"smallest bulk ESS {self.min_ess:,.0f}, smallest tail ESS {self.min_tail_ess:,.0f}, "
            f"{self.divergences} divergent draws."
        )

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {line}" for line in self.advice)])


def _disagreeing(table: pd.DataFrame) -> pd.Series:
    return ~table["fixed"] & ~(table["r_hat"] <= np.where(table["local"], LOCAL_R_HAT, R_HAT))


def _least_ess(table: pd.DataFrame) -> pd.Series:
    return np.minimum(table["ess"], table["tail_ess"])


def _scarce(table: pd.DataFrame) -> pd.Series:
    return ~table["fixed"] & ~(_least_ess(table) >= np.where(table["local"], LOCAL_ESS, ESS))


def unconverged(table: pd.DataFrame) -> pd.Series:
    return _disagreeing(table) | _scarce(table)


def diagnose(
    table: pd.DataFrame, diverging: np.ndarray, run: Mapping[str, Any], remedies: Sequence[str]
) -> Diagnostics:
    """Judge the table that `summary.convergence` makes. `remedies` are added if it fails."""
    advice = []
    varying = table[~table["fixed"]]
    disagreeing, scarce = table[_disagreeing(table)], table[_scarce(table)]
    if varying["r_hat"].isna().all():
        advice.append(
            "R-hat needs at least two chains that move. Sample again with chains=4 and more draws."
        )
    elif len(disagreeing):
        worst = disagreeing.loc[disagreeing["r_hat"].fillna(np.inf).idxmax()]
        advice.append(
            f"The chains disagree on {len(disagreeing)} of {len(table)} quantities, most on "
            f"{worst['name']} (R-hat {worst['r_hat']:.3f}). Raise tune and draws."
        )
        if worst["r_hat"] > SPLIT_R_HAT:
            advice.append(
                "A gap this large suggests several modes. Compare the chains before pooling "
                "them; a known marginal cost or a narrower prior may choose between them."
            )
    if len(scarce):
        worst = scarce.loc[_least_ess(scarce).fillna(0).idxmin()]
        advice.append(
            f"There are too few effective draws of {len(scarce)} quantities, fewest of "
            f"{worst['name']} ({worst['ess']:.0f} in the bulk, {worst['tail_ess']:.0f} in the "
            "tails). Raise draws."
        )
    if diverging.mean() >= DIVERGENT_SHARE:
        advice.append(
            f"{diverging.mean():.1%} of the draws diverged, so part of the posterior may be "
            "missing. A higher target_accept or a known marginal cost may help."
        )
    ok = not advice
    if run.get("stopped") in _STOPS:
        advice.insert(0, _STOPS[run["stopped"]].format(**run))
    if not ok:
        advice += remedies
    bulk, tail = map(float, varying[["ess", "tail_ess"]].min())
    return Diagnostics(ok, float(varying["r_hat"].max()), bulk, int(diverging.sum()), advice, tail)
