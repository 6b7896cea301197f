"""Flat sheets from lists of corners, which JAX may trace.

The nodes are numbered by the corners alone, so that sheets with the same number of corners correspond node for node.
"""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from qopt.errors import InputError
from qopt.geometry.mesh import Mesh
from qopt.geometry.planar import triangulated
from qopt.geometry.repair.common import NEGLIGIBLE, counted, doubled_areas, extent
from qopt.geometry.repair.slivers import mend_slivers
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.inputs.checks import positive
from qopt.runtime.arrays import Array, Real
from qopt.runtime.tracing import checked, is_traced, known, namespace


def polygon(outline: Any, holes: Iterable[Any] = ()) -> Surface:
    """A flat sheet in z = 0 with straight sides, where its corners put it.

    Its nodes are the corners of the outline and then those of the holes, in the order given. It has no others, so its
    own mesh is for refinement to a tolerance. JAX may trace the corners. Under `jit` or `vmap` they are unknown, and
    the sheet then has nodes but no faces: it can only move those of a concrete polygon with as many corners.

    Args:
        outline: The corners (x, y) in their order, either way round. The first need not be repeated.
        holes: The corners of each hole, in the same form.

    Returns:
        An open surface of flat faces.

    Raises:
        InputError: A loop crosses itself or encloses no area, or the holes overlap or leave the outline.

    Example:
        >>> window = [(1, 1), (3, 1), (3, 2), (1, 2)]
        >>> frame = qopt.shapes.polygon([(0, 0), (4, 0), (4, 3), (0, 3)], holes=[window])
        >>> round(float(frame.area), 9)
        10.0
    """
    if not isinstance(holes, Iterable):
        raise InputError(f"holes must be a list of outlines, such as [[(1, 1), (2, 1), (2, 2)]], not {holes!r}.")
    loops = [_corners(_loop_name(index), loop, 3) for index, loop in enumerate([outline, *holes])]
    nodes, values = _in_plane(namespace(loops).concatenate(loops)), known(loops)
    if is_traced(values):
        return wrap(_without_faces(len(nodes)), Origin("polygon"), nodes=checked(nodes, _sheet_within, *loops))

    values = [np.asarray(loop, float) for loop in values]
    sheet, corners = _sheet_within(*values), _in_plane(np.concatenate(values))
    mesh = triangulated(sheet)
    mesh = Mesh(corners, KDTree(corners).query(mesh.nodes)[1][mesh.faces])
    mesh = mend_slivers(mesh, NEGLIGIBLE * extent(mesh))
    if not len(mesh.faces):
        raise InputError("The outline encloses no area. Check its corners.")
    label = f"polygon of {len(sheet.exterior.coords) - 1} corners"
    origin = Origin(f"{label} with {counted(len(loops) - 1, 'hole')}" if loops[1:] else label)
    return wrap(mesh, origin, nodes=nodes + (mesh.nodes - corners) if is_traced(nodes) else None)


def trace(path: Any, width: Real, *, closed: bool = False) -> Surface:
    """A flat strip in z = 0 along a line of straight segments, with mitred corners and square ends.

    Each point of the path has two nodes, on its left and on its right, and each segment has two faces. So its own mesh
    is for refinement to a tolerance. JAX may trace the path and the width.

    Args:
        path: The points (x, y) of the centre line, in their order.
        width: Of the strip.
        closed: Whether a last segment leads back to the first point, which is then not repeated.

    Returns:
        An open surface of flat faces.

    Raises:
        InputError: The strip crosses or touches itself, or a segment is too short for the width.

    Example:
        >>> bend = qopt.shapes.trace([(0, 0), (10, 0), (10, 5)], width=2)
        >>> round(float(bend.area), 9)
        30.0
    """
    if not isinstance(closed, bool | np.bool_):
        raise InputError(f"closed must be True or False, not {closed!r}.")
    if is_traced(width) and getattr(width, "shape", None) != ():
        raise InputError("width must be one number for the whole trace. For a strip of several widths, use polygon.")
    path, width = (
        _corners("The path", path, 3 if closed else 2),
        width if is_traced(width) else positive("width", width),
    )

    def check(path: np.ndarray, width: Real) -> None:
        _require_a_strip(np.asarray(path, float), positive("width", width), closed)

    width = checked(width, check, path, width)
    nodes, values = _strip(path, width, closed), known((path, width))
    origin = Origin(f"{'closed ' if closed else ''}trace of {len(path)} points")
    if is_traced(values):
        return wrap(_plain_strip(len(path), closed), origin, nodes=nodes)
    mesh = Mesh(_strip(np.asarray(values[0], float), float(values[1]), closed), _strip_faces(len(path), closed))
    return wrap(mesh, origin, nodes=nodes if is_traced(nodes) else None)


def _corners(name: str, corners: Any, least: int) -> Array:
    """(n, 2) from a list of points, which may have a z of 0."""
    try:
        points = namespace(corners).array(corners, dtype=float)
    except (TypeError, ValueError, OverflowError):
        points = np.zeros(0)
    if points.ndim == 2 and points.shape[1] == 3:
        points = checked(points, lambda z: _require_level(name, z), points[:, 2])[:, :2]
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < least:
        count = "two points" if least == 2 else "three corners"
        raise InputError(f"{name} must be a list of at least {count} (x, y), such as [(0, 0), (2, 0), (0, 1)].")
    return points


def _require_level(name: str, heights: np.ndarray) -> None:
    if heights.any():
        raise InputError(f"{name} must lie in z = 0. Give points (x, y), and place the sheet with `at` in a scene.")


def _require_finite(name: str, points: np.ndarray) -> None:
    if not np.isfinite(points).all():
        raise InputError(f"{name} has a corner that is NaN or infinite. Check how the corners were computed.")


def _in_plane(points: Array) -> Any:
    return namespace(points).pad(points + 0.0, ((0, 0), (0, 1)))


@cache
def _without_faces(count: int) -> Mesh:
    return Mesh(np.zeros((count, 3)), np.zeros((0, 3), np.int64))


def _loop_name(index: int) -> str:
    return f"holes[{index - 1}]" if index else "The outline"


def _sheet_within(*loops: np.ndarray) -> Any:
    """The shapely polygon of an outline and its holes."""
    import shapely

    rim, *cutouts = (_loop(_loop_name(index), points) for index, points in enumerate(loops))
    for index, cutout in enumerate(cutouts):
        if not rim.covers(cutout):
            raise InputError(f"holes[{index}] is not within the outline. Move it, or make it a notch in the outline.")
    sheet = shapely.Polygon(rim.exterior, [cutout.exterior for cutout in cutouts])
    if not sheet.is_valid:
        raise InputError(
            f"The holes overlap each other or cut into the outline{_fault(sheet)}. "
            "Merge those that overlap, and make one at the rim a notch in the outline."
        )
    return sheet


def _loop(name: str, points: np.ndarray) -> Any:
    """The shapely polygon within the corners, which must be those of a simple loop."""
    import shapely

    _require_finite(name, points)
    loop = shapely.Polygon(points)
    if loop.convex_hull.area == 0:
        raise InputError(f"{name} encloses no area: its corners lie on a line. Check them.")
    if not loop.is_valid:
        raise InputError(f"{name} crosses or touches itself{_fault(loop)}. List the corners in their order around it.")
    return loop


def _fault(invalid: Any) -> str:
    """The words ' near (x, y)' for the place at which a shapely polygon is not valid."""
    import shapely

    found = re.search(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(invalid))
    return f" near ({float(found[1]):.6g}, {float(found[2]):.6g})" if found else ""


def _strip(path: Array, width: Real, closed: bool) -> Any:
    """The nodes of a trace: the left and the right one of each point in turn."""
    xp = namespace(path, width)
    steps = xp.diff(xp.concatenate([path, path[:1]]) if closed else path, axis=0)
    lefts = xp.stack([-steps[:, 1], steps[:, 0]], axis=1) / xp.linalg.norm(steps, axis=1, keepdims=True)
    before = xp.roll(lefts, 1, axis=0) if closed else xp.concatenate([lefts[:1], lefts])
    after = lefts if closed else xp.concatenate([lefts, lefts[-1:]])
    mitres = width / 2 * (before + after) / (1 + (before * after).sum(axis=1, keepdims=True))
    return _in_plane(xp.stack([path + mitres, path - mitres], axis=1).reshape(-1, 2))


def _strip_faces(count: int, closed: bool) -> np.ndarray:
    segments = 2 * np.arange(count if closed else count - 1)
    return (segments[:, None, None] + np.array([[0, 1, 3], [0, 3, 2]])).reshape(-1, 3) % (2 * count)


@cache
def _plain_strip(count: int, closed: bool) -> Mesh:
    """A ring or a straight strip, which has the faces of any trace of so many points."""
    steps = np.arange(count)
    path = count / (2 * np.pi) * np.exp(2j * np.pi * steps / count) if closed else steps + 0j
    return Mesh(_strip(np.column_stack([path.real, path.imag]), 0.25, closed), _strip_faces(count, closed))


def _require_a_strip(path: np.ndarray, width: float, closed: bool) -> None:
    import shapely

    def near(index: np.intp) -> str:
        return "near ({:.6g}, {:.6g})".format(*path[index % len(path)])

    _require_finite("The path", path)
    noise, steps = NEGLIGIBLE * max(np.ptp(path, axis=0).max(), width), np.roll(path, -1, axis=0) - path
    lengths = np.linalg.norm(steps, axis=1)
    if (lengths[:-1] <= noise).any():
        raise InputError(f"The path has the same point twice in a row, {near(lengths[:-1].argmin())}. Leave one out.")
    if lengths[-1] <= noise:
        raise InputError("The path ends at its first point. For a loop, leave the last point out and give closed=True.")
    with np.errstate(all="ignore"):  # A path that turns right back has no mitre.
        nodes = _strip(path, width, closed)
        is_folded = ~(doubled_areas(nodes[_strip_faces(len(path), closed)])[:, 2] > noise * width)
    if is_folded.any() or not np.isfinite(nodes).all():
        raise InputError(
            f"The path turns too tightly for a width of {width:g}, in the segment that starts "
            f"{near(is_folded.argmax() // 2)}. Make that segment longer or the trace narrower."
        )
    left, right = nodes[::2, :2], nodes[1::2, :2]
    if closed:
        inner, outer = sorted((left, right), key=lambda side: shapely.Polygon(side).area)
        sheet = shapely.Polygon(outer, [inner])
    else:
        sheet = shapely.Polygon([*left, *right[::-1]])
    if not sheet.is_valid:
        raise InputError(
            f"The trace crosses or touches itself{_fault(sheet)}. Move its segments apart, or make it narrower."
        )
