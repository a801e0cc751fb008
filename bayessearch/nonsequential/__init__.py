"""Nonsequential search (Moraga-González, Sándor and Wildenbeest 2013)."""

from bayessearch._lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "Equilibrium": "equilibrium",
        "NonsequentialPrice": "ops",
        "NonsequentialSearch": "model",
        "implied_marginal_cost": "ops",
        "mle": "frequentist.market_likelihood",
        "snp": "frequentist.pooled_series",
        "paper_search_cost": "simulation",
        "price_laws": "ops",
        "price_quantiles": "ops",
        "search_equilibrium": "ops",
        "simulate": "simulation",
        "solve": "equilibrium",
    },
)
