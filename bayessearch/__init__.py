"""Bayesian estimation of consumer search costs, firms' costs and the number of firms."""

import warnings

import lazy_loader

from bayessearch._caches import replace_unwritable_caches

__version__ = "0.3.0"

replace_unwritable_caches()
# ArviZ 0 announces version 1 once a day, from whichever of our modules first imports PyMC.
warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)

# The stub lists the public names. Each is imported on first use, since PyMC takes seconds.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
