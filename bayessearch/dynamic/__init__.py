"""Dynamic selection of consumers in a panel of prices (Blevins and Senney 2019)."""

from bayessearch._lazy import exports

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "DynamicSearch": "model",
        "add_sellers": "entry",
        "adjacent_bounds": "identification",
        "bounds": "frequentist.envelope",
        "entry_effects": "entry",
        "evolve": "evolution",
        "law_of_motion": "ops",
        "long_run_effects": "long_run",
        "nls": "frequentist.parametric",
        "simulate": "simulation",
    },
)
