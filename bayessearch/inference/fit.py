"""What every fit can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch import _compat
from bayessearch._checks import whole_number
from bayessearch._files import PathLike
from bayessearch.data.tick import grid_phase
from bayessearch.errors import ConvergenceWarning, InputError
from bayessearch.inference import diagnostics, storage, summary
from bayessearch.inference.predictive import Check, check_samples
from bayessearch.inference.summary import Quantity
from bayessearch.numerics.jit import Array

if TYPE_CHECKING:
    from bayessearch.reporting.page import Section

Draw = dict[str, Any]


class Fit(ABC):
    """Draws from a model's posterior or prior, with the tables, checks and plots made of them."""

    loo_unit = "price"
    _price_group_noun = "markets"

    def __init__(
        self, model: Any, draws: xr.Dataset, stats: xr.Dataset | None, run: dict[str, Any]
    ) -> None:
        self.model = model
        self.run = run
        self._draws = draws
        self._stats = stats

    @abstractmethod
    def _quantities(self) -> list[Quantity]:
        """The rows of the summary, on which convergence is judged too."""

    @abstractmethod
    def _replicate_prices(self, draw: Draw, rng: np.random.Generator) -> Array:
        """New prices in the places of `model.markets.prices`."""

    @abstractmethod
    def _log_likelihood(self, draw: Draw) -> Array:
        """One value for each `loo_unit`."""

    @abstractmethod
    def _sections(self, compare: Sequence[Any]) -> list["Section"]:
        """The model's own part of the report."""

    @property
    def label(self) -> str:
        return self.run["kind"]

    @property
    def _is_prior(self) -> bool:
        return self._stats is None

    def _groups(self) -> dict[str, xr.Dataset]:
        markets = self.model.markets
        observed = xr.Dataset(
            {"price": ("observation", markets.prices)},
            coords={
                "observation": markets.rows,
                "observation_market": ("observation", np.asarray(markets.labels)[markets.index]),
            },
        )
        stats = {} if self._stats is None else {"sample_stats": self._stats}
        return {self.label: self._draws, **stats, "observed_data": observed}

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container."""
        return _compat.container(self._groups())

    @cached_property
    def _reported(self) -> list[Quantity]:
        return self._quantities()

    def _noise_quantities(self) -> list[Quantity]:
        titles = self.model.observation.variables
        return [Quantity(title, self._draws[name]) for name, title in titles.items()]

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return summary.convergence(self._reported)

    def diagnostics(self) -> diagnostics.Diagnostics:
        """`ok`, `max_rhat`, `min_ess`, `divergences` and `advice`."""
        if self._stats is None:
            raise InputError("Prior draws are independent and have no diagnostics. Call sample().")
        return diagnostics.diagnose(
            self._convergence,
            self._stats["diverging"].to_numpy(),
            self.run,
            self.model.observation.advice,
        )

    @cached_property
    def converged(self) -> bool:
        return self._is_prior or self.diagnostics().ok

    @property
    def interrupted(self) -> bool:
        """Whether sampling was interrupted, so that these are the draws made until then."""
        return self.run.get("stopped") == "interrupt"

    @property
    def caveat(self) -> str:
        """What has to be said wherever these draws are shown."""
        return "" if self.converged else "chains did not converge"

    def warnings(self) -> list[str]:
        """Doubts about the model, as opposed to the sampler."""
        return []

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Economic quantities with equal-tailed intervals. `at` is the market or the cost."""
        table = summary.moments(self._reported, level)
        notes = table.pop("note")
        if self._is_prior:
            return table.assign(note="prior")
        if not self.converged:
            failed = diagnostics.unconverged(self._convergence)
            flag = np.where(failed, "NOT CONVERGED", "other quantities did not converge")
            notes = (flag + ("; " + notes).where(notes != "", "")).astype(str)
        return table.join(self._convergence[["r_hat", "ess"]]).assign(note=notes)

    def _each_draw(self, count: int | None = None) -> Iterator[Draw]:
        """Plain arrays for every draw, or for `count` evenly spaced ones."""
        arrays = {str(name): values.to_numpy() for name, values in self._draws.items()}
        shape = self._draws.sizes["chain"], self._draws.sizes["draw"]
        for flat in self._thinned(count):
            where = np.unravel_index(flat, shape)
            yield {name: values[where] for name, values in arrays.items()}

    def _thinned(self, count: int | None) -> Array:
        total = self._draws.sizes["chain"] * self._draws.sizes["draw"]
        kept = total if count is None else min(total, whole_number("draws", count, 1))
        return np.linspace(0, total - 1, kept).astype(int)

    def _select(self, flat: Array) -> xr.Dataset:
        """Some draws, by their flat positions, as one chain."""
        chain, draw = np.divmod(flat, self._draws.sizes["draw"])
        picked = self._draws.isel(
            chain=xr.Variable("sample", chain), draw=xr.Variable("sample", draw)
        )
        return picked.drop_vars(["chain", "draw"]).rename(sample="draw").expand_dims("chain")

    def _value(self, name: str, labels: Sequence[Any]) -> Array:
        """Means of a reported quantity, for plots that lay this fit over another."""
        means = self.summary().set_index(["quantity", "at"])["mean"]
        return np.array([means.get((name, label), np.nan) for label in labels])

    def _differences(self, estimates: Sequence[Any]) -> list[str]:
        """For the report: why these estimates differ from the posterior."""
        return []

    def _price_groups(self) -> dict[Any, Array]:
        markets = self.model.markets
        return dict(zip(markets.labels, markets.split(np.arange(markets.prices.size)), strict=True))

    def check_prices(self, *, draws: int = 1000, seed: int = 0, level: float = 0.95) -> Check:
        """Each market's price CDF against data sets replicated from the fit."""
        rng = np.random.default_rng(seed)
        step, prices = self.model.observation.grids[0].step, self.model.markets.prices
        replicated = np.array(
            [self._replicate_prices(draw, rng) for draw in self._each_draw(draws)]
        )
        return check_samples(
            {
                name: (prices[rows], replicated[:, rows])
                for name, rows in self._price_groups().items()
            },
            tick=step,
            phase=grid_phase(prices, step),
            level=level,
            title=f"{self.label.capitalize()} predictive check of prices",
            axis=self.model.data.price_label,
            caveat=self.caveat,
        )

    def log_likelihood(self) -> xr.DataArray:
        """The log likelihood of each `loo_unit` at each draw."""
        values = np.array([self._log_likelihood(draw) for draw in self._each_draw()])
        shape = self._draws.sizes["chain"], self._draws.sizes["draw"], -1
        return xr.DataArray(
            values.reshape(shape),
            dims=("chain", "draw", f"left_out_{self.loo_unit}"),
            coords={dim: self._draws[dim] for dim in summary.SAMPLE_DIMS},
        )

    def loo(self) -> Any:
        """PSIS-LOO through ArviZ, leaving out one `loo_unit` at a time."""
        if not self.diagnostics().ok:
            warn(self.diagnostics().headline, ConvergenceWarning, stacklevel=2)
        likelihood = xr.Dataset({self.loo_unit: self.log_likelihood()})
        idata = _compat.container({"posterior": self._draws, "log_likelihood": likelihood})
        total = likelihood.sizes["chain"] * likelihood.sizes["draw"]
        efficiency = min(float(self._convergence["ess"].median()) / total, 1.0)
        return _compat.arviz().loo(idata, pointwise=True, reff=efficiency)

    def save(self, path: PathLike) -> Path:
        """One netCDF file with the draws, the data and the options. `bayessearch.load` opens it."""
        return storage.write_fit(
            path, self.model.name, self.model.data, self.model.options, self.run, self._groups()
        )

    def report(
        self,
        path: PathLike,
        *,
        compare: Sequence[Any] = (),
        sensitivity: pd.DataFrame | None = None,
    ) -> Path:
        """One self-contained HTML page.

        `compare` adds estimates or the truth of a simulation, and `sensitivity` the table of
        `bayessearch.sensitivity`.
        """
        from bayessearch.reporting.report import write_report

        return write_report(self, path, compare, sensitivity)

    def __repr__(self) -> str:
        table = self.summary()
        shown = table[~np.array([q.local for q in self._reported for _ in q.labels])]
        state = (
            f"Prior draws; {self.run['unsolved']} had no equilibrium and are left out."
            if self._is_prior
            else str(self.diagnostics())
        )
        lines = [
            state,
            *(f"WARNING: {warning}" for warning in self.warnings()),
            "",
            repr(self.model),
            "",
        ]
        lines.append(shown.to_string(index=False, float_format=lambda value: f"{value:.4g}"))
        if len(shown) < len(table):
            lines.append(f"summary() has {len(table) - len(shown)} more rows.")
        return "\n".join(lines)


def uninterrupted(fit: Fit) -> Fit:
    """The fit, for a caller with more fits to make: an interrupt is meant for those too."""
    if fit.interrupted:
        raise KeyboardInterrupt
    return fit
