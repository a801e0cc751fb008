"""Search with privately known firm costs (Myśliwski, Sanches, Silva and Srisuma 2021)."""

from bayessearch._lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "COST_GRID": "kernels.pricing",
        "Equilibrium": "equilibrium",
        "PrivateCostPrice": "ops",
        "PrivateCostSearch": "model",
        "pricing_function": "ops",
        "search_equilibrium": "ops",
        "simulate": "simulation",
        "solve": "equilibrium",
        "two_step": "frequentist.estimator",
    },
)
