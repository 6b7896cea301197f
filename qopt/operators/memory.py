"""How much memory a mesh needs, and how much there is."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from qopt.checks import positive
from qopt.errors import MeshError, TooLargeError
from qopt.geometry.mesh import Mesh
from qopt.operators.basis import count_unknowns
from qopt.tracing import padded_size

_MATRICES = {False: 8, True: 12}
"""Dense real matrices alive at the peak, without and with the coupling of J to M."""

_OVERHEAD = 0.8e9


def memory_needed(unknowns: int, coupled: bool) -> float:
    """Bytes, at the peak of a bound."""
    return _OVERHEAD + 8 * _MATRICES[coupled] * float(padded_size(unknowns)) ** 2


def memory_available() -> float:
    """Bytes that this process may hold: QOPT_MEMORY_GB if set, else what the machine or container has free."""
    if "QOPT_MEMORY_GB" in os.environ:
        return 1e9 * positive("QOPT_MEMORY_GB", os.environ["QOPT_MEMORY_GB"])
    limits = [psutil.virtual_memory().available + min(psutil.Process().memory_info().rss, _OVERHEAD)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return float(min(limits))


def fits(unknowns: int, coupled: bool) -> bool:
    return memory_needed(unknowns, coupled) <= memory_available()


def require_memory(mesh: Mesh, order: int, coupled: bool) -> None:
    unknowns = count_unknowns(mesh, order)
    if not unknowns:
        raise MeshError(
            "No two faces share an edge, so no current can flow. Weld the mesh (qopt.load does) or refine it."
        )
    if not fits(unknowns, coupled):
        raise TooLargeError(
            f"{unknowns:,} unknowns need about {memory_needed(unknowns, coupled) / 1e9:,.1f} GB of memory, and "
            f"{memory_available() / 1e9:.1f} GB is available. Use a coarser mesh, or let qopt make one: leave out "
            "--as-meshed (as_meshed=True in Python)."
        )
