"""What each command does."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayessearch import catalogue
from bayessearch._checks import whole_number
from bayessearch._files import make_folder, replacing
from bayessearch.cli.options import adjust, given, make_model, read_data
from bayessearch.errors import InputError


def inspect(arguments: Namespace) -> None:
    data = read_data(arguments)
    if arguments.json:
        print(json.dumps(data.describe(), indent=2))
    else:
        print(f"{data}\n\n{data.frame.head().to_string(index=False)}")


def _estimates(model: Any, seed: int | None) -> list[Any]:
    """An estimator that these data do not allow is reported, and stops nothing else."""
    estimates = []
    for name, estimator in model.estimators(0 if seed is None else seed).items():
        try:
            estimates.append(estimator())
        except InputError as error:
            model._notes.append(f"The estimator {name} could not be computed. {error}")
    return estimates


def _sampling(model: Any, arguments: Namespace) -> dict[str, Any]:
    return {**given(arguments, model.sample), "progress": not arguments.no_progress}


def _sample(model: Any, arguments: Namespace) -> Any:
    make_folder(arguments.out)
    if not arguments.no_progress:
        print("Compiling (up to a minute the first time) and sampling...", flush=True)
    return model.sample(**_sampling(model, arguments))


def _write_results(
    result: Any, folder: Path, others: Sequence[Any], sensitivity: Any = None
) -> None:
    """All files take their places together, once every one of them is complete."""
    from bayessearch.inference.comparison import compare
    from bayessearch.reporting.tables import export_table

    optional = {
        "comparison.csv": compare(result, *others) if others else None,
        "sensitivity.csv": sensitivity,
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
        result.report(staged("report.html"), compare=others, sensitivity=sensitivity)
    print(f"{result}\n")
    for name, table in optional.items():
        if table is None and (folder / name).exists():
            print(f"{folder / name} is from an earlier run.")
    for other in others:
        if getattr(other, "caveat", ""):
            print(f"WARNING: {other.label}: {other.caveat}")
    print(f"The report is {folder / 'report.html'}")


def fit(arguments: Namespace) -> None:
    from bayessearch.inference.comparison import sensitivity

    model = make_model(arguments, adjust(arguments, read_data(arguments)))
    others = _estimates(model, arguments.seed) if arguments.compare or arguments.bootstrap else []
    if arguments.bootstrap:
        progress = not arguments.no_progress
        others = [
            each.bootstrap(
                arguments.bootstrap, **given(arguments, each.bootstrap), progress=progress
            )
            for each in others
        ]
    elif arguments.scheduler or arguments.workers:
        raise InputError("--scheduler and --workers run the bootstrap, so they need --bootstrap N.")
    result = _sample(model, arguments)
    table = sensitivity(result, **_sampling(model, arguments)) if arguments.sensitivity else None
    _write_results(result, Path(arguments.out), others, table)


def demo(arguments: Namespace) -> None:
    from bayessearch.nonsequential.model import NonsequentialSearch
    from bayessearch.nonsequential.simulation import simulate

    arguments.seed = whole_number("seed", 1 if arguments.seed is None else arguments.seed, 0)
    data, truth = simulate(seed=arguments.seed)
    model = NonsequentialSearch(data)
    result = _sample(model, arguments)
    _write_results(result, Path(arguments.out), [model.estimators(arguments.seed)["SNP"](), truth])


def simulate(arguments: Namespace) -> None:
    seed = None if arguments.seed is None else whole_number("seed", arguments.seed, 0)
    data, _ = catalogue.subpackage(arguments.model).simulate(seed=seed, tick=arguments.tick)
    with replacing(arguments.out) as temporary:
        data.frame.assign(source="simulated").to_csv(temporary, index=False)
    print(f"Wrote {len(data):,} simulated prices to {arguments.out}")


def report(arguments: Namespace) -> None:
    result = catalogue.load(arguments.file)
    others = _estimates(result.model, result.run["seed"]) if arguments.compare else []
    target = arguments.out or Path(arguments.file).with_name("report.html")
    print(f"The report is {result.report(target, compare=others)}")
