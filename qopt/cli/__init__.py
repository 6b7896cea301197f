"""The `qopt` command. Its modules import the numerical code only once a command runs."""

import atexit
import gc
import os
import sys

from qopt.errors import QoptError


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
        elif isinstance(error, MemoryError):
            complain(
                "error",
                "Out of memory. Use a coarser mesh or a looser --tol, or set QOPT_MEMORY_GB to what is free.",
            )
        else:
            complain(
                "error",
                f"qopt failed unexpectedly ({type(error).__name__}: {error}). "
                "Set QOPT_DEBUG=1 to see where, and report it.",
            )
        sys.exit(1)
