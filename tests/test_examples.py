"""The notebooks and the code in the manual run."""

import json
import re
from functools import partialmethod
from pathlib import Path

import pytest

import bayessearch as bs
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


PAGES = [
    path
    for path in [TOP / "README.md", *sorted(TOP.glob("docs/*.md")), *TOP.glob("notebooks/*.ipynb")]
    if code_in(path)
]


@pytest.fixture
def stand_in(tmp_path):
    """Simulated prices with the columns of the case study, whose data are not distributed."""
    data, _ = bs.nonsequential.simulate(
        lambda cost: bs.nonsequential.paper_search_cost.cdf(1000 * cost),
        valuation=[1.95, 2.0, 2.1],
        marginal_cost=1.8,
        firms=12,
        tick=0.01,
        seed=1,
    )
    data.frame.rename(columns={"market": "town"}).to_csv(tmp_path / "petrol.csv", index=False)
    return tmp_path / "petrol.csv"


@pytest.mark.parametrize("path", sorted(TOP.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebooks_are_stored_executed_and_small(path):
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output["output_type"] == "error" for output in outputs)
    assert path.stat().st_size < 500_000


@pytest.mark.filterwarnings(
    "ignore::bayessearch.ConvergenceWarning", "ignore:Posterior mass piles up"
)
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_code_runs_with_short_chains(path, stand_in, tmp_path, monkeypatch):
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
    monkeypatch.setenv("PETROL_PRICES", str(stand_in))
    scope = {}
    for block in code_in(path):
        exec(block, scope)
    assert len(scope["data"]) > 0
