"""From a surface or a scene of conductors to its `Operators`."""

import warnings
from functools import lru_cache
from typing import Any

import jax

from qopt.bounds.operators.with_currents import Operators
from qopt.bounds.results import Answer
from qopt.errors import InputError
from qopt.geometry.labels import Labels
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, reference_of, unit_warnings, wrap
from qopt.inputs.checks import one_of, whole
from qopt.inputs.units import metres_per
from qopt.model.setting import checked_k, l_max_of
from qopt.operators import waves
from qopt.operators.assembly import packed_sums
from qopt.operators.kernels import Scheme
from qopt.operators.memory import require_memory
from qopt.refinement.moving import Meshed, moving_mesh, without_numbers
from qopt.runtime.arrays import Real
from qopt.runtime.tracing import require_float64
from qopt.scene.options import scene_of
from qopt.scene.scene import Scene


@lru_cache(maxsize=8)
def _unlabelled(mesh: Mesh) -> Mesh:
    return Mesh(mesh.nodes, mesh.faces, {name: mask for name, mask in mesh.regions.items() if mask.dtype == bool})


def _meshed(scene: Scene, like: Meshed | None) -> tuple[Surface, Labels]:
    """The surface that `response` solves, with its gaps bridged and cut, and what its faces are."""
    if scene.materials or scene.ground or scene.volume is not None:
        has = "a substrate" if scene.board else "a material, a ground plane or an antenna volume"
        raise InputError(
            f"qopt.assemble gives the matrices of metal in free space, and {scene.name} has {has}. "
            "qopt.response and qopt.q_bound take those and are differentiable, and "
            "qopt.optimize_currents takes an objective of your own."
        )
    mesh, nodes, centre, radius = moving_mesh(scene, None, like)
    return wrap(_unlabelled(mesh), Origin(scene.name), nodes=nodes, sphere=(centre, radius)), mesh.labels


def assemble(
    surface: Surface | Scene,
    k: Real,
    *,
    order: int | None = None,
    quadrature: int = 4,
    unit: str | None = None,
    feed: Any = None,
    feed_axis: Any = None,
    like: Any = None,
) -> Operators:
    """The matrices of Table II on the surface as it is meshed: a pure JAX function of the nodes and of k.

    Args:
        surface: A shape, or a scene of conductors. Its nodes may be traced.
        k: The wavenumber, in radians per unit of the mesh.
        order: Of the basis: 1 (RWG) or 2. Unless given, it is that of `like`, or 1.
        quadrature: Gauss points along each axis of an integration cell, 4 to 8.
        unit: The length unit of the mesh: a scene's own, or "m". It matters only to what is in SI units.
        feed, feed_axis: As for `antenna`. The mesh is cut along these ports and a scene's own, and their gaps bridged.
        like: A result of `antenna` for the same scene with other numbers, whose mesh follows as for `response`.

    Returns:
        The matrices, the vectors of ports, and the energies of any currents.

    Raises:
        InputError: JAX is not in double precision, an argument is out of range, or the scene has a material, a
            ground plane or an antenna volume.
        MeshError: The mesh has curved walls or gaps that are too thin to integrate.
        TooLargeError: The matrices do not fit in memory.

    Example:
        >>> jax.config.update("jax_enable_x64", True)
        >>> ops = qopt.assemble(qopt.shapes.sphere(divisions=3), k=0.5)
        >>> ops.Z.shape
        (270, 270)
    """
    require_float64("qopt.assemble")
    scene, meshed = scene_of(surface, feed=feed, feed_axis=feed_axis), getattr(like, "_meshed", None)
    if like is not None and (meshed is None or isinstance(like, Answer)):
        raise InputError("like= takes a result of qopt.antenna that holds its scene. Solve the scene, and pass that.")
    order = (meshed.order if meshed else 1) if order is None else order
    if unit is None:
        unit = (surface.unit if isinstance(surface, Scene) else None) or (like and like.unit) or "m"
    metres_per(unit)
    for text in unit_warnings(scene.bodies[0].shape, unit) if scene.unit != unit else ():
        warnings.warn(text, stacklevel=2)  # The matrices have no list of warnings.
    if isinstance(surface, Scene) or scene.ports or like is not None:
        surface, labels = _meshed(scene, meshed)
    else:
        labels = reference_of(surface).labels
    mesh = reference_of(surface)
    scheme = Scheme(mesh.degree, int(one_of("order", order, (1, 2))), whole("quadrature", quadrature, 4, 8), True)
    require_memory(mesh, scheme.order, coupled=True)
    l_max = l_max_of(k, surface.radius)
    k, nodes = checked_k(k, surface.radius, l_max), surface.nodes - surface.center
    groups = tuple(packed_sums(mesh, scheme, nodes, k))
    radiated = jax.device_put(waves.radiation(mesh, scheme.order, l_max, nodes, k))
    return Operators(surface, k, groups, radiated, scheme.order, unit, without_numbers(scene), labels)
