"""The largest input that is read."""

from qopt.files.content import ReadError

MOST_TRIANGLES = 5_000_000
MOST_BYTES = 1_500_000_000
"""Text STL, the wordiest format, takes about this for the most triangles."""

_REMEDY = "Export it with a coarser tolerance or without its small parts; fine detail does not change the bound"


def require_few(triangles: int) -> None:
    """Refuse more triangles than can be read and repaired in about a minute."""
    if triangles > MOST_TRIANGLES:
        raise ReadError(f"it holds {triangles:,} triangles, and the limit is {MOST_TRIANGLES:,}. {_REMEDY}")


def require_small(size: int) -> None:
    """Refuse more bytes than any file within the limit on triangles has."""
    if size > MOST_BYTES:
        raise ReadError(f"it holds more than the limit of {MOST_BYTES / 1e9:g} GB. {_REMEDY}")
