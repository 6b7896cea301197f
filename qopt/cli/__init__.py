"""The `qopt` command. Its modules import the numerical code only once a command runs."""

import atexit
import gc
import os
import sys
from pathlib import Path

from qopt.errors import QoptError


def _keep_compiled_code() -> None:
    """Point JAX's compilation cache at the user's cache folder, unless it is set or cannot be written."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qopt"
        if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            if os.access(folder, os.W_OK):
                os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    except (OSError, RuntimeError):
        return
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def main() -> None:
    from qopt.cli.app import app
    from qopt.cli.terminal import complain

    _keep_compiled_code()
    # Importing and tracing JAX make many small objects that live on; collecting them again and again takes a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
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
