"""Ports and lumped parts that are put into a gap of the drawing, and the sheets that carry their current across it."""

from functools import reduce

from qopt.geometry.bridge import bridged
from qopt.geometry.embedding import cut_along, with_images
from qopt.geometry.surface import Surface, mesh_of, standing_for
from qopt.scene.labelling import metal_of
from qopt.scene.scene import Scene
from qopt.scene.values import Selection

Gaps = tuple[tuple[str, Selection], ...]


def bridged_gaps(scene: Scene, surface: Surface, gaps: Gaps) -> tuple[Surface, Gaps]:
    """The surface with a sheet across each gap that a box spans, and the gaps with that sheet's tag for the box."""
    found = []
    for (noun, where), part in zip(gaps, scene.gaps, strict=True):
        if not isinstance(where, str):
            cut, tag = _cut_at_metal(scene, surface), f"bridge of the {noun}"
            metal = metal_of(mesh_of(cut), scene, where) if scene.materials else None
            if (joined := bridged(cut, where, part.axis, scene.ground, tag, metal)) is not None:
                surface, where = joined, tag
        found.append((noun, where))
    return surface, tuple(found)


def _cut_at_metal(scene: Scene, surface: Surface) -> Surface:
    boxes = [with_images(where, False)[0] for where in scene.plating or () if not isinstance(where, str)]
    return standing_for(surface, reduce(cut_along, boxes, mesh_of(surface))) if boxes else surface
