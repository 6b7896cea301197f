"""Run an outside mesher in a process of its own: it may print, keep global state, crash or never return."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from qopt.files.content import ReadError, tidied
from qopt.files.scan import decode
from qopt.messages import progress

_WALL_TIME_FACTOR = 10
"""A process that gets little of the processor is stopped after this many times its allowance on the clock."""


def run_script(script: Path, data: bytes, suffixes: tuple[str, str], *options: str, tool: str, seconds: float) -> bytes:
    """What `script SOURCE TARGET OPTIONS` writes for a source with this content.

    The allowance is in processor seconds, so that the outcome does not depend on how busy the machine is.
    A script that fails exits with 1, and gives the reason in its last line on stderr.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, target, log = (Path(folder, "shape" + suffix) for suffix in (*suffixes, ".log"))
        source.write_bytes(data)
        command = [sys.executable, "-P", str(script), str(source), str(target), *options]
        with log.open("wb") as errors:
            child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=errors)
        try:
            finished = _wait(child, seconds, f"Meshing with {tool}")
        finally:
            child.kill()
            child.wait()
        if not finished:
            raise ReadError(f"{tool} did not mesh it within {seconds:.0f} s. Simplify it, or export a mesh")
        if child.returncode:
            reason = tidied(decode(log.read_bytes()).strip().rpartition("\n")[2], 300).replace(str(source), "it")
            raise ReadError(reason if child.returncode == 1 and reason else f"{tool} crashed on it. Export a mesh")
        return target.read_bytes()


def _wait(child: subprocess.Popen[bytes], seconds: float, task: str) -> bool:
    """Whether the process ends within its allowance."""
    latest = time.monotonic() + _WALL_TIME_FACTOR * seconds
    while _processor_seconds(child) < seconds and time.monotonic() < latest:
        progress.report(task)
        with suppress(subprocess.TimeoutExpired):
            child.wait(0.5)
            return True
    return False


def _processor_seconds(child: subprocess.Popen[bytes]) -> float:
    """The time used so far. On Windows the interpreter of a virtual environment is a child of its launcher."""
    try:
        process = psutil.Process(child.pid)
        return sum(sum(member.cpu_times()[:2]) for member in (process, *process.children()))
    except psutil.Error:
        return 0.0
