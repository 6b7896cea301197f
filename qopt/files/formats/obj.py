"""Wavefront OBJ. Objects, groups and materials are regions."""

import re

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import data_lines, decode, floats, integers, may_be_cut

_FACE_COUNT = re.compile(r"(?im)^#\s*(?:faces:\s*(\d+)|(\d+) (?:faces|polygons|triangles))\s*$")


def read(data: bytes) -> Content:
    content, text = Content("OBJ"), decode(data)
    coordinates: list[str] = []
    corners: list[str] = []
    faces: list[tuple[int, int, int]] = []  # size, tag, and the number of vertices so far
    names: dict[str, list[str]] = {}
    tag, words = 0, [""]
    for line in data_lines(re.sub(r"\\[ \t]*\n", " ", text)):
        key, *words = line.split()
        key = key.lower()
        if key in ("v", "f", "fo") and len(words) < 3:
            raise ReadError(f"a '{key}' line has fewer than three entries; it may be truncated. Export it again")
        if key == "v":
            coordinates += words[:3]
        elif key in ("f", "fo"):
            corners += words
            faces.append((len(words), tag, len(coordinates) // 3))
        elif key in ("o", "g", "usemtl"):
            names[key] = words if key == "g" else [" ".join(words)]
            tag = content.tag(*(name for group in names.values() for name in group))
        elif key == "l":
            nodes = _absolute(words, np.array(len(coordinates) // 3))
            content.add(kinds.LINE, np.stack([nodes[:-1], nodes[1:]], axis=1))
        elif key == "surf":
            raise ReadError("it holds free-form (NURBS) surfaces. Export them as polygons, or as STEP")

    sizes, tags, seen = np.array(faces, dtype=int).reshape(-1, 3).T
    count = len(coordinates) // 3
    unfinished = bool(faces) and not text[-1].isspace() and words == corners[-sizes[-1] :]
    announced = sum(int(a or b) for a, b in _FACE_COUNT.findall(text))
    if unfinished and (words[-1].count("/") < words[0].count("/") or announced > len(faces)):
        raise TruncatedError("in the middle of its faces")
    nodes = _absolute(corners, np.repeat(seen, sizes))
    content.add_polygons(nodes, sizes, tags)
    content.set_points(floats(coordinates).reshape(-1, 3), 1 + np.arange(count))

    unused = count - len(np.unique(nodes))
    if announced > len(faces):
        content.sign_of_cut = f"it announces {announced} faces but holds {len(faces)}"
    elif unused:
        content.sign_of_cut = f"no face uses {unused} of its {count} vertices"
    elif unfinished:
        content.sign_of_cut = may_be_cut(data, count)
    return content


def _absolute(words: list[str], seen: np.ndarray) -> np.ndarray:
    """Vertex numbers from 'v/vt/vn' entries. Negative ones count back from the latest vertex."""
    numbers = integers([word.partition("/")[0] for word in words])
    return np.where(numbers < 0, seen + numbers + 1, numbers)
