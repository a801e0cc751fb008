"""What each command does."""

import json
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayessearch._checks import whole_number
from bayessearch._files import as_path, check_output, replacing
from bayessearch.cli.options import given, read_data
from bayessearch.data.neighbours import check_neighbours
from bayessearch.data.persistence import check_persistence, is_panel
from bayessearch.errors import InputError
from bayessearch.registry import MODELS


def inspect(arguments: Namespace) -> None:
    data = read_data(arguments)
    tables = {"markets": data.describe()}
    if is_panel(data):
        tables["persistence"] = check_persistence(data)
        with suppress(InputError):  # most panels have no places
            tables["neighbours"] = check_neighbours(data)
    if arguments.json:
        facts = data.facts() | {"notes": [*data.notes, *data.split_notes]}
        tables["by_market"] = tables.pop("markets")
        records = {name: json.loads(x.to_json(orient="records")) for name, x in tables.items()}
        print(json.dumps(facts | records, indent=2))
    else:
        print(data, *(f"- {note}" for note in data.split_notes), sep="\n")
        print(f"\n{data.frame.head().to_string(index=False)}")
        tables = data.tables | tables
        for title, table in tables.items():
            print(f"\n{title}\n{table.round(3).to_string(index=False, max_rows=60)}")


def fit(arguments: Namespace) -> int:
    from bayessearch.cli import fitting
    from bayessearch.cli.output import check_folder

    out = as_path(arguments.out)
    if arguments.by is not None:
        fits = fitting.fit_each_group(arguments)
        if not fits:
            first = next(iter(fits.failures.values()))
            raise InputError(f"Every group failed. The first: {first}")
        print(f"{fits}\n\nEach group has a folder in {out}, listed in groups.csv")
        return 1 if fits.failures else 0
    model = fitting.model_from_file(arguments)
    if (arguments.scheduler or arguments.workers) and not arguments.bootstrap:
        raise InputError("--scheduler and --workers need --bootstrap N or --by COL.")
    check_folder(out, arguments)
    written = fitting.fit_once(arguments, model, fitting.sampling_options(arguments), out)
    print(written)
    return 1 if written.failures else 0


def demo(arguments: Namespace) -> int:
    from bayessearch.cli import fitting
    from bayessearch.cli.output import check_folder
    from bayessearch.nonsequential.model import NonsequentialSearch
    from bayessearch.nonsequential.simulation import simulate

    arguments.seed = whole_number("seed", 1 if arguments.seed is None else arguments.seed, 0)
    known: dict[str, Any] = {"firms": 10, "marginal_cost": 50}
    data, truth = simulate(**known, prices=35, seed=arguments.seed)
    model = NonsequentialSearch(data, **known)
    out = as_path(arguments.out)
    check_folder(out, arguments)
    written = fitting.saved(model.sample(**fitting.sampling_options(arguments)), out)
    written.add_the_rest(lambda: [model.estimators(arguments.seed)["SNP"](), truth])
    print(written)
    return 1 if written.failures else 0


def extend(arguments: Namespace) -> int:
    from bayessearch.cli import fitting
    from bayessearch.cli.output import check_folder
    from bayessearch.modelling.storage import load

    earlier, out = load(arguments.file[0]), as_path(arguments.out)
    check_folder(out, arguments)
    options = given(arguments, earlier.extend) | {"progress": not arguments.no_progress}
    written = fitting.saved(earlier.extend(arguments.draws, **options), out)
    written.add_the_rest()
    print(written)
    return 1 if written.failures else 0


def counterfactual(arguments: Namespace) -> None:
    from bayessearch.cli.policy import write_counterfactual

    write_counterfactual(arguments)


def simulate(arguments: Namespace) -> None:
    seed = None if arguments.seed is None else whole_number("seed", arguments.seed, 0)
    if not hasattr(home := MODELS.home(arguments.model), "simulate"):
        raise InputError(f"The module {home.__name__} has no function simulate.")
    options = given(arguments, home.simulate)
    for flag in ("tick", "grids"):
        if getattr(arguments, flag) is not None and flag not in options:
            raise InputError(f"The simulation of {arguments.model} does not take --{flag}.")
    check_output(arguments.out, "simulated", arguments.plugin)
    data, _ = home.simulate(**options | {"seed": seed})
    with replacing(arguments.out) as temporary:
        data.frame.assign(source="simulated").to_csv(temporary, index=False)
    print(f"Wrote {len(data):,} simulated prices to {arguments.out}")


def report(arguments: Namespace) -> None:
    from bayessearch.cli.fitting import estimates
    from bayessearch.modelling.storage import load

    result = load(arguments.file)
    target = arguments.out or Path(arguments.file).with_name("report.html")
    check_output(target, "report.html", [arguments.file])
    others = estimates(result.model, result.run["seed"]) if arguments.compare else []
    print(f"The report is {result.report(target, compare=others, purchase=arguments.purchase)}")
