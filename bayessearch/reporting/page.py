"""One self-contained HTML page from sections of text, tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment, PackageLoader

import bayessearch
from bayessearch._fonts import without_font
from bayessearch.reporting.tables import format_cell, is_number

_OPEN_ROWS = 30


@dataclass(frozen=True)
class Picture:
    png: str
    caption: str

    @classmethod
    def of(cls, axes: Any, caption: str) -> "Picture":
        """Render and close the figure that holds `axes`."""
        figure = np.ravel(axes)[0].figure
        content = io.BytesIO()
        caption = f"{caption} {without_font(figure)}".strip()
        figure.savefig(content, format="png", dpi=130)
        plt.close(figure)
        return cls(base64.b64encode(content.getvalue()).decode(), caption)


@dataclass(frozen=True)
class Section:
    """Each block is a paragraph, a list of strings, a DataFrame or a `Picture`."""

    title: str
    blocks: Sequence[Any]


def in_words(draws: xr.DataArray, form: str = ".3g") -> str:
    low, high = draws.quantile([0.025, 0.975]).to_numpy()
    return f"{float(draws.mean()):{form}} (95% interval {low:{form}} to {high:{form}})"


def _view(block: Any) -> dict[str, Any]:
    if isinstance(block, Picture):
        return {"picture": block}
    if isinstance(block, pd.DataFrame):
        shown = block.loc[:, (block.astype(object) != "").any()]
        rows = [
            [(format_cell(cell), is_number(cell)) for cell in row]
            for row in shown.itertuples(index=False)
        ]
        header = [(name, all(map(is_number, shown[name]))) for name in shown.columns]
        return {"header": header, "rows": rows, "folded": len(rows) > _OPEN_ROWS}
    return {"text": block} if isinstance(block, str) else {"bullets": block}


def render(
    title: str, subtitle: str, ok: bool, status: Sequence[str], sections: Sequence[Section]
) -> str:
    environment = Environment(loader=PackageLoader("bayessearch.reporting", "."), autoescape=True)
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        ok=ok,
        status=status,
        sections=[
            (section.title, [_view(block) for block in section.blocks]) for section in sections
        ],
        version=bayessearch.__version__,
    )
