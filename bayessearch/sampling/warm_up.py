"""From arbitrary points to tuned chains. All chains learn one metric and one proposal together."""

from collections.abc import Sequence
from functools import partial
from itertools import compress, cycle

import numpy as np

from bayessearch.sampling.climbing import BRIEF_CLIMB, NEGLIGIBLE, climb
from bayessearch.sampling.compiled import CompiledModel, State
from bayessearch.sampling.hmc import Hmc
from bayessearch.sampling.jumps import Jumps
from bayessearch.sampling.market_step import MarketStep
from bayessearch.sampling.metric import Curvature, Metric, first_metric, learn_metric
from bayessearch.sampling.sampler import Sampler
from bayessearch.sampling.target import Run, Target
from bayessearch.sampling.threads import Threads

# Each window's share of the warm-up. The rest goes to the step size alone.
_WINDOWS = (0.06, 0.08, 0.12, 0.22, 0.32)
# The windows after which the market step's proposal is learnt again, and from how many draws.
_SCANS = {0: 4, 1: 4, 4: 12}
# The windows after which chains are compared. Later, a moved chain could not lose its twin.
_RESCUES = (1, 2, 3)
# Early windows have a poor metric, with which long paths would waste time.
EARLY_DEPTH = 5
# In gradients, for the differences of all windows.
_CURVATURE_EFFORT = 2000


def _starts(
    model: CompiledModel, target: Target, rngs: Sequence[np.random.Generator], threads: Threads
) -> tuple[list[State], Jumps | None]:
    """Chains start apart, so that R-hat can show modes that they do not cross between."""
    if not target.starts:
        return threads.map(partial(climb, model, effort=BRIEF_CLIMB), rngs), None
    modes, jumps = threads.map(partial(climb, model), rngs[0].spawn(target.starts)), None
    if target.swaps:
        jumps, more = Jumps.around(model, target.swaps, max(modes, key=lambda mode: mode.logp))
        modes += more
    # Without jumps between them, a low mode that is wide must keep its chain.
    logs = [mode.logp + (0 if jumps else Curvature.of(model, mode).log_volume()) for mode in modes]
    # Each height counts once, or the mode that is easiest to reach would get every chain.
    depths = zip(max(logs) - np.array(logs), modes, strict=True)
    heights = {int(depth): mode for depth, mode in depths if depth <= NEGLIGIBLE}
    highest_first = [heights[depth] for depth in sorted(heights)]
    return [highest_first[i % len(heights)] for i in range(len(rngs))], jumps


def window(draws: int, threads: Threads, chain: Sampler) -> list[State]:
    """The states of so many draws, during which the chain tunes its step size."""
    states: list[State] = []
    chain.walk(draws, True, threads, lambda state, _: states.append(state))
    return states


def _rescue_laggards(
    chains: Sequence[Sampler], model: CompiledModel, threads: Threads
) -> list[int]:
    """Move chains that sit in a negligible mode to where another is, and say which were moved.

    With many markets, a mode of the shared parameters can be far below the best and still too deep
    to leave. A chain in a mode that might matter stays, so that R-hat can show it.
    """

    def height(chain: Sampler) -> float:
        step = chain.market_step
        return step.shared_logp(chain.state, chain.rng) if step else chain.state.logp

    heights = np.array(threads.map(height, chains))
    # Within one mode, two chains' heights differ by about the root of the number of parameters.
    lagging = heights < heights.max() - NEGLIGIBLE - 4 * np.sqrt(model.shared.size)
    leaders = cycle([chain for chain, lags in zip(chains, lagging, strict=True) if not lags])
    for chain in compress(chains, lagging):
        chain.state = next(leaders).state
    return np.flatnonzero(lagging).tolist()


def relearnt(
    model: CompiledModel,
    metric: Metric,
    states: Sequence[State],
    step_size: float,
    effort: float,
    threads: Threads,
) -> Metric:
    """The metric that suits `states`. `effort` is a share of the warm-up's, for the curvature."""
    following = np.zeros((model.own.size, model.shared.size))
    if model.own.size and effort:
        some = states[:: max(len(states) * model.shared.size // int(_CURVATURE_EFFORT * effort), 1)]
        each = threads.map(partial(Curvature.of, model, metric=metric), some)
        following = Curvature.mean(each).following()
    points, gradients = np.array([s.point for s in states]), np.array([s.gradient for s in states])
    return learn_metric(model, metric, points, gradients, following, step_size)


def warm_up(
    model: CompiledModel, target: Target, run: Run, threads: Threads
) -> tuple[list[Sampler], int]:
    """The chains, and how much of `run.tune` is left for their step size."""
    rngs = np.random.default_rng(run.seed).spawn(run.chains)
    return adapt(model, target, run, threads, rngs, *_starts(model, target, rngs, threads))


def adapt(
    model: CompiledModel,
    target: Target,
    run: Run,
    threads: Threads,
    rngs: Sequence[np.random.Generator],
    states: Sequence[State],
    jumps: Jumps | None = None,
) -> tuple[list[Sampler], int]:
    """The warm-up of chains that start at `states`."""
    metric = first_metric(model, Curvature.mean(threads.map(partial(Curvature.of, model), states)))
    market_step = MarketStep.untrained(model, target.choices, target.tied)
    step_size, left = 0.25, run.tune

    def hmc(depth: int) -> Hmc:
        return Hmc(model, metric, step_size, run.target_accept, min(depth, run.max_depth))

    chains = [
        Sampler(state, rng, hmc(EARLY_DEPTH), jumps=jumps)
        for state, rng in zip(states, rngs, strict=True)
    ]
    for number, share in enumerate(_WINDOWS):
        draws = int(share * run.tune)
        windows = threads.map(partial(window, draws, threads), chains)
        left -= draws
        lagging = _rescue_laggards(chains, model, threads) if number in _RESCUES else []
        sound = [i for i in range(len(chains)) if i not in lagging]
        step_size = float(np.median([chains[i].hmc.step_size for i in sound]))
        # The first draws of a window may still be on their way to the posterior.
        states = [state for i in sound for state in windows[i][draws // 4 :]]
        if len(states) > 4:
            metric = relearnt(model, metric, states, step_size, share if number else 0, threads)
        if market_step.histograms and number in _SCANS:
            latest = [state.point for state in states or [chain.state for chain in chains]]
            market_step = market_step.trained(latest, _SCANS[number], rngs[0], threads.map)
            for chain in chains:
                chain.market_step = market_step
        for chain in chains:
            chain.hmc = hmc(run.max_depth if number else EARLY_DEPTH)
    return chains, left
