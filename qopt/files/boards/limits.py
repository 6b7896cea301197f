"""The largest board that is read."""

from qopt.files.content import ReadError

MOST_BYTES = 100_000_000
"""Of one file, and of all that are unpacked from an archive."""
MOST_FILES = 1000
MOST_DEPTH = 50
MOST_LISTS = 3_000_000
MOST_SHAPES = 500_000
MOST_CORNERS = 5_000_000
MOST_LAYERS = 32
MOST_LENGTH = 1e5
"""In mm."""

_REMEDY = "Give a copy of the board without the parts that lie far from the antenna"


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ReadError(f"it holds {count:,} {what}, and the limit is {limit:,}. {_REMEDY}")


def length(number: str | float) -> float:
    """A number that can be a length on a board."""
    value = float(number)
    if not abs(value) <= MOST_LENGTH:
        raise ReadError(f"it holds the number {value:g}, which fits no board; it may be damaged. Export it again")
    return value
