"""PyMC pieces that turn any equilibrium price law into a law of recorded prices."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none

from bayessearch.numerics.kernel_op import KernelOp
from bayessearch.observation import cells, kernels
from bayessearch.observation.noise import component_weights

mixture_density = KernelOp.wrapping(
    kernels.mixture_density, "(n),(n),(n),(m,j),(m,j),(w,j)->(n)", "dciddd"
)
components: Any = KernelOp.wrapping(cells.components, "(m,j),(m),(m),(m)->(m,j),(m,j)", "dddd")
_with_score: Any = KernelOp.wrapping(
    kernels.mixture_with_score,
    "(n),(n),(n),(m,j),(m,j),(w,j)->(n),(n),(m,j),(m,j),(w,j)",
    "dciddd",
)


def mixture_log_density(*inputs: Any) -> Any:
    return _with_score(*inputs)[0]


class PriceDistribution:
    """Base of the price laws: `Law(name, ...)` inside a model, `Law.dist(...)` outside one.

    A subclass gives its parameters' gufunc `signature`, and `_parameters`, `_quantile` and
    `_cdf_and_log_pdf`. With a positive `tick`, draws are rounded to it and the log density is
    that of the price's bin: its probability divided by the tick.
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
    def _logp(cls, price: Any, tick: Any | None, *parameters: Any) -> Any:
        if tick is None:
            return cls._cdf_and_log_pdf(price, *parameters)[1]
        return pt.log(cls._density(price, tick, *parameters))

    @classmethod
    def _density(cls, price: Any, tick: Any | None, *parameters: Any) -> Any:
        if tick is None:
            return pt.exp(cls._cdf_and_log_pdf(price, *parameters)[1])
        above = cls._cdf_and_log_pdf(price + tick / 2, *parameters)[0]
        below = cls._cdf_and_log_pdf(price - tick / 2, *parameters)[0]
        return (above - below) / tick

    @classmethod
    def density(cls, price: Any, *args: Any, tick: Any = 0.0, **kwargs: Any) -> Any:
        """The density itself, for mixtures: its logarithm has no gradient where it is zero."""
        return cls._density(
            pt.as_tensor(price),
            tick if _is_rounded(tick) else None,
            *cls._parameters(*args, **kwargs),
        )

    @classmethod
    def _arguments(
        cls, *args: Any, tick: Any = 0.0, **kwargs: Any
    ) -> tuple[list[Any], dict[str, Any]]:
        options = {key: kwargs.pop(key) for key in _PYMC_OPTIONS if key in kwargs}
        rounded = _is_rounded(tick)
        elementwise = [axes == "" for axes in cls.signature[1:-1].split("),(")]
        parameters = cls._parameters(*args, **kwargs)

        def draw(step: Any, *rest: Any) -> Any:
            *own, size = rest
            if rv_size_is_none(size):
                size = pt.broadcast_shape(
                    *(p for p, each in zip(own, elementwise, strict=True) if each)
                )
            price = cls._draw(size, *own)
            return pt.round(price / step) * step if rounded else price

        def checked(value: Any, own: tuple[Any, ...]) -> Any:
            conditions = cls._conditions(*own)
            if not conditions:
                return value
            return pm.distributions.dist_math.check_parameters(
                value, *conditions, msg=f"valid parameters of {cls.__name__}"
            )

        def logp(price: Any, step: Any, *own: Any) -> Any:
            return checked(cls._logp(price, step if rounded else None, *own), own)

        def logcdf(price: Any, step: Any, *own: Any) -> Any:
            return checked(pt.log(cls._cdf_and_log_pdf(price + step / 2, *own)[0]), own)

        return [pt.as_tensor(tick).astype("float64"), *parameters], {
            "dist": draw,
            "logp": logp,
            "logcdf": logcdf,
            "signature": f"(),{cls.signature}->()",
            "class_name": cls.__name__,
            **options,
        }


def _is_rounded(tick: Any) -> bool:
    return not (np.isscalar(tick) and tick == 0)


_PYMC_OPTIONS = ("observed", "dims", "shape", "size", "initval", "transform", "rng")


def over_prices(function: Callable[..., Any], *arrays: Any) -> list[Any]:
    """Apply an Op that takes vectors to arrays of any shapes that broadcast."""
    full = pt.broadcast_arrays(*map(pt.as_tensor, arrays))
    results = function(*(array.ravel() for array in full))
    return [
        result.reshape(full[0].shape, ndim=full[0].ndim)
        for result in (results if isinstance(results, list) else [results])
    ]


def _over_laws(op: Any, price: Any, tick: Any | None, market: Any, *law: Any) -> Any:
    width = 0.0 if tick is None else tick
    return over_prices(lambda *each: op(*each, *law), price, width, market)[0]


class NoisyPrice(PriceDistribution):
    """An equilibrium price plus Student-t noise, or now and then a stray price.

    `NoisyPrice(name, quantiles, levels, market=, noise=, stray_share=, stray_centre=,
    stray_scale=, tick=, observed=)`. Row m of `quantiles` holds market m's equilibrium prices
    where its CDF equals `levels`, which run from 0 to 1 and may have a row a market. `market`
    gives each price's row. The noise scale and the stray prices' centre and scale are numbers or
    have one value a market.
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
    ) -> list[Any]:
        table = pt.atleast_2d(pt.as_tensor(quantiles))
        if stray_centre is None:
            stray_centre = table.mean(axis=1)
        if stray_scale is None:
            stray_scale = 2 * (table[:, -1] - table[:, 0])
        by_market = (
            pt.broadcast_to(value, table.shape[:1])
            for value in map(pt.as_tensor, (noise, stray_centre, stray_scale))
        )
        weights = component_weights(pt.as_tensor(levels), pt.as_tensor(stray_share), pt)
        return [pt.as_tensor(market), *components(table, *by_market), weights]

    @classmethod
    def _draw(cls, size: Any, *parameters: Any) -> Any:
        market, centres, variances, weights = parameters
        part = pm.Categorical.dist(p=weights[market % weights.shape[0]], size=size)
        noise = pm.StudentT.dist(nu=4, size=size)
        return centres[market, part] + pt.sqrt(variances[market, part]) * noise

    @classmethod
    def _density(cls, price: Any, tick: Any | None, *parameters: Any) -> Any:
        return _over_laws(mixture_density, price, tick, *parameters)

    @classmethod
    def _logp(cls, price: Any, tick: Any | None, *parameters: Any) -> Any:
        return _over_laws(mixture_log_density, price, tick, *parameters)

    @staticmethod
    def _cdf_and_log_pdf(price: Any, *parameters: Any) -> tuple[Any, Any]:
        market, centres, variances, weights = parameters
        tails = kernels.upper_tail(centres[market] - price[..., None], 4 * variances[market])
        return (tails * weights[market % weights.shape[0]]).sum(axis=-1), NoisyPrice._logp(
            price, None, *parameters
        )
