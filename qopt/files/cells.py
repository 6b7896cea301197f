"""The surface that the cells of a file describe."""

from collections.abc import Sequence

import numpy as np

from qopt.files.content import Block, Content, ReadError
from qopt.files.regions import Regions, is_whole, listing
from qopt.files.triangulate import triangulate
from qopt.files.volumes import corner_sets, skin_blocks
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import counted, row_labels
from qopt.geometry.repair.skin import orient


def mesh_of_cells(content: Content, region: str | Sequence[str] | None, file: str) -> tuple[Mesh, list[str]]:
    """The unrepaired mesh of the surface cells and of the skin of the volume cells, with warnings."""
    regions = Regions(content)
    if not regions.blocks:
        held = ", ".join(f"{count} of type {name}" for name, count in content.counts().items())
        raise ReadError(
            f"it holds no surface or volume cells ({held or counted(len(content.points), 'point')}). "
            "Mesh the surface and export it again; wires must be modelled as strips or tubes"
        )
    blocks = regions.pick(region, file)
    used = _used_points(content, blocks)
    if not (np.abs(content.points[used]) < 1e30).all():
        raise ReadError("a node has a coordinate that is NaN, infinite or absurdly large. Export it again")

    stored = [block for block in blocks if block.kind.dimension == 2]
    skin = skin_blocks([block for block in blocks if block.kind.dimension == 3])
    if not stored and not skin:
        raise ReadError("its volume cells have no outer faces. Export it again")
    skin, volume_tags = _merge_skin(stored, skin)
    mesh, cell, tags = triangulate(content.points, stored + skin)
    both = np.stack([tags, np.concatenate([volume_tags, *(block.tags for block in skin)])[cell]], axis=1)
    mesh = Mesh(mesh.nodes, mesh.faces, regions.masks(both))
    if skin:  # these faces have no winding of the file's own to report on
        mesh = orient(mesh)
    return mesh, _left_out(content, regions, used, both) if is_whole(region) else []


def _used_points(content: Content, blocks: list[Block]) -> np.ndarray:
    used = np.zeros(len(content.points) + 1, dtype=bool)  # the last place takes the omitted nodes
    for block in blocks:
        used[block.cells] = True
    return used[:-1]


def _merge_skin(stored: list[Block], skin: list[Block]) -> tuple[list[Block], np.ndarray]:
    """The skin without faces that are stored as cells too, and for each stored cell its volume's tag."""
    tags = np.concatenate([np.zeros(0, dtype=int), *(block.tags for block in stored + skin)])
    count = sum(len(block.cells) for block in stored)
    if not stored or not skin:
        return skin, tags[:count]
    label, first = row_labels(corner_sets(stored + skin))
    last = np.zeros(len(first), dtype=int)
    np.maximum.at(last, label, np.arange(len(label)))
    fresh = np.split(first[label[count:]] >= count, np.cumsum([len(block.cells) for block in skin]))
    kept = [block.select(mask) for block, mask in zip(skin, fresh, strict=False) if mask.any()]
    return kept, tags[last[label[:count]]]


def _left_out(content: Content, regions: Regions, used: np.ndarray, tags: np.ndarray) -> list[str]:
    """Warnings about wires and enclosed volumes, which do not show in the surface."""
    notes = []
    used = np.append(used, True)
    wires = sum((~used[block.cells]).any(axis=1).sum() for block in content.blocks if block.kind.dimension == 1)
    if wires:
        notes.append(
            f"Ignored {counted(wires, 'line cell')} off the surface. Wires carry no current here; "
            "model them as strips or tubes."
        )
    seen = set(np.unique(tags).tolist())
    hidden = [name for name, own in regions.tags.items() if max(own) < 0 and seen.isdisjoint(own)]
    if hidden:
        notes.append(
            f"The outer skin of all volumes is used, which encloses {listing(hidden)}. "
            "If the outer volume is air, pick the antenna as the region."
        )
    return notes
