"""Cost distributions as users pass them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


def as_cdf(name: str, distribution: Any) -> Callable[[Array], Array]:
    """A checked, vectorised CDF from a function or from anything with a `cdf` method."""
    function = getattr(distribution, "cdf", distribution)
    if not callable(function):
        raise InputError(f"{name} must be a function or a frozen SciPy distribution.")

    def cdf(costs: Array) -> Array:
        try:
            values = np.asarray(function(costs), dtype=float).reshape(costs.shape)
        except (TypeError, ValueError):
            values = np.vectorize(function, otypes=[float])(costs)
        ordered = values.ravel()[np.argsort(costs, axis=None)]
        if not np.all((values >= -1e-9) & (values <= 1 + 1e-9)) or np.any(np.diff(ordered) < -1e-9):
            raise InputError(f"{name} is no CDF: it must not fall, and must stay between 0 and 1.")
        return np.clip(values, 0, 1)

    return cdf


@dataclass(frozen=True)
class Blend:
    """A finite mixture of frozen SciPy distributions."""

    parts: Sequence[Any]
    weights: Sequence[float]

    def cdf(self, x: ArrayLike) -> Any:
        return sum(w * part.cdf(x) for w, part in zip(self.weights, self.parts, strict=True))

    def pdf(self, x: ArrayLike) -> Any:
        return sum(w * part.pdf(x) for w, part in zip(self.weights, self.parts, strict=True))

    def support(self) -> tuple[float, float]:
        ends = np.array([part.support() for part in self.parts])
        return float(ends.min()), float(ends.max())

    def __call__(self, x: ArrayLike) -> Any:
        return self.cdf(x)
