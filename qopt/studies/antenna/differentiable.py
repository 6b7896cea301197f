"""The impedance, Q and efficiency of a fed antenna on a fixed mesh, as a pure JAX function."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from qopt.bounds.gradient import meshed_like
from qopt.errors import InputError, NoBoundError
from qopt.geometry.surface import Surface
from qopt.inputs.options import OF_SCENE
from qopt.inputs.signatures import accepts
from qopt.inputs.units import SPEED_OF_LIGHT, metres_per, parse_frequency
from qopt.model.building import Rule, Setting, build_model
from qopt.model.circuit import Load, at_port, in_siemens, voltages
from qopt.model.derivative import frozen, pulled_back
from qopt.model.driven import Driven, GapForms, adjoints_of, driven, stationary_forms
from qopt.model.layout import Layout
from qopt.model.ohmic import LossBlocks, ohmic_matrix
from qopt.model.system import System
from qopt.refinement.moving import moving_mesh
from qopt.refinement.systems import checked_layout, metal_loss
from qopt.runtime.arrays import Array, Block, Real
from qopt.runtime.sparse import sparse_times
from qopt.runtime.threads import threads_for
from qopt.runtime.tracing import checked, fused, is_traced, namespace, require_float64, staged
from qopt.scene.boards.wiring import wired
from qopt.scene.posing import posed
from qopt.scene.scene import Scene
from qopt.studies.antenna.circuit import gap_vectors, gaps_on, loads_of, require_port
from qopt.studies.antenna.result import Antenna


class Response(NamedTuple):
    """What a fed antenna does at one frequency.

    All but the impedance have a value for each port, which holds while the other ports are closed by 50 Ω.

    Attributes:
        impedance: The matrix between the ports, in ohms.
        q_e: 2ωW^e over the accepted power, with the energy in the lumped parts.
        q_m: The same of W^m.
        efficiency: The radiated over the accepted power.
    """

    impedance: Complex[Array, "ports ports"]
    q_e: Float[Array, " ports"]
    q_m: Float[Array, " ports"]
    efficiency: Float[Array, " ports"]

    @property
    def q(self) -> Float[Array, " ports"]:
        """Eq. 1, the larger of `q_e` and `q_m`. It has a kink at resonance, where their mean is smooth."""
        return jnp.maximum(self.q_e, self.q_m)


class _Case(NamedTuple):
    layout: Layout
    rule: Rule


def _solved(case: _Case, setting: Setting, vectors: Block, blocks: LossBlocks | None) -> tuple[System, Driven]:
    system = build_model(*case, setting).system
    system = system._replace(ohmic=None if blocks is None else ohmic_matrix(case.layout, blocks))
    with threads_for(system.size):
        return system, driven(system, case.layout.all_unknowns, vectors)


def _value(case: _Case, *arrays: Any) -> GapForms:
    return _solved(case, *arrays)[1].forms


def _value_and_adjoints(case: _Case, setting: Setting, vectors: Block, blocks: LossBlocks | None) -> Any:
    layout, (system, found) = case.layout, _solved(case, setting, vectors, blocks)

    def to_metal(block: Block) -> Array:
        return sparse_times(layout.in_metal, block).reshape(len(layout.mesh.faces), -1, block.shape[1])

    adjoints = adjoints_of(layout.all_unknowns, found, None if blocks is None else to_metal)
    return found.forms, frozen(system, found.currents, layout.all_unknowns), adjoints


def _gradient(case: _Case, setting: Setting, *arrays: Any) -> Any:
    return pulled_back(stationary_forms, *case, setting, *arrays)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _forms(case: _Case, setting: Setting, vectors: Block, blocks: LossBlocks | None) -> GapForms:
    return staged(_value, case, setting, vectors, blocks)


def _forward(case: _Case, setting: Setting, vectors: Block, blocks: LossBlocks | None) -> Any:
    forms, media, adjoints = staged(_value_and_adjoints, case, setting, vectors, blocks)
    return forms, (setting, media, adjoints, (vectors, blocks))


def _backward(case: _Case, kept: Any, weights: GapForms) -> Any:
    by_setting, (by_vectors, by_blocks) = staged(_gradient, case, *kept, weights)
    return by_setting, by_vectors, by_blocks


_forms.defvjp(_forward, _backward)


@fused(0)
def _at_ports(ground: bool, forms: GapForms, closings: list[list[Load | None]]) -> Response:
    """The gaps are closed first with all ports driven, and then with each port driven alone."""
    xp, (together, *alone) = namespace(forms, closings), closings
    forms = in_siemens(jax.tree.map(xp.asarray, forms), ground)
    admittance = (forms.admittance @ voltages(forms.admittance, together))[: len(alone)]
    _, q_e, q_m, efficiency, _ = map(xp.stack, zip(*(at_port(forms, loads) for loads in alone), strict=True))
    return Response(xp.linalg.inv(admittance), q_e, q_m, efficiency)


def _require_meaningful(found: Response) -> None:
    if not (all(np.isfinite(values).all() for values in found) and (found.q_e + found.q_m).min() > 0):
        raise NoBoundError(
            "The stored energy is not positive, so the antenna has no Q. The method is for small antennas: choose a "
            "lower frequency, or check the unit."
        )


@accepts("order", "quadrature", *OF_SCENE)
def response(
    surface: Surface | Scene,
    frequency: Real | str,
    *,
    feed: Any = None,
    feed_axis: Any = None,
    unit: str | None = None,
    like: Antenna | None = None,
    **options: Any,
) -> Response:
    """The impedance, Q and efficiency of a fed antenna on a fixed mesh, under `jax.jit`, `grad` and `vmap`.

    It is differentiable, in reverse mode, in the shapes and places of the bodies, the frequency, the materials and the
    lumped values. Without `like` it solves what `antenna` solves with `as_meshed=True`.

    Args:
        surface: A shape or a scene. Its dimensions and its values may be traced.
        frequency: In Hz, or as "2.4GHz".
        feed, feed_axis, unit: As for `antenna`. A scene brings its own ports, and may have several.
        like: A result of `antenna` for the same scene with other numbers. Its refined mesh then follows the bodies,
            while boxes stay where they are. Its error estimate holds for as long as they do not move far.

    Returns:
        The `impedance` matrix, and `q`, `q_e`, `q_m` and `efficiency` for each port.

    Raises:
        InputError: JAX is not in double precision, there is no port, or the scene is not that of `like`.
        QoptError: As for `antenna`. Under `jit` it is logged, and JAX raises an error of its own.

    Example:
        A dipole's reactance rises by 9 Ω for each millimetre of length:

        >>> jax.config.update("jax_enable_x64", True)
        >>> fed = {"feed": "x=-1:1", "unit": "mm"}
        >>> start = qopt.antenna(qopt.shapes.plate(100, 1), "1420MHz", tol=0.05, bound=False, **fed)
        >>> def reactance(length):
        ...     return qopt.response(qopt.shapes.plate(length, 1), "1420MHz", like=start, **fed).impedance[0, 0].imag
        >>> round(float(jax.grad(reactance)(100.0)))
        9
    """
    require_float64("qopt.response")
    scene, question = posed(surface, feed=feed, feed_axis=feed_axis, as_meshed=True, **options)
    require_port(scene)
    scene = wired(scene)
    meshed = meshed_like(like, Antenna, "qopt.antenna", question)
    if not (unit := unit or scene.unit or (like.unit if like else None)):
        raise InputError("A frequency needs the length unit of the shape. Add one, such as unit='mm'.")
    given: Any = frequency
    hertz = given if is_traced(given) else parse_frequency(given if isinstance(given, str) else float(given))
    moving, order = moving_mesh(scene, None, meshed), meshed.order if meshed else question.order or 1
    k = 2 * math.pi * hertz * metres_per(unit) / SPEED_OF_LIGHT
    layout, (rule, setting) = checked_layout(moving.mesh, order), moving.setting(scene, k, order, question.quadrature)

    vectors = gap_vectors(layout, gaps_on(moving.mesh, scene), setting.nodes)
    forms = _forms(_Case(layout, rule), setting, vectors, metal_loss(scene, layout, setting.nodes, hertz))
    closings = [loads_of(scene, hertz, port) for port in (None, *range(len(scene.ports)))]
    found = _at_ports(scene.ground, forms, closings)
    one = checked(1.0, _require_meaningful, found)
    return Response(*(jnp.asarray(one * values) for values in found))
