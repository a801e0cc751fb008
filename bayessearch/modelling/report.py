"""The report of a fit: the sections that all models share, around the model's own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import positive
from bayessearch._files import PathLike, as_path, replacing
from bayessearch._text import counted
from bayessearch.data.neighbours import check_neighbours
from bayessearch.data.persistence import check_persistence, is_panel
from bayessearch.data.price_data import ISOLATION, PriceData
from bayessearch.errors import InputError
from bayessearch.graphs.variables import has
from bayessearch.modelling.draws import Draws
from bayessearch.observation.rounding import Grid
from bayessearch.reporting.market_map import plot_markets
from bayessearch.reporting.page import Picture, Section, render
from bayessearch.results import diagnostics
from bayessearch.results.beside import beside, named
from bayessearch.results.estimate import Result, as_results, point_estimate


def _comparison(fit: Draws, results: Sequence[Result], local: np.ndarray) -> Section:
    table = beside(fit.summary(), fit.quantities, named([fit, *results]), 0.95)
    blocks: list[Any] = [
        f"The {fit.label} mean and its 95% interval beside each alternative. A blank means that "
        "it has no such estimate.",
        table[~local],
    ]
    reasons = fit.differences([point_estimate(result) for result in results])
    if reasons:
        blocks += ["Why the estimates differ:", reasons]
    for result in results:
        if notes := getattr(result, "notes", ()):
            blocks += [
                f"{result.label}{f' ({result.caveat})' if result.caveat else ''}:",
                list(notes),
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


def _persistence(data: PriceData) -> list[Section]:
    if not is_panel(data):
        return []
    words = (
        "Beside each observed figure is what it would be if each period's prices were a new draw. "
        "The first quartile is the cheapest. Prices that persist count for less in the likelihood."
    )
    return [Section("Do sellers keep their places?", [words, check_persistence(data)])]


def _neighbours(data: PriceData) -> list[Section]:
    if not (data.has("latitude") and is_panel(data)):
        return []
    title = "Do neighbours swap ranks less?"
    try:
        test = check_neighbours(data).iloc[0]
    except InputError as error:
        return [Section(title, [str(error)])]
    verdict = "fewer, as search predicts" if test["p_value"] <= 0.05 else "not clearly fewer"
    words = (
        "Buyers who see two sellers together need not search between them, so search predicts that "
        f"neighbours swap ranks less. Nearest rivals are typically {test['median_km']:.2g} km "
        f"apart, and swap in {test['neighbours']:.1%} of periods, against {test['any_pair']:.1%} "
        f"for any two sellers. That is {verdict} (p = {test['p_value']:.2g})."
    )
    return [Section(title, [words])]


def check_purchase(kind: type[Draws], purchase: float | None) -> None:
    if purchase is not None:
        positive("purchase", purchase)
        if not hasattr(kind, "search_cost_quantiles"):
            raise InputError("purchase scales search costs, which this model does not estimate.")


def _quantiles(fit: Any, purchase: float | None) -> list[Section]:
    if not hasattr(fit, "search_cost_quantiles"):
        return []
    size = f"a purchase of {purchase:g} units" if purchase else "one unit of the good"
    words = (
        f"Each share of consumers has a search cost below the amount beside it, for {size}. "
        "Where a row is not identified, its interval reaches costs of which prices say nothing."
    )
    table = fit.search_cost_quantiles(purchase=purchase or 1.0)
    return [Section("What one more price quote costs", [words, table])]


def _strays(fit: Draws) -> list[Section]:
    if fit.is_prior or "stray_share" not in fit.draws or not has(fit.model.graph, "stray_chance"):
        return []
    table = fit.strays()
    table = table[table["chance"] > 0.5]
    words = (
        f"The fit takes {counted(len(table), 'price')} for more likely stray than not. Such prices "
        "stay in the data, but say little about search."
    )
    return [
        Section("Prices that the fit doubts", [words, *[table.reset_index()] * bool(len(table))])
    ]


def _data(fit: Draws) -> Section:
    model, tables = fit.model, fit.model.data.tables
    blocks: list[Any] = [
        [*model.notes, *model.data.split_notes],
        Picture.of(model.data.plot(), "Each dot is a price."),
        "The saving is the mean less the lowest price.",
        model.data.describe(),
    ]
    if ISOLATION in tables:
        caption = "Each seller is joined to its market's centre. Markets are taken as separate."
        blocks.append(Picture.of(plot_markets(model.data, model.markets.rows), caption))
    return Section(
        "Data", [*blocks, *(block for pair in tables.items() if len(pair[1]) for block in pair)]
    )


def write_report(
    fit: Draws,
    path: PathLike,
    compare: Sequence[Result],
    sensitivity: pd.DataFrame | None,
    purchase: float | None,
) -> Path:
    check_purchase(type(fit), purchase)
    model, compare = fit.model, as_results(compare)
    summary = fit.summary()
    local = np.array([quantity.local for quantity in fit.quantities for _ in quantity.labels])
    estimates = [
        f"Means, standard deviations and equal-tailed 95% intervals of the {fit.label}.",
        summary[~local],
    ]
    if local.any():
        estimates += ["In more detail:", summary[local]]
    sections = [
        *fit.sections(compare),
        *_quantiles(fit, purchase),
        *([_comparison(fit, compare, local)] if compare else []),
        *([] if sensitivity is None else [_sensitivity(sensitivity)]),
        *_heaps(model.observation.grids),
        *(each.section() for each in fit.checks),
        *(_persistence(model.data) if "keep_place" not in fit.draws else []),
        *_neighbours(model.data),
        *_strays(fit),
        Section("Estimates", estimates),
        _data(fit),
        Section("Assumptions and priors", [model.assumptions(), _run_in_words(fit.run)]),
    ]
    if fit.label == "prior":
        status = ["These are draws from the prior. They have not learnt from the prices."]
        status += fit.warnings()
    else:
        status = fit.verdict().lines
    page = render(
        f"{model.title}: {model.data.source}",
        f"{counted(model.markets.prices.size, 'price')} in "
        f"{counted(len(model.markets), model.market_noun)}; money in {model.data.unit_label}",
        not fit.warnings(),
        status,
        sections,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return as_path(path)


def _run_in_words(run: dict[str, Any]) -> str:
    if run["kind"] == "prior":
        return (
            f"{run['draws']} prior draws with seed {run['seed']}, of which {run['unsolved']} had "
            "no equilibrium."
        )
    kept = f" To save memory, one draw in {run['thin']} is kept." if run.get("thin", 1) > 1 else ""
    return (
        f"Sampler {run['sampler']}: {counted(run['chains'], 'chain')} of {run['draws']} draws "
        f"after {run['tune']} tuning steps, seed {run['seed']}.{kept} Converged means R-hat at "
        f"most {diagnostics.R_HAT} and bulk and tail ESS at least {diagnostics.ESS} on the "
        f"headline quantities, {diagnostics.LOCAL_R_HAT} and {diagnostics.LOCAL_ESS} on the "
        f"detailed ones, and under {diagnostics.DIVERGENT_SHARE:.1%} divergent draws."
    )
