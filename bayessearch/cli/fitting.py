"""From a model and flags to the files of a fit: once, or for each group."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from bayessearch._files import make_folder, replacing
from bayessearch.cli.options import adjust, given, make_model, read_data, read_groups
from bayessearch.errors import InputError
from bayessearch.inference.comparison import compare, sensitivity
from bayessearch.inference.groups import GroupFits, fit_groups
from bayessearch.inference.model import Model
from bayessearch.reporting.tables import export_table


def estimates(model: Any, seed: int | None) -> list[Any]:
    """An estimator that these data do not allow is reported, and stops nothing else."""
    found = []
    for name, estimator in model.estimators(0 if seed is None else seed).items():
        try:
            found.append(estimator())
        except InputError as error:
            model._notes.append(f"The estimator {name} could not be computed. {error}")
    return found


def sampling_options(arguments: Namespace) -> dict[str, Any]:
    return {**given(arguments, Model.sample), "progress": not arguments.no_progress}


def sample(model: Any, sampling: dict[str, Any], folder: Path) -> Any:
    """After an interrupt the draws so far are written, but never over an earlier fit."""
    make_folder(folder)
    result = model.sample(**sampling)
    if result.interrupted:
        place = make_folder(folder / "interrupted") if (folder / "fit.nc").exists() else folder
        print(write_results(result, place, []))
        raise KeyboardInterrupt
    return result


def write_results(result: Any, folder: Path, others: Sequence[Any], variants: Any = None) -> str:
    """All files take their places together, once every one of them is complete.

    Returns what to tell the user.
    """
    optional = {
        "comparison.csv": compare(result, *others) if others else None,
        "sensitivity.csv": variants,
    }
    with ExitStack() as files:

        def staged(name: str) -> Path:
            return files.enter_context(replacing(folder / name))

        result.save(staged("fit.nc"))
        for name, table in {"summary.csv": result.summary(), **optional}.items():
            if table is not None:
                export_table(table, staged(name))
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in result.diagnostics().items()
        }
        staged("diagnostics.json").write_text(json.dumps(fields, indent=2), encoding="utf-8")
        result.report(staged("report.html"), compare=others, sensitivity=variants)
    lines = [f"{result}\n"]
    for name, table in optional.items():
        if table is None and (folder / name).exists():
            lines.append(f"{folder / name} is from an earlier run.")
    lines += [f"WARNING: {o.label}: {o.caveat}" for o in others if getattr(o, "caveat", "")]
    return "\n".join([*lines, f"The report is {folder / 'report.html'}"])


def fit_once(
    arguments: Namespace, model: Any, sampling: dict[str, Any], folder: Path
) -> tuple[Any, str]:
    others = estimates(model, arguments.seed) if arguments.compare or arguments.bootstrap else []
    if arguments.bootstrap:
        others = [
            each.bootstrap(
                arguments.bootstrap,
                **given(arguments, each.bootstrap),
                progress=sampling["progress"],
            )
            for each in others
        ]
    result = sample(model, sampling, folder)
    variants = sensitivity(result, **sampling) if arguments.sensitivity else None
    return result, write_results(result, folder, others, variants)


def model_from_file(arguments: Namespace) -> Any:
    return make_model(arguments, adjust(arguments, read_data(arguments)))


def _fit_quietly(arguments: Namespace, model: Any, sampling: dict[str, Any], folder: Path) -> Any:
    return fit_once(arguments, model, sampling, folder)[0]


def fit_each_group(arguments: Namespace) -> GroupFits:
    """Each group is read as with --where, so its notes and errors name its own rows."""

    def changed(**changes: Any) -> Namespace:
        return Namespace(**{**vars(arguments), **changes})

    sampling = sampling_options(arguments)
    progress = sampling.pop("progress")
    return fit_groups(
        {
            label: partial(model_from_file, changed(where=where))
            for label, where in read_groups(arguments).items()
        },
        partial(_fit_quietly, changed(workers=1, scheduler=None)),
        arguments.out,
        sampling,
        outputs={name: vars(arguments)[name] for name in ("compare", "bootstrap", "sensitivity")},
        workers=arguments.workers,
        client=None,
        scheduler=arguments.scheduler,
        progress=progress,
    )
