"""The scripts, notebooks and code in the manual run."""

import json
import re
from functools import partialmethod
from pathlib import Path

import pytest

from bayessearch.inference.model import Model
from models import own_family

TOP = Path(__file__).parents[1]


def test_own_family_recovers_its_parameters_under_nutpie_s_own_bridge():
    assert own_family.main(draws=300) == pytest.approx(
        {"shoppers": 0.2, "median": 10, "sd": 0.7}, rel=0.35
    )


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


@pytest.mark.filterwarnings(
    "ignore::bayessearch.ConvergenceWarning", "ignore:Posterior mass piles up"
)
@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_code_runs_with_short_chains(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        Model, "sample", partialmethod(Model.sample, draws=20, tune=30, chains=2, progress=False)
    )
    scope = {}
    for block in code_in(path):
        exec(block, scope)
    assert len(scope["data"]) > 0
