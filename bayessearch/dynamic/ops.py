"""The law of motion, for use in any PyMC model."""

from typing import Any

from bayessearch.dynamic.kernels import motion
from bayessearch.graphs.kernel_op import kernel_op, varying

# G_(t+1) = those of G_t who do not buy, plus the share who do times H.
_motion = kernel_op(
    motion,
    population=varying("costs"),
    start=varying("costs"),
    policy=varying("periods", "cells"),
    returns={"cdf": varying("periods", "costs")},
)


def law_of_motion(population_cdf: Any, start_cdf: Any, policy: Any) -> Any:
    """The active consumers' CDF in each period, as `nonsequential.search_equilibrium` takes it.

    Parameters
    ----------
    population_cdf, start_cdf : tensor
        Both at the same J costs.
    policy : tensor
        Over (period, J + 1): the chance of buying below the first cost, between neighbouring
        costs, and above the last.

    Returns
    -------
    tensor
        Over (period, J).

    Examples
    --------
    >>> cdf = np.array([0.3, 0.8])
    >>> tables = bs.dynamic.law_of_motion(cdf, cdf, np.tile([0.9, 0.5, 0.1], (4, 1)))
    """
    return _motion(population_cdf, start_cdf, policy)
