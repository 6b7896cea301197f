"""STEP and IGES as flat triangles, by OpenCASCADE's tessellation for display, which is quick on any model."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qopt.files import kinds
from qopt.files.child import run_script
from qopt.files.content import Content, ReadError
from qopt.files.formats.cad_scene import Part, Placement, placements
from qopt.files.limits import require_few
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, face_areas, label_groups, row_labels
from qopt.geometry.repair.prune import has_three_corners
from qopt.geometry.vectors import dot

_SCRIPT = Path(__file__).with_name("cad_tessellator.py")
_SECONDS, _SECONDS_PER_BYTE = 60, 5e-6
_ANGLE = 0.8
"""Radians. This alone decides on small features, and gives a circle 16 sides."""
_DISTANCE = 2e-4
"""The furthest that a triangle may lie from its face, as a fraction of the size. The mean is about half of it."""
_LARGE_FILE = 3_000_000
"""Bytes above which a first tessellation that is good on average saves parsing the file again."""
_UNNAMED = re.compile(r"|\d+|=>.*|NAUO\d+|Open CASCADE.*|FACE|SHELL|SOLID|COMPOUND|COMPSOLID|ASSEMBLY|NONE")


def tessellate(data: bytes, name: str) -> Content:
    """The triangles of a 'STEP' or 'IGES' file in metres, with each solid as a region."""
    content = _tessellated(data, name, distance=1e9)  # the size is not known yet
    size = float(np.linalg.norm(np.ptp(content.points, axis=0)))
    enough = _DISTANCE / 2 if len(data) > _LARGE_FILE else 1e-7
    if content.deviation > enough * size:
        with suppress(ReadError):  # the coarse triangles state their deviation, so they can stand in
            content = _tessellated(data, name, _DISTANCE * size)
    return content


def _tessellated(data: bytes, name: str, distance: float) -> Content:
    suffixes, options = (f".{name.lower()}", ".glb"), (repr(1000 * distance), repr(_ANGLE))
    seconds = _SECONDS + _SECONDS_PER_BYTE * len(data)
    placed = placements(run_script(_SCRIPT, data, suffixes, *options, tool="OpenCASCADE", seconds=seconds))
    if not placed:
        raise ReadError("it has no surfaces. Export solids or faces; wires must be modelled as strips or tubes")
    require_few(sum(len(placement.part.triangles) for placement in placed))
    return _assembled(placed, name)


@dataclass(frozen=True, eq=False)
class _Solids:
    """A part with the faces of each of its solids joined."""

    mesh: Mesh
    solid: np.ndarray
    """(faces,) counted from 0. A sheet counts as a solid."""
    area: float
    missed: float
    """The volume between the triangles and the true surface."""


def _assembled(placed: list[Placement], name: str) -> Content:
    solids = {part: _solids(part) for part in {placement.part for placement in placed}}
    content, points, nodes, number = Content(name), [], 0, 1
    for placement in placed:
        own, turn, shift = solids[placement.part], placement.matrix[:3, :3], placement.matrix[:3, 3]
        count = own.solid.max(initial=-1) + 1
        tags = np.array([content.tag(*_names(placement), number + solid) for solid in range(count)], dtype=int)
        faces = own.mesh.faces[:, ::-1] if np.linalg.det(turn) < 0 else own.mesh.faces
        content.add(kinds.polygon(3), nodes + faces, tags[own.solid])
        points.append(own.mesh.nodes @ turn.T + shift)
        nodes, number = nodes + len(own.mesh.nodes), number + count
    content.set_points(np.concatenate(points))
    used = [solids[placement.part] for placement in placed]
    content.deviation = sum(own.missed for own in used) / max(sum(own.area for own in used), 1e-300)
    return content


def _names(placement: Placement) -> list[str]:
    """The names that a designer gave to a part and to the assemblies around it, but not to the whole model."""
    return [name for name in (*placement.names[1:], placement.part.name) if not _UNNAMED.fullmatch(name.strip())]


def _solids(part: Part) -> _Solids:
    spot, first = row_labels(part.points)
    welded = Mesh(part.points[first], spot[part.triangles])
    proper = has_three_corners(welded)
    welded = welded.select(proper)
    shell = _shells(welded, part.face[proper])
    keys, faces = np.unique(shell[:, None] * len(first) + welded.faces, return_inverse=True)
    mesh = Mesh(welded.nodes[keys % len(first)], faces.reshape(-1, 3))
    areas = face_areas(mesh)
    return _Solids(mesh, _solid_of_shell(mesh, shell)[shell], areas.sum(), areas @ _mean_sags(part)[proper])


def _shells(mesh: Mesh, face: np.ndarray) -> np.ndarray:
    """(triangles,) the shell of each, in the file's order.

    Solids may touch along edges. They come one after another, so the uses of an edge pair up in their order.
    """
    edge = mesh.edges.of_face.ravel()
    sides = np.argsort(edge, kind="stable")
    rank = np.arange(len(sides)) - (np.cumsum(mesh.edges.valence) - mesh.edges.valence)[edge[sides]]
    second = np.flatnonzero(rank % 2)
    links = face[np.stack([sides[second - 1], sides[second]], axis=1) // 3]
    return np.unique(label_groups(face.max(initial=0) + 1, links)[face], return_inverse=True)[1]


def _solid_of_shell(mesh: Mesh, shell: np.ndarray) -> np.ndarray:
    """(shells,) the solid of each. A closed shell that faces inward is a cavity of the solid before it."""
    corners = mesh.nodes[mesh.faces]
    volume = np.bincount(shell, dot(corners[:, 0], doubled_areas(corners)))
    is_open = np.bincount(shell, (mesh.edges.valence[mesh.edges.of_face] == 1).any(axis=1)) > 0
    starts_a_solid = is_open | (volume > 0)
    starts_a_solid[:1] = True
    return np.cumsum(starts_a_solid) - 1


def _mean_sags(part: Part) -> np.ndarray:
    """(triangles,) the mean distance from the true surface.

    An arc lies (n₂ - n₁)·(p₂ - p₁)/8 from the middle of its chord, and the mean of a quadratic over a triangle
    is that of its values at the middles of the sides.
    """
    points, normals = part.points[part.triangles], part.normals[part.triangles]
    sags = dot(np.roll(normals, 1, axis=1) - normals, np.roll(points, 1, axis=1) - points) / 8
    return np.abs(sags).mean(axis=1)
