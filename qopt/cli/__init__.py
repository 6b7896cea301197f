"""The `qopt` command. Its modules import the numerical code only once a command runs."""

import atexit
import errno
import gc
import os
import re
import sys

from qopt.errors import QoptError

_NO_MEMORY = re.compile(
    "RESOURCE_EXHAUSTED|out of memory|bad_alloc|cannot allocate memory|can't start new thread|failed to map segment",
    re.IGNORECASE,
)
"""How XLA, C++, Python's threads and the loader of libraries say it."""


def _is_out_of_memory(error: Exception) -> bool:
    by_class = isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM
    return by_class or bool(_NO_MEMORY.search(str(error)))


def main() -> None:
    # Importing and tracing JAX make many small objects that live on; collecting them again and again takes a second.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)

    from qopt.cli.app import app
    from qopt.cli.terminal import complain

    # OpenBLAS's idle threads spin for a long while by default, on the cores that XLA needs next.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="qopt")
    except Exception as error:
        if os.environ.get("QOPT_DEBUG"):
            raise
        if isinstance(error, QoptError):
            complain("error", str(error))
        elif _is_out_of_memory(error):
            complain(
                "error",
                "Out of memory. Use a coarser mesh, or raise the limit that this process runs under. If qopt chose "
                "the mesh, set QOPT_MEMORY_GB to less than is free, and it plans within that.",
            )
        else:
            complain(
                "error",
                f"qopt failed unexpectedly ({type(error).__name__}: {error}). "
                "Set QOPT_DEBUG=1 to see where, and report it.",
            )
        sys.exit(1)
