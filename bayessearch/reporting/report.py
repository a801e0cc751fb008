"""The report of a fit: the sections that all models share, around the model's own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayessearch._files import PathLike, replacing
from bayessearch._text import counted, listed
from bayessearch.inference.predictive import Check
from bayessearch.reporting.curves import as_results
from bayessearch.reporting.page import Picture, Section, render


def check_blocks(check: Check, what: str, groups: str) -> list[Any]:
    """A verdict that follows the p-values, the panels and the table."""
    table = check.table
    poor = table[table["p_value"] < 0.05]
    verdict = (
        f"The {what} of all {len(table)} {groups} are consistent with the model (p at least 0.05)."
    )
    if len(poor):
        verdict = f"The model misses the {what} of {len(poor)} of {len(table)} {groups} (p below 0.05): {listed(poor['market'])}."
    # The second test catches one gross misfit among few groups.
    if len(poor) > max(1, 0.1 * len(table)) or table["p_value"].min() < 0.01 / min(len(table), 5):
        verdict += " That is more than chance explains: the model does not describe these data well, and its estimates should be read with that in mind."
    caption = (
        "The statistic is the largest gap between the observed and the predicted curve. The "
        "p-value is the share of data sets replicated from the fit with a gap at least as large. "
        "The same data made the fit, so a large p-value is weak evidence for the model."
    )
    return [verdict, Picture.of(check.plot(), caption), table.rename(columns={"market": "group"})]


def write_report(fit: Any, path: PathLike, compare: Sequence[Any]) -> Path:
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
    page = render(
        f"{model.title}: {model.data.source}",
        f"{counted(model.markets.prices.size, 'price')} in {counted(len(model.markets), model.market_noun)}; money in {model.data.unit_label}",
        fit.converged and not fit.warnings(),
        [*status, *fit.warnings()],
        sections,
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return Path(path)


def _run_in_words(run: dict[str, Any]) -> str:
    if run["kind"] == "prior":
        return f"{run['draws']} prior draws with seed {run['seed']}, of which {run['unsolved']} had no equilibrium."
    return (
        f"NUTS ({run['sampler']}): {counted(run['chains'], 'chain')} of {run['draws']} draws after "
        f"{run['tune']} tuning steps, seed {run['seed']}."
    )
