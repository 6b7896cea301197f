"""What a CAD program shows of a DXF drawing: the entities of its model, with blocks in place of their inserts."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qopt.files.content import ReadError, tidied
from qopt.files.regions import listing
from qopt.geometry import planar

ANNOTATIONS = re.compile(r".*(TEXT|DIMENSION|LEADER|UNDERLAY|TABLE)|ATT(RIB|DEF)|POINT|TOLERANCE|VIEWPORT|XLINE|RAY")
_DASHED_NAMES = re.compile(r"(?i)center|centre|dash|hidden|phantom|dot|border|divide|iso_?(0[2-9]|1[0-5])")
"""The standard line types that have gaps, for a file that uses one and does not define it."""
_MOST_ENTITIES, _DEEPEST = 200_000, 30

# Warnings, each with a place for the layers that it concerns.
_OFF = "Left out the layers that are switched off or frozen: {}."
_UNPLOTTED = "Left out the layers that are not plotted: {}. If one is metal, pick it as a region."
_INVISIBLE = "Left out the entities that are marked invisible, on layer {}."
_CLIPPED = "Kept only what lies in view of the clipped blocks on layer {}. If all is metal, remove the clip."
_STILL_SHOWN = "Layer {} is off, but its blocks still show what they draw on other layers. To leave it out, freeze it."


@dataclass(frozen=True, eq=False)
class Clip:
    """The boundary to which an insert is clipped, as a shapely polygon in the model."""

    polygon: Any
    hides_inside: bool


def in_view(geometry: Any, clips: tuple[Clip, ...]) -> Any:
    """What the clips leave of a shapely geometry."""
    for clip in clips:
        geometry = geometry.difference(clip.polygon) if clip.hides_inside else geometry.intersection(clip.polygon)
    return geometry


class Drawn(NamedTuple):
    """An entity of ezdxf, with all that it inherits from its layer and from the inserts around it."""

    entity: Any
    layer: str
    is_dashed: bool
    matrix: np.ndarray
    """(4, 4) for rows of coordinates."""
    clips: tuple[Clip, ...]

    def placed(self, points: Iterable[Any]) -> np.ndarray:
        """(n, 3) the entity's points in the model."""
        return np.reshape([point.xyz for point in points], (-1, 3)) @ self.matrix[:3, :3] + self.matrix[3, :3]


def shown(document: Any, asked_for: set[str]) -> tuple[list[Drawn], list[str]]:
    """The entities that show, and warnings about the others. Layers that are asked for, in lower case, all show."""
    scene = _Scene(document, asked_for)
    drawn = list(scene.expanded(document.modelspace(), Drawn(None, "0", False, np.eye(4), ()), 0))
    # A layer that is not plotted holds construction lines, unless the drawing has nothing else.
    left_out = scene.unplotted
    if all(item.layer.casefold() in left_out or ANNOTATIONS.fullmatch(item.entity.dxftype()) for item in drawn):
        left_out = left_out & {"defpoints"}
    for item in drawn:
        if item.layer.casefold() in left_out:
            scene.note(_UNPLOTTED, item)
    drawn = [item for item in drawn if item.layer.casefold() not in left_out]
    return drawn, [text.format(listing(sorted(layers))) for text, layers in scene.notes.items()]


class _Scene:
    """One walk through the model and its blocks."""

    def __init__(self, document: Any, asked_for: set[str]) -> None:
        layers = {layer.dxf.name.casefold(): layer for layer in document.layers}
        # Names of layers and line types have no letter case.
        self.spellings = {key: layer.dxf.name for key, layer in layers.items()}
        self.line_types = {key: layer.dxf.linetype for key, layer in layers.items()}
        self.has_gaps = {line_type.dxf.name.casefold(): _has_gaps(line_type) for line_type in document.linetypes}
        self.off = {key for key, layer in layers.items() if layer.is_off()} - asked_for
        self.frozen = {key for key, layer in layers.items() if layer.is_frozen()} - asked_for
        self.unplotted = {"defpoints", *(key for key, layer in layers.items() if not layer.dxf.plot)} - asked_for
        self.notes: dict[str, set[str]] = {}
        self.count = 0

    def note(self, text: str, item: Drawn) -> None:
        if not ANNOTATIONS.fullmatch(item.entity.dxftype()):
            self.notes.setdefault(text, set()).add(tidied(item.layer))

    def expanded(self, entities: Iterable[Any], outer: Drawn, depth: int) -> Iterator[Drawn]:
        if depth > _DEEPEST:
            raise ReadError("a block inserts itself. Explode the blocks and export it again")
        for entity in entities:
            self._count()
            item = self._resolved(entity, outer)
            layer = item.layer.casefold()
            if _attribute(entity, "invisible", 0):
                self.note(_INVISIBLE, item)
            elif layer in self.frozen:
                self.note(_OFF, item)
            elif entity.dxftype() == "INSERT":
                # Freezing the layer of an insert hides all its block. Switching it off hides only what inherits it.
                for inner in self._inserted(item, depth):
                    if layer in self.off:
                        self.note(_STILL_SHOWN, inner._replace(layer=item.layer))
                    yield inner
            elif layer in self.off:
                self.note(_OFF, item)
            else:
                yield item

    def _count(self) -> None:
        self.count += 1
        if self.count > _MOST_ENTITIES:
            raise ReadError(f"it has more than {_MOST_ENTITIES:,} entities. Export only the layers that matter")

    def _resolved(self, entity: Any, outer: Drawn) -> Drawn:
        layer = _attribute(entity, "layer", "0")
        # Within a block, layer 0 stands for that of the insert.
        layer = outer.layer if layer == "0" else self.spellings.setdefault(layer.casefold(), layer)
        line_type = _attribute(entity, "linetype", "bylayer").casefold()
        if line_type == "bylayer":
            line_type = self.line_types.get(layer.casefold(), "continuous").casefold()
        if line_type == "byblock":
            is_dashed = outer.is_dashed
        else:
            is_dashed = self.has_gaps.get(line_type, _DASHED_NAMES.search(line_type) is not None)
        return Drawn(entity, layer, is_dashed, outer.matrix, outer.clips)

    def _inserted(self, item: Drawn, depth: int) -> Iterator[Drawn]:
        insert = item.entity
        block = insert.block()
        if block is None or block.block.is_xref:
            name = tidied(insert.dxf.name or "")
            raise ReadError(f"its block {name!r} is missing or in another file. Bind it and export again")
        if not len(block):
            return
        boundary, hides_inside = _clip_boundary(insert)
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            outer = item._replace(matrix=np.array(list(copy.matrix44().rows())) @ item.matrix)
            if boundary:
                self.note(_CLIPPED, item)
                clip = Clip(planar.inside_of(outer.placed(boundary)[:, :2]), hides_inside)
                outer = outer._replace(clips=(*item.clips, clip))
            yield from self.expanded(block, outer, depth + 1)


def _attribute(entity: Any, name: str, default: Any) -> Any:
    """Entities that ezdxf does not know have no attributes."""
    return entity.dxf.get(name, default) if entity.dxf.is_supported(name) else default


def _has_gaps(line_type: Any) -> bool:
    """Group 49 holds the lengths of a pattern, which are negative for gaps."""
    return any(tag.code == 49 and tag.value < 0 for tag in line_type.pattern_tags.tags)


def _clip_boundary(insert: Any) -> tuple[list[Any], bool]:
    """The corners of an insert's clip in the coordinates of its block, if it has one, and whether it is inverted."""
    from ezdxf.math import Vec3
    from ezdxf.xclip import XClip

    clip = XClip(insert)
    spatial_filter = clip.get_spatial_filter()
    if spatial_filter is None or not clip.is_clipping_enabled:
        return [], False
    to_block = spatial_filter.inverse_insert_matrix
    corners = Vec3.list(spatial_filter.boundary_vertices)
    if clip.is_inverted_clip:
        from_block = to_block.copy()
        from_block.inverse()
        corners = list(from_block.transform_vertices(clip.get_block_clipping_path().inner_polygon()))
    # Two corners span a rectangle along the clip's axes. ezdxf would take those of the block, which may be turned.
    if len(corners) == 2:
        low, high = corners
        corners = [low, Vec3(high.x, low.y), high, Vec3(low.x, high.y)]
    from_clip = spatial_filter.transform_matrix
    from_clip.inverse()
    return list((from_clip @ to_block).transform_vertices(corners)), clip.is_inverted_clip
