"""What every model shares: its options, and the way from its equations to a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pymc as pm
import xarray as xr

from bayessearch._checks import positive, whole_number
from bayessearch._text import counted
from bayessearch.costs.prior import CostPrior
from bayessearch.data.markets import Markets
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.data.repeats import likelihood_power, worth
from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import draw_prior, with_deterministics, with_variables
from bayessearch.graphs.variables import Tensor, data, expression, held
from bayessearch.markets.summed import SCALE_PRIOR, TRUSTED_PRICES, Equilibria, SummedMarkets
from bayessearch.modelling.fit import Fit
from bayessearch.modelling.running import MOST_DRAWS, Sampling
from bayessearch.observation.base import Distribution, Observation, PriceLaws, Records
from bayessearch.observation.joint import observe_jointly
from bayessearch.observation.noise import SUMMED, CopiedPrices
from bayessearch.observation.scales import Scales
from bayessearch.parallel.replication import resolve_seed
from bayessearch.registry import OBSERVATIONS, PRIORS
from bayessearch.results.estimate import Estimate
from bayessearch.sampling.target import Run, Target

FitType = TypeVar("FitType", bound=Fit)
_STARTS, _FIRST_DRAWS = 6, 400
Grids = Sequence[tuple[float, float, float]]


class Model(ABC, Generic[FitType]):
    """Data, priors and an observation model. `sample` turns it into a fit.

    A model of your own defines `name`, `title`, `reported` and `equations`. Its draws, checks and
    LOO follow from `equations`, and its flags from the constructor's keywords and docstring.

    Parameters
    ----------
    data : PriceData
    price_error : str, default "heaped"
        How prices are recorded: heaped (default), robust or exact.
    tick : float, optional
        The step in which prices move. By default it is found from the data.
    grids : sequence of (step, offset, weight), optional
        The grids that posted prices heap on, as in 0.01:0:0.4,1:-0.01:0.6. By default they are
        found from the data.
    **options
        The other keywords of a subclass's constructor, which are saved with a fit.

    Attributes
    ----------
    name, title : str
        What saved fits and the command line call the model, and what reports do.
    reported : mapping
        Variables of `equations`, with their names in the summary. Convergence is judged on them.
    market_dim : str or None
        The dimension of parameters that belong to one market alone. None if markets share laws.
    sums_markets : bool
        Whether each market's location and scale are summed out, as `observe_summed` needs.

    Examples
    --------
    >>> class Uniform(bs.Model):
    ...     name, title, reported = "uniform", "Uniform prices", {"top": "highest price"}
    ...
    ...     def equations(self):
    ...         low, high = self.observation.support_ends(self.scales, 0, "market")
    ...         width = pm.Deterministic("top", high, dims="market") - low
    ...         self.observe(bs.PriceLaws.of(lambda f: low[:, None] + width[:, None] * f, 2))
    >>> prior = Uniform(bs.nonsequential.simulate(seed=1)[0]).sample_prior(20, seed=1)
    """

    name: ClassVar[str]
    title: ClassVar[str]
    reported: ClassVar[Mapping[str, str]] = {}
    market_noun: ClassVar[str] = "market"
    market_dim: ClassVar[str | None] = "market"
    fit_class: ClassVar[type[Fit]] = Fit
    sums_markets: ClassVar[bool] = False
    trusted_prices: float = TRUSTED_PRICES
    # For a fit that an earlier release saved, what its model assumed.
    outdated: Sequence[str] = ()

    def __init__(
        self,
        data: PriceData,
        *,
        price_error: str = "heaped",
        tick: float | None = None,
        grids: Grids | None = None,
        **options: Any,
    ) -> None:
        self.data = require_price_data(data)
        tick = positive("tick", data.tick if tick is None else tick, or_zero=True)
        kind = OBSERVATIONS[price_error]
        kind = SUMMED.get(price_error, kind) if self.sums_markets else kind
        self.observation: Observation = kind.of(data, tick, grids)
        self._options = (
            {"price_error": price_error, "tick": tick} | self.observation.options | options
        )
        self._notes: list[str] = []

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments, with priors and tick as they were scaled to the data."""
        return dict(self._options)

    @property
    def notes(self) -> list[str]:
        """What reading the data and setting up the model detected, dropped or suspected."""
        notes, count = [*self.data.notes, *self.markets.notes], self.markets.prices.size
        if self.worth < 1 and not self.outdated:
            notes.append(
                f"Prices persist from one period to the next, so these {count:,} count as "
                f"{self.worth * count:,.0f} independent ones."
            )
        return [*notes, *self._notes]

    def add_notes(self, *notes: str) -> None:
        """Add to what the model's description and a fit's report say."""
        self._notes += notes

    def with_options(self, **changes: Any) -> Self:
        """The same model on the same data, with some options changed."""
        options = self.options
        if any(changes.get(key, options[key]) != options[key] for key in ("price_error", "tick")):
            options.pop("grids", None)
        return type(self)(self.data, **{**options, **changes})

    @cached_property
    def markets(self) -> Markets:
        """The prices by market, without markets that show no distribution."""
        return Markets.of(self.data, tick=self.observation.tick)

    @cached_property
    def scales(self) -> Scales:
        """The `centre`, `low`, `high` and `spread` of each market, without far outliers."""
        return Scales.of(self.markets.prices, self.markets.index, self.observation.tick)

    @cached_property
    def records(self) -> Records:
        """The prices as an observation model takes them."""
        markets, scales = self.markets, self.scales
        rounding = self.observation.rounding(markets)
        return Records(markets.prices, markets.index, rounding, scales.centre, scales.spread)

    @cached_property
    def worth(self) -> float:
        """The share of an independent price that each is worth, where prices persist."""
        return worth(self.markets.frame)

    @property
    def pooled_power(self) -> float:
        """The power on the likelihood of a model in which many markets share one law."""
        return likelihood_power(self.markets.prices.size, self.worth, self.trusted_prices)

    @cached_property
    def summed(self) -> SummedMarkets | None:
        """The sum over each market's location and scale, if this model has one."""
        return self._sum(way) if isinstance(way := self.observation, CopiedPrices) else None

    def _sum(self, observation: CopiedPrices) -> SummedMarkets:
        firms, labels = self.markets.firms(self._options.get("firms")), self.markets.labels
        group = np.zeros(firms.size, int)
        return SummedMarkets(observation, self.records, firms[:, None], group, labels, self.worth)

    def coords(self) -> dict[str, Any]:
        """The labels of each dimension that `equations` uses."""
        return {self.market_dim or "market": self.markets.labels, "observation": self.markets.rows}

    @abstractmethod
    def equations(self) -> None:
        """Add the priors and the equilibrium to the open PyMC model, and `observe` the prices."""

    def observe(self, laws: PriceLaws) -> None:
        """In `equations`: each market's prices follow its row of `laws`, and are then recorded."""
        family, arguments = given = self.observation.distribution(laws, self.records)
        expression("stray_chance", Distribution(*given).stray_chance(self.records.prices))
        if self.worth < 1:
            each = family.log_density(held(self.records.prices), **arguments)
            observe_jointly(
                "price", self.records.prices, each, family.dist(**arguments), self.worth
            )
            return
        prices: Tensor = data("recorded_price", self.records.prices, "observation")
        family("price", **arguments, observed=prices, dims="observation")

    def observe_summed(self, equilibria: Equilibria) -> tuple[Tensor, Tensor]:
        """In `equations`: `SummedMarkets.add_prices`, for markets that share their parameters.

        The option `firms`, if the model has it, gives their numbers of firms.
        """
        if self.summed is None:
            self.require_current("This")
            raise InputError("This model needs sums_markets, and price_error 'heaped' or 'robust'.")
        return self.summed.add_prices(equilibria)

    def require_current(self, what: str) -> None:
        """Refuse `what` if this is the model of a fit that an earlier release saved."""
        if self.outdated:
            raise InputError(
                f"{what} needs the density of the earlier release that saved this fit. Fit the "
                "data again, with fit.model.sample()."
            )

    def _stated(self) -> pm.Model:
        with pm.Model(coords=self.coords(), check_bounds=False, model=None) as graph:
            self.observation.add_priors()
            self.equations()
        return graph

    def build(self) -> pm.Model:
        """A new PyMC model, which `pymc.sample` and `pymc.sample_posterior_predictive` take."""
        self.require_current("build()")
        return self._stated()

    @cached_property
    def graph(self) -> pm.Model:
        """The PyMC model on which this model's fits rest. To change one, use `build`."""
        return self._stated() if self.outdated else self.build()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "graph"}

    def target(self) -> Target:
        """The posterior as the sampler takes it."""
        return Target(self.graph, [self.observation.initial(self.scales)] * _STARTS)

    def complete(self, draws: xr.Dataset, seed: int = 0, prior: bool = False) -> xr.Dataset:
        """Draws of the free variables, with every variable that follows from them."""
        if self.summed and prior:
            own = [each for each in self.graph.deterministics if each.name in SCALE_PRIOR]
            draws = self.summed.from_prior(with_variables(self.graph, own, draws), seed)
        return with_deterministics(self.graph, draws)

    def make_fit(self, draws: xr.Dataset, stats: xr.Dataset | None, run: dict[str, Any]) -> FitType:
        """The fit of complete draws. Prior draws have no sampler's `stats`."""
        return cast(FitType, self.fit_class(self, draws, stats, run))

    def describe(self) -> list[str]:
        """The model's own priors and options in words, with their numbers."""
        return []

    def assumptions(self) -> list[str]:
        """All priors and options in words."""
        shared = [each.describe() for each in (self.summed, self.observation) if each]
        return [*self.outdated] or [*self.describe(), *shared]

    def prior_variants(self) -> dict[str, dict[str, Any]]:
        """Changes of options that put each family of priors on every cost distribution."""
        priors = {key: each for key, each in self._options.items() if isinstance(each, CostPrior)}
        families = [PRIORS[name] for name in PRIORS.built_in] if priors else []
        variants = {
            family.__name__: {
                key: family() for key, own in priors.items() if type(own) is not family
            }
            for family in families
        }
        return variants if {} in variants.values() else {"as given": {}, **variants}

    def assumption_variants(self) -> dict[str, dict[str, Any]]:
        """Changes of options that make or drop an assumption, by the names that a table shows."""
        return {}

    def estimators(self, seed: int | None = 0) -> dict[str, Callable[[], Estimate]]:
        """The paper's own estimators by name, ready to run on this model's data and options."""
        return {}

    def sample(
        self,
        *,
        draws: int | None = None,
        tune: int = 300,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        target_accept: float = 0.85,
        max_depth: int = 7,
        sampler: str = "nutpie",
        cores: int | None = None,
        max_draws: int | None = None,
    ) -> FitType:
        """Draw from the posterior.

        Parameters
        ----------
        draws : int, optional
            Draws in each chain. By default there are 400 at first, and the chains are then
            continued while they fail the diagnostics.
        tune : int, default 300
            Warm-up draws in each chain.
        chains : int, default 4
        seed : int, optional
            The same seed gives the same draws on any number of cores. Another processor or version
            may round differently, and then gives other draws of the same posterior.
        progress : bool, default True
            Show a progress bar, also for any short runs that the fit's report needs.
        target_accept : float, default 0.85
            A higher rate gives smaller steps and fewer divergences.
        max_depth : int, default 7
            A path takes at most 2^`max_depth` gradient steps.
        sampler : {"nutpie", "pymc"}, default "nutpie"
            Whose NUTS to run.
        cores : int, optional
            By default one a chain, if the machine has them.
        max_draws : int, optional
            The length to which chains may be extended: 16,000, or `draws` if that is given.

        Returns
        -------
        Fit
            After an interrupt it has the draws made so far, and `fit.run["stopped"]` says so.
        """
        if max_draws is not None:
            max_draws = whole_number("max_draws", max_draws, 1 if draws is None else draws)
        most = max_draws or (MOST_DRAWS if draws is None else draws)
        first, model = min(_FIRST_DRAWS, most), self.with_options() if self.outdated else self
        settings = tune, chains, resolve_seed(seed), target_accept, max_depth, sampler, cores
        run = Run(first if draws is None else draws, most, *settings)
        given = model.target(), run, model.complete, model.make_fit
        return Sampling(*given, progress, may_thin=draws is None).until_converged()

    def sample_prior(self, draws: int = 1000, *, seed: int | None = None) -> FitType:
        """Draw from the prior. The result plots and checks prices as a posterior fit does.

        These draws leave out what is known about marginal cost, even that it is not negative.
        Where markets are summed out, each keeps its mean price, since a flat prior cannot be drawn.

        Parameters
        ----------
        draws : int, default 1000
        seed : int, optional

        Returns
        -------
        Fit
        """
        count, seed = whole_number("draws", draws, 1), resolve_seed(seed)
        full = self.complete(draw_prior(self.graph, count, seed), seed, prior=True)
        run = {"kind": "prior", "draws": count, "seed": seed}
        # A draw without an equilibrium gives prices no density at all.
        unsolved = np.isnan(self.make_fit(full, None, run).log_likelihood().data[0]).any(axis=1)
        return self.make_fit(
            full.isel(draw=~unsolved), None, run | {"unsolved": int(unsolved.sum())}
        )

    def __repr__(self) -> str:
        head = (
            f"{self.title}: {self.markets.prices.size:,} prices in "
            f"{counted(len(self.markets), self.market_noun)}"
        )
        return "\n".join([head, *(f"- {line}" for line in [*self.assumptions(), *self.notes])])
