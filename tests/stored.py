"""Converged fits of `designs.MODELS`, rebuilt from stored draws of their free variables.

After a change to a model's density, `python -m tests.stored NAME ...` samples them again.
"""

import json
import sys
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pymc as pm
import xarray as xr

from bayessearch.graphs.evaluation import Evaluator, draw_prior, labelled
from bayessearch.results.summary import SAMPLE_DIMS
from tests.designs import MODELS

FOLDER = Path(__file__).parent / "fixtures" / "draws"
NO_CHAINS = SimpleNamespace(compile_seconds=0.0, made=lambda every_chain: None)


def log_density(graph, draws):
    """PyMC's own log density of the free variables, without the Jacobians of any transforms."""
    values = {each: each for each in graph.free_RVs} | {
        each: graph.rvs_to_values[each] for each in graph.observed_RVs
    }
    terms = [pm.logp(each, value, warn_rvs=False) for each, value in values.items()]
    total = sum(term.sum() for term in [*terms, *graph.potentials])
    return Evaluator(graph, [total], [each.name for each in graph.free_RVs])(draws)[0]


def _fingerprint(model, draws):
    logs = log_density(model.graph, draws.isel(draw=[0]))
    return logs - logs.mean()


def _dataset(graph, arrays):
    draws = xr.Dataset({n: labelled(graph, n, each, SAMPLE_DIMS) for n, each in arrays.items()})
    return draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in SAMPLE_DIMS})


def _rebuilt(model, saved):
    arrays = {each.name: saved[each.name].astype(each.dtype) for each in model.graph.free_RVs}
    draws = _dataset(model.graph, arrays)
    stats = {name: (SAMPLE_DIMS, saved[name]) for name in ("diverging", "energy")}
    stats = xr.Dataset(stats, {dim: draws[dim] for dim in SAMPLE_DIMS})
    return model.make_fit(model.complete(draws), stats, json.loads(str(saved["run"])))


@cache
def fit(name):
    """The stored fit. It is refused if the model's density is no longer the one that it sampled."""
    model, saved = MODELS[name](), np.load(FOLDER / f"{name}.npz")
    found, stale = _rebuilt(model, saved), f"Run python -m tests.stored {name}"
    assert np.allclose(_fingerprint(model, found.draws), saved["fingerprint"], atol=1e-3), stale
    assert found.converged, stale
    return found


def few(name, draws=25):
    """So many draws of each chain, for what is slow at every draw and needs no convergence."""
    whole, first = fit(name), {"draw": slice(draws)}
    return whole.model.make_fit(whole.draws.isel(first), whole.stats.isel(first), whole.run)


def store(name):
    """Keeps as few evenly spaced draws as pass the diagnostics."""
    model = MODELS[name]()
    whole = model.sample(seed=1, progress=False, cores=1)
    length = whole.draws.sizes["draw"]
    for step in range(length // 250, 0, -1):
        every, kept = {"draw": slice(None, None, step)}, len(range(0, length, step))
        saved = {
            each.name: whole.draws[each.name].isel(every).data.astype("float32")
            for each in model.graph.free_RVs
        }
        saved |= {each: whole.stats[each].isel(every).data for each in ("diverging", "energy")}
        saved["run"] = json.dumps(whole.run | {"draws": kept})
        if (found := _rebuilt(model, saved)).converged:
            np.savez(FOLDER / name, **saved, fingerprint=_fingerprint(model, found.draws))
            return found
    raise RuntimeError(f"{name}: {whole.diagnostics()}")


def instead_of_sampling(sampling, chains):
    """Stands in for the sampler, where a test needs draws but asks nothing of their law.

    They are the stored draws of a model of the same name, repeated to fit any number of markets.
    A variable that those lack stays near the middle of its prior.
    """
    run, make_fit = sampling.run, sampling.make_fit
    graph, length = sampling.target.graph, 15 if sampling.may_thin else run.draws
    path = FOLDER / f"{make_fit.__self__.name}.npz"
    saved = np.load(path) if path.exists() else {}
    arrays, shape = {}, (run.chains, length)
    for name, prior in draw_prior(graph, run.chains * length, run.seed).items():
        values = prior.data.reshape(*shape, *prior.shape[2:])
        if name in saved and values.dtype.kind == "f":
            rows = saved[name].reshape(saved["energy"].size, -1)
            rows = rows.take(range(run.chains * length), 0, mode="wrap")
            rows = rows.take(range(values[0, 0].size), 1, mode="wrap")
            values = rows.reshape(values.shape).astype(values.dtype)
        elif values.dtype.kind == "f":
            values = 0.2 * values + 0.8 * np.median(values, axis=(0, 1))
        arrays[name] = values
    draws = _dataset(graph, arrays)
    stats = xr.Dataset({"diverging": (SAMPLE_DIMS, np.zeros(shape, bool))})
    sampling._record["draws"] = length
    sampling.fit = make_fit(sampling.complete(draws, run.seed), stats, sampling._record)
    return "length"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for each in sys.argv[1:] or MODELS:
        made = store(each)
        print(
            each,
            made.run["draws"],
            made.diagnostics().headline,
            made.run["sampling_seconds"],
            flush=True,
        )
