"""The bound on a fixed mesh as a differentiable function of the nodes and of k.

The iterations are never differentiated: `lagrangian` gives the derivative from the optimum alone.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.arrays import Nodes, Real
from qopt.bounds.goals import goal_of
from qopt.bounds.lagrangian import weights_at_optimum
from qopt.energy.operators import scheme_for
from qopt.energy.setting import checked_k, handedness, l_max_of
from qopt.energy.system import FREE_M, build_system, by_duality, layout_of, require_free_currents
from qopt.errors import InputError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, reference_of
from qopt.operators import waves
from qopt.operators.assembly import form_gradient
from qopt.operators.kernels import Scheme
from qopt.options import DIPOLE, Question
from qopt.refinement.carrier import Carrier, carrier_of
from qopt.signatures import accepts
from qopt.solver.problem import Problem, reduced_problem
from qopt.solver.search import Search, require_certified, search
from qopt.threads import threads_for
from qopt.tracing import checked, is_traced, namespace, require_float64

_TOLERANCE = 1e-12
"""On the bound. The currents, and so the gradient, are then good to its square root."""


class _Case(NamedTuple):
    """All that stays fixed while the nodes and k vary."""

    mesh: Mesh
    scheme: Scheme
    l_max: int
    question: Question
    by_duality: bool


def _solved(case: _Case, nodes: Nodes, k: Real, radius: Real) -> tuple[Real, Problem, Search]:
    """The Q of the optimal current by the full matrices, and how it was found."""
    system = build_system(case.mesh, case.scheme, case.l_max, nodes, k, handedness(case.mesh, nodes))
    goal, ka = goal_of(case.question, case.l_max), k * radius
    with threads_for(len(system.xe)):
        problem = reduced_problem(by_duality(system) if case.by_duality else system, goal, ka)
        found = search(problem, _TOLERANCE)
        minimiser = checked(found.iterate.minimiser, require_certified, goal, ka, found.iterate)
        source = problem.evaluate(minimiser)
    power = namespace(source).linalg.norm(goal.counted @ source.waves) ** 2
    return source.energies.max() / power, problem, found


def _value(case: _Case, nodes: Nodes, k: Real, radius: Real) -> Real:
    q, _, _ = _solved(case, nodes, k, radius)
    return q


def _value_and_gradient(case: _Case, nodes: Nodes, k: Real, radius: Real) -> tuple[Real, Nodes, Real]:
    q, problem, found = _solved(case, nodes, k, radius)
    layout = layout_of(case.mesh, case.scheme.order)
    weights = weights_at_optimum(case.by_duality, problem, found, q, layout.change, layout.tree)
    del problem, found  # The matrices are not needed for what follows.
    by_nodes = form_gradient(case.mesh, case.scheme, nodes, k, weights.u, weights.v)
    by_nodes += waves.radiation_gradient(case.mesh, case.scheme.order, case.l_max, nodes, k, weights.of_radiation)
    by_k = (by_nodes * nodes).sum() / k  # The bound depends on k times the nodes alone.
    return q, by_nodes, by_k


@partial(jax.jit, static_argnums=(0, 1))
def _staged(function: Any, case: _Case, *arrays: Nodes | Real) -> Any:
    """Under vmap the shapes are solved one after another, as their iterations and quadrature differ."""
    return jax.custom_batching.sequential_vmap(partial(function, case))(*arrays)


def _run(function: Any, case: _Case, *arrays: Nodes | Real) -> Any:
    if is_traced(arrays):
        return _staged(function, case, *arrays)
    return jax.device_put(function(case, *(np.asarray(array, float)[()] for array in arrays)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bound(case: _Case, nodes: Nodes, k: Real, radius: Real) -> Real:
    return _run(_value, case, nodes, k, radius)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(case: _Case, nodes: Nodes, k: Real, radius: Real) -> Any:
    return _run(_value_and_gradient, case, nodes, k, radius)


@_first_order.defjvp
def _no_second_order(case: _Case, primals: Any, tangents: Any) -> Any:
    raise InputError("qopt.q_bound has first derivatives only. Take finite differences of its gradient instead.")


@_bound.defjvp
def _bound_jvp(case: _Case, primals: Any, tangents: Any) -> tuple[Real, Real]:
    q, by_nodes, by_k = _first_order(case, *primals)
    moved_nodes, moved_k, _ = tangents
    return q, jnp.sum(by_nodes * moved_nodes) + by_k * moved_k


@accepts("currents", *DIPOLE, "order", "quadrature", "antenna", "ground")
def q_bound(surface: Surface, k: Real | None = None, *, ka: Real | None = None, **options: Any) -> Real:
    """The lowest Q on the surface as it is meshed, under `jax.jit`, `grad`, `jvp` and `vmap`.

    This is the `q_mesh` of `minimum_q` with `as_meshed=True`. Where the optimal current is not unique, as on a
    sphere, the bound has a kink along changes that break the symmetry. The gradient is then that of one optimal
    current, and exact for changes that keep the symmetry.

    A box for the `antenna` stays where it is while the nodes move, and a region moves with its faces. Under `jit`
    and `vmap` only a region will do. Nodes on a `ground` plane stay on it.

    Args:
        surface: Its nodes may be traced, through `with_nodes` or the sizes of a built-in shape.
        k: The wavenumber, in radians per unit of the mesh.
        ka: In place of `k`. It then stays fixed as the shape changes.

    Returns:
        The bound, as a JAX scalar that has first derivatives.

    Raises:
        InputError: JAX is not in double precision, or a second derivative is asked for.
        QoptError: As for `minimum_q`. Under `jit` and `vmap`, one that depends on traced values is logged as one
            line, and JAX raises an error of its own that ends with the same message.

    Example:
        >>> jax.config.update("jax_enable_x64", True)
        >>> slope = jax.grad(lambda a: qopt.q_bound(qopt.shapes.sphere(a, divisions=4), k=0.5))(1.0)
        >>> round(float(slope), 1)
        -14.4
    """
    require_float64("qopt.q_bound")
    question = Question(as_meshed=True, **options)
    carrier = carrier_of(surface, question)
    if k is None and ka is not None:
        k = ka / carrier.surface.radius
    elif k is None or ka is not None:
        raise InputError("Give the size once: either k or ka.")
    return bound_of_carrier(carrier, question, k)


def bound_of_carrier(carrier: Carrier, question: Question, k: Real) -> Real:
    surface, mesh = carrier.surface, reference_of(carrier.surface)
    xp, l_max = namespace(surface.nodes), l_max_of(k, surface)
    scheme = scheme_for(mesh, question.order or 1, question.quadrature, carrier.currents == "equivalent")
    require_free_currents(mesh, scheme.order)
    case = _Case(mesh, scheme, l_max, question, carrier.currents == "magnetic" or FREE_M in mesh.regions)
    centred = xp.asarray(surface.nodes, float) - surface.center
    return _bound(case, centred, checked_k(k, surface, l_max), xp.asarray(surface.radius, float))
