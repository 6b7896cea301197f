"""How long work will take, roughly, and saying so before the long kind begins.

The rates are those of two x86-64 cores of about 2.5 GHz. A machine of today may be three times quicker.
"""

from qopt.messages import progress

_LONG = 60.0
"""Seconds from which work is announced."""


def seconds_to_solve(unknowns: int, coupled: bool) -> float:
    """One mesh. Near pairs grow as N, the other pairs and the iteration as N², and the factorisations as N³."""
    n = unknowns / 1000
    return (1.5 * n + 0.35 * n**2 + 0.025 * n**3) * (1 if coupled else 0.6)


def seconds_to_remesh(faces: int) -> float:
    """That includes the search for intersections."""
    return 3 + faces / 3500


def duration(seconds: float) -> str:
    """Words such as "about 20 s" or "about 3 minutes"."""
    if seconds < 90:
        return f"about {max(5, 5 * round(seconds / 5))} s"
    return f"about {seconds / 60:.0f} minutes" if seconds < 7200 else f"about {seconds / 3600:.0f} hours"


def announce_if_long(work: str, seconds: float, remedy: str) -> None:
    if seconds >= _LONG:
        progress.announce(f"{work} will take {duration(seconds)}. {remedy}".strip())
