"""Default fits of designs drawn at random: do they converge, and do their intervals cover?

Seeds up to 200 have been used to tune one model or another, 301 to tune the clearinghouse, and
401 the dynamic model. Report a seed that you did not tune on.
"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

from bayessearch.clearinghouse.quantities import FIRMS_PROBABILITY
from bayessearch.results.curves import band
from benchmarks.common import convergence_row, run_study, sample_quietly, show, study_flags
from benchmarks.random_designs import DESIGNS, draw_design

# No interval of a share reaches zero or one, so it covers if it comes this close.
_NEAR = 0.001
_SHARES = ("G", "H", "share", FIRMS_PROBABILITY)


def coverage(fit, truth):
    """For each reported quantity that has a true value, the share of its intervals that hold it."""
    found = {}
    for each in fit.quantities:
        true = truth.values_at(each.name, each.labels, each.curve)
        true = np.nan_to_num(true) if each.name == FIRMS_PROBABILITY else true
        low, high = band(each.columns.reshape(-1, true.size))
        at_end = each.name.startswith(_SHARES) & (np.minimum(true, 1 - true) < _NEAR)
        if np.isfinite(true).all():
            found[each.name] = np.mean(
                (low - _NEAR * at_end <= true) & (true <= high + _NEAR * at_end)
            )
    return found


def one_design(name, rng):
    warnings.simplefilter("ignore", UserWarning)
    words, model, truth = draw_design(name, rng)
    started = time.process_time()
    fit = sample_quietly(model, rng)
    return convergence_row(fit) | {
        "seconds": time.process_time() - started - fit.run["compile_seconds"],
        "design": words,
        "advice": " ".join([*fit.diagnostics().advice, *fit.warnings()]),
        "covers": coverage(fit, truth),
    }


if __name__ == "__main__":
    parser = study_flags(__doc__, 30)
    parser.add_argument("--models", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.set_defaults(seed=201)
    flags = parser.parse_args()
    for name in flags.models:
        rows = run_study(f"sweep-{name}", partial(one_design, name), flags)
        covers = pd.DataFrame(rows.pop("covers").tolist())
        advice, by_design = rows.pop("advice"), covers.mean(axis=1)
        show(rows.assign(coverage=by_design))
        show(covers.mean().to_frame("coverage"))
        for number, said in advice[advice != ""].items():
            print(f"{number}: {said}")
        print(
            f"{name}: {rows['ok'].sum()} of {len(rows)} converged; coverage {by_design.mean():.1%} "
            f"± {by_design.sem():.1%}; median {rows['seconds'].median():.0f} processor seconds\n"
        )
