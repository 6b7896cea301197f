"""The placed parts in the binary glTF that OpenCASCADE writes.

It uses a small and fixed part of glTF, and a general reader would take longer to import than this takes to run.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

_TRIANGLES = 4
_TYPES = {5121: "u1", 5123: "<u2", 5125: "<u4", 5126: "<f4"}


@dataclass(frozen=True, eq=False)
class Part:
    """The triangles of one part, in its own frame. Its faces have no nodes in common."""

    name: str
    points: np.ndarray
    normals: np.ndarray
    """(points, 3) unit normals of the true surface."""
    triangles: np.ndarray
    face: np.ndarray
    """(triangles,) the face of the model that each lies on."""


@dataclass(frozen=True, eq=False)
class Placement:
    """One use of a part."""

    part: Part
    matrix: np.ndarray
    """(4, 4) from the part's frame to the model's."""
    names: tuple[str, ...]
    """Those of the assemblies around it from the outermost inward, and last its own."""

    def moved(self, points: np.ndarray) -> np.ndarray:
        """Points of the part in the model's frame."""
        return points @ self.matrix[:3, :3].T + self.matrix[:3, 3]


def placements(scene: bytes) -> list[Placement]:
    """Every use of a part that has triangles."""
    length = int.from_bytes(scene[12:16], "little")
    tree, buffer = json.loads(scene[20 : 20 + length].decode(errors="replace"), strict=False), scene[28 + length :]
    parts = [_part(mesh, tree, buffer) for mesh in tree.get("meshes", [])]

    def below(index: int, outer: np.ndarray, names: tuple[str, ...]) -> Iterator[Placement]:
        node = tree["nodes"][index]
        matrix, names = outer @ _matrix(node), (*names, node.get("name", ""))
        if "mesh" in node and (part := parts[node["mesh"]]):
            yield Placement(part, matrix, names)
        for child in node.get("children", []):
            yield from below(child, matrix, names)

    roots = [root for scene in tree.get("scenes", [])[:1] for root in scene.get("nodes", [])]
    return [placement for root in roots for placement in below(root, np.eye(4), ())]


def _matrix(node: dict[str, Any]) -> np.ndarray:
    if "matrix" in node:
        return np.reshape(node["matrix"], (4, 4)).T
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix() * node.get("scale", 1)
    matrix[:3, 3] = node.get("translation", 0)
    return matrix


def _part(mesh: dict[str, Any], tree: dict[str, Any], buffer: bytes) -> Part | None:
    def rows(index: int) -> np.ndarray:
        accessor = tree["accessors"][index]
        start = tree["bufferViews"][accessor["bufferView"]].get("byteOffset", 0) + accessor.get("byteOffset", 0)
        count = accessor["count"] * (3 if accessor["type"] == "VEC3" else 1)
        return np.frombuffer(buffer, _TYPES[accessor["componentType"]], count, start).reshape(-1, 3)

    faces = [face for face in mesh["primitives"] if face.get("mode", _TRIANGLES) == _TRIANGLES]
    if not faces:
        return None
    points = [rows(face["attributes"]["POSITION"]) for face in faces]
    normals = [rows(face["attributes"]["NORMAL"]) for face in faces]
    starts = np.cumsum([0, *map(len, points)])
    triangles = [rows(face["indices"]).astype(np.int64) + start for face, start in zip(faces, starts, strict=False)]
    return Part(
        name=mesh.get("name", ""),
        points=_as_typed(np.concatenate(points)),
        normals=np.concatenate(normals).astype(float),
        triangles=np.concatenate(triangles),
        face=np.repeat(np.arange(len(faces)), list(map(len, triangles))),
    )


def _as_typed(single: np.ndarray) -> np.ndarray:
    """Double precision, with the round number that a designer typed wherever one gives this single number."""
    double = single.astype(float)
    scale = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(double), 1e-15))))
    rounded = np.round(double * scale) / scale
    return np.where(rounded.astype(np.float32) == single, rounded, double)
