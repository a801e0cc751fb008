"""Looking for modes."""

import numpy as np
from scipy.optimize import minimize

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.sampling.compiled import CompiledModel, State

# A mode this much lower in log density holds 0.25% of the mass, if its volume is the same.
NEGLIGIBLE = 6.0
# In gradients. It need not reach the top.
BRIEF_CLIMB = 100
_IMPOSSIBLE = 1e15
_TRIES = 20


def is_possible(state: State) -> bool:
    return bool(np.isfinite(state.logp) and np.isfinite(state.gradient).all())


def uphill(model: CompiledModel, point: Array, moved: Array, effort: int) -> State:
    """From `point`, along its entries `moved`, for at most `effort` gradients."""

    def at(values: Array) -> State:
        trial = point.copy()
        trial[moved] = values
        return model.at(trial)

    def objective(values: Array) -> tuple[float, Array]:
        if is_possible(state := at(values)):
            return -state.logp, -state.gradient[moved]
        return _IMPOSSIBLE, np.zeros(moved.size)

    options = {"maxfun": effort, "maxcor": 30, "ftol": 1e-7}
    return at(minimize(objective, point[moved], jac=True, method="L-BFGS-B", options=options).x)


def climb(model: CompiledModel, rng: np.random.Generator, effort: int = 500) -> State:
    """Uphill from a random point, for at most `effort` gradients."""
    moved = np.append(model.shared, model.own)
    for spread in np.linspace(1, 0, _TRIES):
        point = model.start.copy()
        point[moved] += spread * rng.uniform(-1, 1, moved.size)
        if is_possible(model.at(point)):
            return uphill(model, point, moved, effort)
    raise InputError(
        "The data are impossible under the model at every start. Check the options, or use "
        "price_error='heaped'."
    )
