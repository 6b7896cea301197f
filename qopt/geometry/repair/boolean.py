"""Unions and differences of closed shells of flat faces, by the Manifold library."""

import threading
from typing import Any

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import box_pairs
from qopt.geometry.repair.common import NEGLIGIBLE, doubled_areas, extent, members
from qopt.geometry.vectors import unit

_SECONDS = 60
"""Far more than the largest union that is tried takes, unless its solids cut each other very often."""


def union_of(
    mesh: Mesh, shell: np.ndarray, inward: np.ndarray, clearance: float, partitions: np.ndarray
) -> tuple[Mesh, np.ndarray] | None:
    """The union of shells that are wound outward, and the face that each of its faces came from.

    A shell that was `inward` in the file and lies inside another is a cavity of it. Each solid is first grown
    by `clearance`. The result is None if the shells do not bound solids, or if the union does not hold the
    triangles (n, 3, 3) that were taken for `partitions` inside them.
    """
    import manifold3d

    noise = NEGLIGIBLE * extent(mesh)
    mesh = mesh.compacted()
    nodes = _aligned(mesh.nodes, noise)
    if clearance:
        nodes = nodes + clearance * _outward_steps(mesh.flipped(inward[shell]))
    groups = [faces for faces in members(shell) if len(faces)]
    try:
        bodies = [_manifold(nodes, mesh.faces, faces) for faces in groups]
        solids = _hollowed(bodies, inward[[shell[faces[0]] for faces in groups]])
        union = manifold3d.Manifold.batch_boolean(solids, manifold3d.OpType.Add)
        if not _is_evaluated_in_time(union):
            return None
        union = union.simplify(4 * clearance) if clearance else union
        result = union.to_mesh64()
    except manifold3d.ManifoldError:
        return None
    if any(body.is_empty() for body in bodies) or not _is_plausible(union, solids, 100 * (noise + clearance)):
        return None
    if not _holds(union, partitions, 10 * noise):
        return None
    source = np.array(result.face_id, dtype=np.int64)
    faces = np.array(result.tri_verts, dtype=np.int64)
    return Mesh(np.array(result.vert_properties)[:, :3], faces, mesh.select(source).regions), source


def difference(solid: Mesh, cutters: list[Mesh]) -> Mesh | None:
    """What the cutters leave of a solid, or None if that fails. All are wound away from their material."""
    import manifold3d

    meshes = [solid, *cutters]
    nodes = _aligned(np.concatenate([mesh.nodes for mesh in meshes]), NEGLIGIBLE * extent(solid))
    own_nodes = np.split(nodes, np.cumsum([len(mesh.nodes) for mesh in meshes])[:-1])
    try:
        bodies = [
            _manifold(own, mesh.faces, np.arange(len(mesh.faces))) for own, mesh in zip(own_nodes, meshes, strict=True)
        ]
        rest = manifold3d.Manifold.batch_boolean(bodies, manifold3d.OpType.Subtract)
        if any(body.is_empty() for body in bodies) or not _is_evaluated_in_time(rest):
            return None
        result = rest.to_mesh64()
    except manifold3d.ManifoldError:
        return None
    return Mesh(np.array(result.vert_properties)[:, :3], np.array(result.tri_verts, dtype=np.int64))


def _aligned(nodes: np.ndarray, noise: float) -> np.ndarray:
    """The nodes with coordinates that differ by rounding errors made equal, so that flush walls touch exactly."""
    aligned = nodes.copy()
    for axis in range(3):
        values, index, counts = np.unique(nodes[:, axis], return_inverse=True, return_counts=True)
        run = np.cumsum(np.diff(values, prepend=-np.inf) > noise) - 1
        commonest = values[np.lexsort((counts, run))[np.cumsum(np.bincount(run)) - 1]][run]
        aligned[:, axis] = np.where(np.abs(commonest - values) <= 2 * noise, commonest, values)[index]
    return aligned


def _outward_steps(mesh: Mesh) -> np.ndarray:
    """(nodes, 3) steps that move the plane of every face outward by about one."""
    normals = unit(doubled_areas(mesh.nodes[mesh.faces]))
    squares, sums = np.zeros((len(mesh.nodes), 3, 3)), np.zeros((len(mesh.nodes), 3))
    np.add.at(squares, mesh.faces, (normals[:, :, None] * normals[:, None])[:, None])
    np.add.at(sums, mesh.faces, normals[:, None])
    return np.linalg.solve(squares + 0.01 * np.eye(3), sums[..., None])[..., 0]


def _manifold(nodes: np.ndarray, faces: np.ndarray, chosen: np.ndarray) -> Any:
    import manifold3d

    used, local = np.unique(faces[chosen], return_inverse=True)
    triangles = local.reshape(-1, 3).astype(np.uint64)
    return manifold3d.Manifold(manifold3d.Mesh64(nodes[used], triangles, face_id=chosen.astype(np.uint64)))


def _hollowed(bodies: list[Any], inward: np.ndarray) -> list[Any]:
    """The solids, with each inward body taken out of the smallest that holds it. One that none holds is a solid."""
    boxes = np.array([body.bounding_box() for body in bodies]).reshape(-1, 2, 3)
    guests, hosts = np.flatnonzero(inward), np.flatnonzero(~inward)
    pairs = box_pairs(boxes[guests], boxes[hosts])
    if pairs is None:
        return bodies
    guests, hosts = guests[pairs[:, 0]], hosts[pairs[:, 1]]
    within = ((boxes[guests, 0] > boxes[hosts, 0]) & (boxes[guests, 1] < boxes[hosts, 1])).all(axis=1)
    volumes = np.array([body.volume() for body in bodies])
    solids = dict(enumerate(bodies))
    for _, guest, host in sorted(zip(volumes[hosts[within]], guests[within], hosts[within], strict=True)):
        if guest in solids and (bodies[guest] - bodies[host]).is_empty():
            solids[host] = solids[host] - solids.pop(guest)
    return list(solids.values())


def _is_evaluated_in_time(solid: Any) -> bool:
    """Make Manifold do the work that it has put off, and stop it at the deadline."""
    import manifold3d

    context = manifold3d.ExecutionContext()
    timer = threading.Timer(_SECONDS, context.cancel)
    timer.start()
    try:
        return bool(solid.with_context(context).status() == manifold3d.Error.NoError)
    finally:
        timer.cancel()


def _holds(solid: Any, triangles: np.ndarray, step: float) -> bool:
    """Whether the solid lies on at least one side of each triangle, near all of its corners."""
    if not len(triangles):
        return True
    points = 0.9 * triangles + 0.1 * triangles.mean(axis=1, keepdims=True)
    across = step * unit(doubled_areas(triangles))[:, None]
    front, back = (np.array(solid.winding_number((points + way * across).reshape(-1, 3))) for way in (1, -1))
    return bool(((front > 0) | (back > 0)).all())


def _is_plausible(union: Any, solids: list[Any], slack: float) -> bool:
    """Whether the union has the box of the solids and a volume that they allow.

    That can fail for solids that pass through themselves.
    """
    boxes = np.array([solid.bounding_box() for solid in solids])
    box = np.concatenate([boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)])
    volumes = [solid.volume() for solid in solids]
    holds_them = np.allclose(union.bounding_box(), box, rtol=0, atol=slack)
    return bool(holds_them and 0.99 * max(volumes) <= union.volume() <= 1.01 * sum(volumes))
