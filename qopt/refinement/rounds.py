"""The meshes of a refinement, one round after another.

The first round is the base mesh as it is. Each round solves with both orders of the basis, which gives an
`estimate` of the value and of the error that each face leaves. Where that lies along singular edges the next round
lines them with thin layers, and where it lies elsewhere it quarters the faces.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qopt.geometry.grading import RATIO, toward_edges
from qopt.geometry.grid import GRID, finer_grids, gridded, ground_plane, with_layers
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import edge_lengths
from qopt.geometry.split import refine
from qopt.geometry.surface import origin_of
from qopt.inputs.options import BOARD_TOL, DEFAULT_TOL, Question
from qopt.model.layout import layout_of
from qopt.operators import memory
from qopt.operators.basis import count_unknowns
from qopt.refinement.base import Base, base_of, exact_base, own_mesh
from qopt.refinement.domain import Domain
from qopt.refinement.estimate import border_shift
from qopt.refinement.singular import antenna_border, heights, singular_lines, touching
from qopt.refinement.surroundings import graded

_SMALL = 2500
"""A mesh of up to this many unknowns has layers along all of its singular edges, and a larger one only where needed.

Passive metal always has them all. Its errors have either sign, so that its faces cannot tell where they are needed.
"""

COMFORTABLE = 4000
"""Unknowns that are solved in seconds."""

_LEAST_GAIN = 0.7
"""Layers that leave more than this part of the error are not followed by more layers."""

_OF_A_BOARD = 0.03
"""The most tolerance for which the ground beside a clearance is lined."""

_PARENT = "qopt:parent"
_LINED = "qopt:lined"


@dataclass(frozen=True)
class Round:
    """The mesh of one round: a base, and layers along its singular edges."""

    base: Base
    level: int | None
    """Of the mesh of a built-in shape or of a circuit board, for as long as the base is that mesh."""
    tol: float
    thickness: float = math.inf
    """Of the innermost layer."""
    error_before: float = math.inf
    """Those of the round before, if this one only adds layers to it."""
    longest: float = math.inf
    """Sides of the base are halved until they are no longer."""

    @cached_property
    def mesh(self) -> Mesh:
        return _layered(self.base.mesh, self.thickness, self.tol, self.longest)

    @property
    def unknowns(self) -> int:
        return layout_of(self.mesh, 2).count if self.mesh.labels.has_bodies else count_unknowns(self.mesh, 2)

    @property
    def coupled(self) -> bool:
        """Whether it has J and M, whose matrices take more memory and time."""
        return self.mesh.labels.currents == "equivalent" or self.mesh.labels.has_bodies

    def on(self, mesh: Mesh) -> "Round":
        """The same layers on another mesh of the same faces, or of parts of them."""
        return replace(self, base=replace(self.base, mesh=mesh), level=None)


def _row_for(mesh: Mesh, error: float) -> float:
    """The thickness of the row of passive faces along the antenna's border that leaves this error."""
    depth = mesh.areas[mesh.labels.driven].sum() / edge_lengths(mesh)[antenna_border(mesh)].sum()
    return float(depth * error / border_shift(mesh))


# These are cached so that the frequencies of a sweep meet the same meshes, and can share their matrices.
@lru_cache(maxsize=8)
def _layered(base: Mesh, thickness: float, tol: float, longest: float) -> Mesh:
    """The base mesh with its layers. Each face remembers the base face that it lies in."""
    regions = {**base.regions, _PARENT: np.arange(len(base.faces))}
    mesh = replace(base, regions=regions, labelled=replace(base.labels, driven_border=True))
    mesh = mesh if math.isinf(longest) else graded(mesh, lambda middles: np.full(len(middles), longest / 1.5))
    if GRID not in mesh.regions and math.isfinite(tol) and antenna_border(mesh).any():
        # The passive metal gets enough layers along the border at once for that to take a third of the tolerance.
        mesh = toward_edges(mesh, _row_for(mesh, tol / 3), antenna_border, lambda mesh: ~mesh.labels.driven)
    return mesh if math.isinf(thickness) else toward_edges(mesh, thickness, _lined_edges)


@lru_cache(maxsize=8)
def _quartered(base: Mesh, marked: bytes) -> Mesh:
    return refine(base, np.frombuffer(marked, bool))


@lru_cache(maxsize=8)
def _lined_at(base: Mesh, marked: bytes) -> Mesh:
    lined = np.frombuffer(marked, bool) + base.regions.get(_LINED, 0)
    return replace(base, regions={**base.regions, _LINED: lined.astype(int)})


def _lined_edges(mesh: Mesh) -> np.ndarray:
    """The singular edges that get layers: all of them, or those of the faces that were marked."""
    chosen = np.zeros(len(mesh.edges.ends), bool)
    chosen[mesh.edges.of_face[mesh.regions[_LINED] > 0 if _LINED in mesh.regions else slice(None)]] = True
    return np.asarray(singular_lines(mesh) & chosen)


def first_round(domain: Domain, tol: float) -> Round:
    if domain.board is not None:
        return Round(base_of(domain, tol), 0, math.inf if domain.drive.gaps else min(tol, _OF_A_BOARD))
    start = Round(base_of(domain, tol), 0 if origin_of(domain.surface).exact else None, tol)
    grid = _first_grid(domain, start.base.mesh, tol)
    return start if grid is None else start.on(grid)


@lru_cache(maxsize=8)
def _first_grid(domain: Domain, base: Mesh, tol: float) -> Mesh | None:
    """A block with an antenna region, on a grid that has layers along the border of that region."""
    has_body = base.labels.has_bodies
    if domain.drive.gaps or (base.labels.free_m and not has_body) or not antenna_border(base).any():
        return None
    mesh = base if has_body else gridded(base, ground_plane(domain.ground))
    if mesh is None or GRID not in mesh.regions:
        return None
    if has_body and not mesh.labels.bare.any():
        # Metal all round makes a cavity, whose walls matter more than their energy shows: line them at once.
        mesh = with_layers(mesh, singular_lines(mesh), ~mesh.labels.bare, domain.radius / 8)
    return with_layers(mesh, antenna_border(mesh), mesh.labels.metal, _row_for(mesh, tol / (8 if has_body else 4)))


def finer_antenna(now: Round) -> Round:
    """The round with the faces of its antenna region halved each way. On a grid, the lines run on."""
    base = now.base.mesh
    if GRID not in base.regions:
        return now.on(refine(base, base.labels.driven))
    no_layers = np.zeros(len(base.edges.ends), bool)
    return now.on(next(finer_grids(base, base.labels.driven + 1e-15, no_layers, 0.95, False)))


def single_mesh(domain: Domain, question: Question) -> tuple[Mesh, int, tuple[str, ...]]:
    """A mesh that is good without any extrapolation, the order of its basis, and notes on how it was made.

    That is the surface's own if the question says so, and otherwise one with as many layers as is comfortable.
    """
    if question.as_meshed:
        return own_mesh(domain), question.order or 1, ()
    start = first_round(domain, DEFAULT_TOL)
    if domain.board is not None:
        return first_round(domain, BOARD_TOL).mesh, 2, ()
    deepest_first = (replace(start, thickness=start.base.width * share) for share in (1 / 16, 1 / 4))
    fitting = (r for r in deepest_first if r.unknowns <= COMFORTABLE and memory.fits(r.unknowns, r.coupled))
    return next(fitting, start).mesh, 2, start.base.notes


def _marked(now: Round, face_errors: np.ndarray, share: float) -> bytes:
    """The fewest base faces that hold a share of the error, and any that tie with them by symmetry."""
    of_parents = np.bincount(now.mesh.regions[_PARENT], face_errors)
    ranked = np.sort(of_parents)[::-1]
    last = min(np.searchsorted(np.cumsum(ranked), share * ranked.sum()), len(ranked) - 1)
    return bytes((of_parents >= 0.97 * ranked[last]).tobytes())


def _deeper(now: Round, face_errors: np.ndarray, allowed: float) -> Iterator[Round]:
    """Rounds with the layers that bring the error along the edges down to what is allowed, or with fewer."""
    mesh, width = now.mesh, now.base.width
    depth = math.exp(np.average(np.log(heights(mesh)), weights=face_errors))
    # The error at an edge falls in proportion to the thickness at least, so a near miss needs no further layer.
    layers = min(math.ceil(math.log(allowed / face_errors.sum()) / math.log(RATIO) - 0.15), 3)
    for count in range(max(layers, 1), 0, -1):
        deeper = replace(now, thickness=width * RATIO ** (count + round(math.log(depth / width) / math.log(RATIO))))
        deeper = replace(deeper, thickness=min(deeper.thickness, now.thickness))
        too_large = math.isinf(now.thickness) and deeper.unknowns > _SMALL and not mesh.labels.has_passive
        if too_large or _LINED in mesh.regions:
            deeper = deeper.on(_lined_at(now.base.mesh, _marked(now, face_errors, 0.85)))
        yield deeper if deeper.unknowns > now.unknowns else replace(deeper, thickness=deeper.thickness * RATIO)


def _finer(now: Round, face_errors: np.ndarray, allowed: float) -> Iterator[bytes | None]:
    """Ways to make faces smaller, the most thorough first: a built-in shape's next mesh (None), or marked faces."""
    marks = [_marked(now, face_errors, share) for share in (0.95 if face_errors.sum() > 3 * allowed else 0.7, 0.6, 0.3)]
    if now.level is not None and (np.frombuffer(marks[0], bool).mean() > 0.4 or now.base.error > allowed / 2):
        yield None
    yield from marks


def next_rounds(domain: Domain, now: Round, face_errors: np.ndarray, room: float) -> Iterator[Round]:
    """The rounds that could follow, the most useful first, given the room that the tolerance leaves to the mesh."""
    if domain.board is not None and now.level is not None:
        yield replace(now, base=exact_base(domain, now.level + 1), level=now.level + 1, longest=0.8 * now.longest)
        return
    if GRID in now.mesh.regions:
        singular = singular_lines(now.mesh) | antenna_border(now.mesh)
        share = min(0.95, 1.3 - room / face_errors.sum())
        yield from map(now.on, finer_grids(now.base.mesh, face_errors, singular, share, not now.mesh.labels.has_bodies))
        return
    # If the last layers gained little, the faces along the edges are too long, and not too deep.
    layers_help = face_errors.sum() < _LEAST_GAIN * now.error_before
    now = replace(now, error_before=math.inf) if math.isfinite(now.error_before) else now
    at_edges = face_errors * touching(now.mesh, singular_lines(now.mesh)) * layers_help
    elsewhere = face_errors - at_edges
    rest = elsewhere.sum() + (now.base.error if now.level is not None else 0)
    deepen = at_edges.sum() > min(0.5 * room, rest)
    deeper = list(_deeper(now, at_edges, max(0.9 * room - rest, 0.4 * room))) if deepen else []
    if not deeper or rest > 0.8 * room:
        lined = deeper[0] if deeper else now
        for marked in _finer(now, elsewhere if elsewhere.any() else face_errors, room):
            if marked is None and now.level is not None:
                yield replace(lined, base=exact_base(domain, now.level + 1), level=now.level + 1)
            elif marked is not None:
                yield lined.on(_quartered(lined.base.mesh, marked))
    yield from (replace(following, error_before=float(face_errors.sum())) for following in deeper)
