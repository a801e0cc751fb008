"""Convergence of the private-cost model at default settings, on two designs and for both priors."""

from functools import partial
from itertools import product

from scipy import stats

import bayessearch as bs
from bayessearch.numerics.distributions import Blend
from benchmarks.common import (
    convergence_row,
    new_seed,
    run_study,
    sample_quietly,
    show,
    study_flags,
)

BIMODAL = Blend([stats.beta(3, 9), stats.beta(9, 3), stats.uniform()], [0.4, 0.4, 0.2])
DESIGNS = {"paper": {}, "bimodal": {"firms": 6, "firm_cost": BIMODAL}}


def one_fit(design, prior, rng):
    data, _ = bs.private_cost.simulate(**DESIGNS[design], seed=new_seed(rng))
    return convergence_row(
        sample_quietly(bs.PrivateCostSearch(data, search_cost=prior, firm_cost=prior), rng)
    )


if __name__ == "__main__":
    flags = study_flags(__doc__, 2).parse_args()
    for design, prior in product(DESIGNS, ("mixture", "hermite")):
        show(run_study(f"private-cost-{design}-{prior}", partial(one_fit, design, prior), flags))
