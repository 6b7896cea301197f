"""The curves of a DXF drawing as chains of points."""

import re
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np

from qopt.files.content import ReadError

_POLYLINES = ("LWPOLYLINE", "POLYLINE")
_FILLED = ("HATCH", "MPOLYGON", "SOLID", "TRACE")
CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", *_POLYLINES, *_FILLED)
_DISTANCE = 1e-4
"""The furthest that a chord may lie from its curve, as a fraction of the drawing's size."""
_GUIDES = re.compile(r"(?i)center|centre|dash|hidden|phantom|dot")
"""The line types of centre lines, bend lines and hidden edges."""


class Drawn(NamedTuple):
    """An entity of ezdxf, the layer that it shows on, and where its block puts it."""

    entity: Any
    layer: str
    matrix: np.ndarray
    """(4, 4) for rows of coordinates."""

    def placed(self, points: Iterable[Any]) -> np.ndarray:
        """(n, 3) the entity's points in the model."""
        return np.reshape([point.xyz for point in points], (-1, 3)) @ self.matrix[:3, :3] + self.matrix[3, :3]


class Figure(NamedTuple):
    """What one entity draws."""

    kind: Literal["line", "guide", "area", "trace"]
    """A line or a dashed guide is one chain. The chains of an area nest, and those of a trace add up."""
    chains: list[np.ndarray]
    """Points (n, 3)."""
    layer: str


def figures(drawn: list[Drawn]) -> tuple[list[Figure], float]:
    """The figures, and an estimate of the mean distance between their chains and the true curves."""
    rough = [chain for item in drawn for chain in _figure(item, 1e30).chains]
    if not rough:
        raise ReadError("its curves have no length. Export it again")
    if not (np.abs(np.concatenate(rough)) < 1e30).all():
        raise ReadError("a point has a coordinate that is NaN, infinite or absurdly large. Export it again")
    distance = _DISTANCE * float(np.linalg.norm(np.ptp(np.concatenate(rough), axis=0)))
    found = [_figure(item, distance) for item in drawn]
    chains = [chain for figure in found for chain in figure.chains]
    return [figure for figure in found if figure.chains], _deviation(chains, distance)


def _figure(item: Drawn, distance: float) -> Figure:
    import ezdxf.path
    from ezdxf.render.trace import TraceBuilder

    entity, name = item.entity, item.entity.dxftype()
    distance /= float(np.linalg.norm(item.matrix[:2, :3], axis=1).max())
    if name in _POLYLINES and entity.has_width:
        outlines = TraceBuilder.from_polyline(entity, segments=64).polygons_wcs(entity.ocs(), _elevation(entity))
        return Figure("trace", _chains(item, outlines), item.layer)
    if name in _FILLED:
        paths = ezdxf.path.make_path(entity).sub_paths()
        return Figure("area", _chains(item, (path.flattening(distance) for path in paths)), item.layer)
    if name in ("ARC", "CIRCLE"):
        points = entity.flattening(min(distance, abs(entity.dxf.radius) / 50))
    else:
        points = (entity if name in ("SPLINE", "ELLIPSE") else ezdxf.path.make_path(entity)).flattening(distance)
    return Figure("guide" if _GUIDES.search(_line_type(item)) else "line", _chains(item, [points]), item.layer)


def _chains(item: Drawn, curves: Iterable[Any]) -> list[np.ndarray]:
    chains = map(item.placed, curves)
    return [chain for chain in chains if len(chain) > 1 and np.ptp(chain, axis=0).any()]


def _elevation(polyline: Any) -> float:
    return float(getattr(polyline.dxf.elevation, "z", polyline.dxf.elevation))


def _line_type(item: Drawn) -> str:
    own, document = item.entity.dxf.linetype, item.entity.doc
    if own.upper() == "BYLAYER" and document and item.layer in document.layers:
        return str(document.layers.get(item.layer).dxf.linetype)
    return str(own)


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
