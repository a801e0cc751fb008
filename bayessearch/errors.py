"""The errors and warnings that users are meant to see."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the remedy."""


class NoEquilibriumError(InputError):
    """Primitives for which the model has no equilibrium with price dispersion."""


class ConvergenceWarning(UserWarning):
    """A sampler or an optimiser stopped short of a result that can be trusted."""


class SamplingError(RuntimeError):
    """An error ended sampling early. The draws until then were kept."""
