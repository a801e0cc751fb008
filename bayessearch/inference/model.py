"""What every model shares: its options, and the way from a PyMC model to a fit."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import xarray as xr

from bayessearch._checks import whole_number
from bayessearch._text import counted
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import ConvergenceWarning
from bayessearch.inference.fit import Fit
from bayessearch.inference.replication import resolve_seed
from bayessearch.observation.choice import observation_for
from bayessearch.priors import CostPrior, Hermite, Mixture
from bayessearch.sampling.target import Run, Target

if TYPE_CHECKING:
    import pymc as pm

FitType = TypeVar("FitType", bound=Fit)


class Model(ABC, Generic[FitType]):
    """Data, priors and an observation model. `sample` turns it into a fit."""

    name: ClassVar[str]
    title: ClassVar[str]
    market_noun: ClassVar[str] = "market"
    _fit_class: type[FitType]
    markets: Markets

    def __init__(
        self, data: PriceData, price_error: str, tick: float | None, grids: Iterable[Any] | None
    ) -> None:
        self.data = require_price_data(data)
        self.observation = observation_for(data, price_error, tick, grids)
        self._options: dict[str, Any] = {
            "price_error": price_error,
            "tick": self.observation.tick,
            **self.observation.options,
        }
        self._notes: list[str] = []

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, with priors and tick as they were scaled to the data."""
        return dict(self._options)

    @property
    def notes(self) -> list[str]:
        """What reading the data and setting up the model detected, dropped or suspected."""
        return [*self.data.notes, *self.markets.notes, *self._notes]

    def with_options(self, **changes: Any) -> Self:
        """The same model on the same data, with some options changed."""
        options = self.options
        if any(
            changes.get(name, options[name]) != options[name] for name in ("price_error", "tick")
        ):
            options.pop("grids", None)
        return type(self)(self.data, **{**options, **changes})

    @abstractmethod
    def build(self) -> "pm.Model":
        """The PyMC model."""

    @abstractmethod
    def _sampled(self) -> list[str]:
        """The variables of `build()` that are kept from sampling."""

    @abstractmethod
    def _complete(
        self, draws: xr.Dataset, rng: np.random.Generator, prior: bool = False
    ) -> xr.Dataset:
        """Add what follows from the sampled variables. Kernels do it faster than a second graph."""

    @abstractmethod
    def _assumptions(self) -> list[str]:
        """The priors and options in words, with their numbers."""

    def _target(self, market_step: bool) -> Target:
        """The posterior as a sampler takes it, which may or may not have a market step."""
        return Target(self.build(), self._sampled())

    def _prior_variants(self) -> dict[str, dict[str, Any]]:
        """Changes of options that put each family of priors on every cost distribution."""
        priors = {
            name: value for name, value in self._options.items() if isinstance(value, CostPrior)
        }
        if not priors:
            return {"default": {}}
        return {
            family.__name__: {
                name: family() for name, own in priors.items() if not isinstance(own, family)
            }
            for family in (Mixture, Hermite)
        }

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Any]]:
        """The paper's own estimators by name, ready to run on this model's data and options."""
        return {}

    def assumptions(self) -> list[str]:
        return [*self._assumptions(), self.observation.describe()]

    def _fit(self, draws: xr.Dataset, stats: xr.Dataset | None, run: dict[str, Any]) -> FitType:
        return self._fit_class(self, draws, stats, run)

    def sample(
        self,
        *,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        target_accept: float = 0.85,
        max_depth: int = 7,
        sampler: str = "pymc",
        cores: int | None = None,
        max_draws: int | None = None,
    ) -> FitType:
        """Draw from the posterior.

        Parameters
        ----------
        draws : int, optional
            Draws in each chain. By default there are 1,000 at first, and the chains are continued
            to twice their length for as long as they fail the diagnostics, up to `max_draws`.
        tune : int, default 500
            Warm-up draws in each chain.
        chains : int, default 4
        seed : int, optional
            The same seed gives the same draws on any number of cores.
        progress : bool, default True
        target_accept : float, default 0.85
            A higher rate gives smaller steps and fewer divergences.
        max_depth : int, default 7
            A path takes at most 2^`max_depth` gradient steps.
        sampler : {"pymc", "nutpie"}, default "pymc"
            Whose NUTS makes the gradient steps. With PyMC's, another step between them moves each
            market between its own modes.
        cores : int, optional
            By default one a chain, if the machine has them.
        max_draws : int, optional
            The length to which chains may be extended: 16,000, or `draws` if that is given.

        Returns
        -------
        Fit
            After an interrupt it has the draws made so far, and `fit.run["stopped"]` says so.
        """
        from bayessearch.inference.extending import FIRST_DRAWS, MOST_DRAWS, sample_until_converged

        if max_draws is not None:
            max_draws = whole_number("max_draws", max_draws, 1 if draws is None else draws)
        most = max_draws or (MOST_DRAWS if draws is None else draws)
        run = Run(
            min(FIRST_DRAWS, most) if draws is None else draws,
            most,
            tune,
            chains,
            resolve_seed(seed),
            target_accept,
            max_depth,
            sampler,
            cores,
        )
        fit = sample_until_converged(
            replace(self._target(run.has_market_step), initial=self.observation.initial),
            run,
            lambda sampled: self._complete(sampled, np.random.default_rng(run.seed)),
            self._fit,
            progress,
            may_thin=draws is None,
        )
        if not fit.diagnostics().ok or fit.interrupted:
            warnings.warn(str(fit.diagnostics()), ConvergenceWarning, stacklevel=2)
        for warning in fit.warnings():
            warnings.warn(warning, UserWarning, stacklevel=2)
        return fit

    def sample_prior(self, draws: int = 1000, *, seed: int | None = None) -> FitType:
        """Draw from the prior. The result plots and checks prices as a posterior fit does.

        What is known about marginal cost, even that it is not negative, counts as data: these
        draws do not use it.
        """
        from bayessearch.sampling.posterior import draw_prior

        seed = resolve_seed(seed)
        sampled = draw_prior(self._target(market_step=False), whole_number("draws", draws, 1), seed)
        full = self._complete(sampled, np.random.default_rng(seed), prior=True)
        solved = self._solved(full)
        record = {
            "kind": "prior",
            "draws": int(draws),
            "seed": seed,
            "unsolved": int((~solved).sum()),
        }
        return self._fit(full.isel(draw=solved), None, record)

    def _solved(self, draws: xr.Dataset) -> np.ndarray:
        """Which prior draws have an equilibrium."""
        cost = draws["marginal_cost" if "marginal_cost" in draws else "lowest_cost"].to_numpy()[0]
        return np.isfinite(cost.reshape(len(cost), -1)).all(axis=1)

    def __repr__(self) -> str:
        head = (
            f"{self.title}: {self.markets.prices.size:,} prices in "
            f"{counted(len(self.markets), self.market_noun)}"
        )
        return "\n".join([head, *(f"- {line}" for line in [*self.assumptions(), *self.notes])])
