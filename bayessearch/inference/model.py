"""What every model shares: its options, and the way from a PyMC model to a fit."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import xarray as xr

from bayessearch._checks import whole_number
from bayessearch._text import counted
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import ConvergenceWarning
from bayessearch.inference.diagnostics import SPLIT_R_HAT
from bayessearch.inference.fit import Fit
from bayessearch.inference.replication import resolve_seed
from bayessearch.inference.whitening import STARTS
from bayessearch.observation.settings import Observation
from bayessearch.priors import CostPrior, Hermite, Mixture

if TYPE_CHECKING:
    import pymc as pm

FitType = TypeVar("FitType", bound=Fit)


class Model(ABC, Generic[FitType]):
    """Data, priors and an observation model. `sample` turns it into a fit."""

    name: ClassVar[str]
    title: ClassVar[str]
    market_noun: ClassVar[str] = "market"
    _fit_class: type[FitType]
    _starts: ClassVar[int] = STARTS
    markets: Markets

    def __init__(self, data: PriceData, price_error: str, tick: float | None) -> None:
        self.data = require_price_data(data)
        self.observation = Observation(price_error, data.tick if tick is None else tick)
        self._options: dict[str, Any] = {"price_error": price_error, "tick": self.observation.tick}
        self._notes: list[str] = []

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, with priors and tick as they were scaled to the data."""
        return dict(self._options)

    @property
    def notes(self) -> list[str]:
        """What reading the data and setting up the model detected, dropped or suspected."""
        return [*self.data.notes, *self.markets.notes, *self._notes]

    @property
    def _cheap_to_repeat(self) -> bool:
        return True

    @property
    def _default_draws(self) -> int:
        return 1000

    def with_options(self, **changes: Any) -> Self:
        """The same model on the same data, with some options changed."""
        return type(self)(self.data, **{**self._options, **changes})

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

    def _rescale(self, model: "pm.Model", mode: xr.Dataset) -> bool:
        """Suit the coordinates of `build()` to a mode, and say whether they changed."""
        return False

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
        sampler: str = "nutpie",
        cores: int | None = None,
    ) -> FitType:
        """Draw from the posterior with NUTS: nutpie's, or PyMC's own with `sampler="pymc"`.

        `draws` is 1,000 by default. If that default narrowly fails the diagnostics, the run is
        repeated once, twice as long and with smaller steps; `fit.run` records it. A pooled model of
        more than 60 markets or periods takes 2,000 draws at once instead.
        A draw of nutpie takes at most 2^`max_depth` steps, which keeps early tuning short.
        """
        from bayessearch.inference.sampling import Run, run_nuts

        def attempt(run: Run, **facts: Any) -> FitType:
            sampled, stats, record = run_nuts(
                self.build(), self._sampled(), run, progress, self._starts, self._rescale
            )
            return self._fit(
                self._complete(sampled, np.random.default_rng(run.seed)), stats, record | facts
            )

        run = Run(
            self._default_draws if draws is None else draws,
            tune,
            chains,
            resolve_seed(seed),
            target_accept,
            max_depth,
            sampler,
            cores,
        )
        fit = attempt(run)
        first = fit.diagnostics()
        # Chains in different modes are to be reported, not sampled until they happen to agree.
        if (
            draws is None
            and not first.ok
            and first.max_rhat <= SPLIT_R_HAT
            and self._cheap_to_repeat
        ):
            if progress:
                print(f"{first.headline} Sampling again, twice as long.", flush=True)
            longer = replace(
                run,
                draws=2 * run.draws,
                tune=2 * run.tune,
                target_accept=(1 + run.target_accept) / 2,
            )
            fit = attempt(longer, first_attempt=first.headline)
        if not fit.diagnostics().ok:
            warnings.warn(str(fit.diagnostics()), ConvergenceWarning, stacklevel=2)
        for warning in fit.warnings():
            warnings.warn(warning, UserWarning, stacklevel=2)
        return fit

    def sample_prior(self, draws: int = 1000, *, seed: int | None = None) -> FitType:
        """Draw from the prior. The result plots and checks prices as a posterior fit does.

        What is known about marginal cost, even that it is not negative, counts as data: these
        draws do not use it.
        """
        from bayessearch.inference.sampling import draw_prior

        seed = resolve_seed(seed)
        sampled = draw_prior(self.build(), self._sampled(), whole_number("draws", draws, 1), seed)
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
