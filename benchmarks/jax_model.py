"""The default nonsequential model in JAX, as a yardstick for speed.

It has the same parameters, priors, quadrature and tolerance as the package's model, and the
benchmark checks that both give the same gradient. It is jitted, in float64 and vmapped over
markets. The equilibrium uses Newton's method with an analytic Jacobian, and implicit gradients.
"""

import jax
import jax.numpy as jnp
import numpy as np

from bayessearch.nonsequential.kernels.fixed_point import cutoff_basis
from bayessearch.nonsequential.kernels.price_law import cost_ratio, demand_basis, unit_quantiles
from bayessearch.numerics.search import TOLERANCE
from bayessearch.observation import settings
from bayessearch.observation.noise import STRAY_SCALE, NoisyLaw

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
            lambda state: (jnp.sqrt(jnp.mean(state[1] ** 2)) > TOLERANCE) & (state[2] < 30),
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


def log_density(model):
    """A function of the package's flat parameter vector, for equal-sized markets and no tick."""
    prior, scales, markets = model.search_cost, model._scales, len(model.markets)
    firms, levels = int(model.firms[0]), model._recorded.levels
    data = {variable.name: variable.get_value() for variable in model.build().data_vars}
    prices = model.markets.prices.reshape(markets, -1)
    solve, basis = equilibrium_solver(firms, prior.grid), demand_basis(firms, levels)

    def reach(position, side):
        stretched = data[f"{side}_fineness"] * jnp.sinh(position)
        log_reach = jnp.arcsinh(stretched)
        logp = (
            -0.5 * (log_reach / settings.REACH_SD) ** 2
            + jnp.log(jnp.cosh(position))
            - 0.5 * jnp.log1p(stretched**2)
        )
        return data[f"{side}_distance"] * jnp.exp(log_reach), logp.sum()

    def logp(point):
        scores, atoms, lows, highs, noise = jnp.split(
            point, np.cumsum([prior.components, 2, markets, markets])
        )
        raw = jnp.concatenate(
            [
                jax.nn.softmax(data["search_cost_factor"] @ scores),
                0.25 * jnp.exp(prior.atom_sd * atoms),
            ]
        )
        (below, low_logp), (above, high_logp) = reach(lows, "low"), reach(highs, "high")
        low, width = scales.centre - below, below + above
        shares = solve(raw / raw.sum() @ data["search_cost_kernels"], width)
        law = NoisyLaw.of(
            low[:, None] + width[:, None] * unit_quantiles(shares, basis),
            levels,
            settings.NOISE_MEDIAN * jnp.exp(settings.NOISE_SD * noise[0]) * scales.spread,
            jax.nn.sigmoid(np.log(settings.STRAY_MEDIAN) + settings.STRAY_SD * noise[1]),
            scales.centre,
            STRAY_SCALE * scales.spread,
            jnp,
        )
        a = 4 * law.variances[:, None]
        square = (prices[..., None] - law.centres[:, None]) ** 2 + a
        density = 0.75 * (a * a * jax.lax.rsqrt(square) ** 5) @ law.weights[0]
        barrier = -jax.nn.softplus(-(low - width * cost_ratio(shares, jnp)) / (0.02 * scales.low))
        normal = -0.5 * (scores @ scores + atoms @ atoms + noise @ noise)
        return jnp.log(density).sum() + barrier.sum() + low_logp + high_logp + normal

    return logp
