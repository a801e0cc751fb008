"""A model's draws, with the tables, checks and plots that every model has."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayessearch._checks import whole_number
from bayessearch.data.markets import Markets
from bayessearch.data.tick import grid_phase
from bayessearch.errors import ConvergenceWarning, InputError
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.graphs.variables import Tensor, find, has
from bayessearch.numerics.jit import Array
from bayessearch.reporting.checks import Check, Judged
from bayessearch.reporting.intervals import plot_histograms
from bayessearch.reporting.page import Picture, Section
from bayessearch.results import diagnostics, summary
from bayessearch.results.curves import interval_names
from bayessearch.results.estimate import Result
from bayessearch.results.predictive import empirical_cdfs
from bayessearch.results.summary import SAMPLE_DIMS, Quantity
from bayessearch.results.verdict import MISFIT, Verdict

if TYPE_CHECKING:
    from bayessearch.modelling.model import Model


class Draws:
    """The part of a `Fit` from which its files, its report and its ArviZ groups are made."""

    loo_unit = "price"
    price_group_noun = "markets"

    def __init__(
        self, model: "Model", draws: xr.Dataset, stats: xr.Dataset | None, run: dict[str, Any]
    ) -> None:
        self.model, self.draws, self.stats, self.run = model, draws, stats, run

    @property
    def label(self) -> str:
        return self.run["kind"]

    @property
    def is_prior(self) -> bool:
        return self.stats is None

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The rows of the summary, on which convergence is judged too."""
        own = [
            Quantity(title, self.draws[name], local=self.model.market_dim in self.draws[name].dims)
            for name, title in self.model.reported.items()
        ]
        return sorted([*own, *self.noise_quantities], key=lambda each: each.local)

    @property
    def noise_quantities(self) -> list[Quantity]:
        titles = self.model.observation.reported
        return [Quantity(title, self.draws[name]) for name, title in titles.items()]

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """R-hat, bulk ESS and tail ESS, in the rows of the summary."""
        return summary.convergence(self.quantities)

    def diagnostics(self) -> diagnostics.Diagnostics:
        """Whether the chains converged, judged on the rows of `summary`.

        Returns
        -------
        Diagnostics
            With `ok`, `max_rhat`, `min_ess`, `min_tail_ess`, `divergences` and `advice`.
        """
        if self.stats is None:
            raise InputError("Prior draws are independent and have no diagnostics. Call sample().")
        return diagnostics.diagnose(
            self.convergence,
            self.stats["diverging"].to_numpy(),
            self.run,
            self.model.observation.advice,
        )

    @cached_property
    def converged(self) -> bool:
        return self.is_prior or self.diagnostics().ok

    @property
    def interrupted(self) -> bool:
        """Whether sampling was interrupted or failed, so that these are the draws until then."""
        return self.run.get("stopped") in ("interrupt", "error")

    @property
    def caveat(self) -> str:
        """What has to be said wherever these draws are shown."""
        return "" if self.converged else "chains did not converge"

    @cached_property
    def checks(self) -> list[Judged]:
        """The predictive checks on which the verdict rests."""
        return [Judged(self.check_prices(), "prices", self.price_group_noun)]

    def misfits(self) -> list[str]:
        """The ways in which the model does not describe the data."""
        return [str(each) for each in self.checks if each.is_misfit]

    def warnings(self) -> list[str]:
        """What in the verdict speaks against this fit: its chains, its misfits and other doubts."""
        if self.is_prior:
            return []
        return [*[self.diagnostics().headline] * (not self.converged), *self.misfits()]

    def verdict(self) -> Verdict:
        """Whether it converged, whether it describes the data, and what they do not identify.

        Returns
        -------
        Verdict
            With `converged`, `describes_data`, `misfits`, `doubts` and `not_identified`.
        """
        found, misfits = self.diagnostics(), self.misfits()
        doubts = [each for each in self.warnings() if each not in (found.headline, *misfits)]
        limits: dict[str, list[str]] = {}
        for each in self.quantities:
            if "identified" in each.note and not each.local:
                limits.setdefault(each.note, []).append(each.name)
        return Verdict(found, misfits, doubts, limits)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The economic quantities, with equal-tailed intervals.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
            `at` is the market or the cost. Money is in the unit of prices. `note` repeats the
            `verdict`: what did not converge, a misfit, and what is not identified.
        """
        table = summary.moments(self.quantities, level)
        notes = table.pop("note")
        if self.is_prior:
            return table.assign(note="prior")
        flags = [""] * len(table)
        if not self.converged:
            failed = diagnostics.unconverged(self.convergence)
            flags = np.where(failed, "NOT CONVERGED", "other quantities did not converge").tolist()
        misfit = MISFIT * bool(self.misfits())
        notes = [
            "; ".join(filter(None, [x, misfit, own])) for x, own in zip(flags, notes, strict=True)
        ]
        return table.join(self.convergence[["r_hat", "ess", "tail_ess"]]).assign(note=notes)

    def select(self, draws: int | None = None) -> xr.Dataset:
        """That many evenly spaced draws, or all of them, as one chain."""
        chain, draw = np.divmod(self.positions(draws), self.draws.sizes["draw"])
        picked = self.draws.isel(chain=xr.Variable("at", chain), draw=xr.Variable("at", draw))
        return picked.drop_vars(SAMPLE_DIMS, errors="ignore").rename(at="draw").expand_dims("chain")

    def positions(self, draws: int | None) -> Array:
        """Where the draws of `select` lie when the chains are laid end to end."""
        total = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        kept = total if draws is None else min(total, whole_number("draws", draws, 1))
        return np.linspace(0, total - 1, kept).astype(int)

    def evaluate(self, name: str, draws: xr.Dataset, seed: int = 0) -> Iterator[Array]:
        """A variable of the model at each of the `draws`. An observed one is drawn anew."""
        graph = self.model.graph
        evaluator = Evaluator(graph, [find(graph, name)], draws.data_vars, seed)
        return (found for (found,) in evaluator.each(draws))

    def _moments_at(self, name: str, labels: Sequence[Any], curve: str, level: float) -> Array:
        found = [each for each in self.quantities if each.name == name]
        if hasattr(self, curve):
            found = [Quantity(name, getattr(self, curve)(labels))]
        if not found:
            return np.full((3, len(labels)), np.nan)
        table = summary.moments(found, level).set_index("at").reindex(labels)
        return table[["mean", *interval_names(level)]].to_numpy().T

    def values_at(self, name: str, labels: Sequence[Any], curve: str = "") -> Array:
        """The means of a quantity or a curve, or NaN where this fit has none."""
        return self._moments_at(name, labels, curve, 0.95)[0]

    def limits_at(self, name: str, labels: Sequence[Any], curve: str, level: float) -> Array:
        """The lower and the upper limits of `values_at`, a row each."""
        return self._moments_at(name, labels, curve, level)[1:]

    def price_groups(self) -> dict[Any, Array]:
        """The positions in `model.markets.prices` of each group that `check_prices` compares."""
        markets = self.model.markets
        return dict(zip(markets.labels, markets.split(np.arange(markets.prices.size)), strict=True))

    def check_prices(self, *, draws: int = 1000, seed: int = 0, level: float = 0.95) -> Check:
        """Each market's price CDF against data sets replicated from the fit.

        Parameters
        ----------
        draws : int, default 1000
            How many data sets to replicate.
        seed : int, default 0
        level : float, default 0.95
            The probability of the band.

        Returns
        -------
        Check
            With `table` and `plot()`.
        """
        step, prices = self.model.observation.grids[0].step, self.model.markets.prices
        replicated = np.array([*self.evaluate("price", self.select(draws), seed)])
        phase = grid_phase(prices, step)
        curves = {
            name: empirical_cdfs(prices[rows], replicated[:, rows], step, phase)
            for name, rows in self.price_groups().items()
        }
        return Check.of(self, "prices", curves, (self.model.data.price_label, "CDF"), level)

    @property
    def _judged(self) -> Markets:
        """The prices that `strays` judges."""
        return self.model.markets

    def strays(self, *, draws: int = 100) -> pd.DataFrame:
        """Each price's chance of being stray, with the most doubtful first.

        Parameters
        ----------
        draws : int, default 100
            How many evenly spaced draws to average over.

        Returns
        -------
        pandas.DataFrame
            The market, any period and seller, the price and its `chance`. The index is the `row`
            of `data.frame`. In a panel, a price that a seller keeps is judged once.
        """
        if "stray_share" not in self.draws or not has(self.model.graph, "stray_chance"):
            raise InputError("This model has no stray prices. Use price_error='heaped'.")
        chosen = self.select(draws)
        chance = sum(self.evaluate("stray_chance", chosen)) / chosen.sizes["draw"]
        table = self._judged.frame.assign(chance=np.clip(chance, 0, 1), note=self.caveat)
        return table.sort_values("chance", ascending=False, kind="stable").rename_axis("row")

    @property
    def scored(self) -> dict[str, Array]:
        """The observed variables that LOO scores, with their values."""
        return {"price": self.model.markets.prices}

    def _log_density(self, name: str) -> Tensor:
        """Where markets are summed out, a model also states the density given the drawn ones."""
        graph = self.model.graph
        if has(graph, f"{name}_log_density"):
            return find(graph, f"{name}_log_density")
        return pm.logp(graph[name], graph.rvs_to_values[graph[name]])

    def log_likelihood(self) -> xr.DataArray:
        """The log likelihood of each `loo_unit` at each draw."""
        graph = self.model.graph
        total = sum(map(self._log_density, self.scored))
        return xr.DataArray(
            Evaluator(graph, [total], self.draws.data_vars)(self.draws)[0],
            dims=(*SAMPLE_DIMS, f"left_out_{self.loo_unit}"),
            coords={dim: self.draws[dim] for dim in SAMPLE_DIMS},
        )

    def loo(self) -> Any:
        """PSIS-LOO through ArviZ, leaving out one `loo_unit` at a time.

        Returns
        -------
        arviz.ELPDData
        """
        if not self.diagnostics().ok:
            warn(self.diagnostics().headline, ConvergenceWarning, stacklevel=2)
        return summary.loo(self.log_likelihood().rename(self.loo_unit))

    def plot_parameters(self, *, compare: Sequence[Result] = ()) -> Any:
        """A histogram of each reported quantity that is one number.

        Parameters
        ----------
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.

        Returns
        -------
        array of matplotlib.axes.Axes
        """
        noise = {each.name for each in self.noise_quantities}
        shown = [q for q in self.quantities if len(q.labels) == 1 and q.name not in noise]
        title = f"Parameters (money in {self.model.data.unit_label})"
        return plot_histograms(self, shown or self.noise_quantities, compare, title)

    def sections(self, compare: Sequence[Result]) -> list[Section]:
        """The model's own part of the report."""
        if all(len(each.labels) > 1 for each in self.quantities):
            return []
        picture = Picture.of(self.plot_parameters(compare=compare), "The draws of each parameter.")
        return [Section("Findings", [picture])]

    def differences(self, estimates: Sequence[Result]) -> list[str]:
        """For the report: why these estimates differ from the posterior."""
        return []

    def _preface(self) -> list[str]:
        """Lines that a reader must see before the estimates."""
        return []

    def __repr__(self) -> str:
        table = self.summary()
        shown = table[~np.array([q.local for q in self.quantities for _ in q.labels])]
        state = (
            f"Prior draws; {self.run['unsolved']} had no equilibrium and are left out."
            if self.is_prior
            else str(self.verdict())
        )
        doubts = [f"WARNING: {each}" for each in self.warnings()] if self.is_prior else []
        lines = [state, *doubts, "", *self._preface(), repr(self.model), ""]
        lines.append(shown.to_string(index=False, float_format=lambda value: f"{value:.4g}"))
        if len(shown) < len(table):
            lines.append(f"summary() has {len(table) - len(shown)} more rows.")
        return "\n".join(lines)
