"""The largest input that is read."""

import re

from qopt.files.content import ReadError

MOST_TRIANGLES = 5_000_000
MOST_BYTES = 1_500_000_000
"""Text STL, the wordiest format, takes about this for the most triangles."""

_FACE_MARKS = {"STL": b"endfacet", "OBJ": b"\nf "}
_REMEDY = "Export it with a coarser tolerance or without its small parts; fine detail does not change the bound"


def require_few(triangles: int) -> None:
    """Refuse more triangles than can be read and repaired in about a minute."""
    if triangles > MOST_TRIANGLES:
        raise ReadError(f"it holds {triangles:,} triangles, and the limit is {MOST_TRIANGLES:,}. {_REMEDY}")


def announced_faces(kind: str, data: bytes) -> int:
    """The faces in a file of this format, where its header or a quick count tells. Otherwise 0."""
    if kind in _FACE_MARKS:
        return data.count(_FACE_MARKS[kind]) if len(data) > 8 * MOST_TRIANGLES else 0
    header = re.search(rb"\nelement face (\d{1,18})\s", data[:10_000]) if kind == "PLY" else None
    return int(header[1]) if header and int(header[1]) < len(data) else 0  # beyond that, the file is damaged


def require_small(size: int) -> None:
    """Refuse more bytes than any file within the limit on triangles has."""
    if size > MOST_BYTES:
        raise ReadError(f"it holds more than the limit of {MOST_BYTES / 1e9:g} GB. {_REMEDY}")
