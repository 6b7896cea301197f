"""STL, binary or text. The names of text solids are regions."""

import codecs
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.limits import require_few
from qopt.files.scan import decode, floats

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_PIECE = 2**20
_LINE_START = re.compile(rb"(?m)^(?:[^\S\n]|\xef\xbb\xbf)*\Z")
_END_OF_NAME = re.compile(rb"\n|\bfacet\s+normal")
_END_OF_FACET = re.compile(rb"endfacet")
_END_OF_SOLID = re.compile(rb"end ?solid")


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
    content, points, count = Content("STL text"), [np.zeros((0, 3))], 0
    for name, body in _solids(data):
        tag = content.tag(decode(name))
        for piece in _pieces(body):
            corners, sizes = _facets(piece.replace(codecs.BOM_UTF8, b"").split())
            content.add_polygons(count + np.arange(len(corners)), sizes, tag)
            points.append(corners)
            count += len(corners)
    content.set_points(np.concatenate(points))
    return content


def _solids(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    """The name of each solid, and its facets in lower case."""
    lower = data.lower()
    words = (match.start() for match in re.finditer(b"solid", lower))
    starts = [start for start in words if _LINE_START.search(lower, max(start - 200, 0), start)]
    for start, stop in pairwise([*starts, len(data)]):
        name = _END_OF_NAME.search(lower, start, stop)
        end = _END_OF_SOLID.search(lower, name.start(), stop) if name else None
        if not name or not end:
            raise TruncatedError("without 'endsolid'")
        if re.search(rb"\bvertex\s", lower[end.end() : stop].partition(b"\n")[2]):
            raise ReadError("it has facets outside 'solid' and 'endsolid'")
        yield data[start + len(b"solid") : name.start()], memoryview(lower)[name.start() : end.start()]


def _pieces(body: memoryview) -> Iterator[bytes]:
    """The text in pieces of whole facets, since the words of a large file would not fit in memory together."""
    start = 0
    while start < len(body):
        cut = _END_OF_FACET.search(body, start + _PIECE)
        stop = cut.end() if cut else len(body)
        yield bytes(body[start:stop])
        start = stop


def _facets(text: list[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """The corners (n, 3) in these words, and how many of them each facet has."""
    words = np.array(text, dtype=object)
    vertices = np.flatnonzero(words == b"vertex")
    sizes = np.diff(np.searchsorted(vertices, np.flatnonzero(words == b"loop")), append=len(vertices))
    if sizes.sum() != len(vertices) or (sizes < 3).any():
        raise ReadError("a facet has fewer than three vertices, or lacks its 'outer loop'")
    return floats(words[vertices[:, None] + np.arange(1, 4)].ravel().tolist()).reshape(-1, 3), sizes
