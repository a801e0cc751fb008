"""The models by the names that saved fits and the command line use."""

import importlib
from typing import TYPE_CHECKING, Any

from bayessearch._files import PathLike
from bayessearch.errors import InputError

if TYPE_CHECKING:
    from bayessearch.inference.fit import Fit

MODELS = {
    "nonsequential": ("nonsequential", "NonsequentialSearch"),
    "private-cost": ("private_cost", "PrivateCostSearch"),
    "clearinghouse": ("clearinghouse", "Clearinghouse"),
    "dynamic": ("dynamic", "DynamicSearch"),
}


def subpackage(name: str) -> Any:
    return importlib.import_module(f"bayessearch.{MODELS[name][0]}")


def model_class(name: str) -> Any:
    return getattr(subpackage(name), MODELS[name][1])


def load(path: PathLike) -> "Fit":
    """Open a fit that `save` wrote."""
    from bayessearch.inference.storage import read_fit

    saved = read_fit(path)
    if saved.model not in MODELS:
        raise InputError(f"{path} holds the unknown model {saved.model!r}. Upgrade bayessearch.")
    model = model_class(saved.model)(saved.data, **saved.options)
    return model._fit(saved.draws, saved.sample_stats, saved.run)
