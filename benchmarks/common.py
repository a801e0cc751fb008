"""Flags, checkpoints and timing that the studies share."""

import argparse
import os
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.modelling.fit import uninterrupted
from bayessearch.results.curves import band

RESULTS = Path(__file__).parent / "results"


def study_flags(description, replications, draws=None):
    parser = argparse.ArgumentParser(description=description)
    if draws:
        parser.add_argument("--draws", type=int, default=draws, help="of one chain; 0: a whole fit")
    parser.add_argument("--replications", type=int, default=replications)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", metavar="ADDRESS")
    return parser


def run_study(name, task, flags):
    """A row a replication. Finished ones are kept in results/, for as long as the code is."""
    done = bs.replicate(
        task,
        flags.replications,
        seed=flags.seed,
        workers=flags.workers,
        scheduler=flags.scheduler,
        checkpoint=RESULTS / f"{name}-seed{flags.seed}.jsonl",
    )
    print(
        f"{name}: {len(done.results)} finished, {len(done.failures)} failed {done.failures or ''}"
    )
    return pd.DataFrame(done.results.values())


class WithSampledEnds(bs.NonsequentialSearch):
    """The nonsequential model of which `jax_model.py` is a copy."""

    sums_markets = False


def new_seed(rng):
    return int(rng.integers(2**31))


def sample_quietly(model, rng, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return uninterrupted(model.sample(seed=new_seed(rng), progress=False, cores=1, **options))


def sample_briefly(model, rng, draws):
    """One chain of so many draws, which cannot pass the diagnostics. With none, a default fit."""
    return sample_quietly(model, rng, **{"chains": 1, "tune": 200, "draws": draws} if draws else {})


def convergence_row(fit):
    table = fit.convergence[~fit.convergence["fixed"]]
    pooled, local = table[~table["local"]], table[table["local"]]
    return {
        "ok": fit.diagnostics().ok,
        "r_hat": pooled["r_hat"].max(),
        "ess": pooled["ess"].min(),
        "local r_hat": local["r_hat"].max(),
        "divergent %": 100 * fit.stats["diverging"].mean().item(),
        "draws": fit.run["draws"],
        "seconds": fit.run["sampling_seconds"],
    }


def band_coverage(draws, true):
    """The share of the `true` values that the 95% band of the draws holds."""
    low, high = band(np.reshape(draws, (-1, true.size)))
    return np.mean((low <= true) & (true <= high))


def against(ours, theirs):
    """Two estimators' errors on the same data sets."""
    ratio = ours.mean() / theirs.mean()
    return {
        "rival's mean": theirs.mean(),
        "rival's median": theirs.median(),
        "ratio of means": ratio,
        "its error": (ours - ratio * theirs).sem() / theirs.mean(),
        "median ratio": (ours / theirs).median(),
        "wins": (ours < theirs).mean(),
    }


def pin_to_core(number):
    """Call it before JAX sizes its thread pool."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[number % len(cores)]})


def seconds_a_call(functions, points, rounds=7):
    """The median time of each function over `points`, timed in turns so that drift hits all
    alike.
    """
    times = np.empty((rounds + 1, len(functions)))
    for turn in range(rounds + 1):
        for i, function in enumerate(functions):
            started = time.perf_counter()
            for point in points:
                function(point)
            times[turn, i] = (time.perf_counter() - started) / len(points)
    return np.median(times[1:], axis=0)


def show(table):
    print(table.to_string(float_format=lambda value: f"{value:.4g}"), end="\n\n", flush=True)


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
