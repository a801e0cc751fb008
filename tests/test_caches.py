"""Compiled code after an upgrade, without a writable folder, and in several processes at once."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

TOP = Path(__file__).parents[1]
# `sum_out` calls a helper from another file.
KERNEL = """
import numpy as np, bayessearch, pytensor, pytensor.tensor as pt
from bayessearch.numerics import summed
from bayessearch.observation.joint import sum_out
print(bayessearch.__file__)
x, rest = pt.matrix(), (np.zeros((1, 1)), *np.array([[0], [1], [0]]))
"""
# The kernel by itself, and in a graph that PyTensor compiles.
BOTH = """
graph = pytensor.function([x], sum_out(x, *rest)[0], mode="NUMBA")
print(*np.exp([summed.sum_out(np.ones((1, 1)), *rest)[0][0], graph(np.ones((1, 1)))[0]]).round(6))
"""
# A whole fit, of a normal whose mean is what that kernel returns.
FIT = """
import pymc as pm
from bayessearch.sampling.chains import start_chains
from bayessearch.sampling.target import Run, Target
with pm.Model() as model:
    z = pm.Normal("z")
    pm.Normal("y", pt.exp(sum_out(pt.exp(z)[None, None], *rest)[0][0] - z), 0.01)
with start_chains(Target(model), Run(50, 50, 50, 1, 1, 0.85, 7, "nutpie", 1), False) as chains:
    chains.draw(chains.warm_up(), 50, 0.85, 1, "")
    print(chains.made(True)["point"][..., 1].mean().round(1).item())
"""
DENSITY = """
import bayessearch as bs
from bayessearch.graphs.tape_kernels import play
from bayessearch.sampling.compiled import CompiledModel
data, _ = bs.nonsequential.simulate(valuation=[200, 300], firms=4, prices=20, tick=0.5, seed=0)
model = CompiledModel(bs.NonsequentialSearch(data).graph)
print(play.stats.cache_misses.total(), hash(tuple(model._tape(model.start + 0.1))))
"""


def start(script, folder, **environment):
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    changed = {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(
        [sys.executable, "-c", script],
        cwd=folder,
        env=kept | changed,
        stdout=subprocess.PIPE,
        text=True,
    )


def output(process):
    lines = process.communicate()[0].splitlines()
    assert process.returncode == 0
    return lines


@pytest.mark.slow
def test_an_upgrade_leaves_no_old_kernel_running(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        TOP / "bayessearch", source / "bayessearch", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(TOP / name, source)
    caches = {
        "NUMBA_CACHE_DIR": tmp_path / "numba",
        "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}",
    }

    def installed():
        """pip builds a wheel, and installs it over the earlier one."""
        flags = [
            "--quiet",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--upgrade",
            "--target",
        ]
        subprocess.run([sys.executable, "-m", "pip", "install", *flags, site, source], check=True)
        # Both fill the one cache at the same time.
        both = [start(KERNEL + FIT + BOTH, tmp_path, PYTHONPATH=site, **caches) for _ in range(2)]
        first, second = map(output, both)
        assert first == second and first[0].startswith(str(site))
        return first[1:]

    assert installed() == ["1.0", "1.0 1.0"]
    lanes, usual = (
        source / "bayessearch/numerics/lanes.py",
        "builder.fadd(builder.fadd(a, c), builder.fadd(b, d))",
    )
    lanes.write_text(lanes.read_text().replace(usual, f"builder.fadd(a, {usual})"))
    assert installed() == ["2.0", "2.0 2.0"]


@pytest.mark.parametrize("executable", ["sys.executable", "'no such program'"])
@pytest.mark.slow
def test_a_second_process_compiles_the_kernels_if_it_can(tmp_path, executable):
    script = f"""
import sys, time, numba
from bayessearch._internals import is_compiled
from bayessearch.numerics.jit import check_rows
from bayessearch.numerics.second_process import compiling_elsewhere
sys.executable, types = {executable}, (numba.int64[::1], numba.int64)
with compiling_elsewhere([(check_rows, types)]):
    for _ in range(600 if "python" in sys.executable else 0):
        time.sleep(0 if is_compiled(check_rows, types) else 0.1)
check_rows.compile(types)
print(check_rows.stats.cache_hits.total())
"""
    hits = output(start(script, TOP, NUMBA_CACHE_DIR=tmp_path))
    assert hits == ["1" if executable == "sys.executable" else "0"]


@pytest.mark.slow
def test_no_cache_folder_can_be_written(tmp_path):
    # Below a file, not even the superuser can make a folder.
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], tmp_path / "file" / "x")
    site, temporary = tmp_path / "site", tmp_path / "temporary"
    shutil.copytree(
        TOP / "bayessearch", site / "bayessearch", ignore=shutil.ignore_patterns("__pycache__")
    )
    temporary.mkdir()
    before = sorted(tmp_path.rglob("*"))
    others = {"PYTENSOR_FLAGS": "", "PYTHONDONTWRITEBYTECODE": 1, "TMPDIR": temporary}
    place, values = output(start(KERNEL + BOTH, site, **others, **nowhere))
    assert place.startswith(str(site)) and values == "1.0 1.0"
    # Nothing is left but the source files that PyTensor never removes.
    assert sorted(set(tmp_path.rglob("*")) - set(temporary.glob("tmp*"))) == before


@pytest.mark.slow
def test_a_new_process_finds_the_kernels_and_the_same_gradient_whatever_its_hash_seed():
    first, *later = (
        output(start(DENSITY, TOP, PYTHONHASHSEED=seed))[0].split() for seed in (1, 2, 3)
    )
    assert later == [["0", first[1]]] * 2


@pytest.mark.parametrize("name", ["numba", "llvmlite", "pytensor", "pymc", "nutpie"])
def test_libraries_whose_internals_we_use_have_upper_bounds(name):
    listed = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (each.specifier for each in map(Requirement, listed) if each.name == name)
    assert "999" not in allowed
    assert name != "pytensor" or "2.38.2" not in allowed  # its cache entries can collide


def test_a_kernel_s_key_follows_every_import_and_any_change_since(tmp_path):
    package = tmp_path / "bayessearch"
    shutil.copytree(TOP / "bayessearch", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "a.py").write_text("import bayessearch.b\nif True:\n    from bayessearch import c")
    script = "from bayessearch._caches import source_key; {}; print(source_key('bayessearch.a'))"
    upgrade = "open('bayessearch/b.py', 'w').write('x = 33')"
    keys = []
    for b, c, meanwhile in [
        (1, 1, 0),
        (2, 1, 0),
        (2, 2, 0),
        (2, 2, upgrade),
        (33, 2, 0),
        (1, 1, 0),
    ]:
        for name, value in (("b", b), ("c", c)):
            (package / f"{name}.py").write_text(f"x = {value}")
        keys += output(start(script.format(meanwhile), tmp_path))
    assert len(set(keys)) == 5 and keys[0] == keys[-1]


def test_readers_have_the_lower_bounds_that_they_need():
    listed = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {each.name: each.specifier for each in map(Requirement, listed)}
    too_old = {"openpyxl": "3.1.4", "jinja2": "3.1.5", "rdata": "0.8", "xlrd": "2.0.1"}
    assert not [name for name, version in too_old.items() if version in allowed[name]]
