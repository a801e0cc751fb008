"""Convergence at default settings on the 2013 design, for each prior and observation model."""

from functools import partial
from itertools import product

import bayessearch as bs
from benchmarks.common import (
    convergence_row,
    new_seed,
    run_study,
    sample_quietly,
    show,
    study_flags,
)


def one_fit(prior, price_error, rng):
    data, _ = bs.nonsequential.simulate(seed=new_seed(rng))
    fit = sample_quietly(
        bs.NonsequentialSearch(data, search_cost=prior, price_error=price_error), rng
    )
    table = fit.convergence
    g = table[table["name"].str.startswith("G")]
    ends = table[table["name"].str.startswith(("lowest price", "valuation"))]
    return {
        "G r_hat": g["r_hat"].max(),
        "G ess": g["ess"].min(),
        "ends r_hat": ends["r_hat"].max(),
        **convergence_row(fit),
    }


if __name__ == "__main__":
    flags = study_flags(__doc__, 5).parse_args()
    for prior, price_error in product(("hermite", "mixture"), ("heaped", "exact")):
        show(
            run_study(
                f"convergence-{prior}-{price_error}", partial(one_fit, prior, price_error), flags
            )
        )
