"""From the user's mesh to the surface that is worked on, and back."""

from dataclasses import dataclass, replace

import numpy as np

from qopt.errors import InputError, MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh import gaps, outline, samples
from qopt.geometry.remesh.coarse import CoarseMesh
from qopt.geometry.remesh.measure import measured
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.quality import Limits
from qopt.geometry.remesh.schedule import rebuilt
from qopt.geometry.vectors import norm

_MOST_EXCESS = 5
"""Corners and topology may force up to this many times the budget of faces."""
_MOST_FOR_EXACT = 1.5
"""A polyhedron is kept exactly if that takes at most this many times the faces of a curved fit."""
_FACET_STRETCH = 50
"""It is not if its facets are narrower than this, as on a wire."""


@dataclass(frozen=True, eq=False)
class Remeshed:
    """A new mesh and its distance from the input, in mesh units."""

    mesh: Mesh
    max_deviation: float
    """The largest distance found from the input to the mesh, or from the mesh to the input."""
    offset: np.ndarray
    """(faces,) mean distance of each face from the input; positive where its normal points away from it."""
    rms: np.ndarray
    """(faces,) root-mean-square distance of each face from the input."""


def remesh(mesh: Mesh, *, deviation: float, size: float, max_faces: int, effort: float = np.inf) -> Remeshed:
    """Describe a welded surface by few faces, with six nodes each unless all are flat.

    The result stays within about `deviation` of the input and has no edge longer than `size`, unless that
    takes more than `max_faces` faces. Sharp edges, corners, rims, junctions, the borders of regions and
    the topology are kept even then. It gives up with a `MeshError` after `effort` rounds of edits.
    """
    if not (0 < deviation < np.inf and size > 0 and max_faces >= 1):
        raise InputError(
            f"Remeshing needs a positive deviation, size and max_faces, but got {deviation}, {size} and "
            f"{max_faces}. Try 0.002 and 0.6 times the radius of the shape, and 800 faces."
        )
    mesh = mesh.compacted()
    if not len(mesh.faces) or not np.isfinite(mesh.nodes).all() or not np.ptp(mesh.nodes, axis=0).any():
        raise MeshError("The mesh has no area, or has coordinates that are not finite. Export it again.")
    nodes = mesh.nodes.astype(float)
    centre = (nodes.min(axis=0) + nodes.max(axis=0)) / 2
    scale = float(np.abs(nodes - centre).max())
    mesh = outline.wound_alike(Mesh(_rounded((nodes - centre) / scale), mesh.faces.astype(int), mesh.regions))
    limits = Limits(*_rounded(np.clip(np.array([deviation, size]) / scale, 1e-7, 4)))

    kept, pinned = outline.shape_outline(mesh, limits.size, max_faces)
    _check_count(int(pinned.sum()), max_faces)
    start, coarse = _rebuild(mesh, kept, pinned, limits, max_faces, effort)
    if mesh.degree == 1 and len(mesh.faces) < 50_000:
        all_kept, all_pinned = outline.facet_outline(mesh)
        affordable = min(_MOST_FOR_EXACT * len(coarse), max_faces)
        differs = (all_kept != kept).any() or (all_pinned != pinned).any()
        if differs and all_pinned.sum() * (1 if (mesh.edges.valence == 1).any() else 2) <= affordable + 4:
            exact_start, exact = _rebuild(mesh, all_kept, all_pinned, limits, 2 * max_faces, effort)
            if len(exact) <= affordable and _stretch(exact) <= max(_FACET_STRETCH, 2 * _stretch(coarse)):
                start, coarse = exact_start, exact
    _check_count(len(coarse), max_faces)

    coarse = replace(coarse, surface=_straightened(coarse.surface, limits.deviation))
    largest, offset, rms = measured(mesh, start, coarse, np.random.default_rng(1))
    result = _to_mesh(coarse.surface, start, mesh)
    result = Mesh(centre + scale * result.nodes, result.faces, result.regions)
    return Remeshed(result, scale * largest, scale * offset, scale * rms)


def _straightened(surface: Patchwork, deviation: float) -> Patchwork:
    """Without the bulges that are only noise of the fit, since flat faces are far cheaper to integrate."""
    heights = norm(surface.flat_normals) / norm(surface.chords).max(axis=1)
    slight = norm(surface.bulge) < np.minimum(deviation / 30, heights[:, None] / 100)
    needed = np.bincount(surface.edges.of_face[~slight], minlength=len(surface.edges.ends)) > 0
    return surface.reshaped(surface.points, surface.bulge * needed[surface.edges.of_face, None])


def _stretch(coarse: CoarseMesh) -> float:
    return float(coarse.surface.cotangents.max())


def _rounded(values: np.ndarray) -> np.ndarray:
    """Without the last digits, so that ties between edits fall the same way in any unit and position."""
    return np.round(values * 2.0**34) / 2.0**34


def _check_count(needed: int, max_faces: int) -> None:
    if needed > _MOST_EXCESS * max(max_faces, 100):
        raise MeshError(
            f"The corners, holes and separate parts of this shape need at least {needed} faces, far more "
            f"than the {max_faces} allowed. Remove small details such as lettering, threads and "
            "perforations, or smooth the surface if it is a rough scan or made of voxels."
        )


def _rebuild(
    mesh: Mesh, kept: np.ndarray, pinned: np.ndarray, limits: Limits, max_faces: int, effort: float
) -> tuple[Patchwork, CoarseMesh]:
    rng = np.random.default_rng(0)
    start = outline.labelled(mesh, kept, pinned)
    patches = samples.on_patches(mesh, start, max(14_000, 20 * min(max_faces, 5000)), 4000, rng)
    lines = samples.on_lines(mesh, start, 1500, rng)
    coarse = CoarseMesh(start, gaps.with_walls(patches, start), gaps.with_slots(lines, start))
    return start, rebuilt(coarse, limits, max_faces, rng, effort)


def _to_mesh(surface: Patchwork, start: Patchwork, source: Mesh) -> Mesh:
    face_of_patch = np.unique(start.patch, return_index=True)[1]
    regions = {name: mask[face_of_patch[surface.patch]] for name, mask in source.regions.items()}
    # Single-precision coordinates bend a plane by about this much.
    if norm(surface.bulge).max() < 1e-6:
        return Mesh(surface.points, surface.faces, regions)
    middles = surface.points[surface.edges.ends].mean(axis=1) + surface.per_edge(surface.bulge)
    faces = np.concatenate([surface.faces, len(surface.points) + surface.edges.of_face], axis=1)
    return Mesh(np.concatenate([surface.points, middles]), faces, regions)
