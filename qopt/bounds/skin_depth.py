"""Warnings for metal that is too thin for the surface resistance √(ωμ0/2σ) to hold."""

import math
from functools import lru_cache

import numpy as np

from qopt.geometry.labels import NO_FIELD
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, edge_lengths, face_parts, flat_pieces, members
from qopt.geometry.spaces import spaces_of
from qopt.geometry.surface import mesh_of
from qopt.geometry.vectors import dot, norm, unit
from qopt.inputs.units import MU0, format_frequency
from qopt.scene.labelling import of_body, solid_metal
from qopt.scene.parts import Conductor
from qopt.scene.posing import conductivities
from qopt.scene.scene import Scene

_DEPTHS = 5
"""The least thickness, in skin depths. The resistance of a round wire of that diameter comes out a fifth too low."""

_FOIL = 35e-6
"""The thickness of common copper foil, in metres."""

_LEAST_RAYS, _MOST_PAIRS = 256, 10_000_000
"""A ray starts from every face, or from evenly many if that makes too many pairs of a ray and a face."""

_GRAZING = 0.3
"""The cosine below which a ray meets the side of an edge or a dent, and not the far wall."""


def thin_metal_warnings(scene: Scene, mesh: Mesh, frequency: float | None, metres_per_unit: float) -> list[str]:
    """For the solid and for the sheet that are fewest skin depths thick, if those are too few.

    Thickness is measured on the scene as it was drawn, since the labelled `mesh` may be a wrap of it or a sheet in
    place of thin copper. That only tells whether metal lies on a dielectric.
    """
    sigma = conductivities(scene)
    if frequency is None or np.isnan(sigma).all():
        return []
    depth = 1 / np.sqrt(math.pi * frequency * MU0 * np.nan_to_num(sigma, nan=np.inf))
    thickness, width = (metres_per_unit * lengths for lengths in _least_sizes(scene))
    on_dielectric = ~mesh.labels.bare & (mesh.labels.sides != NO_FIELD).all(axis=1) & mesh.labels.has_bodies
    is_sheet = np.isfinite(width)
    is_sheet[-1] = bool(scene.plating) or (on_dielectric & (mesh.labels.sides.max(axis=1) > 0)).any()

    warnings, at = [], f"At {format_frequency(frequency)} the skin depth is"
    if (shortfall := _DEPTHS * depth / thickness).max() > 1:
        worst = shortfall.argmax()
        warnings.append(
            f"{at} {_length(depth[worst])}, and the metal is only {_length(thickness[worst])} thick in places. The "
            f"loss holds for metal of {_DEPTHS} skin depths or more, so the true resistance can be much higher and "
            "the efficiency lower. Give a surface resistance that allows for the thickness."
        )
    if (shortfall := is_sheet * _DEPTHS * depth / np.minimum(width, _FOIL)).max() > 1:
        worst = shortfall.argmax()
        least = _DEPTHS * depth[worst]
        narrow = f", and one is only {_length(width[worst])} wide" if width[worst] < least else ""
        warnings.append(
            f"{at} {_length(depth[worst])}. The loss in a sheet holds only if it is at least {_length(least)} thick"
            f"{narrow}. For thinner metal the efficiency is too high: give the surface resistance 1/(σt) of a "
            "thickness t below the skin depth."
        )
    return warnings


def _length(metres: float) -> str:
    size, name = (1e-6, "µm") if metres < 0.995e-4 else (1e-3, "mm") if metres < 0.0995 else (1, "m")
    return f"{float(f'{metres / size:.2g}'):g} {name}"


@lru_cache(maxsize=4)
def _least_sizes(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """In the order of `conductivities`: the least thickness of each solid and width of each sheet, or infinity."""
    mesh = mesh_of(scene.surface)
    spaces = spaces_of(mesh)
    solid = solid_metal(mesh, spaces, scene)[spaces.beside]
    is_wall, is_sheet = solid[:, 0] != solid[:, 1], ~solid.any(axis=1)
    thickness = np.full(len(mesh.faces), np.inf)
    if is_wall.any():
        thickness[is_wall] = _thickness(mesh.flipped(solid[:, 0]).select(is_wall))

    thinnest, narrowest = np.full((2, len(scene.bodies) + 1), np.inf)
    for number, body in enumerate(scene.bodies):
        if isinstance(body, Conductor):
            own = of_body(mesh, body.name) | (len(scene.bodies) == 1)
            thinnest[number] = thickness[own].min(initial=np.inf)
            narrowest[number] = _least_width(mesh.select(own & is_sheet))
    return thinnest, narrowest


def _least_width(sheets: Mesh) -> float:
    """Twice the area over the rim of each piece, which for a long strip is its width."""
    if not len(sheets.faces):
        return math.inf
    rims = (edge_lengths(sheets) * (sheets.edges.valence == 1))[sheets.edges.of_face].sum(axis=1)
    pieces = [faces for faces in members(face_parts(sheets)) if rims[faces].any()]
    return min((2 * sheets.areas[faces].sum() / rims[faces].sum() for faces in pieces), default=math.inf)


def _thickness(walls: Mesh) -> np.ndarray:
    """(faces,) how far a ray along the inward normal runs in the solid; infinite where none was sent or it grazes."""
    pieces = flat_pieces(walls, 4)
    triangles = pieces.reshape(-1, 3, 3) - pieces.mean(axis=(0, 1, 2))
    centres, normals = triangles.mean(axis=1), unit(doubled_areas(triangles))
    radii = norm(triangles - centres[:, None]).max(axis=1)
    count = min(len(pieces), max(_LEAST_RAYS, _MOST_PAIRS // len(triangles)))
    faces = np.linspace(0, len(pieces) - 1, count).astype(int)

    found = np.full(len(pieces), np.inf)
    for batch in np.array_split(faces, min(count, 1 + count * len(triangles) // 2_000_000)):
        starts, rays = centres[batch * pieces.shape[1]], -normals[batch * pieces.shape[1]]
        # Only a triangle whose sphere the ray passes through can be hit.
        along = rays @ centres.T - dot(rays, starts)[:, None]
        apart = dot(starts, starts)[:, None] - 2 * starts @ centres.T + dot(centres, centres)
        ray, hit = np.nonzero((apart - along**2 <= 1.01 * radii**2) & (rays @ normals.T > _GRAZING))
        distance = dot(centres[hit] - starts[ray], normals[hit]) / dot(rays[ray], normals[hit])
        legs = triangles[hit] - (starts[ray] + distance[:, None] * rays[ray])[:, None]
        shares = dot(np.cross(legs, np.roll(legs, 1, axis=1)), -normals[hit, None])
        is_hit = (shares >= -1e-9 * radii[hit, None] ** 2).all(axis=1) & (distance > 1e-9 * radii[hit])
        np.minimum.at(found, batch[ray[is_hit]], distance[is_hit])
    return found
