"""Element matrices of a tile of far pairs by one product rule, and the gradient of forms in them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.kernels import ONE_THREAD, Scheme, combine, green, in_steps, stored
from qopt.programs import program
from qopt.tracing import Array


def weighted_functions(
    control: Array, degree: int, order: int, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[Array, Array]:
    """Quadrature points (faces, 3, points), and f dS there (faces, functions, 3, points)."""
    uv, weights = rule
    table = np.einsum(
        "p,pba,pan->nbp", weights, basis.reference_values(order, uv)[0], element.shape_gradients(degree, uv)
    )
    points = jnp.einsum("tnc,pn->tcp", control, element.shape_functions(degree, uv))
    return points, jnp.einsum("tnc,nbp->tbcp", control - control[:, :1], table)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def far_blocks(scheme: Scheme, control: Array, k: Array, far: Array) -> Array:
    """(pairs, functions, functions, matrices) from the nodes (2, tile, nodes, 3) of two sets of faces."""
    keep, (uv, weights), count = partial(stored, k), scheme.far_rule, scheme.tile
    values, divergences = basis.reference_values(scheme.order, uv)
    q, b = divergences.shape
    charges, tests = divergences.T * weights, (values.transpose(1, 2, 0) * weights).reshape(b, 2 * q)

    # The second faces are the last axis of every array, so that each loop vectorises. On them f dS = t · w du dv,
    # so a field is tested by its components along the two tangents t, with a table that all faces share.
    points, functions = weighted_functions(control[0], scheme.degree, scheme.order, scheme.far_rule)
    y = keep(jnp.einsum("tnc,pn->cpt", control[1], element.shape_functions(scheme.degree, uv)))
    spokes = control[1] - control[1, :, :1]
    tangents = keep(jnp.einsum("tnc,pan->capt", spokes, element.shape_gradients(scheme.degree, uv)))
    # (f_m × f_n) · (x - y) = (x × f_m) · f_n + f_m · (y × f_n)
    moments = jnp.cross(points[:, None], functions, axis=2)
    turned = keep(jnp.cross(y[:, None], tangents, axis=0))

    def row(x: Array, current: Array, moment: Array, mask: Array) -> Array:
        """The blocks of one first face."""
        r2 = keep(sum((x[0, c, :, None, None] - y[c]) ** 2 for c in range(3)) + (1 - mask))
        cosine, sine, static, dynamic = (kernel.reshape(q, -1) for kernel in green(r2, k, mask))

        def along(directions: Array, sources: Array, kernel: Array) -> Array:
            field = (sources.reshape(3 * b, q) @ kernel).reshape(b, 3, 1, q, count)
            return sum(field[:, c] * directions[c] for c in range(3))

        def tested(table: np.ndarray, field: Array) -> Array:
            return jnp.broadcast_to(table, (b, *table.shape)) @ field.reshape(b, -1, count)

        blocks = [tested(tests, along(tangents, current, kernel)) for kernel in (cosine, sine)]
        blocks += [tested(charges, charges @ kernel) for kernel in (cosine, sine)]
        if scheme.coupled:
            blocks += [
                tested(tests, along(tangents, moment, kernel) + along(turned, current, kernel))
                for kernel in (static, dynamic, cosine)
            ]
        return combine(k, *blocks).transpose(2, 0, 1, 3)[None]

    return in_steps(row, 1, far.any(axis=1), points, functions, moments, far.astype(float)).reshape(count**2, b, b, -1)


def _features(scheme: Scheme, control: Array, coefficients: Array, k: Array, first: bool) -> tuple[Array, list[Array]]:
    """Quadrature points (n, 3), and for each kernel the rows (n, ...) whose dot products it multiplies."""
    uv, weights = scheme.far_rule
    points, functions = weighted_functions(control, scheme.degree, scheme.order, scheme.far_rule)
    points = points.swapaxes(1, 2).reshape(-1, 3)
    currents = jnp.einsum("tbcp,tbij->itpcj", functions, coefficients).reshape(
        -1, len(points), 3, coefficients.shape[-1]
    )
    divergences = basis.reference_values(scheme.order, uv)[1] * weights[:, None]
    charges = jnp.einsum("pb,tbij->itpj", divergences, coefficients).reshape(-1, len(points), coefficients.shape[-1])

    def rows(*parts: tuple[Array, Array]) -> Array:
        return jnp.hstack([(factor if first else 1) * part.reshape(len(points), -1) for factor, part in parts])

    def twisted(current: Array) -> Array:
        moment = jnp.cross(points[..., None], current, axis=1)
        return jnp.hstack([moment, current] if first else [current, moment])

    cosine, sine = [(k, currents[0]), (1 / k, charges[1])], [(-k * k / 2, currents[2]), (0.5, charges[2])]
    if not scheme.coupled:
        return points, [rows(*cosine), rows(*sine)]
    static, dynamic, crossed = map(twisted, currents[3:])
    return points, [rows(*cosine, (k * k, crossed)), rows(*sine), rows((1, static)), rows((1, dynamic))]


@program(static_argnums=0, compiler_options=ONE_THREAD)
def far_gradient(scheme: Scheme, control: Array, k: Array, far: Array, left: Array, right: Array) -> Array:
    """The gradient by `control` of the blocks between coefficients (tile, functions, matrices, terms).

    Summing the currents first leaves a few matrix products between all points of the tile.
    """
    q = len(scheme.far_rule[1])
    mask = stored(k, jnp.repeat(jnp.repeat(far.astype(float), q, axis=0), q, axis=1))

    def sides(nodes: Array) -> list[tuple[Array, list[Array]]]:
        return [_features(scheme, nodes[i], c, k, i == 0) for i, c in enumerate((left, right))]

    ((x, first), (y, second)), pull_back = jax.vjp(sides, control)
    across = stored(k, y.T)
    r2 = stored(k, sum((x[:, c, None] - across[c]) ** 2 for c in range(3)) + (1 - mask))
    kernels, slopes = jax.jvp(lambda r2: green(r2, k, mask), (r2,), (jnp.ones_like(r2),))
    by_r2 = sum(slope * (a @ b.T) for slope, a, b in zip(slopes, first, second, strict=False))
    # Each sum over the other side's points is a product with those points and a column of ones.
    to_x, to_y = (
        by_r2 @ jnp.pad(y, ((0, 0), (0, 1)), constant_values=1),
        (jnp.pad(x, ((0, 0), (0, 1)), constant_values=1).T @ by_r2).T,
    )
    by_first = 2 * (x * to_x[:, 3:] - to_x[:, :3]), [g @ b for g, b in zip(kernels, second, strict=False)]
    by_second = 2 * (y * to_y[:, 3:] - to_y[:, :3]), [(a.T @ g).T for g, a in zip(kernels, first, strict=False)]
    return pull_back([by_first, by_second])[0] / (4 * np.pi)
