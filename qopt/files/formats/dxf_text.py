"""Mend the liberties that scripts take with the text of DXF, which ezdxf would refuse or misread."""

import re
from itertools import pairwise

_MARKERS = {b"LWPOLYLINE": b"AcDbPolyline", b"SPLINE": b"AcDbSpline"}
_Tags = list[tuple[bytes, bytes]]


def conforming(data: bytes) -> bytes:
    """The text without padding, and with decimal points, subclass markers and a version that fits its entities."""
    return _with_version(_with_markers(_with_decimal_points(_without_padding(data))))


def _without_padding(data: bytes) -> bytes:
    """Lines hold a group code and its value in turn. A value may be empty, but a code may not."""
    lines = (line.strip() for line in data.split(b"\n"))
    return b"".join(b"%b\n%b\n" % (code, next(lines, b"")) for code in lines if code)


def _with_decimal_points(data: bytes) -> bytes:
    return re.sub(rb"(?m)^([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)$", rb"\1.\2", data)


def _with_version(data: bytes) -> bytes:
    """In a file of release 12, or of none, ezdxf skips what follows a subclass marker."""
    if not re.search(rb"\n(LWPOLYLINE|SPLINE|ELLIPSE|HATCH)\n", data):
        return data
    if b"$ACADVER" in data:
        return re.sub(rb"(\$ACADVER\s+1\s+)AC100\d", rb"\1AC1015", data, count=1)
    version = b"9\n$ACADVER\n1\nAC1015\n"
    header = re.search(rb"SECTION\s+2\s+HEADER\n", data)
    if header:
        return data[: header.end()] + version + data[header.end() :]
    return b"0\nSECTION\n2\nHEADER\n%b0\nENDSEC\n%b" % (version, data)


def _with_markers(data: bytes) -> bytes:
    if all(data.count(b"\n" + name) <= data.count(marker) for name, marker in _MARKERS.items()):
        return data
    lines = data.split(b"\n")
    tags = list(zip(lines[::2], lines[1::2], strict=False))
    starts = [i for i, (code, _) in enumerate(tags) if code == b"0"]
    entities = (_marked(tags[start:end]) for start, end in pairwise([*starts, len(tags)]))
    return b"".join(b"%b\n%b\n" % tag for entity in entities for tag in entity)


def _marked(tags: _Tags) -> _Tags:
    """The tags of one entity, with its subclass markers (group 100)."""
    marker = _MARKERS.get(tags[0][1])
    if marker is None or (b"100", marker) in tags:
        return tags
    common = [tag for tag in tags if tag[0] in (b"6", b"8", b"60", b"67")]  # line type, layer, invisible, paper
    own = [tag for tag in tags[1:] if tag[0] != b"100" and tag not in common]
    return [tags[0], (b"100", b"AcDbEntity"), *common, (b"100", marker), *own]
