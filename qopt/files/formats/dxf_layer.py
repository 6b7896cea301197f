"""The area that one layer of a DXF drawing encloses or fills, and the places where it can be meant otherwise."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from qopt.files.formats.dxf_curves import Figure
from qopt.files.formats.dxf_loops import SAME_CURVE, closed_loops
from qopt.files.formats.dxf_scene import Clip, in_view
from qopt.geometry.planar import inside_of

# Warnings, each with a place for where it applies.
_FORK = (
    "Lines branch {}, so they can form outlines in more than one way. If a window was filled or a part is missing, "
    "draw each outline as a closed polyline."
)
_NOTCH = (
    "An outline {} runs along the edge of the one around it, and was cut out of that. If it is the metal and the "
    "other is the board, put it on a layer of its own and pick that as the region."
)
_OVERLAP = (
    "An outline {} lies mostly on others, and was united with them. If it is a cut-out, put it on a layer named "
    "'holes'; if it is the only metal, put it on a layer of its own and pick that as the region."
)
_RING = (
    "Polylines with a width form a loop {}, which was read as a trace round an empty middle. If they are the outline "
    "of a filled shape, set their width to 0."
)
_FILL_IN_OUTLINE = (
    "A filled area or a trace {} lies within an outline, all of which was read as metal. If the outline is only the "
    "board, move it to another layer and pick the metal's layer as the region."
)
_OUTLINE_IN_FILL = (
    "An outline {} lies within a filled area, and was read as metal too. If it is a hole, put it on a layer named "
    "'holes'."
)
_DASHED = "Left out a dashed outline {}. If it is an edge of the metal, give it a continuous line type."

_Ambiguities = dict[str, np.ndarray]


class Enclosed(NamedTuple):
    """The shapely geometries of one layer."""

    area: Any
    loose: Any
    """The lines that enclose nothing."""
    ambiguities: _Ambiguities
    """Warnings, and for each a point (2,) at which it applies."""


def enclosed(found: list[Figure], gap: float) -> Enclosed:
    """Outlines nest, and what is filled adds to them. Ends within `gap` meet."""
    import shapely

    ambiguities: _Ambiguities = {}
    whole, cut, loose = _outlines(found, gap, ambiguities)
    fills = [in_view(_filled(figure, gap), figure.clips) for figure in found if figure.kind in ("area", "trace")]
    fills = _polygons(fills)
    filled = shapely.union_all(fills)
    # The hatch tells which side of its own boundary is metal.
    boundaries = [
        in_view(inside_of(chain[:, :2]), figure.clips)
        for figure in found
        if figure.kind == "area"
        for chain in figure.chains
    ]
    whole, cut = (_other_than(loops, boundaries, gap) for loops in (whole, cut))

    loops, depth = _levels(whole + cut, gap)
    outlined = shapely.Polygon()
    for level in range(depth.max(initial=-1) + 1):
        same_level = shapely.union_all(loops[depth == level])
        outlined = outlined.difference(same_level) if level % 2 else outlined.union(same_level)

    # Outlines that a clip has cut all run along it, which says nothing of how they are meant.
    is_whole = np.isin([id(loop) for loop in loops], [id(loop) for loop in whole])
    _flag_nesting(loops[is_whole], depth[is_whole], gap, ambiguities)
    _flag_fills(fills, filled, loops, outlined, gap, ambiguities)
    for ring in _outlines_in_view(found, "trace", gap):
        middle = ring.difference(filled)
        if middle.area > ring.area / 2 and middle.difference(outlined).area > gap * ring.length:
            _flag(ambiguities, _RING, ring.boundary)
    for ring in _outlines_in_view(found, "guide", gap):
        _flag(ambiguities, _DASHED, ring.boundary)
    return Enclosed(shapely.union_all([outlined, filled]), loose, ambiguities)


def _by_clips(found: list[Figure], kind: str) -> dict[tuple[Clip, ...], list[np.ndarray]]:
    """The centre lines of one kind of figure."""
    chains = defaultdict(list)
    for figure in found:
        if figure.kind == kind:
            chains[figure.clips].append(figure.chains[0][:, :2])
    return chains


def _outlines(found: list[Figure], gap: float, ambiguities: _Ambiguities) -> tuple[list[Any], list[Any], Any]:
    """The insides of the outlines that show whole, those of outlines that a clip cuts, and the loose lines."""
    import shapely

    groups = _by_clips(found, "line")
    unclipped = groups.pop((), [])
    whole, cut, forks = [], [], []
    for clips, chains in groups.items():
        loops = closed_loops(chains, gap)
        # An outline that passes right round the clip does not show.
        for area in loops.areas:
            visible = 0 if area.is_empty else in_view(area.boundary, clips).length
            if visible > area.length - gap:
                whole.append(area)
            elif visible > gap:
                cut += _polygons([in_view(area, clips)])
        forks += [in_view(fork, clips) for fork in loops.forks]
        # What is left may close with lines outside the block.
        lines = shapely.get_parts(in_view(loops.loose, clips))
        unclipped += [shapely.get_coordinates(line) for line in lines if line.length > 0]
    loops = closed_loops(unclipped, gap)
    for fork in forks + loops.forks:
        _flag(ambiguities, _FORK, fork)
    return [area for area in whole + loops.areas if not area.is_empty], cut, loops.loose


def _outlines_in_view(found: list[Figure], kind: str, gap: float) -> list[Any]:
    groups = _by_clips(found, kind).items()
    return _polygons([in_view(area, clips) for clips, chains in groups for area in closed_loops(chains, gap).areas])


def _polygons(geometries: list[Any]) -> list[Any]:
    """Without the lines and points that an intersection may leave."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(np.array(geometries, dtype=object)))
    return list(parts[shapely.area(parts) > 0])


def _filled(figure: Figure, gap: float) -> Any:
    import shapely

    insides = [inside_of(chain[:, :2]) for chain in figure.chains[1 if figure.kind == "trace" else 0 :]]
    if figure.kind == "trace" or len(insides) == 1:
        return shapely.union_all(insides)
    loops, _ = _levels([inside for inside in insides if not inside.is_empty], gap)
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(shapely.boundary(loops)))))
    _, piece = shapely.STRtree(shapely.point_on_surface(pieces)).query(loops, "contains")
    around = np.bincount(piece, minlength=len(pieces))
    is_filled = {1: around == 1, 2: around > 0}.get(figure.hatch_style, around % 2 == 1)
    return shapely.union_all(pieces[is_filled])


def _other_than(loops: list[Any], boundaries: list[Any], gap: float) -> list[Any]:
    import shapely

    tree = shapely.STRtree(boundaries)

    def is_boundary(loop: Any) -> bool:
        tolerance = min(SAME_CURVE * gap * loop.length, 0.05 * loop.area)
        alike = [boundaries[i] for i in tree.query(loop) if abs(boundaries[i].area - loop.area) < tolerance]
        return any(loop.symmetric_difference(boundary).area < tolerance for boundary in alike)

    return [loop for loop in loops if not is_boundary(loop)]


def _levels(loops: list[Any], gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The loops without those that repeat another to within `gap`, and how deep within others each lies."""
    import shapely

    areas = np.array(loops, dtype=object)
    outer, inner = shapely.STRtree(areas).query(shapely.buffer(areas, gap, quad_segs=1), "covers")
    same = shapely.area(areas)[outer] - shapely.area(areas)[inner] <= gap * shapely.length(areas)[outer]
    repeated = np.bincount(inner[same & (outer < inner)], minlength=len(areas)) > 0
    around = ~same & ~repeated[outer]
    # The depth is that of the longest chain of loops around it, since two that overlap are one level.
    depth = np.zeros(len(areas), dtype=int)
    while (depth[inner[around]] <= depth[outer[around]]).any():
        np.maximum.at(depth, inner[around], depth[outer[around]] + 1)
    return areas[~repeated], depth[~repeated]


def _flag_nesting(loops: np.ndarray, depth: np.ndarray, gap: float, ambiguities: _Ambiguities) -> None:
    """Note holes that reach the edge, and outlines that are nearly holes."""
    import shapely

    rims = shapely.boundary(loops)
    neighbours = defaultdict(list)
    for first, second in shapely.STRtree(rims).query(rims, "dwithin", distance=gap).T:
        if first != second:
            neighbours[first].append(second)
    for own, others in neighbours.items():
        loop = loops[own]
        around = [other for other in others if depth[other] == depth[own] - 1]
        if around and depth[own] % 2:
            shared = rims[own].intersection(shapely.union_all(rims[around]).buffer(gap, quad_segs=1))
            if shared.length > SAME_CURVE * gap:
                _flag(ambiguities, _NOTCH, shared)
        beside = shapely.union_all(loops[[other for other in others if depth[other] == depth[own]]])
        if not depth[own] % 2 and loop.intersection(beside).area > 0.501 * loop.area:
            _flag(ambiguities, _OVERLAP, rims[own])


def _flag_fills(
    fills: list[Any], filled: Any, loops: np.ndarray, outlined: Any, gap: float, ambiguities: _Ambiguities
) -> None:
    """Note fills and outlines of which one swallows the other."""
    import shapely

    if not fills or not len(loops):
        return
    margin = SAME_CURVE * gap
    tree = shapely.STRtree(fills)
    for part in _polygons([outlined]):
        within = tree.query(part.buffer(margin, quad_segs=1), "covers")
        if len(within) and part.difference(filled).area > margin * part.length:
            _flag(ambiguities, _FILL_IN_OUTLINE, fills[within[0]].boundary)
    for loop in shapely.STRtree(loops).query(filled.buffer(-margin, quad_segs=1), "covers"):
        _flag(ambiguities, _OUTLINE_IN_FILL, loops[loop].boundary)


def _flag(ambiguities: _Ambiguities, text: str, where: Any) -> None:
    import shapely

    if not where.is_empty:
        ambiguities.setdefault(text, shapely.get_coordinates(where)[0])
