"""Hand-coded gradients against finite differences."""

import numpy as np
import pytensor
import pytensor.tensor as pt


def slope(function, step):
    """A fourth-order central difference at zero."""
    return (8 * (function(step) - function(-step)) - (function(2 * step) - function(-2 * step))) / (
        12 * step
    )


def gradient_error(build, values, rng, step=1e-5):
    """The worst relative error over the inputs, along random directions.

    Outputs get random weights, so the upstream gradient is never one. Steps are relative to
    each entry, which keeps positive inputs positive.
    """
    values = [np.asarray(value, dtype=float) for value in values]
    inputs = [pt.tensor(shape=(None,) * value.ndim) for value in values]
    outputs = build(*inputs)
    outputs = list(outputs) if isinstance(outputs, list | tuple) else [outputs]
    options = {
        "mode": pytensor.compile.mode.Mode("py", "minimum_compile"),
        "on_unused_input": "ignore",
    }
    forward = pytensor.function(inputs, outputs, **options)
    weights = [rng.normal(size=result.shape) for result in forward(*values)]
    total = sum((weight * output).sum() for weight, output in zip(weights, outputs, strict=True))
    gradients = pytensor.function(inputs, pt.grad(total, inputs), **options)(*values)
    errors = []
    for i, gradient in enumerate(gradients):
        direction = values[i] * rng.normal(size=values[i].shape)

        def moved(t, i=i, direction=direction):
            results = forward(*values[:i], values[i] + t * direction, *values[i + 1 :])
            return sum(
                (weight * result).sum() for weight, result in zip(weights, results, strict=True)
            )

        terms = gradient * direction
        errors.append(abs(terms.sum() - slope(moved, step)) / np.sqrt((terms**2).sum()))
    return np.max(errors)


def model_gradient_error(compiled, seed=0, step=1e-5):
    """The same for a `CompiledModel`."""
    rng = np.random.default_rng(seed)
    point = compiled.start + rng.uniform(-0.5, 0.5, compiled.start.size)
    direction = rng.normal(size=point.size)
    terms = compiled(point)[1] * direction
    numeric = slope(lambda t: compiled(point + t * direction)[0], step)
    return abs(terms.sum() - numeric) / np.sqrt((terms**2).sum())
