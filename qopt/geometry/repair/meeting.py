"""Which closed parts of a mesh overlap, or touch face to face."""

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boxes import box_pairs, face_boxes, group_boxes
from qopt.geometry.repair.common import NEGLIGIBLE, extent
from qopt.geometry.repair.intersections import meeting_faces

MOST_TESTED = 30_000
"""The most faces that are tested pair by pair."""


def meeting_parts(mesh: Mesh, part: np.ndarray, closed: np.ndarray) -> tuple[np.ndarray, bool]:
    """(parts,) which of the `closed` parts meet another, and whether that is certain or told by their boxes only.

    Solids that were welded into one part along their edges meet each other if their walls overlap.
    """
    margin = extent(mesh) * (NEGLIGIBLE if mesh.degree == 1 else 0.02)  # curved faces bulge past their nodes
    boxes = face_boxes(mesh) + np.array([[-margin], [margin]])
    candidates = np.flatnonzero(closed)
    part_boxes = group_boxes(boxes, part)
    pairs = box_pairs(part_boxes[candidates], part_boxes[candidates])
    if pairs is None:
        return closed, False
    pairs = candidates[pairs[pairs[:, 0] != pairs[:, 1]]]
    welded = closed & _has_junctions(mesh, part) & (mesh.degree == 1)
    suspect = welded | (np.bincount(pairs[:, 0], minlength=len(closed)) > 0)
    if not suspect.any():
        return suspect, True

    faces = np.flatnonzero(welded[part] | _near_a_neighbour(boxes, part, part_boxes, pairs))
    if len(faces) > MOST_TESTED or len(pairs) > MOST_TESTED:
        return suspect, False
    hits = part[meeting_faces(mesh, faces, np.where(welded[part], -1, part))]
    return np.bincount(hits.ravel(), minlength=len(closed)) > 0, True


def meets_itself(mesh: Mesh) -> bool:
    """Whether any two faces pass through or lie on each other."""
    return len(meeting_faces(mesh, np.arange(len(mesh.faces)), np.full(len(mesh.faces), -1))) > 0


def _has_junctions(mesh: Mesh, part: np.ndarray) -> np.ndarray:
    return np.bincount(part, (mesh.edges.valence[mesh.edges.of_face] > 2).any(axis=1)) > 0


def _near_a_neighbour(boxes: np.ndarray, part: np.ndarray, part_boxes: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """(faces,) whether the face reaches into the box around all the parts that are paired with its own."""
    reach = group_boxes(part_boxes[pairs[:, 1]], pairs[:, 0], len(part_boxes))[part]
    return np.asarray(((boxes[:, 0] <= reach[:, 1]) & (boxes[:, 1] >= reach[:, 0])).all(axis=1))
