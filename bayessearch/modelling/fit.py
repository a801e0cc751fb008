"""What every fit can do."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self
from warnings import warn

import pandas as pd

from bayessearch import _compat
from bayessearch._checks import whole_number
from bayessearch._files import PathLike
from bayessearch.errors import ConvergenceWarning, SamplingError
from bayessearch.modelling import arviz_groups, storage
from bayessearch.modelling.draws import Draws
from bayessearch.modelling.power_scaling import prior_sensitivity
from bayessearch.modelling.report import write_report
from bayessearch.modelling.running import MOST_DRAWS, Sampling
from bayessearch.results.estimate import Result
from bayessearch.sampling.target import Run


class Fit(Draws):
    """Draws from a model's posterior or prior, with the tables, checks and plots made of them.

    `Model.sample`, `Model.sample_prior` and `load` make fits.

    Parameters
    ----------
    model : Model
    draws : xarray.Dataset
        Every variable of the model, over (chain, draw, its own dimensions).
    stats : xarray.Dataset or None
        The sampler's statistics. Prior draws have none.
    run : dict
        How the draws were made.

    Attributes
    ----------
    loo_unit : str
        What LOO leaves out.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(seed=1)
    >>> fit = bs.NonsequentialSearch(data).sample(seed=1)
    >>> converged = fit.diagnostics().ok
    >>> table = fit.summary(level=0.9)
    >>> axes = fit.check_prices(draws=200).plot()
    """

    def extend(
        self,
        draws: int | None = None,
        *,
        max_draws: int | None = None,
        cores: int | None = None,
        progress: bool = True,
    ) -> Self:
        """A new fit, in which these chains are continued. A saved fit can be extended too.

        Parameters
        ----------
        draws : int, optional
            How many to add to each chain. By default half as many again are added, and then more
            while the chains fail the diagnostics.
        max_draws : int, optional
            The length to which they may be extended in all. By default it is 16,000 or twice their
            present length, or just what `draws` asks for.
        cores : int, optional
        progress : bool, default True

        Returns
        -------
        Fit
        """
        self.diagnostics()  # prior draws have no chains, and it says so
        self.model.require_current("extend()")
        model, made = self.model, self.run["draws"]
        wanted = made + (made // 2 + 1 if draws is None else whole_number("draws", draws, 1))
        most = max(MOST_DRAWS, 2 * made) if draws is None else wanted
        if max_draws is not None:
            most = whole_number("max_draws", max_draws, made + 1 if draws is None else wanted)
        settings = {each.name: self.run[each.name] for each in fields(Run)}
        run = Run(**settings | {"draws": min(wanted, most), "max_draws": most, "cores": cores})
        given = model.target(), run, model.complete, model.make_fit
        return Sampling(*given, progress, draws is None, self).until_converged()

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container, with the draws and the data. `to_arviz` adds predictions."""
        return _compat.container(arviz_groups.stored(self))

    def to_arviz(self, *, draws: int | None = None, seed: int = 0) -> Any:
        """ArviZ's container with all that its statistics and plots, and PyMC's predictions, need.

        Parameters
        ----------
        draws : int, optional
            Keep at most this many of each chain, evenly spaced. By default all are kept.
        seed : int, default 0

        Returns
        -------
        xarray.DataTree, or arviz.InferenceData before ArviZ 1
            `idata` with `log_likelihood`, `posterior_predictive` and `prior`. It leaves out
            variables that are padded with NaN, which ArviZ's statistics cannot take.
        """
        step = (
            1 if draws is None else -(-self.draws.sizes["draw"] // whole_number("draws", draws, 1))
        )
        if not self.converged:
            warn(self.diagnostics().headline, ConvergenceWarning, stacklevel=2)
        kept = {"draw": slice(None, None, step)}
        stats = None if self.stats is None else self.stats.isel(kept)
        thinned = self.model.make_fit(self.draws.isel(kept), stats, self.run)
        return _compat.container(arviz_groups.full(thinned, seed))

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much the prior decides each reported quantity, by power-scaling.

        Returns
        -------
        pandas.DataFrame
            The rows of `summary`. `prior` and `likelihood` say how far the quantity's posterior
            moves when that part is raised to a power near one (Kallioinen and others 2024). Above
            0.05 it matters, and `verdict` says so in words. The check is local: it cannot see
            what a very different prior would give.
        """
        return prior_sensitivity(self)

    def save(self, path: PathLike) -> Path:
        """One netCDF file with the draws, the data and the options. `bayessearch.load` opens it.

        Parameters
        ----------
        path : path

        Returns
        -------
        pathlib.Path
        """
        return storage.write_fit(path, self)

    def report(
        self,
        path: PathLike,
        *,
        compare: Sequence[Result] = (),
        sensitivity: pd.DataFrame | None = None,
        purchase: float | None = None,
    ) -> Path:
        """One self-contained HTML page.

        Parameters
        ----------
        path : path
        compare : sequence, optional
            Estimates, bootstraps, other fits or a truth, to show beside this fit.
        sensitivity : pandas.DataFrame, optional
            The table of `bayessearch.sensitivity`.
        purchase : float, optional
            The units in one purchase, such as 40 litres, for which to give search costs.

        Returns
        -------
        pathlib.Path
        """
        return write_report(self, path, compare, sensitivity, purchase)


def uninterrupted(fit: Fit) -> Fit:
    """The fit, for a caller with more fits to make: an interrupt is meant for those too."""
    if fit.run.get("stopped") == "error":
        raise SamplingError(fit.diagnostics().advice[0])
    if fit.interrupted:
        raise KeyboardInterrupt
    return fit
