"""How much memory a mesh needs, and how much there is."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from qopt.errors import MeshError, TooLargeError
from qopt.geometry.mesh import Mesh
from qopt.inputs.checks import positive
from qopt.operators.basis import count_unknowns
from qopt.runtime.threads import cores
from qopt.runtime.tracing import padded_size

_MATRICES = {False: 5, True: 6.5}
"""Dense real matrices alive at the peak, without and with the coupling of J to M."""

_OVERHEAD = 0.8e9

_UNFILLED_ADDRESSES = 0.5e9, 0.45e9
_UNFILLED_DATA = 0.0, 0.1e9
"""What a solve maps and never fills: bytes for the libraries, and for the stacks and heaps of each core's threads."""


def memory_needed(unknowns: int, coupled: bool, more_matrices: int = 0) -> float:
    """Bytes, at the peak of a bound."""
    return _OVERHEAD + 8 * (_MATRICES[coupled] + more_matrices) * float(padded_size(unknowns)) ** 2


_held_to: list[float] = []
"""Limits in bytes that something other than the operating system enforces on this process."""


@contextmanager
def held_to(limit: float) -> Iterator[None]:
    """Plan with at most this many bytes within the block, on any thread."""
    _held_to.append(limit)
    try:
        yield
    finally:
        _held_to.remove(limit)


def memory_available() -> float:
    """Bytes that this process may hold: QOPT_MEMORY_GB if set, else what its machine, limits and worker leave it."""
    if "QOPT_MEMORY_GB" in os.environ:
        return 1e9 * positive("QOPT_MEMORY_GB", os.environ["QOPT_MEMORY_GB"])
    free = min(psutil.virtual_memory().available, free_in_cgroups())
    already_held = min(psutil.Process().memory_info().rss, _OVERHEAD)
    return float(min([free + already_held, within_rlimits(), *_held_to]))


def within_rlimits() -> float:
    """The bytes that a solve may hold under `ulimit -v` and `ulimit -d`, which also count what is only mapped."""
    if sys.platform != "linux":  # other systems lack these limits, or do not apply them to large arrays
        return math.inf
    process = psutil.Process()
    usage, room = process.memory_info(), math.inf
    for kind, used, (fixed, per_core) in (
        (psutil.RLIMIT_AS, usage.vms, _UNFILLED_ADDRESSES),
        (psutil.RLIMIT_DATA, usage.data, _UNFILLED_DATA),
    ):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            # Threads share their heaps where there is no room for more, so many cores do not rule out a small mesh.
            unfilled = fixed + min(per_core * cores(), limit / 3)
            room = min(room, limit - max(unfilled, used - _OVERHEAD))
    return max(room, 0)


def free_in_cgroups(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> float:
    """The least bytes that are free in this process's cgroup, or in any that it is nested in."""
    groups = [root, root / "memory"]  # A container sees its own group at the root.
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups += [root / controllers / folder for folder in (own, *own.parents)]
    return min(map(_free_in, groups))


def _free_in(group: Path) -> float:
    """A group's limit less what its processes hold. Cached files do not count, since they give way."""
    limit, usage = math.inf, {}
    for name in ("memory.max", "memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int((group / name).read_text())
    with suppress(OSError, ValueError):
        usage = {name: int(size) for name, size in map(str.split, (group / "memory.stat").read_text().splitlines())}
    limit = min(limit, usage.get("hierarchical_memory_limit", math.inf))
    held = sum(usage.get(name, 0) for name in ("anon", "total_rss")) + usage.get("total_shmem", usage.get("shmem", 0))
    return max(limit - held, 0)


def fits(unknowns: int, coupled: bool, more_matrices: int = 0) -> bool:
    return memory_needed(unknowns, coupled, more_matrices) <= memory_available()


_COARSER = "Use a coarser mesh, or let qopt make one: leave out --as-meshed (as_meshed=True in Python)."


def require_room(unknowns: int, coupled: bool, remedy: str = _COARSER) -> None:
    if not fits(unknowns, coupled):
        if (available := memory_available()) < memory_needed(1, coupled):
            remedy = "No mesh fits in that. Free some memory, or raise the limit that this process runs under."
        raise TooLargeError(
            f"{unknowns:,} unknowns need about {memory_needed(unknowns, coupled) / 1e9:,.2f} GB of memory, and "
            f"{available / 1e9:.2f} GB is available. {remedy}"
        )


def require_memory(mesh: Mesh, order: int, coupled: bool) -> None:
    if not (unknowns := count_unknowns(mesh, order)):
        raise MeshError(
            "No two faces share an edge, so no current can flow. Weld the mesh (qopt.load does) or refine it."
        )
    require_room(unknowns, coupled)
