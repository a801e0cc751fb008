"""Every difference between the PyMC 5 stack (ArviZ 0) and the PyMC 6 stack (ArviZ 1)."""

from collections.abc import Mapping
from typing import Any

import xarray as xr


def arviz() -> Any:
    """ArviZ, which is slow to import."""
    import arviz

    return arviz


def _has_data_tree() -> bool:
    return int(arviz().__version__.split(".")[0]) >= 1


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's own container: a DataTree or an InferenceData."""
    if _has_data_tree():
        return xr.DataTree.from_dict(dict(groups))
    return arviz().InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset:
    node = idata[name]
    return node if isinstance(node, xr.Dataset) else node.to_dataset()


def name_pullback(op_class: Any) -> Any:
    """Class decorator: PyTensor 3 asks an Op for `pullback`, PyTensor 2 for `L_op`."""
    from pytensor.graph.op import Op

    if not hasattr(Op, "pullback"):
        op_class.L_op = op_class.pullback
    return op_class


def elpd(loo: Any) -> float:
    return float(loo.elpd if _has_data_tree() else loo.elpd_loo)


def power_scaling(groups: Mapping[str, xr.Dataset], part: str) -> xr.Dataset:
    """The sensitivity of each posterior variable to the "prior" or to the "likelihood"."""
    if _has_data_tree():
        return arviz().psense(container(groups), group=part)
    return arviz().psens(container(groups), component=part)
