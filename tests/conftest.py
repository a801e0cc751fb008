import gc
import json
import os
import warnings
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import pytensor
import pytest
from hypothesis import settings
from matplotlib.figure import Figure

import bayessearch as bs
from bayessearch import registry
from bayessearch.modelling import running
from bayessearch.modelling.running import Sampling
from bayessearch.nonsequential import profile
from tests import designs, stored

matplotlib.use("Agg")
# Graphs are made of very many small objects. Their stack traces, C code for their constants and
# searches for garbage among them would take a third of the time.
pytensor.config.traceback__limit, pytensor.config.cxx = 0, ""
gc.freeze()
gc.set_threshold(50_000, 20, 100)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="session")
def fixtures():
    return FIXTURES


@pytest.fixture(scope="session")
def reference():
    return json.loads((FIXTURES / "reference.json").read_text())


@pytest.fixture(scope="session")
def real_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("BAYESSEARCH_DATA", default))
    if not folder.is_dir():
        pytest.skip("real prices are not distributed; set BAYESSEARCH_DATA to their folder")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def stored_draws(request, monkeypatch):
    """Only a test that is marked `sampled` or `slow` runs a sampler."""
    if not any(map(request.node.get_closest_marker, ("sampled", "slow"))):
        request.getfixturevalue("without_sampling")


@pytest.fixture(autouse=True)
def unrendered(request, monkeypatch):
    """A report's plots are made, but drawn only in a test that is marked `rendered` or `slow`."""
    if not any(map(request.node.get_closest_marker, ("rendered", "slow"))):
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


@pytest.fixture
def without_sampling(monkeypatch):
    monkeypatch.setattr(Sampling, "_lengthen", stored.instead_of_sampling)
    monkeypatch.setattr(running, "start_chains", lambda *_: nullcontext(stored.NO_CHAINS))
    monkeypatch.setattr(profile, "_sampled", lambda *_: {})


@pytest.fixture(scope="session")
def small_design():
    return designs.small()


@pytest.fixture(scope="session")
def small_fit():
    return stored.fit("nonsequential")


@pytest.fixture(scope="session")
def quick():
    """A short run, whose draws say nothing of the posterior."""

    def sample(model, **options):
        with warnings.catch_warnings(action="ignore", category=bs.ConvergenceWarning):
            return model.sample(
                **{"draws": 30, "tune": 100, "chains": 2, "seed": 1, "progress": False, **options}
            )

    return sample


@pytest.fixture
def forget_registered_classes(monkeypatch):
    for each in (registry.MODELS, registry.PRIORS, registry.OBSERVATIONS):
        monkeypatch.setattr(each, "own", dict(each.own))
