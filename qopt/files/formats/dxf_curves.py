"""The curves of a DXF drawing as chains of points."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from qopt.files.content import ReadError
from qopt.files.formats.dxf_scene import Clip, Drawn, in_view
from qopt.files.formats.dxf_splines import curve_points, spline_points

_POLYLINES = ("LWPOLYLINE", "POLYLINE")
_FILLED = ("HATCH", "MPOLYGON", "SOLID", "TRACE")
CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", *_POLYLINES, *_FILLED)
_DISTANCE = 1e-4
"""The furthest that a chord may lie from its curve, as a fraction of the drawing's size."""
SPLINE_FRAME = 16
"""The flag of a vertex that steers a spline-fit polyline or mesh, and is not on it."""


class Figure(NamedTuple):
    """What one entity draws."""

    kind: Literal["line", "guide", "area", "trace"]
    """A line or a dashed guide is one chain. The chains of an area are its boundaries.

    The first chain of a trace is its centre line, and the others go round its pieces.
    """
    chains: list[np.ndarray]
    """Points (n, 3)."""
    layer: str
    clips: tuple[Clip, ...]
    hatch_style: int = 0
    """Islands in an area alternate (0), are all empty (1), or are all filled (2)."""


def figures(drawn: list[Drawn]) -> tuple[list[Figure], float]:
    """The figures, and an estimate of the mean distance between their chains and the true curves."""
    rough = [figure for item in drawn if (figure := _figure(item, 1e30)).chains]
    if not rough:
        raise ReadError("its curves have no length. Export it again")
    if not all((np.abs(chain) < 1e30).all() for figure in rough for chain in figure.chains):
        raise ReadError("a point has a coordinate that is NaN, infinite or absurdly large. Export it again")
    distance = _DISTANCE * float(np.linalg.norm(np.ptp(extent(rough), axis=0)))
    found = [figure for item in drawn if (figure := _figure(item, distance)).chains]
    chains = [chain for figure in found if figure.kind != "guide" for chain in figure.chains]
    return found, _deviation(chains, distance)


def extent(found: list[Figure]) -> np.ndarray:
    """(n, 3) points that span what may become metal. Guides and what is clipped away set no tolerance."""
    import shapely

    spans = [np.empty((0, 3))]
    for figure in found:
        if figure.kind == "guide":
            continue
        points = np.concatenate(figure.chains)
        if figure.clips:
            corners = shapely.get_coordinates(in_view(shapely.MultiPoint(points[:, :2]).convex_hull, figure.clips))
            heights = points[:, 2].min(), points[:, 2].max()
            points = np.concatenate([np.insert(corners, 2, height, axis=1) for height in heights])
        spans.append(points)
    if not any(map(len, spans)):
        raise ReadError("its curves are all dashed or clipped away. Draw the outline with a continuous line type")
    return np.concatenate(spans)


def _figure(item: Drawn, distance: float) -> Figure:
    import ezdxf.path
    from ezdxf.math import Vec3
    from ezdxf.render.trace import TraceBuilder

    entity, name = item.entity, item.entity.dxftype()
    distance /= float(np.linalg.norm(item.matrix[:2, :3], axis=1).max())
    if name in _FILLED:
        paths = ezdxf.path.make_path(_without_splines(entity, distance)).sub_paths()
        chains = _chains(item, (path.flattening(distance) for path in paths))
        return Figure("area", chains, item.layer, item.clips, entity.dxf.hatch_style if name == "HATCH" else 0)
    if name == "POLYLINE":
        entity = _as_shown(entity)
    if name in ("ARC", "CIRCLE"):
        points = entity.flattening(min(distance, abs(entity.dxf.radius) / 50))
    elif name == "SPLINE":
        points = Vec3.generate(spline_points(entity, distance))
    else:
        points = (entity if name == "ELLIPSE" else ezdxf.path.make_path(entity)).flattening(distance)
    chains = _chains(item, [points])
    if item.is_dashed:
        return Figure("guide", chains, item.layer, item.clips)
    if chains and has_width(entity):
        pieces = TraceBuilder.from_polyline(entity, segments=64).polygons_wcs(entity.ocs(), _elevation(entity))
        return Figure("trace", chains + _chains(item, pieces), item.layer, item.clips)
    return Figure("line", chains, item.layer, item.clips)


def has_width(entity: Any) -> bool:
    """Whether the entity is a polyline that is drawn as a band."""
    is_flat_polyline = entity.dxftype() == "LWPOLYLINE" or (entity.dxftype() == "POLYLINE" and entity.is_2d_polyline)
    return is_flat_polyline and bool(entity.has_width)


def _as_shown(polyline: Any) -> Any:
    """A POLYLINE with just the vertices that lie on it."""
    if not any(vertex.dxf.flags for vertex in polyline.vertices):
        return polyline
    shown = polyline.copy()
    on_curve = [vertex for vertex in shown.vertices if not vertex.dxf.flags & SPLINE_FRAME]
    if shown.vertices and not on_curve:
        raise ReadError("a spline-fit polyline has only its frame. Convert it to a spline and export it again")
    shown.vertices[:] = on_curve
    for vertex in on_curve:
        vertex.dxf.flags = 0  # ezdxf would leave the vertices that curve fitting added out of a trace
    return shown


def _without_splines(filled: Any, distance: float) -> Any:
    """A hatch with chords in place of the splines among its edges."""
    from ezdxf.entities import EdgePath, SplineEdge

    def is_curved(path: Any) -> bool:
        return isinstance(path, EdgePath) and any(isinstance(edge, SplineEdge) for edge in path.edges)

    if not any(map(is_curved, getattr(filled, "paths", []))):
        return filled
    flat = filled.copy()
    for path in filter(is_curved, flat.paths):
        edges, path.edges = path.edges, []
        for edge in edges:
            if isinstance(edge, SplineEdge) and edge.control_points:
                for start, end in pairwise(curve_points(edge.construction_tool(), distance)[:, :2]):
                    path.add_line(start, end)
            else:
                path.edges.append(edge)
    return flat


def _chains(item: Drawn, curves: Iterable[Any]) -> list[np.ndarray]:
    chains = map(item.placed, curves)
    return [chain for chain in chains if len(chain) > 1 and np.ptp(chain, axis=0).any()]


def _elevation(polyline: Any) -> float:
    return float(getattr(polyline.dxf.elevation, "z", polyline.dxf.elevation))


def _deviation(chains: list[np.ndarray], distance: float) -> float:
    """A chord of length l between turns by θ lies on average l θ / 12 from its arc. Larger gaps are corners."""
    missed = total = 0.0
    for chain in chains:
        steps = np.diff(chain[:, 0] + 1j * chain[:, 1])
        lengths, turns = np.abs(steps), np.abs(np.angle(steps[1:] * steps[:-1].conj()))
        gaps = lengths[1:] * turns / 12
        missed += (gaps * lengths[1:])[gaps <= distance].sum()
        total += lengths.sum()
    return missed / total if total else 0.0
