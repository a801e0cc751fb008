"""PyMC pieces that turn any equilibrium price law into a law of recorded prices."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none

from bayessearch.graphs.kernel_op import fixed, kernel_op, varying, whole
from bayessearch.observation import cells, kernels
from bayessearch.observation.rounding import Rounding

_BY_COMPONENT, _WEIGHTS = varying("laws", "components"), varying("rows", "components")
_MIXTURE = {
    "prices": varying("prices"),
    "widths": fixed("prices", "bins"),
    "shares": fixed("prices", "bins"),
    "law": whole("prices"),
    "centres": _BY_COMPONENT,
    "variances": _BY_COMPONENT,
    "weights": _WEIGHTS,
}
# density = the sum over bins of share * P(bin) / width, under a mixture of Student-t laws.
mixture_density = kernel_op(
    kernels.mixture_density, **_MIXTURE, returns={"density": varying("prices")}
)
# Its logarithm, and the gradient of their sum, which the same sweep gives almost for free.
_with_score = kernel_op(
    kernels.mixture_with_score,
    **_MIXTURE,
    returns={
        "log_density": varying("prices"),
        "by_price": varying("prices"),
        "by_centre": _BY_COMPONENT,
        "by_variance": _BY_COMPONENT,
        "by_weight": _WEIGHTS,
    },
)
# centre = the middle of a cell, and variance = (0.8 times its width)^2 + noise^2.
components = kernel_op(
    cells.components,
    quantiles=varying("laws", "levels"),
    noise=varying("laws"),
    stray_centre=varying("laws"),
    stray_scales=varying("laws", "kinds"),
    weights=fixed("rows", "components"),
    returns={"centres": _BY_COMPONENT, "variances": _BY_COMPONENT},
)


def mixture_log_density(prices: Any, *inputs: Any) -> Any:
    return _with_score(prices, *inputs)[0]


class PriceDistribution:
    """Base of the price laws: `Law(name, ...)` inside a model, `Law.dist(...)` outside one.

    A subclass gives its parameters' gufunc `signature`, and `_parameters`, `_quantile` and
    `_cdf_and_log_pdf`. With a positive `tick`, draws are rounded to it and the log density is
    that of the price's bin: its probability divided by the tick. `tick` may also be a `Rounding`
    to several grids.
    """

    signature: str

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        parameters, options = cls._arguments(*args, **kwargs)
        return pm.CustomDist(name, *parameters, **options)

    @classmethod
    def dist(cls, *args: Any, **kwargs: Any) -> Any:
        parameters, options = cls._arguments(*args, **kwargs)
        return pm.CustomDist.dist(*parameters, **options)

    @staticmethod
    def _parameters(*args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError

    @staticmethod
    def _quantile(u: Any, *parameters: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        raise NotImplementedError

    @staticmethod
    def _conditions(*parameters: Any) -> list[Any]:
        return []

    @classmethod
    def _draw(cls, size: Any, *parameters: Any) -> Any:
        return cls._quantile(pm.Uniform.dist(size=size), *parameters)

    @classmethod
    def _logp(cls, price: Any, rounding: Rounding | None, *parameters: Any) -> Any:
        if rounding is None:
            return cls._cdf_and_log_pdf(price, *parameters)[1]
        return pt.log(cls._density(price, rounding, *parameters))

    @classmethod
    def _cdf_by_grid(cls, edges: Any, *parameters: Any) -> Any:
        """The CDF at prices whose last axis runs over grids."""
        cdf = cls._cdf_and_log_pdf(pt.moveaxis(edges, -1, 0), *parameters)[0]
        return pt.moveaxis(cdf, 0, -1)

    @classmethod
    def _density(cls, price: Any, rounding: Rounding | None, *parameters: Any) -> Any:
        if rounding is None:
            return pt.exp(cls._cdf_and_log_pdf(price, *parameters)[1])
        price = cls._beside(price, parameters)
        widths, shares = rounding.bins(price, pt)
        above, below = (
            cls._cdf_by_grid(price[..., None] + side * widths / 2, *parameters) for side in (1, -1)
        )
        return ((above - below) * (shares / pt.where(widths > 0, widths, 1))).sum(axis=-1)

    @classmethod
    def _elementwise(cls, parameters: Sequence[Any]) -> list[Any]:
        axes = cls.signature[1:-1].split("),(")
        return [parameter for parameter, own in zip(parameters, axes, strict=True) if not own]

    @classmethod
    def _beside(cls, price: Any, parameters: Sequence[Any]) -> Any:
        """Prices with as many axes as their parameters, so that grids can have one more."""
        return pt.atleast_Nd(price, n=max(each.ndim for each in cls._elementwise(parameters)))

    @classmethod
    def density(cls, price: Any, *args: Any, tick: Any = 0.0, **kwargs: Any) -> Any:
        """The density itself, for mixtures: its logarithm has no gradient where it is zero."""
        return cls._density(
            pt.as_tensor(price), _as_rounding(tick), *cls._parameters(*args, **kwargs)
        )

    @classmethod
    def log_density(cls, price: Any, *args: Any, tick: Any = 0.0, **kwargs: Any) -> Any:
        """The log density, without checks of the parameters."""
        return cls._logp(pt.as_tensor(price), _as_rounding(tick), *cls._parameters(*args, **kwargs))

    @classmethod
    def _arguments(
        cls, *args: Any, tick: Any = 0.0, **kwargs: Any
    ) -> tuple[list[Any], dict[str, Any]]:
        options = {key: kwargs.pop(key) for key in _PYMC_OPTIONS if key in kwargs}
        given = _as_rounding(tick) or ()

        def apart(inputs: Sequence[Any]) -> tuple[Rounding | None, Sequence[Any]]:
            return Rounding(*inputs[: len(given)]) if given else None, inputs[len(given) :]

        def draw(*inputs: Any) -> Any:
            (rounding, own), size = apart(inputs[:-1]), inputs[-1]
            if rv_size_is_none(size):
                size = pt.broadcast_shape(*cls._elementwise(own))
            price = cls._draw(size, *own)
            return rounding.rounded(price, pm.Uniform.dist(size=size), pt) if rounding else price

        def checked(value: Any, own: Sequence[Any]) -> Any:
            conditions = cls._conditions(*own)
            if not conditions:
                return value
            return pm.distributions.dist_math.check_parameters(
                value, *conditions, msg=f"valid parameters of {cls.__name__}"
            )

        def logp(price: Any, *inputs: Any) -> Any:
            rounding, own = apart(inputs)
            return checked(cls._logp(price, rounding, *own), own)

        def logcdf(price: Any, *inputs: Any) -> Any:
            rounding, own = apart(inputs)
            if rounding is None:
                return checked(pt.log(cls._cdf_and_log_pdf(price, *own)[0]), own)
            by_grid = cls._cdf_by_grid(rounding.upper_edges(cls._beside(price, own), pt), *own)
            return checked(pt.log((by_grid * rounding.grids[:, 2]).sum(axis=-1)), own)

        return [*given, *cls._parameters(*args, **kwargs)], {
            "dist": draw,
            "logp": logp,
            "logcdf": logcdf,
            "signature": f"{'(),(),(),(grid,three),' if given else ''}{cls.signature}->()",
            "class_name": cls.__name__,
            **options,
        }


def _as_rounding(tick: Any) -> Rounding | None:
    if np.isscalar(tick) and tick == 0:
        return None
    parts = tick if isinstance(tick, Rounding) else (0, 0, tick, [[1, 0, 1]])
    return Rounding(*(pt.as_tensor(part).astype("float64") for part in parts))


_PYMC_OPTIONS = ("observed", "dims", "shape", "size", "initval", "transform", "rng")


def over_prices(function: Callable[..., Any], *arrays: Any) -> list[Any]:
    """Apply an Op that takes vectors to arrays of any shapes that broadcast."""
    full = pt.broadcast_arrays(*map(pt.as_tensor, arrays))
    results = function(*(array.ravel() for array in full))
    return [
        result.reshape(full[0].shape, ndim=full[0].ndim)
        for result in (results if isinstance(results, list) else [results])
    ]


def _over_laws(op: Any, price: Any, rounding: Rounding | None, market: Any, *law: Any) -> Any:
    price, market, *each = pt.broadcast_arrays(price, market, *(rounding or ())[:3])
    flat = price.ravel()
    if rounding is None:
        bins = pt.zeros_like(flat)[:, None], pt.ones_like(flat)[:, None]
    else:
        least, shift, scale = (part.ravel() for part in each)
        bins = Rounding(least, shift, scale, rounding.grids).bins(flat, pt)
    return op(flat, *bins, market.ravel(), *law).reshape(price.shape, ndim=price.ndim)


class NoisyPrice(PriceDistribution):
    """An equilibrium price plus Student-t noise, or now and then a stray price.

    Parameters
    ----------
    name : str
    quantiles, levels : tensor_like
        Row m of `quantiles` holds market m's equilibrium prices where its CDF equals `levels`,
        which run from 0 to 1 and may have a row a market.
    market : array_like
        Each price's row.
    noise : tensor_like
        The scale of the noise, in money. It is a number or has one value a market.
    stray_share : tensor_like
    stray_centre, stray_scale : tensor_like
        Those of stray prices, likewise.
    stray_kinds : array_like, optional
        A row for each kind of stray price: its share of them, and its multiple of `stray_scale`.
    tick : float, default 0
        The step to which prices are rounded.
    observed : array_like, optional

    Examples
    --------
    >>> levels = np.linspace(0, 1, 32)
    >>> strays = {"stray_share": 0.01, "stray_centre": 9.5, "stray_scale": 3}
    >>> with pm.Model():
    ...     p = bs.NoisyPrice("price", 9 + levels[None], levels, market=[0], noise=0.1, **strays)
    """

    signature = "(),(m,j),(m,j),(w,j)"

    @staticmethod
    def _parameters(  # type: ignore[override]
        quantiles: Any,
        levels: Any,
        *,
        noise: Any,
        market: Any = 0,
        stray_share: Any = 0.0,
        stray_centre: Any = None,
        stray_scale: Any = None,
        stray_kinds: Any = ((1.0, 1.0),),
    ) -> list[Any]:
        table = pt.atleast_2d(pt.as_tensor(quantiles))
        if stray_centre is None:
            stray_centre = table.mean(axis=1)
        if stray_scale is None:
            stray_scale = 2 * (table[:, -1] - table[:, 0])
        *by_market, scale = (
            pt.broadcast_to(value, table.shape[:1])
            for value in map(pt.as_tensor, (noise, stray_centre, stray_scale))
        )
        shares, factors = (pt.as_tensor(stray_kinds)[:, column] for column in range(2))
        rows = pt.atleast_2d(pt.as_tensor(levels))
        masses = (rows[:, 1:] - rows[:, :-1]) * (1 - stray_share)
        weights = pt.concatenate([masses, stray_share * (rows[:, -1, None] * shares)], axis=1)
        parts = components(table, *by_market, scale[:, None] * factors, weights)
        return [pt.as_tensor(market), *parts, weights]

    @classmethod
    def _draw(cls, size: Any, *parameters: Any) -> Any:
        market, centres, variances, weights = parameters
        # Each row of weights adds to one, so one running sum serves them all.
        row, parts = market % weights.shape[0], weights.shape[1]
        place = row + pm.Uniform.dist(size=size)
        found = pt.searchsorted(weights.ravel().cumsum(), place.ravel()).reshape(place.shape)
        part = pt.clip(found - row * parts, 0, parts - 1)
        noise = pm.StudentT.dist(nu=4, size=size)
        return centres[market, part] + pt.sqrt(variances[market, part]) * noise

    @classmethod
    def _density(cls, price: Any, rounding: Rounding | None, *parameters: Any) -> Any:
        return _over_laws(mixture_density, price, rounding, *parameters)

    @classmethod
    def _logp(cls, price: Any, rounding: Rounding | None, *parameters: Any) -> Any:
        return _over_laws(mixture_log_density, price, rounding, *parameters)

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        market, centres, variances, weights = parameters
        tails = kernels.upper_tail(centres[market] - price[..., None], 4 * variances[market])
        return (tails * weights[market % weights.shape[0]]).sum(axis=-1), NoisyPrice._logp(
            price, None, *parameters
        )
