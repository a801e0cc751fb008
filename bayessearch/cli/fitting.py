"""From a model and flags to the files of a fit: once, or for each group."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from bayessearch._checks import whole_number
from bayessearch.cli.model_flags import make_model
from bayessearch.cli.options import adjust, given, import_plugin, read_data, read_groups
from bayessearch.cli.output import Output
from bayessearch.errors import InputError
from bayessearch.modelling.comparison import sensitivity
from bayessearch.modelling.fit import Fit, uninterrupted
from bayessearch.modelling.groups import GroupFits, fit_groups
from bayessearch.modelling.model import Model
from bayessearch.modelling.report import check_purchase
from bayessearch.reading.reader import AlreadyRead
from bayessearch.registry import MODELS
from bayessearch.results.estimate import Estimate, Result


def estimates(model: Model, seed: int | None) -> list[Estimate]:
    """An estimator that these data do not allow is reported, and stops nothing else."""
    found = []
    for name, estimator in model.estimators(0 if seed is None else seed).items():
        try:
            found.append(estimator())
        except InputError as error:
            model.add_notes(f"The estimator {name} could not be computed. {error}")
    return found


def sampling_options(arguments: Namespace) -> dict[str, Any]:
    return {**given(arguments, Model.sample), "progress": not arguments.no_progress}


def saved(fit: Fit, folder: Path) -> Output:
    """Save it. If it was interrupted or failed, write the draws so far and raise that."""
    written = Output(fit, folder)
    if written.fit.interrupted:
        written.add_the_rest()
        print(written)
    uninterrupted(written.fit)
    return written


def fit_once(arguments: Namespace, model: Model, sampling: dict[str, Any], folder: Path) -> Output:
    if arguments.bootstrap:
        whole_number("--bootstrap", arguments.bootstrap, 1)
    check_purchase(model.fit_class, arguments.purchase)
    written = saved(model.sample(**sampling), folder)

    def with_intervals(estimate: Estimate) -> Result:
        options = given(arguments, estimate.bootstrap) | {"progress": sampling["progress"]}
        made = written.attempt(
            f"The bootstrap of {estimate.label}",
            lambda: estimate.bootstrap(arguments.bootstrap, **options),
        )
        return made or estimate

    def others() -> list[Result]:
        found = estimates(model, arguments.seed) if arguments.compare or arguments.bootstrap else []
        return [with_intervals(each) if arguments.bootstrap else each for each in found]

    variants = partial(sensitivity, written.fit, **sampling) if arguments.sensitivity else None
    written.add_the_rest(others, variants, arguments.purchase)
    return written


def model_from_file(arguments: Namespace, rows: AlreadyRead | None = None) -> Model:
    data = adjust(arguments, read_data(arguments, rows))
    return make_model(MODELS[arguments.model], arguments, data)


def _fit_group(
    arguments: Namespace, model: Model, sampling: dict[str, Any], folder: Path
) -> tuple[Fit, list[str]]:
    for plugin in arguments.plugin:  # a worker has not yet run them
        import_plugin(plugin)
    written = fit_once(arguments, model, sampling, folder)
    return written.fit, written.failures


def fit_each_group(arguments: Namespace) -> GroupFits:
    """Each group is read as with --where, so its notes and errors name its own rows."""
    sampling = sampling_options(arguments)
    progress = sampling.pop("progress")
    return fit_groups(
        {
            label: partial(model_from_file, arguments, rows)
            for label, rows in read_groups(arguments).items()
        },
        partial(_fit_group, Namespace(**vars(arguments) | {"workers": 1, "scheduler": None})),
        arguments.out,
        sampling,
        outputs={
            name: vars(arguments)[name]
            for name in ("compare", "bootstrap", "sensitivity", "purchase")
        },
        overwrite=arguments.overwrite,
        inputs=arguments.file,
        workers=arguments.workers,
        client=None,
        scheduler=arguments.scheduler,
        progress=progress,
    )
