"""The notebooks, and the code in the manual and the docstrings, run."""

import doctest
import inspect
import json
import re
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.modelling.groups import GroupFits
from bayessearch.modelling.model import Model
from bayessearch.results.estimate import Estimate

TOP = Path(__file__).parents[1]


def code_in(path):
    if path.suffix == ".ipynb":
        return [
            "".join(cell["source"])
            for cell in json.loads(path.read_text())["cells"]
            if cell["cell_type"] == "code"
        ]
    return re.findall(r"```python\n(.*?)```", path.read_text(), re.DOTALL)


# Newcomers start with fast food, so the quick tests try it on every version of ArviZ.
SLOW = set(TOP.glob("notebooks/*.ipynb")) - {TOP / "notebooks/fast-food.ipynb"}
PAGES = [
    pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path in SLOW))
    for path in [TOP / "README.md", *sorted(TOP.glob("docs/*.md")), *TOP.glob("notebooks/*.ipynb")]
    if code_in(path)
]


PUBLIC = {
    f"{package.__name__}.{name}".removeprefix("bayessearch."): value
    for package in (bs.nonsequential, bs.private_cost, bs.clearinghouse, bs.dynamic, bs)
    for name in package.__all__
    if (inspect.isfunction(value := getattr(package, name)) or inspect.isclass(value))
    and (package is bs or name not in bs.__all__)
    and not name.endswith(("Error", "Warning"))
}

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayessearch.ConvergenceWarning", "ignore:Posterior mass piles up"
)


@pytest.fixture
def short_runs(tmp_path, monkeypatch, forget_registered_classes, without_sampling):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        Model, "sample", partialmethod(Model.sample, draws=20, tune=30, chains=2, progress=False)
    )
    bootstrap = Estimate.bootstrap
    monkeypatch.setattr(
        Estimate,
        "bootstrap",
        lambda self, replications=None, **options: bootstrap(self, 4, **options | {"workers": 1}),
    )


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Simulated files with the columns of the case study, whose data are not distributed."""
    design = {"valuation": [600, 650, 700], "marginal_cost": 400, "firms": 10, "periods": 6}
    frame = bs.nonsequential.simulate(**design, premium_sd=20, tick=1, seed=1)[0].frame
    frame.to_csv(tmp_path / "petrol_brazil_panel.csv", index=False)
    first = frame[frame["period"] == frame["period"].min()]
    first.drop(columns="period").to_csv(tmp_path / "petrol_brazil.csv", index=False)
    monkeypatch.setenv("BRAZIL_FUEL", str(tmp_path))


@pytest.mark.parametrize("path", sorted(TOP.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_are_stored_executed_and_small(path):
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output["output_type"] == "error" for output in outputs)
    assert path.stat().st_size < 500_000 and "site-packages" not in path.read_text()


@pytest.mark.parametrize("path", PAGES)
def test_code_runs_and_its_results_are_numbers(path, stand_in, short_runs):
    scope = {}
    for block in code_in(path):
        exec(block, scope)
    results = [each for each in scope.values() if isinstance(each, bs.Fit | Estimate | GroupFits)]
    if path.name == "input.md":  # it only prepares data, which a model must then take
        results = [bs.NonsequentialSearch(scope["data"]).sample()]
    assert results
    for table in (each.summary() for each in results):
        assert np.isfinite(table["mean" if "mean" in table else "estimate"]).mean() > 0.9


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_lists_its_parameters_and_its_example_runs(name, short_runs):
    text = inspect.getdoc(PUBLIC[name])
    if "do not call the class" not in text:
        entries = re.search(r"Parameters\n-+\n(.*?)\n\n", text, re.DOTALL)[1]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", entries, re.MULTILINE)))
        assert set(inspect.signature(PUBLIC[name]).parameters) - {"args", "kwargs"} <= set(listed)
    scope = {"bs": bs, "np": np, "pd": pd, "pm": pm, "stats": stats, "__name__": __name__}
    example = doctest.DocTestParser().get_doctest(text, scope, name, None, None)
    failed, tried = doctest.DocTestRunner(verbose=False).run(example)
    assert tried and not failed
