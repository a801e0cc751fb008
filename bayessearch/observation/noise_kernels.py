"""The CDF of an equilibrium price plus noise, or a stray price, on an even grid of points.

Noise is a sum of geometric steps up and down. Adding one such step is a recursive filter, so the
work is linear in the points whatever the size of the noise. All amounts are in steps of the grid,
and four laws are made at once, one in each lane.
"""

import numpy as np

from bayessearch.numerics.jit import Array, inlined, kernel
from bayessearch.numerics.lanes import LANES, Lanes, in_lane, load, pack, repeat, store, sum_lanes

# A cell of no width would have no density.
_LEAST_WIDTH = 1e-4
# Laws are cut off so many points from the ends, which are kept for prices beyond the grid.
_RIM = 40.0
# Tails would otherwise decay into subnormal numbers, on which processors are slow.
_FLOOR = 1e-100


@inlined
def _place(edge: float, points: int) -> tuple[int, float, bool]:
    """The first of the four points that share a jump in density, and the jump's place in a step."""
    at = edge + 0.5
    inside = _RIM < at < points - _RIM
    at = at if inside else (points - _RIM if at > _RIM else _RIM)
    return int(at) - 1, at - int(at), inside


@inlined
def _density(edges: Array, masses: Array, law: int, cell: int) -> float:
    if not 0 <= cell < masses.size:
        return 0.0
    return masses[cell] / (edges[law, cell + 1] - edges[law, cell] + _LEAST_WIDTH)


@inlined
def _four(values: Array, first: int) -> Lanes:
    """From `first` on. The last value stands in for any that are missing."""
    last = values.size - 1
    a, b, c = (
        values[min(first + 1, last)],
        values[min(first + 2, last)],
        values[min(first + 3, last)],
    )
    return pack(values[first], a, b, c)


@inlined
def _add_jumps(edges: Array, masses: Array, law: int, jumps: Array) -> None:
    """The jumps in a law's density, each spread by a cubic B-spline so that it moves smoothly."""
    before, lane = 0.0, law % LANES
    for cell in range(edges.shape[1]):
        density = _density(edges, masses, law, cell)
        i, t, _ = _place(edges[law, cell] + cell * _LEAST_WIDTH, len(jumps) - LANES)
        jump, before, u = (density - before) / 6, density, 1 - t
        jumps[i, lane] += jump * u * u * u
        jumps[i + 1, lane] += jump * (4 - 3 * t * t * (1 + u))
        jumps[i + 2, lane] += jump * (4 - 3 * u * u * (1 + t))
        jumps[i + 3, lane] += jump * t * t * t


@inlined
def _add_jumps_pullback(
    edges: Array, masses: Array, law: int, bar: Array, edges_bar: Array
) -> None:
    before, jump_bar_before, lane = 0.0, 0.0, law % LANES
    for cell in range(edges.shape[1]):
        density = _density(edges, masses, law, cell)
        i, t, inside = _place(edges[law, cell] + cell * _LEAST_WIDTH, len(bar) - LANES)
        a, b, c, d, u = bar[i, lane], bar[i + 1, lane], bar[i + 2, lane], bar[i + 3, lane], 1 - t
        jump_bar = a * u * u * u + b * (4 - 3 * t * t * (1 + u)) + d * t * t * t
        jump_bar = (jump_bar + c * (4 - 3 * u * u * (1 + t))) / 6
        if inside:
            slope = (b - a) * u * u / 2 + (c - b) * (0.5 + t * u) + (d - c) * t * t / 2
            edges_bar[law, cell] += (density - before) * slope
        if cell:
            width_bar = (jump_bar - jump_bar_before) * before * before / masses[cell - 1]
            edges_bar[law, cell] += width_bar
            edges_bar[law, cell - 1] -= width_bar
        before, jump_bar_before = density, jump_bar


@inlined
def _smooth(mass: Array, first: int, end: int, step: int, tail: Lanes, usual: Lanes) -> None:
    """Add four geometric steps one way. One has the decay `tail`, and three the `usual`."""
    a = b = c = d = repeat(0.0)
    for i in range(first, end, step):
        a = (1 - tail) * load(mass, i) + _FLOOR + tail * a
        b = (1 - usual) * a + usual * b
        c = (1 - usual) * b + usual * c
        d = (1 - usual) * c + usual * d
        store(mass, i, d)


@inlined
def _decay_pullback(
    result: Array, bar: Array, first: int, end: int, step: int, tail: Lanes, usual: Lanes
) -> tuple[Lanes, Lanes]:
    """The cotangents of the decays of `_smooth`, from its `result` and that one's cotangent.

    Filters in one direction commute. The derivative of one by its decay is the result filtered
    once more and moved on by a point, less the result itself, over one less that decay.
    """
    a = b = tail_bar = usual_bar = repeat(0.0)
    for i in range(first, end, step):
        mass = load(result, i)
        tail_bar += load(bar, i) * (a - mass)
        usual_bar += load(bar, i) * (b - mass)
        a, b = (1 - tail) * mass + tail * a, (1 - usual) * mass + usual * b
    return tail_bar / (1 - tail), 3 * usual_bar / (1 - usual)


@inlined
def _upwards(
    edges: Array, masses: Array, first: int, tail: Lanes, usual: Lanes, mass: Array
) -> None:
    """Fill `mass` with the laws from `first` on, and add the steps of the noise that go up."""
    total = repeat(0.0)
    for i in range(len(mass)):
        store(mass, i, total)
    for law in range(first, min(first + LANES, len(edges))):
        _add_jumps(edges, masses, law, mass)
    for i in range(len(mass) - LANES):
        total += load(mass, i)
        store(mass, i, total)
    _smooth(mass, 0, len(mass) - LANES, 1, tail, usual)


@kernel
def noisy_cdfs(
    edges: Array, masses: Array, decays: Array, strays: Array, kept: Array
) -> tuple[Array]:
    """Each law's CDF at the upper end of each point's step.

    A law has `masses` spread evenly between its `edges`. A step of the noise goes on for another
    point with the chance `decays`, whose rows are for the upper tail, the lower one and the other
    steps. A share `kept` of that law is added to the masses `strays`.
    """
    laws, points = edges.shape[0], strays.size
    mass, cdf = np.empty((points + LANES, LANES)), np.empty((laws, points))
    for first in range(0, laws, LANES):
        up, down, usual = _four(decays[0], first), _four(decays[1], first), _four(decays[2], first)
        _upwards(edges, masses, first, up, usual, mass)
        _smooth(mass, points - 1, -1, -1, down, usual)
        total = repeat(0.0)
        for i in range(points):
            total += kept[0] * load(mass, i) + strays[i]
            store(mass, i, total)
        for lane in range(min(LANES, laws - first)):
            for i in range(points):
                cdf[first + lane, i] = mass[i, lane]
    return (cdf,)


@kernel
def noisy_cdfs_pullback(
    edges: Array,
    masses: Array,
    decays: Array,
    strays: Array,
    kept: Array,
    cdf: Array,
    cdf_bar: Array,
) -> tuple[Array, Array, Array, Array]:
    laws, points = edges.shape[0], strays.size
    edges_bar, decays_bar = np.zeros(edges.shape), np.empty(decays.shape)
    strays_bar, kept_bar = np.zeros(points), repeat(0.0)
    work = np.empty((3, points + LANES, LANES))
    half, mass, bar = work[0], work[1], work[2]
    for first in range(0, laws, LANES):
        up, down, usual = _four(decays[0], first), _four(decays[1], first), _four(decays[2], first)
        _upwards(edges, masses, first, up, usual, half)
        for i in range(points):
            store(mass, i, load(half, i))
        _smooth(mass, points - 1, -1, -1, down, usual)
        bar[:], total, lanes = 0.0, repeat(0.0), min(LANES, laws - first)
        for lane in range(lanes):
            for i in range(points):
                bar[i, lane] = cdf_bar[first + lane, i]
        for i in range(points - 1, -1, -1):
            total += load(bar, i)
            store(bar, i, kept[0] * total)
            strays_bar[i] += sum_lanes(total)
            kept_bar += total * load(mass, i)
        # The transpose of a filter is the same filter in the other direction.
        down_bar, usual_bar = _decay_pullback(mass, bar, points - 1, -1, -1, down, usual)
        _smooth(bar, 0, points, 1, down, usual)
        up_bar, more = _decay_pullback(half, bar, 0, points, 1, up, usual)
        _smooth(bar, points - 1, -1, -1, up, usual)
        total = repeat(0.0)
        for i in range(points - 1, -1, -1):
            total += load(bar, i)
            store(bar, i, total)
        for lane in range(lanes):
            _add_jumps_pullback(edges, masses, first + lane, bar, edges_bar)
            decays_bar[0, first + lane] = in_lane(up_bar, lane)
            decays_bar[1, first + lane] = in_lane(down_bar, lane)
            decays_bar[2, first + lane] = in_lane(usual_bar + more, lane)
    return edges_bar, decays_bar, strays_bar, np.full(1, sum_lanes(kept_bar))


@kernel
def copied_prices(uniforms: Array, turn: Array, copying: Array) -> tuple[Array]:
    """For each price, the position of the one that it is a copy of, or its own.

    A price that follows `turn` others in its market copies one of them with the odds `copying`
    times `turn`. That is the urn of Blackwell and MacQueen (1973).
    """
    source = np.empty(turn.size)
    for i in range(turn.size):
        earlier = uniforms[i] * (turn[i] + 1 / copying[0])
        source[i] = source[i - 1 - int(earlier)] if earlier < min(turn[i], i) else i
    return (source,)
