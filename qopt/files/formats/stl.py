"""STL, binary or text. The names of text solids are regions."""

import re

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.limits import require_few
from qopt.files.scan import decode, floats

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def is_binary(data: bytes) -> bool:
    """Whether the length fits the count in the header. The header's text, even 'solid', says nothing."""
    return binary_count(data, len(data)) is not None


def binary_count(head: bytes, size: int) -> int | None:
    """The triangles in a file of this size that starts with `head`, if it is binary STL."""
    return _declared(head) if size == _HEADER + _FACET.itemsize * _declared(head) else None


def _declared(data: bytes) -> int:
    return int.from_bytes(data[80:_HEADER], "little")


def read_binary(data: bytes) -> Content:
    content, count = Content("STL binary"), _declared(data)
    held, spare = divmod(len(data) - _HEADER, _FACET.itemsize)
    if len(data) < _HEADER or held < count:
        raise ReadError(
            f"as binary STL it announces {count} triangles but has room for {max(held, 0)}, "
            "so it is truncated or not STL. Export or copy it again"
        )
    if held > count and data[_HEADER + _FACET.itemsize * count :].strip(b"\0"):
        if spare:
            raise ReadError(f"it has other data after the {count} triangles that it announces. Export it again")
        content.warnings.append(f"The header announces {count} triangles, but the file holds {held}. All are used.")
        count = held
    require_few(count)
    content.add(kinds.polygon(3), np.arange(3 * count).reshape(-1, 3))
    content.set_points(np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3))
    return content


def read_text(data: bytes) -> Content:
    content, points, count = Content("STL text"), [], 0
    _, *solids = re.split(r"(?im)^[^\S\n]*solid", decode(data))
    for solid in solids:
        name = re.split(r"(?i)\n|\bfacet\s+normal", solid, maxsplit=1)[0]
        body, closed, rest = solid[len(name) :].lower().replace("end solid", "endsolid").partition("endsolid")
        if not closed:
            raise TruncatedError("without 'endsolid'")
        if re.search(r"\bvertex\s", rest.partition("\n")[2]):
            raise ReadError("it has facets outside 'solid' and 'endsolid'")
        words = np.array(body.split(), dtype=object)
        vertices = np.flatnonzero(words == "vertex")
        sizes = np.diff(np.searchsorted(vertices, np.flatnonzero(words == "loop")), append=len(vertices))
        if sizes.sum() != len(vertices) or (sizes < 3).any():
            raise ReadError("a facet has fewer than three vertices, or lacks its 'outer loop'")
        points.append(floats(words[vertices[:, None] + np.arange(1, 4)].ravel().tolist()).reshape(-1, 3))
        content.add_polygons(count + np.arange(len(vertices)), sizes, content.tag(name))
        count += len(vertices)
    content.set_points(np.concatenate(points))
    return content
