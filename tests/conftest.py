import json
import os
import warnings
from collections import deque
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

import bayessearch as bs
from bayessearch import registry

matplotlib.use("Agg")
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


@pytest.fixture
def uncompiled(monkeypatch):
    """Densities run node by node, for graphs whose Ops other tests compile."""
    from bayessearch.sampling import compiled

    monkeypatch.setattr(compiled, "native_function", compiled.python_function)
    monkeypatch.setattr(compiled, "_RECENT", deque())


@pytest.fixture(scope="session")
def small_design():
    return bs.nonsequential.simulate(
        valuation=[200, 280, 360, 450], firms=[6, 8, 8, 10], prices=80, tick=0.5, seed=3
    )


@pytest.fixture(scope="session")
def small_fit(small_design):
    return bs.NonsequentialSearch(small_design[0], firms="firms").sample(seed=1, progress=False)


@pytest.fixture(scope="session")
def quick():
    """A short run, for tests of what is done with draws."""

    def sample(model, **options):
        with warnings.catch_warnings(action="ignore", category=bs.ConvergenceWarning):
            return model.sample(
                **{"draws": 100, "tune": 200, "chains": 2, "seed": 1, "progress": False, **options}
            )

    return sample


@pytest.fixture
def forget_registered_classes(monkeypatch):
    for each in (registry.MODELS, registry.PRIORS, registry.OBSERVATIONS, registry.SAMPLERS):
        monkeypatch.setattr(each, "own", dict(each.own))
