"""Decide which edges and corners of the input must survive, and label its patches and lines."""

import numpy as np

from qopt.geometry import element, features
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh.arrays import across, group_any, group_max, group_sum
from qopt.geometry.remesh.patchwork import NEXT, PREVIOUS, Patchwork
from qopt.geometry.repair.common import edge_lengths, label_groups
from qopt.geometry.vectors import dot, norm, unit

FLAT_ANGLE = 2e-4
"""Faces that meet at less than this angle lie in one plane, but for rounding."""


def wound_alike(mesh: Mesh) -> Mesh:
    """The mesh with each smooth sheet wound like the greater part of itself."""
    edges, count = mesh.edges, len(mesh.faces)
    first, second = edges.neighbours[~features.sharp_edges(mesh)[_edge_of_pairs(mesh)]].T
    clash = edges.forward.ravel()[first] == edges.forward.ravel()[second]
    if not clash.any():
        return mesh
    a, b = first // 3, second // 3
    label = label_groups(2 * count, np.r_[np.c_[a, b + count * clash], np.c_[a + count, b + count * ~clash]])
    kept, turned = label[:count], label[count:]
    votes = np.bincount(kept, minlength=label.max() + 1)
    return mesh.flipped((votes[turned] > votes[kept]) | ((votes[turned] == votes[kept]) & (turned < kept)))


def shape_outline(mesh: Mesh, size: float, max_faces: int) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the edges and nodes to keep: the sharp ones, less those that are only roughness."""
    angles, borders = features.dihedral_angles(mesh), _borders(mesh)
    ends, count = mesh.edges.ends, len(mesh.nodes)
    lengths = edge_lengths(mesh)

    # The creases of a designed part close up, while those of noise end loose all over the surface.
    for angle in features.SHARP_ANGLE * np.array([1, 1.5, 2, 2.5, 3, 4, 6]):
        kept = borders | features.sharp_edges(mesh, angle)
        if (np.bincount(ends[kept].ravel()) == 1).sum() <= max(24, max_faces // 8):
            break
    weak = ~borders & (angles < 2 * angle)
    while kept.any():
        valence = np.bincount(ends[kept].ravel(), minlength=count)
        line = _lines(mesh, kept, valence != 2)
        loose = group_any(line[kept], (valence[ends[kept]] == 1).any(axis=1), len(ends))
        needed = group_any(line[kept], ~weak[kept], len(ends))
        short = group_sum(line[kept], lengths[kept], len(ends)) < size / 2
        stray = kept & (loose & short & ~needed)[line]
        if not stray.any():
            break
        kept &= ~stray
    kept |= _panel_borders(mesh, angles, kept, size)

    pinned = _corners(mesh, kept, features.SHARP_ANGLE)
    if pinned.sum() > max_faces // 4:
        # Likewise a ragged line turns at every other node; the deviation alone then guards its course.
        line = _lines(mesh, kept, pinned)[kept]
        long = (group_sum(line, lengths[kept], len(ends)) > size / 10)[line]
        valence = np.bincount(ends[kept].ravel(), minlength=count)
        pinned &= (valence != 2) | group_any(ends[kept].ravel(), np.repeat(long, 2), count)
    return kept, pinned


def faces_needed(mesh: Mesh) -> int:
    """A quick forecast of the faces that the corners and creases of a mesh will force on its remeshed form."""
    mesh = wound_alike(mesh)
    size = 0.42 * float(norm(np.ptp(mesh.nodes[mesh.corners], axis=(0, 1))))
    kept, pinned = shape_outline(mesh, size, 800)
    # A line needs a node for each 35° that it turns, and for each `size` of its length.
    ends, chords = mesh.edges.ends[kept], np.diff(mesh.nodes[mesh.edges.ends[kept]], axis=1)[:, 0]
    leaving = group_sum(ends.ravel(), np.stack([unit(chords), -unit(chords)], axis=1).reshape(-1, 3), len(pinned))
    nodes = pinned.sum() + norm(leaving[~pinned]).sum() / np.radians(35) + norm(chords).sum() / size
    rim_share = np.mean(mesh.edges.valence[kept] == 1) if kept.any() else 0
    return int((2 - rim_share) * nodes + 2 * mesh.areas.sum() / size**2)


def facet_outline(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Masks of all edges and nodes of the input seen as a polyhedron, however blunt."""
    kept = _borders(mesh) | features.sharp_edges(mesh, FLAT_ANGLE)
    return kept, _corners(mesh, kept, FLAT_ANGLE)


def labelled(mesh: Mesh, kept: np.ndarray, pinned: np.ndarray) -> Patchwork:
    """The input as a surface to work on."""
    pinned = pinned | _pinches(mesh, kept)
    corners = mesh.nodes[mesh.corners]
    bulge = np.zeros_like(corners)
    if mesh.degree > 1:
        middles = mesh.points(element.lattice(2)[3:])
        bulge = across(middles - (corners + corners[:, NEXT]) / 2, unit(corners[:, NEXT] - corners))
    line = _lines(mesh, kept, pinned)[mesh.edges.of_face]
    return Patchwork(mesh.nodes, pinned, mesh.corners, _sheets(mesh, kept), line, bulge)


def _sheets(mesh: Mesh, cuts: np.ndarray) -> np.ndarray:
    """(faces,) labels of the pieces that the surface falls into when cut along the masked edges."""
    return label_groups(len(mesh.faces), mesh.edges.neighbours[~cuts[_edge_of_pairs(mesh)]] // 3)


def _edge_of_pairs(mesh: Mesh) -> np.ndarray:
    return mesh.edges.of_face.ravel()[mesh.edges.neighbours[:, 0]]


def _borders(mesh: Mesh) -> np.ndarray:
    """Rims, junctions, and edges across which the winding or a region changes."""
    edges = mesh.edges
    first, second = edges.neighbours.T
    differ = edges.forward.ravel()[first] == edges.forward.ravel()[second]
    for mask in mesh.regions.values():
        differ |= mask[first // 3] != mask[second // 3]
    return (edges.valence != 2) | group_any(_edge_of_pairs(mesh), differ, len(edges.ends))


def _panel_borders(mesh: Mesh, angles: np.ndarray, kept: np.ndarray, size: float) -> np.ndarray:
    """Edges where a wide plane runs into a fillet: the curvature jumps there, so no face should span them."""
    if mesh.degree > 1:
        return np.zeros_like(kept)
    edges = mesh.edges
    bent = angles > FLAT_ANGLE
    plane = _sheets(mesh, bent | kept)
    count, owner, edge = plane.max() + 1, np.repeat(plane, 3), edges.of_face.ravel()
    lengths, areas = edge_lengths(mesh)[edge], mesh.areas
    width = 2 * group_sum(plane, areas, count) / (group_sum(owner, lengths * (bent | kept)[edge], count) + 1e-12)
    normals = unit(mesh.normals(element.CORNERS[:1])[:, 0])
    tilt = norm(normals - unit(group_sum(plane, normals * areas[:, None], count))[plane])

    soft = (bent & ~kept)[edge]
    beyond = group_sum(edge, width[owner], len(kept))[edge] - width[owner]
    fine = group_sum(owner, lengths * soft * (beyond < width[owner] / 4), count)
    panel = (width > size / 8) & (fine > 0.7 * group_sum(owner, lengths * soft, count))
    panel &= group_max(plane, tilt, count) < 10 * FLAT_ANGLE
    return group_any(edge, soft & panel[owner], len(kept))


def _corners(mesh: Mesh, kept: np.ndarray, angle: float) -> np.ndarray:
    pinned = np.zeros(len(mesh.nodes), dtype=bool)
    pinned[features.corner_nodes(mesh, kept, angle)] = True
    return pinned


def _lines(mesh: Mesh, kept: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """(edges,) labels of the runs of kept edges between pinned nodes; -1 on other edges."""
    node = mesh.edges.ends[kept].ravel()
    edge = np.arange(len(node)) // 2
    through = np.flatnonzero(~pinned[node])
    through = edge[through[np.argsort(node[through], kind="stable")]]
    line = np.full(len(kept), -1)
    line[kept] = label_groups(int(kept.sum()), through.reshape(-1, 2))
    return line


def _pinches(mesh: Mesh, kept: np.ndarray) -> np.ndarray:
    """Mask of the nodes at which sheets touch without sharing an edge, or that are tips of cones."""
    first, second = mesh.edges.neighbours.T
    node, count = mesh.corners.ravel(), len(mesh.nodes)
    first_end, second_end = (side - side % 3 + NEXT[side % 3] for side in (first, second))
    alike = node[first] == node[second]
    partners = np.r_[np.where(alike, second, second_end), np.where(alike, second_end, second)]
    fan = label_groups(len(node), np.c_[np.r_[first, first_end], partners])
    fans = np.bincount(node[np.unique(fan, return_index=True)[1]], minlength=count)

    chords = unit(mesh.nodes[mesh.corners[:, NEXT]] - mesh.nodes[mesh.corners])
    angles = np.arccos(np.clip(-dot(chords, chords[:, PREVIOUS]), -1, 1))
    tip = (group_sum(node, angles.ravel(), count) < 1.6 * np.pi) & (fans > 0)
    tip[mesh.edges.ends[kept]] = False
    return (fans > 1) | (tip & (tip.sum() <= 32))
