"""The bound on a fixed mesh as a differentiable function of the nodes, of k and of the materials.

The iterations are never differentiated: `lagrangian` gives the derivative from the optimum alone.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qopt.bounds.goals import goal_of
from qopt.bounds.lagrangian import held_at_optimum, lagrangian
from qopt.bounds.results import Result
from qopt.errors import InputError
from qopt.geometry.surface import Surface
from qopt.inputs.options import DIPOLE, OF_SCENE, Question
from qopt.inputs.signatures import accepts
from qopt.model.building import Rule, Setting, build_model
from qopt.model.derivative import pulled_back
from qopt.model.layout import Layout
from qopt.refinement.moving import Meshed, MovingMesh, moving_mesh
from qopt.refinement.systems import checked_layout
from qopt.runtime.arrays import Real
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import checked, namespace, require_float64, staged
from qopt.scene.posing import posed
from qopt.scene.scene import Scene
from qopt.solver.problem import Problem, reduced_problem
from qopt.solver.search import Search, require_certified, search

_TOLERANCE = 1e-12
"""On the bound. The currents, and so the gradient, are then good to its square root."""


class _Case(NamedTuple):
    """All that stays fixed while the setting varies."""

    layout: Layout
    rule: Rule
    question: Question
    ground: bool


def _solved(case: _Case, setting: Setting, radius: Real) -> tuple[Real, Problem, Search]:
    """The Q of the optimal current by the full matrices, and how it was found."""
    system = build_model(case.layout, case.rule, setting).system
    goal, ka = goal_of(case.question, case.ground, case.rule.l_max), setting.k * radius
    with threads_for(system.size):
        problem = reduced_problem(system, goal, ka)
        found = search(problem, _TOLERANCE)
        minimiser = checked(found.iterate.minimiser, require_certified, goal, ka, found.iterate)
        source = problem.evaluate(minimiser)
    power = namespace(source).linalg.norm(goal.counted @ source.waves) ** 2
    return source.energies.max() / power, problem, found


def _value(case: _Case, setting: Setting, radius: Real) -> Real:
    q, _, _ = _solved(case, setting, radius)
    return q


def _value_and_gradient(case: _Case, setting: Setting, radius: Real) -> tuple[Real, Setting]:
    q, problem, found = _solved(case, setting, radius)
    media, multipliers = held_at_optimum(problem, found, q)
    del problem, found  # The matrices are not needed for what follows.
    gradient, _ = pulled_back(lagrangian, case.layout, case.rule, setting, media, multipliers, None, np.float64(1))
    return q, gradient


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _bound(case: _Case, setting: Setting, radius: Real) -> Any:
    return staged(_value, case, setting, radius)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _first_order(case: _Case, setting: Setting, radius: Real) -> Any:
    return staged(_value_and_gradient, case, setting, radius)


@_first_order.defjvp
def _no_second_order(case: _Case, primals: Any, tangents: Any) -> Any:
    raise InputError("qopt.q_bound has first derivatives only. Take finite differences of its gradient instead.")


@_bound.defjvp
def _bound_jvp(case: _Case, primals: Any, tangents: Any) -> tuple[Real, Real]:
    q, gradient = _first_order(case, *primals)
    return q, sum(jax.tree.leaves(jax.tree.map(lambda slope, moved: jnp.sum(slope * moved), gradient, tangents[0])))


def meshed_like(like: Any, kind: type, source: str, question: Question) -> Meshed | None:
    """The mesh of a result that was passed as `like`."""
    if like is None:
        return None
    if not isinstance(like, kind) or vars(like)["_meshed"] is None:
        raise InputError(
            f"like= takes a result of {source} that holds its scene. Solve the scene again, and pass that."
        )
    if vars(like).get("envelope", "none") != "none":
        raise InputError('The mesh of like= is an envelope, which cannot follow. Solve it with envelope="none".')
    if question.order is not None:
        raise InputError("The mesh of like= brings its own order. Leave out the order.")
    return vars(like)["_meshed"]


@accepts("currents", *DIPOLE, "order", "quadrature", *OF_SCENE)
def q_bound(
    surface: Surface | Scene,
    k: Real | None = None,
    *,
    ka: Real | None = None,
    like: Result | None = None,
    **options: Any,
) -> Real:
    """The lowest Q on the surface as it is meshed, under `jax.jit`, `grad`, `jvp` and `vmap`.

    This is the `q_mesh` of `minimum_q` with `as_meshed=True`. Where the optimal current is not unique, as on a
    sphere, the bound has a kink along changes that break the symmetry. The gradient is then that of one optimal
    current, and exact for changes that keep the symmetry.

    A box stays where it is while the nodes move, and a tagged region moves with its faces. Nodes on a `ground` plane
    stay on it. The permittivity and the permeability may be traced too. Traced shapes need `like` if the scene has
    several bodies or an antenna volume, and under `jit` or `vmap` also if it has boxes. With `like`, the limits of
    the antenna's boxes may be traced, as in `antenna={"x": (x, x + 10)}`.

    Args:
        surface: A shape or a scene. Its nodes may be traced, through `with_nodes` or the sizes of a built-in shape.
        k: The wavenumber, in radians per unit of the mesh.
        ka: In place of `k`. It then stays fixed as the shape changes.
        like: A result of `minimum_q` for the same scene with other numbers. Its refined mesh then follows the
            bodies, and takes the place of their own.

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
    scene, question = posed(surface, as_meshed=True, **options)
    meshed = meshed_like(like, Result, "qopt.minimum_q", question)
    if meshed is not None and question.currents not in ("auto", meshed.mesh.labels.currents):
        raise InputError(f"like= was solved with {meshed.mesh.labels.currents} currents. Ask for the same.")
    moving = moving_mesh(scene, question.currents, meshed)
    if k is None and ka is not None:
        k = ka / moving.radius
    elif k is None or ka is not None:
        raise InputError("Give the size once: either k or ka.")
    return bound_on(moving, scene, question, k, meshed.order if meshed else question.order or 1)


def bound_on(moving: MovingMesh, scene: Scene, question: Question, k: Real, order: int) -> Real:
    layout, (rule, setting) = checked_layout(moving.mesh, order), moving.setting(scene, k, order, question.quadrature)
    radius = namespace(moving.radius).asarray(moving.radius, float)
    return _bound(_Case(layout, rule, question, scene.ground), setting, radius)
