"""Bayesian estimation of consumer search costs, firms' costs and the number of firms."""

from bayessearch._lazy import exports

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "Clearinghouse": "clearinghouse.model",
        "ClearinghousePrice": "clearinghouse.ops",
        "clearinghouse": "",
        "ConvergenceWarning": "errors",
        "CostGrid": "numerics.table",
        "DynamicSearch": "dynamic.model",
        "dynamic": "",
        "Hermite": "priors",
        "InputError": "errors",
        "Mixture": "priors",
        "NoEquilibriumError": "errors",
        "NoisyPrice": "observation.distributions",
        "NonsequentialPrice": "nonsequential.ops",
        "NonsequentialSearch": "nonsequential.model",
        "PriceData": "data.price_data",
        "PrivateCostPrice": "private_cost.ops",
        "PrivateCostSearch": "private_cost.model",
        "private_cost": "",
        "load": "catalogue",
        "nonsequential": "",
        "check_types": "data.quality",
        "compare": "inference.comparison",
        "fit_by": "inference.groups",
        "homogenise": "data.homogenising",
        "remove_quality": "data.quality",
        "sensitivity": "inference.comparison",
        "export_table": "reporting.tables",
        "read_prices": "data.reader",
        "replicate": "inference.replication",
    },
)
