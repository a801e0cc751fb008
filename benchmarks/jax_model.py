"""The nonsequential model with sampled ends in JAX, as yardsticks for speed.

It has the same parameters, priors, quadrature and tolerance as the package's model, and the
benchmark checks that both give the same gradient. It is jitted, in float64 and vmapped over
markets. The equilibrium uses Newton's method with an analytic Jacobian, and implicit gradients.
"""

import jax
import jax.numpy as jnp
import numpy as np

from bayessearch.costs.level import lift_cdf
from bayessearch.nonsequential.kernels.fixed_point import cutoff_basis
from bayessearch.nonsequential.kernels.price_law import cost_ratio, demand_basis, unit_quantiles
from bayessearch.observation import robust
from bayessearch.observation.base import quantile_levels
from bayessearch.observation.cells import SMOOTHING
from bayessearch.search.fixed_point import TOLERANCES

jax.config.update("jax_enable_x64", True)


def equilibrium_solver(firms, grid):
    demand, gains = cutoff_basis(firms)
    k = np.arange(1, firms + 1)
    demand, gains = demand[1:], gains[:-1]
    origin, step = grid.span

    def read(table, slopes, z):
        position = jnp.clip((z - origin) / step, 0, grid.size - 1)
        j = jnp.minimum(position.astype(int), grid.size - 2)
        t, rise = position - j, table[j + 1] - table[j]
        square, cube = (
            3 * rise - 2 * slopes[j] - slopes[j + 1],
            slopes[j] + slopes[j + 1] - 2 * rise,
        )
        return table[j] + t * (slopes[j] + t * (square + t * cube)), (
            slopes[j] + t * (2 * square + 3 * t * cube)
        ) / step

    def shares_at(cdf):
        return jnp.maximum(-jnp.diff(cdf, prepend=1.0, append=0.0), 0)

    def parts(z, table, slopes):
        cdf, density = read(table, slopes, z)
        q = shares_at(cdf)
        sold, total = q[1:] @ demand, q[1:] @ k[1:]
        x = q[0] * (1 - sold / total) / (q[0] + sold)
        return q, density, sold, total, x, gains @ x

    def residual(z, table, slopes, width):
        return jnp.log(width * parts(z, table, slopes)[-1]) - z

    def jacobian(z, table, slopes):
        q, density, sold, total, x, unit = parts(z, table, slopes)
        scale = 1 / (q[0] + sold)
        by_rest = -(q[0] / total + x) * scale * demand + jnp.outer(
            k[1:], q[0] * sold * scale / total**2
        )
        by_share = jnp.concatenate([(x * sold * scale / q[0])[None], by_rest])
        return gains @ jnp.diff(by_share, axis=0).T * density / unit[:, None] - jnp.eye(firms - 1)

    @jax.custom_vjp
    def log_cutoffs(table, slopes, width):
        def newton(state):
            z, error, count = state
            move = -jnp.linalg.solve(jacobian(z, table, slopes), error)
            # Far from the solution a plain damped step is safer than Newton's.
            move = jnp.where(jnp.abs(error).max() > 1, 0.5 * error, move)
            z = z + move / jnp.maximum(1, jnp.abs(move).max())
            return z, residual(z, table, slopes, width), count + 1

        start = jnp.log(0.3 * width / (k[:-1] + 1.0) ** 1.3)
        return jax.lax.while_loop(
            lambda state: (jnp.sqrt(jnp.mean(state[1] ** 2)) > TOLERANCES[0]) & (state[2] < 30),
            newton,
            (start, residual(start, table, slopes, width), 0),
        )[0]

    def forward(*inputs):
        z = log_cutoffs(*inputs)
        return z, (z, inputs)

    def backward(saved, z_bar):
        z, inputs = saved
        adjoint = -jnp.linalg.solve(jacobian(z, *inputs[:2]).T, z_bar)
        return jax.vjp(lambda *rest: residual(z, *rest), *inputs)[1](adjoint)

    log_cutoffs.defvjp(forward, backward)

    def solve(table, widths):
        left, right = jnp.diff(table)[:-1], jnp.diff(table)[1:]
        slopes = jnp.pad(2 * left * right / (left + right + 1e-150), 1)
        return jax.vmap(lambda w: shares_at(read(table, slopes, log_cutoffs(table, slopes, w))[0]))(
            widths
        )

    return solve


def heaped_prices(model, data, prices):
    """The ends and their log prior, and the prices' log likelihood, without a tick."""
    scales, observation = model.scales, model.observation
    levels = quantile_levels(model.firms[0], observation.cells)
    basis, kinds = demand_basis(int(model.firms[0]), levels), np.array(observation.stray_kinds)

    def bent(value, knee, slope):
        mean, half, root = (1 + slope) / 2, (1 - slope) / 2, jnp.sqrt(value**2 + 1)
        score = knee + mean * value - half * (root - 1)
        return score, jnp.log(mean - half * value / root) - 0.5 * score**2

    def reach(position, side):
        median, fineness = abs(getattr(scales, side) - scales.centre), data[f"{side}_fineness"]
        stretched = fineness * jnp.sinh(position)
        log_reach = jnp.arcsinh(stretched)
        jacobian = jnp.log(fineness * jnp.cosh(position)) - 0.5 * jnp.log1p(stretched**2)
        return median * jnp.exp(log_reach), jacobian - 0.5 * (log_reach / robust.REACH_SD) ** 2

    def ends(values):
        noise, noise_logp = bent(values[0], *robust.NOISE_BEND)
        stray, stray_logp = bent(values[1], *observation.stray_bend)
        noise = robust.NOISE_MEDIAN * jnp.exp(robust.NOISE_SD * noise)
        stray = jax.nn.sigmoid(np.log(observation.stray_median) + observation.stray_sd * stray)
        lows, highs = values[2:].reshape(2, -1)
        (below, low_logp), (above, high_logp) = reach(lows, "low"), reach(highs, "high")
        low, width = scales.centre - below, below + above
        log_prior = (low_logp + high_logp).sum()

        def log_likelihood(shares):
            table = low[:, None] + width[:, None] * unit_quantiles(shares, basis)
            centres = jnp.hstack(
                [(table[:, 1:] + table[:, :-1]) / 2, np.outer(scales.centre, np.ones(len(kinds)))]
            )
            cells = (SMOOTHING * jnp.diff(table)) ** 2 + (noise * scales.spread[:, None]) ** 2
            a = 4 * jnp.hstack([cells, np.outer(scales.spread, kinds[:, 1]) ** 2])[:, None]
            square = (prices[..., None] - centres[:, None]) ** 2 + a
            weights = jnp.append(np.diff(levels) * (1 - stray), stray * kinds[:, 0])
            return jnp.log(0.75 * (a * a * jax.lax.rsqrt(square) ** 5) @ weights).sum()

        return low, width, noise_logp + stray_logp + log_prior, log_likelihood

    return ends


def exact_prices(model, data, prices):
    """As `heaped_prices`. Each price's place in its law is found by Newton's method."""
    firms = int(model.firms[0])

    def demand(terms, s):
        """V and its slope by Horner's rule, which XLA fuses into one loop over the prices."""
        value = slope = 0.0
        for k in range(firms - 1, -1, -1):
            value, slope = value * s + terms[:, k, None], slope * s + value
        return value, slope

    @jax.custom_jvp
    def root(terms, target):
        def newton(state):
            value, slope = demand(terms, state[0])
            step = jnp.log(value / target) * value / (state[0] * slope)
            return state[0] * jnp.exp(-step), step.max()

        start = jnp.minimum(target / terms[:, 1, None], 1.0), 1.0
        return jax.lax.while_loop(lambda state: state[1] > 1e-8, newton, start)[0]

    @root.defjvp
    def root_tangent(inputs, tangents):
        s = root(*inputs)
        return s, (tangents[1] - demand(tangents[0], s)[0]) / demand(inputs[0], s)[1]

    def ends(values):
        gaps = jnp.exp(values.reshape(2, -1))
        low = model.scales.lowest - gaps[0] * model.scales.spread
        width = model.scales.highest + gaps[1] * model.scales.spread - low

        def log_likelihood(shares):
            terms, one = (shares * np.arange(1, firms + 1)).at[:, 0].set(0), shares[:, :1]
            x = (prices - low[:, None]) / width[:, None]
            margin = x + cost_ratio(shares, jnp)[:, None]
            value, slope = demand(terms, root(terms, one * (1 - x) / margin))
            return jnp.log((one + value) / (margin * slope * width[:, None])).sum()

        return low, width, values.sum() - 2 * jnp.log1p(gaps**2 / 3).sum(), log_likelihood

    return ends


def lifted(cdf, cutoffs, log_ratio):
    """Only the last step of Newton's method is differentiated, which is exact at the solution."""

    def shifted(lift, cdf):
        return lift_cdf(cdf, jnp.exp(lift))

    def newton(lift, cdf, log_ratio):
        def error(lift):
            at = shifted(lift, cdf[cutoffs])
            return jnp.log((1 - at[0]) / (at[0] + at.sum())) - log_ratio

        value, slope = jax.value_and_grad(error)(lift)
        return lift - value / slope

    held = jax.lax.stop_gradient((cdf, log_ratio))
    lift = jax.lax.fori_loop(0, 5, lambda _, lift: newton(lift, *held), 0.0)
    return shifted(newton(lift, cdf, log_ratio), cdf)


def log_density(model):
    """A function of the package's flat parameter vector, for equal-sized markets and no tick."""
    prior, first = model.search_cost, len(model.observation.reported)
    data = {variable.name: variable.get_value() for variable in model.build().data_vars}
    recording = exact_prices if model.observation.price_error == "exact" else heaped_prices
    ends = recording(model, data, model.markets.prices.reshape(len(model.markets), -1))
    solve = equilibrium_solver(int(model.firms[0]), prior.grid)

    def logp(point):
        sizes = [first, prior.components, 2, 1]
        noise, scores, atoms, (level,), gaps = jnp.split(point, np.cumsum(sizes))
        raw = jnp.concatenate(
            [
                jax.nn.softmax(data["search_cost_factor"] @ scores),
                0.25 * jnp.exp(prior.atom_sd * atoms),
            ]
        )
        low, width, log_prior, log_likelihood = ends(jnp.append(noise, gaps))
        cdf = raw / raw.sum() @ data["search_cost_kernels"]
        cdf = lifted(cdf, data["search_cost_cutoff"], model.level.log_ratio_at(level))
        shares = solve(cdf, width)
        cost = low - width * cost_ratio(shares, jnp)
        barrier = -jax.nn.softplus(-cost / (0.02 * model.scales.low))
        normal = -0.5 * (scores @ scores + atoms @ atoms + level**2)
        return log_likelihood(shares) + barrier.sum() + log_prior + normal

    return logp
