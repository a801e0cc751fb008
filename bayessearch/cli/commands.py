"""What each command does."""

import json
import math
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayessearch import catalogue
from bayessearch._checks import whole_number
from bayessearch._files import make_folder, replacing
from bayessearch.cli.options import given, make_model, read_data


def inspect(arguments: Namespace) -> None:
    data = read_data(arguments)
    if arguments.json:
        print(json.dumps(data.describe(), indent=2))
    else:
        print(f"{data}\n\n{data.frame.head().to_string(index=False)}")


def _sample(model: Any, arguments: Namespace) -> Any:
    make_folder(arguments.out)
    if not arguments.no_progress:
        print("Compiling (up to a minute the first time) and sampling...", flush=True)
    with warnings.catch_warnings():
        # The printed fit begins with the same warnings.
        warnings.filterwarnings("ignore", category=UserWarning, module="bayessearch")
        return model.sample(**given(arguments, model.sample), progress=not arguments.no_progress)


def _write_results(result: Any, folder: Path, compare: Sequence[Any]) -> None:
    """All files take their places together, once every one of them is complete."""
    from bayessearch.reporting.tables import export_table

    with ExitStack() as files:

        def staged(name: str) -> Path:
            return files.enter_context(replacing(folder / name))

        result.save(staged("fit.nc"))
        export_table(result.summary(), staged("summary.csv"))
        fields = {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in result.diagnostics().items()
        }
        staged("diagnostics.json").write_text(json.dumps(fields, indent=2), encoding="utf-8")
        result.report(staged("report.html"), compare=compare)
    print(f"{result}\n\nThe report is {folder / 'report.html'}")


def fit(arguments: Namespace) -> None:
    model = make_model(arguments, read_data(arguments))
    _write_results(_sample(model, arguments), Path(arguments.out), [])


def demo(arguments: Namespace) -> None:
    from bayessearch.nonsequential.model import NonsequentialSearch
    from bayessearch.nonsequential.simulation import simulate

    arguments.seed = whole_number("seed", 1 if arguments.seed is None else arguments.seed, 0)
    data, truth = simulate(seed=arguments.seed)
    _write_results(_sample(NonsequentialSearch(data), arguments), Path(arguments.out), [truth])


def simulate(arguments: Namespace) -> None:
    seed = None if arguments.seed is None else whole_number("seed", arguments.seed, 0)
    data, _ = catalogue.subpackage(arguments.model).simulate(seed=seed, tick=arguments.tick)
    with replacing(arguments.out) as temporary:
        data.frame.assign(source="simulated").to_csv(temporary, index=False)
    print(f"Wrote {len(data):,} simulated prices to {arguments.out}")


def report(arguments: Namespace) -> None:
    target = arguments.out or Path(arguments.file).with_name("report.html")
    print(f"The report is {catalogue.load(arguments.file).report(target)}")
