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
    """The active consumers' CDF (periods, J), which `nonsequential.search_equilibrium` takes.

    Both CDFs are given at the same J costs. `policy` (periods, J + 1) holds each period's chance
    of buying below the first cost, between neighbouring costs, and above the last.
    """
    return _motion(population_cdf, start_cdf, policy)
