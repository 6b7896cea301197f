"""Geomview's OFF in text form, with or without colours and normals."""

import re

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import data_lines, decode, floats, integers, may_be_cut


def read(data: bytes) -> Content:
    content = Content("OFF")
    first, *lines = data_lines(decode(data))
    prefix, _, rest = first.partition("OFF")
    if re.search("4|n", prefix) or "BINARY" in rest:
        raise ReadError("it is a binary or n-dimensional OFF file. Export it as plain text OFF")
    rows = [line.split() for line in ([rest] if rest.strip() else []) + lines]
    points, count = integers(rows[0][:2]).tolist()
    vertices, faces = rows[1 : 1 + points], rows[1 + points :]
    if len(vertices) < points or len(faces) < count:
        raise TruncatedError(f"before the {points} vertices and {count} faces that it announces")
    if any(len(row) > 3 for row in faces[count:]):
        raise ReadError(f"it holds more than the {count} faces that it announces. Correct the header")
    faces = faces[:count]
    sizes = integers([row[0] for row in faces])
    nodes = [word for row, size in zip(faces, sizes.tolist(), strict=True) for word in row[1 : 1 + size]]
    if len(nodes) != sizes.sum() or any(len(row) < 3 for row in vertices):
        raise TruncatedError("a line before all of its numbers")
    content.add_polygons(integers(nodes), sizes)
    content.set_points(np.reshape(floats([word for row in vertices for word in row[:3]]), (-1, 3)))
    content.sign_of_cut = may_be_cut(data, points)
    return content
