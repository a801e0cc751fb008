"""Bayesian estimation of consumer search costs, firms' costs and the number of firms."""

import warnings

from bayessearch._caches import replace_unwritable_caches
from bayessearch._lazy import exports

__version__ = "0.3.0"

replace_unwritable_caches()
# ArviZ 0 announces version 1 once a day, from whichever of our modules first imports PyMC.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)

__getattr__, __dir__, __all__ = exports(
    __name__,
    {
        "Clearinghouse": "clearinghouse.model",
        "ClearinghousePrice": "clearinghouse.ops",
        "ConvergenceWarning": "errors",
        "CostGrid": "numerics.table",
        "CostPrior": "costs.prior",
        "CostProcess": "costs.process",
        "CostTables": "costs.process",
        "DynamicSearch": "dynamic.model",
        "Fit": "modelling.fit",
        "Hermite": "costs.hermite",
        "InputError": "errors",
        "Mixture": "costs.mixture",
        "Model": "modelling.model",
        "NoEquilibriumError": "errors",
        "NoisyPrice": "observation.distributions",
        "NonsequentialPrice": "nonsequential.ops",
        "NonsequentialSearch": "nonsequential.model",
        "Observation": "observation.base",
        "PriceData": "data.price_data",
        "PriceLaws": "observation.base",
        "PrivateCostPrice": "private_cost.ops",
        "PrivateCostSearch": "private_cost.model",
        "RobustPrices": "observation.robust",
        "Sampler": "sampling.sampler",
        "SummedMarkets": "markets.summed",
        "check_persistence": "data.persistence",
        "check_types": "data.quality",
        "clearinghouse": "",
        "compare": "modelling.comparison",
        "compare_models": "modelling.comparison",
        "dynamic": "",
        "export_table": "reporting.tables",
        "fit_by": "modelling.groups",
        "homogenise": "data.homogenising",
        "load": "modelling.storage",
        "markets_from_coordinates": "data.locations",
        "nonsequential": "",
        "private_cost": "",
        "read_prices": "reading.reader",
        "register": "registry",
        "remove_quality": "data.quality",
        "replicate": "parallel.replication",
        "sensitivity": "modelling.comparison",
    },
)
