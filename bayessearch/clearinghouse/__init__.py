"""A price comparison site with an unknown number of firms (An, Baye, Hu, Morgan and Shum 2017)."""

from bayessearch._lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "Clearinghouse": "model",
        "ClearinghousePrice": "ops",
        "Equilibrium": "equilibrium",
        "Primitives": "primitives",
        "mle": "frequentist.estimators",
        "naive": "frequentist.estimators",
        "simulate": "simulation",
        "solve": "equilibrium",
        "two_step": "frequentist.estimators",
    },
)
