"""The bound on a fixed mesh as a differentiable function of the nodes and of k.

The iterations are never differentiated. At the optimum, the derivative of the bound is that of its Lagrangian
with the currents and the multipliers held fixed, and the Lagrangian is a handful of bilinear forms.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.domain import choose_currents, skin_of
from qopt.bounds.question import Question, goal_of
from qopt.bounds.search import Problem, Search, pose, require_certified, search
from qopt.energy.dense import forward_solve, thin_times
from qopt.energy.operators import scheme_for
from qopt.energy.reduced import apply_forms, evaluate
from qopt.energy.setting import checked_k, handedness, wave_degree
from qopt.energy.system import build_system, dual, layout_of
from qopt.errors import InputError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, reference_of
from qopt.geometry.validity import require_apart
from qopt.operators import waves
from qopt.operators.assembly import form_gradient
from qopt.operators.change import Change
from qopt.operators.kernels import Scheme
from qopt.programs import program
from qopt.threads import threads_for
from qopt.tracing import Array, checked, is_traced, namespace, require_float64

_TOLERANCE = 1e-12
"""On the bound. The currents, and so the gradient, are then good to its square root."""


class _Case(NamedTuple):
    mesh: Mesh
    scheme: Scheme
    degree: int
    question: Question
    magnetic: bool


def _solved(case: _Case, nodes: Array, k: Array, radius: Array) -> tuple[Array, Problem, Search]:
    """The Q of the optimal current by the full matrices, and how it was found."""
    system = build_system(case.mesh, case.scheme, case.degree, nodes, k, handedness(case.mesh, nodes))
    goal, ka = goal_of(case.question, case.degree), k * radius
    with threads_for(len(system.xe)):
        problem = pose(dual(system) if case.magnetic else system, goal, ka)
        state = search(problem, _TOLERANCE)
        minimiser = checked(state.found.minimiser, require_certified, goal, ka, state.found)
        totals = evaluate(problem.system, problem.impedance, minimiser)[1]
    return totals[:2].max() / totals[2], problem, state


@program(static_argnums=0)
def _lagrangian(
    magnetic: bool, problem: Problem, optimum: Search, q: Array, change: Change, tree: Array
) -> tuple[Array, ...]:
    """Vectors u, v for `form_gradient`, and the derivative by the transposed radiation matrix, between slots."""
    system, impedance = problem.system, problem.impedance
    factor, frame, found = optimum
    x, nu = found.minimiser, found.nu
    x = x / jnp.linalg.norm(problem.sources.conj().T @ x)
    state, _ = evaluate(system, impedance, x)
    mix = jnp.stack([nu, 1 - nu])[:, None]
    residual = apply_forms(system, impedance, x[:, None]) @ mix - q * problem.sources @ state.waves
    multipliers = -frame.multipliers @ (frame.normals.conj().T @ forward_solve(factor, residual))
    by_waves = problem.goal.forbidden.conj().T @ multipliers - q * state.waves

    i, m, adjoint, tree = state.electric, state.magnetic, None, tree[:, None]
    if impedance is not None and state.by_magnetic is not None:
        adjoint = -impedance.adjoint_solve(
            state.by_magnetic @ mix - 1j * thin_times(system.s.T, waves.swapped(by_waves))
        )

    def radiative(s: Array) -> Array:
        s = waves.swapped(s) if magnetic else s
        of_i = thin_times(s, i)
        if adjoint is None:
            return 2 * jnp.vdot(by_waves, of_i).real
        of_m = thin_times(s, m)
        return (
            2 * jnp.vdot(by_waves, of_i + 1j * waves.swapped(of_m))
            - (2 * nu - 1) * jnp.vdot(of_i, waves.swapped(of_m))
            + 2 * jnp.vdot(thin_times(s, adjoint), of_m - 1j * waves.swapped(of_i))
        ).real

    # For each matrix of `kernels`, two pairs (u, v) that enter as Re(uᴴ · matrix · v).
    weight, none = 1 - nu if magnetic else nu, (0 * i, 0 * i)
    pairs = [[((1 - weight) * i, i), none], [(weight * tree * i, tree * i), none], [(i, i), none]]
    if adjoint is not None:
        pairs[0][1] = (nu * m - 2j * adjoint, m)
        pairs[1][1] = (tree * ((1 - nu) * m + 2j * adjoint), tree * m)
        pairs[2][1] = (m, m)
        # The static K between loops is a whole number, which no small change of shape alters.
        pairs += [
            [(2 * tree * adjoint, i), (2 * (1 - tree) * adjoint, tree * i)],
            [(2 * adjoint, i), none],
            [(1j * i, m), none],
        ]
    u, v = (
        change.spread(
            jnp.hstack([part(pair[side]) for two in pairs for pair in two for part in (jnp.real, jnp.imag)]),
        ).reshape(len(i), len(pairs), 4)
        for side in range(2)
    )
    return u, v, change.spread(jax.grad(radiative)(waves.swapped(system.s) if magnetic else system.s).T)


def _value(case: _Case, nodes: Array, k: Array, radius: Array) -> Array:
    return _solved(case, nodes, k, radius)[0]


def _value_and_gradient(case: _Case, nodes: Array, k: Array, radius: Array) -> tuple[Array, Array, Array]:
    q, problem, optimum = _solved(case, nodes, k, radius)
    layout = layout_of(case.mesh, case.scheme.order)
    u, v, by_radiation = _lagrangian(case.magnetic, problem, optimum, q, layout.change, layout.tree)
    del problem, optimum
    by_nodes = form_gradient(case.mesh, case.scheme, nodes, k, u, v)
    by_nodes += waves.radiation_gradient(case.mesh, case.scheme.order, case.degree, nodes, k, by_radiation)
    return q, by_nodes, (by_nodes * nodes).sum() / k  # the bound depends on k times the nodes alone


@partial(jax.jit, static_argnums=(0, 1))
def _staged(function: Any, case: _Case, *arrays: Array) -> Any:
    """Under vmap the shapes are solved one after another, as their iterations and quadrature differ."""
    return jax.custom_batching.sequential_vmap(partial(function, case))(*arrays)


def _run(function: Any, case: _Case, *arrays: Array) -> Any:
    if is_traced(arrays):
        return _staged(function, case, *arrays)
    return jax.device_put(function(case, *(np.asarray(array, float)[()] for array in arrays)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bound(case: _Case, nodes: Array, k: Array, radius: Array) -> Array:
    return _run(_value, case, nodes, k, radius)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(case: _Case, nodes: Array, k: Array, radius: Array) -> Any:
    return _run(_value_and_gradient, case, nodes, k, radius)


@_first_order.defjvp
def _no_second_order(case: _Case, primals: Any, tangents: Any) -> Any:
    raise InputError("qopt.q_bound has first derivatives only. Take finite differences of its gradient instead.")


@_bound.defjvp
def _bound_jvp(case: _Case, primals: Any, tangents: Any) -> tuple[Array, Array]:
    q, by_nodes, by_k = _first_order(case, *primals)
    return q, jnp.sum(by_nodes * tangents[0]) + by_k * tangents[1]


def q_bound(
    surface: Surface,
    k: Array = None,
    *,
    ka: Array = None,
    currents: str = "auto",
    radiation: str = "any",
    axis: Any = None,
    order: int = 1,
    quadrature: int = 4,
) -> Array:
    """min max(W^e, W^m) 2ω/P on the surface as it is meshed, under `jit`, `grad`, `jvp` and `vmap`.

    Give either k, in radians per unit of the mesh, or ka, which then stays fixed as the shape changes. The
    other arguments are those of `minimum_q`, whose `q_mesh` this is with `as_meshed=True`.

        gradient = jax.grad(lambda x: q_bound(surface.with_nodes(x), k=1.0))(surface.nodes)

    Where the optimal current is not unique, as on a sphere, the bound has a kink along changes that break the
    symmetry. The gradient is then that of one optimal current, and exact for changes that keep the symmetry.
    """
    require_float64("qopt.q_bound")
    question = Question(currents, radiation, axis, as_meshed=True, order=order, quadrature=quadrature)
    if (k is None) == (ka is None):
        raise InputError("Give the size once: either k or ka.")
    mesh = reference_of(surface)
    kind, _ = choose_currents(mesh, currents)
    mesh = skin_of(mesh) if kind == "equivalent" else mesh
    xp = namespace(surface.nodes)
    centre, radius = surface.center, xp.asarray(surface.radius, float)
    k = ka / radius if k is None else k
    degree = wave_degree(k, surface)
    case = _Case(mesh, scheme_for(mesh, order, quadrature, kind == "equivalent"), degree, question, kind == "magnetic")
    require_apart(reference_of(surface))
    return _bound(case, xp.asarray(surface.nodes, float) - centre, checked_k(k, surface, degree), radius)
