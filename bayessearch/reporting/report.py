"""The report of a fit: the sections that all models share, around the model's own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayessearch._files import PathLike, replacing
from bayessearch._text import counted, listed
from bayessearch.inference import diagnostics
from bayessearch.inference.comparison import compare as compare_results
from bayessearch.inference.predictive import Check
from bayessearch.observation.rounding import Grid
from bayessearch.reporting.curves import as_results
from bayessearch.reporting.page import Picture, Section, render


def in_words(draws: xr.DataArray, form: str = ".3g") -> str:
    low, high = draws.quantile([0.025, 0.975]).to_numpy()
    return f"{float(draws.mean()):{form}} (95% interval {low:{form}} to {high:{form}})"


class Misfit(str):
    """A verdict against the model, which the report repeats at its top."""


def check_blocks(check: Check, what: str, groups: str) -> list[Any]:
    """A verdict that follows the p-values, the panels and the table."""
    table = check.table
    poor = table[table["p_value"] < 0.05]
    verdict = (
        f"The {what}{f' of all {len(table)} {groups}' if len(table) > 1 else ''} are consistent "
        "with the model (p at least 0.05)."
    )
    if len(poor):
        verdict = (
            f"The model misses the {what} (p below 0.05) in {len(poor)} of {len(table)} "
            f"{groups}: {listed(poor['market'])}."
        )
    # The second test catches one gross misfit among few groups.
    if len(poor) > max(1, 0.1 * len(table)) or table["p_value"].min() < 0.01 / min(len(table), 5):
        verdict = Misfit(
            f"{verdict} That is more than chance explains: the model does not describe these "
            "data well, and its estimates should be read with that in mind."
        )
    caption = (
        "The statistic is the largest gap between the observed and the predicted curve. The "
        "p-value is the share of data sets replicated from the fit with a gap at least as large. "
        "The same data made the fit, so a large p-value is weak evidence for the model."
    )
    return [verdict, Picture.of(check.plot(), caption), table.rename(columns={"market": "group"})]


def _comparison(fit: Any, results: Sequence[Any], local: np.ndarray) -> Section:
    table = compare_results(fit, *results)
    blocks = [
        f"The {fit.label} mean and its 95% interval beside each alternative. A blank means that "
        "it has no such estimate.",
        table[~local],
    ]
    reasons = fit._differences([getattr(result, "estimate", result) for result in results])
    if reasons:
        blocks += ["Why the estimates differ:", reasons]
    for result in results:
        if getattr(result, "notes", ()):
            blocks += [
                f"{result.label}{f' ({result.caveat})' if result.caveat else ''}:",
                list(result.notes),
            ]
    return Section(
        "Comparison", [*blocks, *(["In more detail:", table[local]] if local.any() else [])]
    )


def _sensitivity(table: pd.DataFrame) -> Section:
    variant = (
        table["prior"]
        + ", "
        + table["price_error"]
        + np.where(table["converged"], "", " (NOT CONVERGED)")
    )
    cells = [
        f"{mean:.3g} ({low:.3g} to {high:.3g})" for mean, low, high in table.iloc[:, 4:7].to_numpy()
    ]
    wide = (
        table.assign(variant=variant, cell=cells)
        .groupby(["quantity", "at", "variant"], sort=False)["cell"]
        .first()
        .unstack(sort=False)
    )
    scores = table[
        ["prior", "price_error", "converged", "elpd_loo", "elpd_se", "unreliable_loo_points"]
    ].drop_duplicates()
    return Section(
        "Sensitivity",
        [
            "Posterior means and intervals under each prior and each observation model.",
            wide.fillna("").reset_index(),
            "A higher LOO score is better, but scores compare only within one observation model.",
            scores,
        ],
    )


def _heaps(grids: Sequence[Grid]) -> list[Section]:
    if len(grids) == 1:
        return []
    table = pd.DataFrame(
        {
            "grid": [grid.in_words for grid in grids],
            "share of sellers": [f"{grid.weight:.1%}" for grid in grids],
        }
    )
    words = (
        "Posted prices heap on round numbers, or just below them. The model lets each seller round "
        "to one of these grids, so that a heap is not read as a peak of the equilibrium. Intervals "
        "take the shares as known."
    )
    return [Section("How sellers round", [words, table])]


def write_report(
    fit: Any, path: PathLike, compare: Sequence[Any], sensitivity: pd.DataFrame | None
) -> Path:
    model, compare = fit.model, as_results(compare)
    summary = fit.summary()
    local = np.array([quantity.local for quantity in fit._reported for _ in quantity.labels])
    estimates = [
        f"Means, standard deviations and equal-tailed 95% intervals of the {fit.label}.",
        summary[~local],
    ]
    if local.any():
        estimates += ["In more detail:", summary[local]]
    sections = [
        *fit._sections(compare),
        *([_comparison(fit, compare, local)] if compare else []),
        *([] if sensitivity is None else [_sensitivity(sensitivity)]),
        *_heaps(model.observation.grids),
        Section(
            "Does the model fit the prices?",
            check_blocks(fit.check_prices(), "prices", fit._price_group_noun),
        ),
        Section("Estimates", estimates),
        Section(
            "Data", [model.notes, *(block for pair in model.data.tables.items() for block in pair)]
        ),
        Section("Assumptions and priors", [model.assumptions(), _run_in_words(fit.run)]),
    ]
    if fit.label == "prior":
        status = ["These are draws from the prior. They have not learnt from the prices."]
    else:
        status = [fit.diagnostics().headline, *fit.diagnostics().advice]
    misfits = [
        block for section in sections for block in section.blocks if isinstance(block, Misfit)
    ]
    page = render(
        f"{model.title}: {model.data.source}",
        f"{counted(model.markets.prices.size, 'price')} in "
        f"{counted(len(model.markets), model.market_noun)}; money in {model.data.unit_label}",
        fit.converged and not fit.warnings() and not misfits,
        [*status, *fit.warnings(), *misfits],
        sections,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def _run_in_words(run: dict[str, Any]) -> str:
    if run["kind"] == "prior":
        return (
            f"{run['draws']} prior draws with seed {run['seed']}, of which {run['unsolved']} had "
            "no equilibrium."
        )
    kept = f" To save memory, one draw in {run['thin']} is kept." if run.get("thin", 1) > 1 else ""
    return (
        f"Sampler {run['sampler']}: {counted(run['chains'], 'chain')} of {run['draws']} draws "
        f"after {run['tune']} tuning steps, seed {run['seed']}.{kept} Converged means "
        f"R-hat at most {diagnostics.R_HAT} "
        f"and bulk ESS at least {diagnostics.ESS} on the headline quantities, "
        f"{diagnostics.LOCAL_R_HAT} and "
        f"{diagnostics.LOCAL_ESS} on the detailed ones, and under "
        f"{diagnostics.DIVERGENT_SHARE:.1%} divergent draws."
    )
