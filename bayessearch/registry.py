"""Models, priors and observation models, by the names that options and files use."""

import importlib
import inspect
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, TypeVar

from bayessearch._text import listed
from bayessearch.errors import InputError

Class = TypeVar("Class", bound=type)


def _imported(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"bayessearch.{module}"), name)


class Registry:
    """Subclasses of `base` by their `name`. Built-in ones are imported when they are asked for."""

    def __init__(self, noun: str, base: str, built_in: Mapping[str, str]) -> None:
        self.noun, self.base, self.built_in = noun, base, built_in
        self.own: dict[str, type] = {}

    def __iter__(self) -> Iterator[str]:
        return iter([*self.built_in, *self.own])

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str) or name not in self:
            raise InputError(
                f"The {self.noun} must be one of {listed(map(repr, self), 20)}; got {name!r}. For "
                "one of your own, call bayessearch.register on its class first, or give its "
                "module with --plugin."
            )
        return self.own.get(name) or _imported(self.built_in[name])

    def home(self, name: str) -> ModuleType:
        """The module or subpackage that offers a class."""
        if name in self.own:
            return importlib.import_module(self.own[name].__module__)
        return importlib.import_module(f"bayessearch.{self.built_in[name].rpartition('.')[0]}")

    def knows(self, instance: Any) -> bool:
        """Whether a saved name leads back to it. Those of the package itself always do."""
        is_ours = type(instance).__module__.startswith("bayessearch.")
        return is_ours or (instance.name in self and self[instance.name] is type(instance))


MODELS = Registry(
    "model",
    "modelling.model.Model",
    {
        "nonsequential": "nonsequential.NonsequentialSearch",
        "private-cost": "private_cost.PrivateCostSearch",
        "clearinghouse": "clearinghouse.Clearinghouse",
        "dynamic": "dynamic.DynamicSearch",
    },
)
PRIORS = Registry(
    "prior",
    "costs.prior.CostPrior",
    {"mixture": "costs.mixture.Mixture", "hermite": "costs.hermite.Hermite"},
)
OBSERVATIONS = Registry(
    "price_error",
    "observation.base.Observation",
    {
        "heaped": "observation.heaped.HeapedPrices",
        "robust": "observation.robust.RobustPrices",
        "exact": "observation.exact.ExactPrices",
    },
)


def register(cls: Class) -> Class:
    """Make a class of your own known by its `name`, to options, saved fits and the command line.

    Parameters
    ----------
    cls : type
        A subclass of `Model`, `CostPrior` or `Observation`. It replaces an earlier class of yours
        with that name.

    Returns
    -------
    type
        The class, so that `register` can be a decorator.

    Examples
    --------
    >>> @bs.register
    ... class FewStrays(bs.RobustPrices):
    ...     name, stray_sd = "few strays", 1.0
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> model = bs.NonsequentialSearch(data, price_error="few strays")
    """
    for registry in (MODELS, PRIORS, OBSERVATIONS):
        if inspect.isclass(cls) and issubclass(cls, _imported(registry.base)):
            name = getattr(cls, "name", None)
            if not isinstance(name, str) or name in registry.built_in:
                raise InputError(
                    f"Give {cls.__name__} a class attribute `name` of its own, other than "
                    f"{listed(map(repr, registry.built_in))}."
                )
            registry.own[name] = cls
            return cls
    raise InputError(f"register takes a subclass of Model, CostPrior or Observation; got {cls!r}.")
