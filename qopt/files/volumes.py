"""The skin of a volume mesh: the faces that belong to one cell only."""

import numpy as np

from qopt.files import kinds
from qopt.files.content import Block
from qopt.geometry.repair.common import row_labels


def skin_blocks(blocks: list[Block]) -> list[Block]:
    """The outer faces of volume cells, tagged like their cells."""
    faces, counts = [], []
    for kind, width in dict.fromkeys((block.kind, block.cells.shape[1]) for block in blocks):
        alike = [block for block in blocks if block.kind is kind and block.cells.shape[1] == width]
        cells, tags = np.concatenate([b.cells for b in alike]), np.concatenate([b.tags for b in alike])
        if kind.shape == "wall":
            faces.append(Block(kinds.polygon(width), cells, tags))
            counts.append(np.ones(len(cells)))
            continue
        # A cell may be stored once for each group that it is in. Only one of the copies counts.
        counted = np.zeros(len(cells))
        counted[row_labels(np.sort(cells[:, kind.corners], axis=1))[1]] = 1
        for face, columns in kinds.faces_of(kind):
            faces.append(Block(face, cells[:, columns], tags))
            counts.append(counted)
    if not faces:
        return []
    keys = corner_sets(faces)
    label = row_labels(keys)[0]
    outer = (np.bincount(label, np.concatenate(counts))[label] == 1) & (keys[:, -3] >= 0)
    masks = np.split(outer, np.cumsum([len(face.cells) for face in faces]))
    return [face.select(mask) for face, mask in zip(faces, masks, strict=False) if mask.any()]


def corner_sets(faces: list[Block]) -> np.ndarray:
    """The distinct corners of each face in ascending order, padded in front with -1.

    Some programs store wedges and tetrahedra as hexahedra with repeated corners.
    """
    corners = [np.sort(face.cells[:, face.kind.corners], axis=1) for face in faces]
    width = max(c.shape[1] for c in corners)
    keys = np.concatenate([np.pad(c, ((0, 0), (width - c.shape[1], 0)), constant_values=-1) for c in corners])
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = -1
    return np.sort(keys, axis=1)
