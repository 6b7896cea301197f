"""Boxes along the axes, each given as (2, 3): its lowest corner and its highest."""

import numpy as np

from qopt.geometry.mesh import Mesh

_MOST_PAIRS = 2_000_000
_BATCH = 500


def face_boxes(mesh: Mesh) -> np.ndarray:
    """(faces, 2, 3) the box around the nodes of each face."""
    points = mesh.nodes[mesh.faces.T]
    return np.stack([points.min(axis=0), points.max(axis=0)], axis=1)


def group_boxes(boxes: np.ndarray, group: np.ndarray, count: int | None = None) -> np.ndarray:
    """(groups, 2, 3) the box around the boxes of each group. That of an empty group meets no other."""
    around = np.full((2, 3, group.max() + 1 if count is None else count), np.inf)
    around[1] = -np.inf
    for axis in range(3):
        np.minimum.at(around[0, axis], group, boxes[:, 0, axis])
        np.maximum.at(around[1, axis], group, boxes[:, 1, axis])
    return around.transpose(2, 0, 1)


def box_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """(pairs, 2) the boxes of the first and of the second set that meet, or None if there are too many to list."""
    if len(first) * len(second) <= _BATCH**2:
        return np.argwhere(boxes_meet(first[:, None], second))
    import shapely

    widest = np.argsort(np.ptp(second.mean(axis=1), axis=0))[1:]
    shadows = [shapely.box(*boxes[:, :, widest].reshape(-1, 4).T) for boxes in (first, second)]
    tree, found, tested = shapely.STRtree(shadows[1]), [], 0
    batch = int(np.clip(_MOST_PAIRS // len(second), 20, _BATCH))
    for start in range(0, len(first), batch):
        pairs = tree.query(shadows[0][start : start + batch]).T + np.array([start, 0])
        found.append(pairs[boxes_meet(first[pairs[:, 0]], second[pairs[:, 1]])])
        tested += len(pairs)
        if tested > _MOST_PAIRS + 10 * (len(first) + len(second)):
            return None
    return np.concatenate(found)


def boxes_meet(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(((a[..., 0, :] <= b[..., 1, :]) & (a[..., 1, :] >= b[..., 0, :])).all(axis=-1))
