"""Element matrices of a tile of far pairs by one product rule, and the gradient of forms in them."""

from functools import partial
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from qopt.geometry import element
from qopt.operators import basis
from qopt.operators.blocks import (
    Blocks,
    Coupling,
    Integrals,
    by_name,
    combine,
)
from qopt.operators.kernels import (
    ONE_THREAD,
    Kernels,
    Scheme,
    add_up,
    computed_once,
    green,
    green_and_slopes,
    in_steps,
)
from qopt.runtime.arrays import Array, Real
from qopt.runtime.programs import program

_TileNodes: TypeAlias = Float[Array, "2 tile face_nodes 3"]
"""The nodes of the first faces of a tile, and of its second faces."""

_FarMask: TypeAlias = Bool[Array, "tile tile"]
_Coefficients: TypeAlias = Float[Array, "tile functions matrices terms"]
_Points: TypeAlias = Float[Array, "points 3"]

_Factors: TypeAlias = dict[Literal["cosine", "sine", "static", "dynamic"], Float[Array, "points _"]]
"""For each kernel, a row at every point. The integrand is the kernel times the dot product of two such rows."""


def weighted_functions(
    control: Float[Array, "faces face_nodes 3"], degree: int, order: int, rule: tuple[np.ndarray, np.ndarray]
) -> tuple[Float[Array, "faces 3 points"], Float[Array, "faces functions 3 points"]]:
    """The points of a rule, and f dS there."""
    uv, weights = rule
    table = np.einsum(
        "p,pba,pan->nbp", weights, basis.reference_values(order, uv)[0], element.shape_gradients(degree, uv)
    )
    points = jnp.einsum("tnc,pn->tcp", control, element.shape_functions(degree, uv))
    return points, jnp.einsum("tnc,nbp->tbcp", control - control[:, :1], table)


@program(static_argnums=0, compiler_options=ONE_THREAD)
def far_blocks(scheme: Scheme, control: _TileNodes, k: Real, far: _FarMask) -> Blocks:
    """The block of every first face with every second face. It is zero where the pair is not far."""
    once, (uv, weights), tile = partial(computed_once, k), scheme.far_rule, scheme.tile
    values, divergences = basis.reference_values(scheme.order, uv)
    points, functions = divergences.shape
    charges = divergences.T * weights
    tests = (values.transpose(1, 2, 0) * weights).reshape(functions, 2 * points)

    # The second faces are the last axis of every array, so that each loop vectorises. On them f dS = t · w du dv,
    # so a field is tested by its components along the two tangents t, with a table that all faces share.
    first_points, currents = weighted_functions(control[0], scheme.degree, scheme.order, scheme.far_rule)
    y = once(jnp.einsum("tnc,pn->cpt", control[1], element.shape_functions(scheme.degree, uv)))
    spokes = control[1] - control[1, :, :1]
    tangents = once(jnp.einsum("tnc,pan->capt", spokes, element.shape_gradients(scheme.degree, uv)))

    # (f_m × f_n) · (x - y) = (x × f_m) · f_n + f_m · (y × f_n)
    moments = jnp.cross(first_points[:, None], currents, axis=2)
    tangent_moments = once(jnp.cross(y[:, None], tangents, axis=0))

    def along(directions: Array, sources: Array, kernel: Array) -> Array:
        """The field Σ_x sources(x) kernel(x, y), resolved along two directions at each y."""
        field = (sources.reshape(3 * functions, points) @ kernel).reshape(functions, 3, 1, points, tile)
        return add_up(field[:, c] * directions[c] for c in range(3))

    def tested(table: np.ndarray, field: Array) -> Float[Array, "functions functions tile"]:
        return jnp.broadcast_to(table, (functions, *table.shape)) @ field.reshape(functions, -1, tile)

    def row(x: Array, current: Array, moment: Array, mask: Array) -> Float[Array, "1 tile functions functions _"]:
        """The blocks of one first face."""
        r2 = once(add_up((x[0, c, :, None, None] - y[c]) ** 2 for c in range(3)) + (1 - mask))
        g = Kernels(*(kernel.reshape(points, -1) for kernel in green(r2, k, mask)))
        integrals = Integrals(
            a_cosine=tested(tests, along(tangents, current, g.cosine)),
            a_sine=tested(tests, along(tangents, current, g.sine)),
            phi_cosine=tested(charges, charges @ g.cosine),
            phi_sine=tested(charges, charges @ g.sine),
        )

        def crossed(kernel: Array) -> Array:
            return tested(tests, along(tangents, moment, kernel) + along(tangent_moments, current, kernel))

        if scheme.coupled:
            coupling = Coupling(static=crossed(g.static), dynamic=crossed(g.dynamic), cosine=crossed(g.cosine))
            integrals = integrals._replace(coupling=coupling)
        return combine(k, integrals).transpose(2, 0, 1, 3)[None]

    rows = in_steps(row, 1, jnp.any(far, axis=1), first_points, currents, moments, far.astype(float))
    return rows.reshape(tile**2, functions, functions, -1)


def _factors(
    scheme: Scheme, control: Float[Array, "tile face_nodes 3"], coefficients: _Coefficients, k: Real, first: bool
) -> tuple[_Points, _Factors]:
    """The quadrature points of one side of a tile, and its factors. The first side takes the constants of Table II."""
    uv, weights = scheme.far_rule
    points, functions = weighted_functions(control, scheme.degree, scheme.order, scheme.far_rule)
    points = points.swapaxes(1, 2).reshape(-1, 3)
    count, terms = len(points), coefficients.shape[-1]

    # The currents and the charges that each matrix acts on.
    all_currents = jnp.einsum("tbcp,tbij->itpcj", functions, coefficients).reshape(-1, count, 3, terms)
    divergences = basis.reference_values(scheme.order, uv)[1] * weights[:, None]
    all_charges = jnp.einsum("pb,tbij->itpj", divergences, coefficients).reshape(-1, count, terms)
    currents, charges = by_name(all_currents, scheme.coupled), by_name(all_charges, scheme.coupled)

    def crossed(current: Array) -> Array:
        """(J × J') · (x - y) = (x × J) · J' + J · (y × J')"""
        moment = jnp.cross(points[..., None], current, axis=1)
        return jnp.hstack([moment, current] if first else [current, moment])

    def rows(*parts: tuple[Real, Array]) -> Array:
        return jnp.hstack([(constant if first else 1) * part.reshape(count, -1) for constant, part in parts])

    cosine = [(k, currents["k_a"]), (1 / k, charges["phi_over_k"])]
    sine = [(-k * k / 2, currents["c"]), (0.5, charges["c"])]
    if not scheme.coupled:
        return points, {"cosine": rows(*cosine), "sine": rows(*sine)}
    return points, {
        "cosine": rows(*cosine, (k * k, crossed(currents["kc"]))),
        "sine": rows(*sine),
        "static": rows((1.0, crossed(currents["k_static"]))),
        "dynamic": rows((1.0, crossed(currents["k_dynamic"]))),
    }


@program(static_argnums=0, compiler_options=ONE_THREAD)
def far_gradient(
    scheme: Scheme, control: _TileNodes, k: Real, far: _FarMask, left: _Coefficients, right: _Coefficients
) -> _TileNodes:
    """The gradient by `control` of the sum of leftᵀ · block · right.

    With the factors a at the points x and b at the points y, that sum is F = Σ g(|x - y|²) a(x) · b(y) / 4π over
    the kernels g. So its derivatives are a few matrix products between all points of the tile.
    """
    points = len(scheme.far_rule[1])
    mask = computed_once(k, jnp.repeat(jnp.repeat(far.astype(float), points, axis=0), points, axis=1))

    def sides(nodes: _TileNodes) -> tuple[tuple[_Points, _Factors], ...]:
        return _factors(scheme, nodes[0], left, k, first=True), _factors(scheme, nodes[1], right, k, first=False)

    ((x, a), (y, b)), pull_back = jax.vjp(sides, control)
    y_by_component = computed_once(k, y.T)
    r2 = computed_once(k, add_up((x[:, c, None] - y_by_component[c]) ** 2 for c in range(3)) + (1 - mask))
    g, slopes = (kernels._asdict() for kernels in green_and_slopes(r2, k, mask))
    present = [name for name in Kernels._fields if name in a]

    # ∂F/∂x = 2 Σ_y (∂F/∂R²) (x - y), and likewise for y. A column of ones beside the points gives the plain sum.
    by_r2 = add_up(slopes[name] * (a[name] @ b[name].T) for name in present)
    over_y = by_r2 @ jnp.pad(y, ((0, 0), (0, 1)), constant_values=1)
    over_x = (jnp.pad(x, ((0, 0), (0, 1)), constant_values=1).T @ by_r2).T
    by_x = 2 * (x * over_y[:, 3:] - over_y[:, :3])
    by_y = 2 * (y * over_x[:, 3:] - over_x[:, :3])

    # ∂F/∂a = Σ_y g b,   ∂F/∂b = Σ_x g a
    by_a = {name: g[name] @ b[name] for name in present}
    by_b = {name: (a[name].T @ g[name]).T for name in present}
    (gradient,) = pull_back(((by_x, by_a), (by_y, by_b)))
    return gradient / (4 * np.pi)
