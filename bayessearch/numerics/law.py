"""What the equilibria of all models share: a price law that is easy to call."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, floats


class PriceLaw(ABC):
    """`cdf`, `pdf` and `quantile` take numbers or arrays of any shape."""

    @abstractmethod
    def _cdf_and_log_pdf(self, prices: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def _quantile(self, levels: Array) -> Array: ...

    def cdf(self, price: ArrayLike) -> Any:
        return self._cdf_and_log_pdf(floats(price).ravel())[0].reshape(np.shape(price))[()]

    def pdf(self, price: ArrayLike) -> Any:
        return np.exp(self._cdf_and_log_pdf(floats(price).ravel())[1]).reshape(np.shape(price))[()]

    def quantile(self, level: ArrayLike) -> Any:
        levels = floats(level).ravel()
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError("Quantile levels must lie between 0 and 1.")
        return self._quantile(levels).reshape(np.shape(level))[()]
