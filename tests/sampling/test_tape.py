"""The tape against PyTensor's own evaluation of the same graph."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

from bayessearch._internals import simplified
from bayessearch.graphs.evaluation import draw_prior
from bayessearch.graphs.kernel_op import kernel_op, varying
from bayessearch.graphs.tape_kernels import product
from bayessearch.graphs.tracing import trace
from bayessearch.sampling.compiled import CompiledModel
from tests import designs

ROWS, TWICE = np.array([2, 0, 2, 1]), (np.array([0, 0, 2]), np.array([1, 1, 3]))
UNARY = (
    "neg reciprocal sqrt sqr exp expm1 log log1p sigmoid softplus log1mexp sinh cosh tanh arcsinh "
    "erf erfc gammaln abs sign isnan isinf"
)
BINARY = "add mul sub true_div pow maximum minimum lt le gt ge eq neq"
# Each takes a matrix of 3 by 4 and a vector of 4.
RECORDED = {
    "broadcasts": lambda x, v: x * v + v[0] / x[:, :1] - np.arange(3.0)[:, None] + x**3 + v**-2.5,
    "views": lambda x, v: x.T[::-1, 1:].reshape((2, 4))[1] * x[ROWS].ravel()[3:7] + x[TWICE].sum(),
    "joins": lambda x, v: (
        pt.concatenate([x, v[None], np.ones((1, 4))]) * pt.stack([v[0], 2, *v[2:]])
    ),
    "updates": lambda x, v: x[1].set(v)[:, 2].inc(v[0])[ROWS].inc(v)[TWICE].inc(v[:3]) ** 2,
    "sums": lambda x, v: x.sum(0) * x.sum(1)[1] + x.sum() * x.max(0) + x.min() + x.T.mean(0)[0],
    "running sums": lambda x, v: x.cumsum(1) * x.cumsum(0) + v.cumsum(0) + x.cumprod(1),
    "products": lambda x, v: (x @ x.T) @ (x @ v) + np.ones((3, 4)) @ v + v @ v,
    "choices": lambda x, v: pt.switch((x > 0) & (v < 0.5) | (x < -1), x, v) + x.clip(v - 1, v + 1),
    "softmax": lambda x, v: pt.special.softmax(x, axis=1) * pt.special.softmax(v, axis=0),
    "nothing": lambda x, v: pt.concatenate([pt.exp(v[:0]), v]) + pt.alloc(v[1], 2, 4),
}
IN_PYTHON = {
    "moving indices": lambda x, v: x[:, v.argmax()] * pt.sort(v)[:3],
    "special functions": lambda x, v: pt.psi(pt.exp(x)) * pt.sin(v),
    "whole numbers": lambda x, v: x * (3 * v).astype("int64") + (x > 0).sum(),
    "linear algebra": lambda x, v: pt.linalg.solve(x @ x.T, v[:3]),
}


def both(build, *values, gradient=True):
    """The tape, and PyTensor's function, as functions of a flat point."""
    inputs = [pt.tensor(shape=each.shape) for each in values]
    outputs = [build(*inputs)]
    if gradient:
        outputs += pt.grad(pt.tanh(outputs[0] / 9).sum(), inputs, disconnected_inputs="ignore")
    mode = pytensor.compile.mode.Mode("py", "minimum_compile")
    plain = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")

    def expected(point):
        pieces = np.split(point, np.cumsum([each.size for each in values])[:-1])
        with np.errstate(all="ignore"):
            found = plain(*(x.reshape(each.shape) for x, each in zip(pieces, values, strict=True)))
        return np.concatenate([np.ravel(each) for each in found]).astype(float)

    return trace(simplified(inputs, outputs), values, []), expected


@pytest.mark.parametrize("name", RECORDED | IN_PYTHON)
def test_values_and_gradients_away_from_the_traced_point(name):
    rng = np.random.default_rng(1)
    tape, expected = both((RECORDED | IN_PYTHON)[name], rng.normal(size=(3, 4)), rng.normal(size=4))
    for point in rng.normal(size=(6, 16)):
        np.testing.assert_allclose(tape(point), expected(point), rtol=1e-9, atol=1e-12)
    assert bool(tape.pauses) == (name in IN_PYTHON)


@pytest.mark.parametrize("name", [*UNARY.split(), *BINARY.split()])
def test_each_operation_at_ordinary_and_extreme_values(name):
    values = np.array([-np.inf, -800, -30, -1.5, -1e-12, 0, 1e-12, 0.3, 1, 30, 800, np.inf, np.nan])
    values = values[values > 0] if name == "gammaln" else values  # SciPy's differs at its poles
    grids = np.meshgrid(*[values] * (2 if name in BINARY.split() else 1))
    tape, expected = both(getattr(pt, name), *map(np.ones_like, grids), gradient=False)
    np.testing.assert_allclose(tape(np.ravel(grids)), expected(np.ravel(grids)), rtol=1e-12)
    assert not tape.pauses


def scanned(x):
    return pytensor.scan(lambda now, before: pt.tanh(before + now), [x], [pt.zeros(())])[0]


OWN_PARTS = {
    "simplex": lambda: pm.Multinomial("y", 9, pm.Dirichlet("p", np.ones(3)), observed=[2, 3, 4]),
    "truncated": lambda: pm.TruncatedNormal("y", pm.Gamma("mu", 2, 1), 1, lower=0, shape=2),
    "mixture": lambda: pm.NormalMixture("y", [0.3, 0.7], pm.Normal("mu", shape=2), 1, shape=3),
    "correlated": lambda: pm.MvNormal("y", [0, 0], pm.HalfNormal("v") * np.eye(2) + 0.5),
    "walk": lambda: pm.GaussianRandomWalk(
        "y", pm.Normal("mu"), init_dist=pm.Normal.dist(), steps=4
    ),
    "loop": lambda: pm.Normal("y", scanned(pm.Normal("x", shape=3)), 1, observed=np.ones(3)),
    "branch": lambda: pm.Normal(
        "y", pytensor.ifelse((x := pm.Normal("x")) > 0, x**2, pt.exp(x)), 1
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", OWN_PARTS)
def test_what_a_model_of_one_s_own_might_use(name):
    with pm.Model() as graph:
        OWN_PARTS[name]()
    model = CompiledModel(graph)
    theirs = graph.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    theirs.set_extra_values({})
    for point in np.random.default_rng(1).normal(size=(4, model.start.size)):
        np.testing.assert_allclose(np.hstack(model(point)), np.hstack(theirs(point)), rtol=1e-6)
    # Each draw must use the generator anew, also within an inner graph.
    for each in draw_prior(graph, 3, seed=1).values():
        assert np.unique(each.data[0].reshape(3, -1)[:, -1]).size == 3


def test_a_kernel_is_never_handed_shapes_that_do_not_fit():
    shapes = {"left": varying("i", "k"), "right": varying("j", "k")}
    op, x = kernel_op(product, **shapes, returns={"result": varying("i", "j")}), pt.matrix()
    with pytest.raises(ValueError, match="Shapes do not fit"):
        trace(simplified([x], [op(x, x[:, 1:])]), [np.ones((2, 3))], [])


def test_shapes_other_than_the_traced_ones_are_refused():
    tape, _ = both(lambda v: v[v > 0].sum(), np.array([1.0, -1.0]), gradient=False)
    assert tape(np.array([-2.0, 3.0])) == 3
    with pytest.raises(ValueError, match="depends on parameters"):
        tape(np.ones(2))
    with pytest.raises(ValueError, match="size 3"):
        tape(np.ones(3))


def test_a_parameter_out_of_range_has_no_density():
    with pm.Model() as graph:
        pm.Normal("y", 0, pm.Normal("sd", 1, 1), observed=[0.5])
    model = CompiledModel(graph)
    assert np.isfinite(model(np.ones(1))[0]) and model(-np.ones(1))[0] == -np.inf


def test_threads_do_not_share_memory_and_processes_do_not_share_addresses():
    model = CompiledModel(designs.MODELS["nonsequential"]().graph)
    points = model.start + np.random.default_rng(1).normal(0, 0.2, (200, model.start.size))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([*pool.map(model._tape, points)], [*map(model._tape, points)])
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(model._tape)
