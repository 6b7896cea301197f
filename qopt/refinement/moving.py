"""A labelled mesh that stays fixed while JAX traces the numbers of its scene, and the nodes as a function of those."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from qopt.errors import InputError, MeshError
from qopt.geometry.embedding import motion_of_cut
from qopt.geometry.enclosing import enclosing_sphere
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of, reference_of, wrap
from qopt.geometry.validity import require_apart
from qopt.inputs.options import CurrentsChoice
from qopt.model.building import Rule, Setting
from qopt.model.setting import checked_k, handedness, l_max_of
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.refinement.following import following
from qopt.refinement.systems import materials_of, require_fine_enough
from qopt.runtime.arrays import Nodes, Point, Real
from qopt.runtime.sparse import sparse_times
from qopt.runtime.tracing import checked, is_traced, known, namespace
from qopt.scene.parts import Conductor, Dielectric
from qopt.scene.placing import placed_nodes
from qopt.scene.posing import has_own_metal
from qopt.scene.scene import Scene, with_parts

_ON_GROUND = 1e-6
"""Nodes within this part of the extent from z = 0 lie on the ground plane."""

_WITH_LIKE = "Solve the scene once with plain numbers, and pass that result as like=, whose mesh then follows."


class MovingMesh(NamedTuple):
    mesh: Mesh
    nodes: Nodes
    centre: Point
    radius: Real

    @classmethod
    def on(cls, mesh: Mesh, nodes: Nodes, ground: bool) -> "MovingMesh":
        centre, radius = enclosing_sphere(nodes, mesh.faces)
        return cls(mesh, nodes, centre * np.array([1, 1, not ground]), radius)

    def setting(self, scene: Scene, k: Real, order: int, quadrature: int) -> tuple[Rule, Setting]:
        """The numbers of its model, once they are known to be in range."""
        l_max, materials = l_max_of(k, self.radius), materials_of(scene, self.mesh.labels)
        k, nodes = checked_k(k, self.radius, l_max), namespace(self.nodes).asarray(self.nodes, float) - self.centre

        def check(nodes: np.ndarray, materials: Any, k: np.ndarray) -> None:
            require_fine_enough(replace(self.mesh, nodes=nodes), materials, order, float(k))

        if self.mesh.labels.has_bodies or scene.ports:
            k = checked(k, check, nodes, materials, k)
        return Rule(quadrature, l_max), Setting(nodes, k, materials, handedness(self.mesh, nodes))


class Meshed(NamedTuple):
    """A scene and the labelled mesh on which it was solved, as a result keeps them."""

    scene: Scene
    mesh: Mesh
    order: int


def moving_mesh(scene: Scene, currents: CurrentsChoice | None, like: Meshed | None) -> MovingMesh:
    """The mesh of `like`, or else the one that is solved as meshed. Without `currents`, the scene is fed."""
    if scene.board is not None:
        return _on_board(scene, currents, like)
    if like is not None and like.mesh.labels.interfaces is not None:
        return _on_drawn_board(scene, like)
    if like is not None:
        return MovingMesh.on(like.mesh, following(like.mesh, like.scene, scene), scene.ground)
    places = [(body.shape, body.at) for body in scene.bodies]
    if (len(places) > 1 or scene.volume is not None) and is_traced(places, scene.volume):
        raise InputError(f"Several bodies, or an antenna volume, are joined from concrete shapes. {_WITH_LIKE}")
    if is_traced(scene.antenna):
        raise InputError(f"A mesh is cut along a box whose limits are concrete. {_WITH_LIKE}")
    surface, outline = scene.surface, without_numbers(scene)
    reference = reference_of(surface)
    require_apart(reference)
    has_boxes = any(not isinstance(where, str) for where in (*scene.antenna, *(scene.plating or ())))
    if not (has_boxes or scene.ground or scene.gaps or scene.volume is not None):
        mesh, _ = _laid_out(outline, currents, reference, None)
        return MovingMesh(mesh, surface.nodes, surface.center, surface.radius)

    nodes, near = surface.nodes, _nodes_to_lay_out(surface, scene)
    if is_traced(known(nodes)) and scene.ground:
        nodes = namespace(nodes).asarray(checked(nodes, _require_same_footing, nodes, near))
    mesh, motion = _laid_out(outline, currents, reference, near.tobytes())
    if motion is None and is_traced(nodes):
        raise InputError(f"A gap is bridged between concrete shapes. {_WITH_LIKE}")
    moved = mesh.nodes if motion is None else mesh.nodes + sparse_times(motion, (nodes - near).ravel()).reshape(-1, 3)
    if scene.ground or motion is None:
        return MovingMesh.on(mesh, moved, scene.ground)
    return MovingMesh(mesh, moved, surface.center, surface.radius)


def _shapes_in(scene: Scene) -> list[Any]:
    """All that the meshes of a scene with a circuit board depend on."""
    assert scene.board is not None
    artwork = scene.board.placed
    bodies = [(body.at, np.asarray(body.shape.nodes).tobytes()) for body in scene.bodies]
    layers = [(layer.z, layer.copper.wkb) for layer in artwork.layers]
    return [bodies, layers, artwork.vias, scene.board.layers, scene.antenna, [gap.where for gap in scene.gaps]]


def _on_board(scene: Scene, currents: CurrentsChoice | None, like: Meshed | None) -> MovingMesh:
    if is_traced([(body.shape, body.at) for body in scene.bodies], scene.antenna):
        raise InputError(
            "A circuit board is meshed from its artwork, so no shape in its scene can be traced, but only materials, "
            "parts and the frequency. To trace a dimension, draw the antenna with qopt.shapes."
        )
    domain = domain_of(scene.static(), currents)
    if like is not None and (like.scene.board is None or _shapes_in(like.scene) != _shapes_in(domain.scene)):
        raise InputError("The board differs from that of like=. Only materials and the values of parts may differ.")
    mesh = own_mesh(domain) if like is None else like.mesh
    return MovingMesh(mesh, mesh.nodes, domain.centre, domain.radius)


def _drawing_of(scene: Scene) -> list[Any]:
    """All that the meshes of a board that is drawn as bodies depend on."""
    bodies = [
        (type(body), body.at, has_own_metal(body), placed_nodes(body.shape, body.at, scene.unit).tobytes())
        for body in scene.bodies
    ]
    tags = [material.tag for material in scene.materials]
    return [bodies, tags, scene.plating, scene.ground, [gap.where for gap in scene.gaps]]


def _on_drawn_board(scene: Scene, like: Meshed) -> MovingMesh:
    remedy = 'Solve the scene with substrate="exact", and pass that as like=.'
    places = [(body.shape, body.at) for body in scene.bodies], scene.plating, [gap.where for gap in scene.gaps]
    if is_traced(places) or _drawing_of(scene) != _drawing_of(like.scene):
        raise InputError(
            "like= was solved as a circuit board, with dielectrics as bound charge, whose mesh cannot follow a "
            f"dimension. Only materials, lumped values and the frequency may be traced or differ. {remedy}"
        )
    for now, before in zip(scene.materials, like.scene.materials, strict=True):
        was_air = before.permittivity == 1  # It then has no mesh.
        if any(is_traced(now[n]) or now[n] != before[n] for n in ((1, 2, 3) if was_air else (2,))):
            raise InputError(
                "like= was solved with dielectrics as bound charge, so neither a permeability nor a body of air may "
                f"be traced or differ. {remedy}"
            )
    return MovingMesh(like.mesh, like.mesh.nodes, like.scene.surface.center, like.scene.surface.radius)


@lru_cache(maxsize=8)
def _at_rest(reference: Mesh) -> Surface:
    return wrap(reference)


def without_numbers(scene: Scene) -> Scene:
    """The scene without its nodes and whatever is traced, which is the same for all shapes of one topology."""
    parts = [
        replace(part, shape=_at_rest(reference_of(part.shape)), at=(0, 0, 0))
        if isinstance(part, Conductor | Dielectric)
        else part
        for part in scene.static().parts
    ]
    return with_parts(scene, parts, name="scene")


def _nodes_to_lay_out(surface: Surface, scene: Scene) -> np.ndarray:
    """Known positions for which the image and the cuts are worked out: the present ones, if they are known."""
    present, reference = known(surface.nodes), reference_of(surface).nodes
    if not is_traced(present):
        return np.asarray(present, float)
    places = *scene.antenna, *(scene.plating or ()), *(gap.where for gap in scene.gaps)
    if not all(isinstance(where, str) for where in places):
        raise InputError(
            "Under jit or vmap a box cannot tell which faces it holds, since the nodes are unknown. Tag those faces "
            f"as a region of the Surface, and give its name. Or: {_WITH_LIKE}"
        )
    # A mesh that was built below the ground plane can only be meant to be lifted clear of it.
    extent, lowest = np.ptp(reference, axis=0).max(), reference[:, 2].min()
    is_sunk = lowest < -_ON_GROUND * extent or reference[:, 2].max() <= _ON_GROUND * extent
    return reference + np.array([0, 0, extent - lowest]) if scene.ground and is_sunk else reference


def _require_same_footing(nodes: np.ndarray, laid_out: np.ndarray) -> None:
    def footing(x: np.ndarray) -> np.ndarray:
        return np.sign(x[:, 2]) * (np.abs(x[:, 2]) > _ON_GROUND * np.ptp(x, axis=0).max())

    if (footing(nodes) != footing(laid_out)).any():
        raise MeshError(
            "Under jit or vmap, the nodes that lay on the ground plane when the Surface was built must stay on it, "
            "and all others above it. Build the Surface where it stands."
        )


@lru_cache(maxsize=4)
def _laid_out(
    scene: Scene, currents: CurrentsChoice | None, reference: Mesh, nodes: bytes | None
) -> tuple[Mesh, sparse.csr_array | None]:
    """The labelled mesh on some nodes. With it, the derivative of its flattened nodes by those, if it is only cut."""
    surface = _at_rest(reference) if nodes is None else wrap(reference, nodes=np.frombuffer(nodes).reshape(-1, 3))
    domain, mesh = domain_of(scene, currents, surface), mesh_of(surface)
    if reference_of(domain.surface) is not reference or domain.drive.volume is not None:
        return own_mesh(domain), None
    whole = domain.with_surroundings(mesh)
    motion = motion_of_cut(whole, domain.cuts)
    if domain.ground:
        motion = motion @ _motion_of_image(mesh, whole.nodes)
    return domain.labelled(whole, as_meshed=True), motion


def _motion_of_image(mesh: Mesh, with_image: Nodes) -> sparse.csr_array:
    """A node of the image mirrors its original, and one on the ground plane stays on it."""
    used, side = np.unique(mesh.faces), np.sign(with_image[:, 2:])
    flips = np.hstack([np.ones((len(side), 2)), side])
    original = used[KDTree(mesh.nodes[used]).query(with_image * flips)[1]]
    places = np.arange(flips.size), (3 * original[:, None] + np.arange(3)).ravel()
    return sparse.csr_array((flips.ravel(), places), shape=(flips.size, mesh.nodes.size))
