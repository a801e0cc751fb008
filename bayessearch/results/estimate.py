"""What every frequentist estimate can do, including its bootstrap."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayessearch._checks import fraction, one_of
from bayessearch._text import counted, listed
from bayessearch.errors import ConvergenceWarning, InputError
from bayessearch.numerics.jit import Array
from bayessearch.parallel.replication import replicate
from bayessearch.results.curves import as_costs, interval_names
from bayessearch.results.effects import Effects
from bayessearch.results.summary import labels_of


class Result(Protocol):
    """What a table or a plot shows beside a fit: an estimate, a bootstrap, a fit or a truth."""

    @property
    def label(self) -> str: ...

    @property
    def caveat(self) -> str: ...

    def values_at(self, name: str, labels: Sequence[Any], curve: str = "") -> Array: ...


class PointValues(ABC):
    """An estimate or a truth, which has one value for each quantity that it knows."""

    @property
    def caveat(self) -> str:
        return ""

    @abstractmethod
    def named_values(self) -> dict[str, xr.DataArray]:
        """Values under the names that fits use, each with at most one dimension."""

    def values_at(self, name: str, labels: Sequence[Any], curve: str = "") -> Array:
        """NaN where this result has nothing to say."""
        if hasattr(self, curve):
            return getattr(self, curve)(labels).to_numpy()
        named = self.named_values().get(name)
        known = (
            {}
            if named is None
            else dict(zip(labels_of(named), named.to_numpy().ravel(), strict=True))
        )
        return np.array([known.get(label, np.nan) for label in labels], dtype=float)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(PointValues):
    """What a published estimator returns.

    Attributes
    ----------
    label : str
    converged, on_boundary : bool
    notes : tuple of str
        What was done about ties and outliers, and what lies on a boundary.
    """

    label: str
    converged: bool
    on_boundary: bool = False
    notes: tuple[str, ...] = ()

    published_interval = "percentile"

    @property
    def possible_changes(self) -> tuple[str, ...]:
        costs = "marginal_cost", "marginal_cost_change", "tax", "tax_rate", "valuation_response"
        search = "search_cost_scale", "informed_share"
        return "firms", "added_firms", "merge", *search, *costs, "price_cap", "market", "weights"

    @abstractmethod
    def resampled(self, rng: np.random.Generator) -> "Estimate":
        """The same estimator on one bootstrap sample."""

    @property
    def caveat(self) -> str:
        return "" if self.converged else "did not converge"

    def announced(self) -> Self:
        """This estimate, after a warning if it did not converge."""
        if not self.converged:
            warn(
                f"{self.label} did not converge. {' '.join(self.notes)}",
                ConvergenceWarning,
                stacklevel=3,
            )
        return self

    def changed(self, original: Any, **changes: Any) -> Effects:
        """One sample of a counterfactual, in the markets of the `original` of this replication."""
        raise InputError(
            f"{self.label} gives no single market's search costs to change. Use the counterfactual "
            "of a fit or of nonsequential.mle, or dynamic.entry_effects."
        )

    def counterfactual(self, *, level: float = 0.95, **changes: Any) -> Effects:
        """The new equilibrium at this estimate. That of its `bootstrap()` adds intervals.

        Parameters
        ----------
        level : float, default 0.95
        **changes
            As for the model's fit, except for `draws` and covariates.

        Returns
        -------
        Counterfactual
        """
        if unknown := changes.keys() - set(self.possible_changes):
            raise InputError(
                f"A counterfactual of {self.label} takes {listed(self.possible_changes, 20)}; "
                f"got {listed(sorted(unknown))}."
            )
        found = self.changed(self, **changes)
        caveat = "; ".join(filter(None, [self.caveat, found.caveat]))
        return replace(found, label=self.label, caveat=caveat, level=fraction("level", level))

    def marks(self, curve: str) -> tuple[ArrayLike, ArrayLike] | None:
        """The points that a plot shows in place of a curve, if only those are estimated."""
        return None

    def summary(self) -> pd.DataFrame:
        """The estimates, in the rows of a fit's summary."""
        rows = [
            (name, label, value, self.caveat)
            for name, values in self.named_values().items()
            for label, value in zip(labels_of(values), values.to_numpy().ravel(), strict=True)
        ]
        return pd.DataFrame(rows, columns=["quantity", "at", "estimate", "note"])

    def bootstrap(
        self,
        replications: int = 200,
        *,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> "Bootstrap":
        """Repeat the estimator on resampled data.

        Parameters
        ----------
        replications : int, default 200
        seed : int, optional
        workers : int, optional
            How many local processes to use. By default one a core.
        client, scheduler : optional
            A Dask client, or a scheduler's address, to use in their place.
        progress : bool, default True

        Returns
        -------
        Bootstrap
        """
        done = replicate(
            partial(_one_replicate, self),
            replications,
            seed=seed,
            workers=workers,
            client=client,
            scheduler=scheduler,
            progress=progress,
        )
        if not done.results:
            raise InputError(
                f"All {replications} bootstrap replications failed. The first: {done.failures[0]}"
            )
        if done.failures:
            warn(
                f"{len(done.failures)} of {replications} bootstrap replications failed; see "
                ".failures.",
                ConvergenceWarning,
                stacklevel=2,
            )
        return Bootstrap(self, list(done.results.values()), done.failures, done.seed)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "DID NOT CONVERGE"
        head = f"{self.label}: {state}{', on a boundary' if self.on_boundary else ''}"
        table = (
            self.summary()
            .drop(columns="note")
            .to_string(index=False, max_rows=30, float_format=lambda value: f"{value:.4g}")
        )
        return "\n".join([head, *(f"- {note}" for note in self.notes), table])


def _one_replicate(estimate: Estimate, rng: np.random.Generator) -> Estimate:
    again = estimate.resampled(rng)
    if not again.converged:
        raise RuntimeError("the estimator did not converge")
    return again


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """An estimate with its replications. It goes wherever the estimate does, and adds intervals."""

    estimate: Estimate
    replicates: list[Estimate]
    failures: dict[int, str]
    seed: int

    @property
    def label(self) -> str:
        return self.estimate.label

    @property
    def caveat(self) -> str:
        return ", ".join(filter(None, [self.estimate.caveat, self._failures_in_words]))

    @property
    def _failures_in_words(self) -> str:
        return f"{counted(self.failed, 'replication')} failed" if self.failed else ""

    @property
    def failed(self) -> int:
        return len(self.failures)

    @property
    def notes(self) -> tuple[str, ...]:
        total = len(self.replicates) + self.failed
        return (
            *self.estimate.notes,
            f"Bootstrap: {counted(total, 'replication')}, of which {self.failed} failed.",
        )

    def __getattr__(self, name: str) -> Any:
        """The estimate's curve methods, each giving a row a replication."""
        if not name.endswith(("_cdf", "_pdf")) or not hasattr(self.estimate, name):
            raise AttributeError(f"A bootstrap has no attribute {name!r}")
        return lambda points, **where: xr.concat(
            [getattr(each, name)(points, **where) for each in self.replicates], "replication"
        )

    def counterfactual(self, *, level: float = 0.95, **changes: Any) -> Effects:
        """The estimate's counterfactual, with percentile intervals from the replications."""
        point = self.estimate.counterfactual(level=level, **changes)
        caveat = "; ".join(filter(None, [point.caveat, self._failures_in_words]))
        point = replace(point, caveat=caveat)
        return point.around([each.changed(self.estimate, **changes) for each in self.replicates])

    def _limits(
        self, centre: Array, draws: Array, level: float, interval: str | None
    ) -> tuple[Array, Array]:
        tail = (1 - fraction("level", level)) / 2
        table = pd.DataFrame(draws)
        # An interval from the few replications that reach a point would be too narrow.
        enough = np.where(table.count() >= max(2, len(table) / 2), 0, np.nan)
        if (
            one_of(
                "interval", interval or self.estimate.published_interval, ("normal", "percentile")
            )
            == "normal"
        ):
            reach = -ndtri(tail) * table.std().to_numpy() + enough
            return centre - reach, centre + reach
        low, high = table.quantile([tail, 1 - tail]).to_numpy() + enough
        return low, high

    def band(
        self,
        points: ArrayLike,
        *,
        curve: str = "search_cost_cdf",
        level: float = 0.95,
        interval: str | None = None,
        **where: Any,
    ) -> pd.DataFrame:
        """A curve with its pointwise band.

        Parameters
        ----------
        points : array_like
        curve : str, default "search_cost_cdf"
            The name of one of the estimate's curves.
        level : float, default 0.95
            The probability of an interval.
        interval : {"normal", "percentile"}, optional
            By default as published.
        **where
            Keywords of that curve, such as `market`.

        Returns
        -------
        pandas.DataFrame
        """
        at = as_costs(points)
        centre = getattr(self.estimate, curve)(at, **where).to_numpy()
        limits = self._limits(centre, getattr(self, curve)(at, **where).to_numpy(), level, interval)
        low, high = np.clip(limits, 0, 1 if curve.endswith("_cdf") else None)
        lower, upper = interval_names(level)
        return pd.DataFrame(
            {"at": at, "estimate": centre, lower: low, upper: high, "note": self.caveat}
        )

    def values_at(self, name: str, labels: Sequence[Any], curve: str = "") -> Array:
        return self.estimate.values_at(name, labels, curve)

    def _draws(self, name: str, labels: Sequence[Any], curve: str = "") -> Array:
        return np.array([each.values_at(name, labels, curve) for each in self.replicates])

    def limits_at(self, name: str, labels: Sequence[Any], curve: str, level: float) -> Array:
        """The lower and the upper limits of `values_at`, a row each."""
        centre, draws = self.values_at(name, labels, curve), self._draws(name, labels, curve)
        limits = np.array(self._limits(centre, draws, level, None))
        return limits.clip(0, 1) if curve.endswith("_cdf") else limits

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates with bootstrap standard errors and intervals."""
        table = self.estimate.summary().drop(columns="note")
        lower, upper = interval_names(level)
        for name, rows in table.groupby("quantity", sort=False):
            draws = self._draws(str(name), rows["at"].tolist())
            table.loc[rows.index, "se"] = pd.DataFrame(draws).std().to_numpy()
            table.loc[rows.index, [lower, upper]] = np.transpose(
                self._limits(rows["estimate"].to_numpy(), draws, level, None)
            )
        return table.assign(note=self.caveat)

    def __repr__(self) -> str:
        return f"{self.estimate!r}\n{self.notes[-1]} summary() has the intervals."


def as_results(compare: Result | Sequence[Result]) -> list[Result]:
    return list(compare) if isinstance(compare, Sequence) else [compare]


def point_estimate(result: Result) -> Result:
    return result.estimate if isinstance(result, Bootstrap) else result
