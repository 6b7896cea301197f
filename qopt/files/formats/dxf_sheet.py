"""The sheet that the curves of a DXF drawing enclose.

Within a layer, outlines nest: one inside another is a hole. Layers add up, but for those named as holes.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, tidied
from qopt.files.formats.dxf_curves import Figure, extent, figures
from qopt.files.formats.dxf_layer import Enclosed, enclosed
from qopt.files.formats.dxf_scene import Drawn
from qopt.files.regions import listing
from qopt.geometry import planar
from qopt.geometry.repair.common import counted, place

# Fractions of the drawing's size.
_GAP = 3e-5
"""Ends that are this close meet."""
_OVERSHOOT = 1e-3
"""A line may run this far past the corner of an outline."""
_HOLES = re.compile(r"(?i)(?<![a-z])(holes?|drills?|cut.?outs?|slots?|interior.profiles)(?![a-z])")

_Layers = tuple[str, ...]
"""One layer, or several whose lines only close together."""


def holds_holes(layer: str) -> bool:
    """Whether the name of a layer says that its outlines are holes in the others."""
    return _HOLES.search(layer) is not None


def add_outlines(content: Content, drawn: list[Drawn]) -> None:
    """Fill the content with the triangles of the sheet."""
    import shapely

    found, content.deviation = figures(drawn)
    points = extent(found)
    size, height = float(np.linalg.norm(np.ptp(points, axis=0))), points[0, 2]
    if np.ptp(points[:, 2]) > _GAP * size:
        raise ReadError(
            f"its curves are not in one plane of constant z: they span z = {points[:, 2].min():g} to "
            f"{points[:, 2].max():g}. Pick one layer as the region, flatten the drawing, or export it as STEP"
        )
    layers = _by_layer(found, _GAP * size)
    areas = {names: layer.area for names, layer in layers.items() if not layer.area.is_empty}
    loose = {names: layer.loose for names, layer in layers.items() if not layer.loose.is_empty}
    content.warnings += _other_readings(layers, size, height)
    content.warnings += _judge_loose_lines(loose, shapely.union_all(list(areas.values())), size, height)
    areas = _with_holes_cut(areas, content)
    content.warnings += _covered_layers(areas)

    pieces, covers = planar.overlaid(list(areas.values()), _GAP * size / 100)
    mesh = planar.triangulated(pieces)
    centres = shapely.points(mesh.nodes[mesh.faces].mean(axis=1)[:, :2])
    piece, face = shapely.STRtree(centres).query(pieces, "intersects")
    tags = np.zeros(len(centres), dtype=int)
    names = list(areas)
    tags[face] = content.tags(covers, lambda row: [n for i in np.flatnonzero(row) for n in names[i]])[piece]
    content.add(kinds.polygon(3), mesh.faces, tags)
    content.set_points(mesh.nodes + np.array([0, 0, height]))


def _by_layer(found: list[Figure], gap: float) -> dict[_Layers, Enclosed]:
    layers: dict[_Layers, list[Figure]] = defaultdict(list)
    for figure in found:
        layers[figure.layer,].append(figure)
    results = {names: enclosed(own, gap) for names, own in layers.items()}
    unclosed = [names for names, result in results.items() if not result.loose.is_empty]
    if len(unclosed) > 1:
        together = enclosed([figure for names in unclosed for figure in layers[names]], gap)
        if together.loose.length < sum(results[names].loose.length for names in unclosed) / 2:
            results = {names: result for names, result in results.items() if names not in unclosed}
            results[tuple(names[0] for names in unclosed)] = together
    return results


def _other_readings(layers: dict[_Layers, Enclosed], size: float, height: float) -> list[str]:
    """One warning for each kind of ambiguity, at the first place where it arises."""
    notes: dict[str, str] = {}
    for names, layer in layers.items():
        for text, point in layer.ambiguities.items():
            notes.setdefault(text, text.format(_where(names, point, size, height)))
    return list(notes.values())


def _where(names: _Layers, point: np.ndarray, size: float, height: float) -> str:
    return f"on layer {listing([tidied(name) for name in names])} near {place(np.append(point, height), size)}"


def _judge_loose_lines(loose: dict[_Layers, Any], sheet: Any, size: float, height: float) -> list[str]:
    """Warnings about loose lines within the sheet. One that leaves it may be its outline, and is an error."""
    notes = []
    margin = sheet.buffer(_OVERSHOOT * size, quad_segs=2) if loose else sheet
    for names, lines in loose.items():
        outside = not margin.covers(lines)
        end, gap = planar.narrowest_opening(lines, margin if outside else None)
        where = _where(names, end, size, height)
        if outside:
            raise ReadError(
                f"an outline does not close {where}, where the next free end is {gap:.2g} away. Join the ends "
                "with a continuous line, remove the line, or pick the layers that matter as the region"
            )
        notes.append(f"Ignored lines within the sheet that enclose nothing, as {where}.")
    if sheet.is_empty:
        raise ReadError("its curves enclose no area. Draw the outline closed and with a continuous line type")
    return notes


def _with_holes_cut(areas: dict[_Layers, Any], content: Content) -> dict[_Layers, Any]:
    """The areas without the layers of holes, which are cut from the others."""
    import shapely

    holes = [names for names in areas if all(map(holds_holes, names))]
    cutter = shapely.union_all([areas[names] for names in holes])
    cut = {names: area.difference(cutter) for names, area in areas.items() if names not in holes}
    if not holes or all(area.is_empty for area in cut.values()):
        return areas
    content.warnings.append(f"Cut the outlines on layer {listing([tidied(names[0]) for names in holes])} out as holes.")
    return {names: area for names, area in cut.items() if not area.is_empty}


def _covered_layers(areas: dict[_Layers, Any]) -> list[str]:
    """A warning about layers within others, which may be meant as holes or as the only metal."""
    covered = [
        tidied(names[0])
        for names, area in areas.items()
        if any(other.area > 1.001 * area.area and other.covers(area) for other in areas.values())
    ]
    if not covered:
        return []
    return [
        f"The sheet is all {counted(len(areas), 'layer')} together, and {listing(covered)} lies within another. "
        "If that is the metal, pick it as the region; if it holds holes, name it 'holes'."
    ]
