"""Flexible priors on a cost distribution. They import PyMC only when a model is built."""

from dataclasses import asdict, fields
from typing import Any

from bayessearch._checks import one_of
from bayessearch.errors import InputError
from bayessearch.priors.base import CostPrior
from bayessearch.priors.hermite import Hermite
from bayessearch.priors.mixture import Mixture

__all__ = ["CostPrior", "Hermite", "Mixture"]

_KINDS: dict[str, Any] = {"mixture": Mixture, "hermite": Hermite}


def as_prior(name: str, prior: Any) -> CostPrior:
    """A prior from an option: None for the default, an instance, a name, or its saved form."""
    if isinstance(prior, CostPrior):
        return prior
    if prior is None or isinstance(prior, str):
        prior = {"kind": prior or "mixture"}
    if isinstance(prior, dict) and prior.get("kind") in _KINDS:
        kind = _KINDS[prior["kind"]]
        settings = {key: value for key, value in prior.items() if key != "kind"}
        for key in settings:
            one_of(f"An option of {kind.__name__}", key, [field.name for field in fields(kind)])
        return kind(**settings)
    raise InputError(
        f"{name} must be bayessearch.Mixture(...) or bayessearch.Hermite(...); got {prior!r}."
    )


def saved_form(prior: CostPrior) -> dict[str, Any]:
    return {"kind": type(prior).__name__.lower(), **asdict(prior)}
