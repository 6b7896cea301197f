"""Writing a set of files into a folder, so that a failure leaves what was there before."""

import errno
import json
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qopt.disk.atomic import replacing
from qopt.errors import FileError
from qopt.messages.text import plain
from qopt.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
STAMP = f"qopt {__version__}, format version {FORMAT_VERSION}"

Writer = Callable[[Path], object]


_DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True)
class Picture:
    """A writer of a PNG file, without which the other files are still worth having."""

    draw: Callable[[], "Figure"]
    dpi: int

    def __call__(self, path: Path) -> None:
        self.draw().savefig(path, dpi=self.dpi, metadata={"Software": STAMP})


def write_all(folder: str | os.PathLike[str], writers: Mapping[str, Writer]) -> list[Path]:
    """No file takes its place until all have been written. Returns those that were.

    A picture that fails for any cause but a full disk is left out with a logged warning, and an older picture of
    its name, which would show another result, is removed.
    """
    written, failed = [], []
    with ExitStack() as stack:
        for name, write in writers.items():
            target = Path(folder, name)
            try:
                with ExitStack() as attempt:
                    if target.is_dir():
                        raise FileError(f"Cannot write {target}: it is a folder. Move it away.")
                    write(attempt.enter_context(replacing(target)))
                    stack.push(attempt.pop_all())
                written.append(target)
            except Exception as error:
                if not isinstance(write, Picture) or _is_disk_full(error):
                    raise
                failed.append((target, error))
    for target, cause in failed:
        with suppress(OSError):
            target.unlink()
        reason = plain(" ".join(f"{type(cause).__name__}: {cause}".split()))[:300]
        logging.getLogger("qopt").warning(
            "warning: Could not draw %s (%s). The results are saved. Check that Matplotlib works.", target.name, reason
        )
    return written


def _is_disk_full(error: Exception) -> bool:
    return any(getattr(cause, "errno", None) in _DISK_FULL for cause in (error, error.__context__))


def stamped(kind: str, data: Mapping[str, Any]) -> str:
    """JSON text that says what it is."""
    return json.dumps(
        {"format": f"qopt-{kind}", "format_version": FORMAT_VERSION, "qopt_version": __version__, **data},
        indent=2,
        allow_nan=False,
    )


def as_json(kind: str, data: Mapping[str, Any]) -> Writer:
    return lambda path: path.write_text(stamped(kind, data) + "\n", encoding="utf-8")


def as_csv(columns: Mapping[str, Sequence[float] | Any]) -> Writer:
    rows = [",".join(f"{value:.10g}" for value in row) for row in zip(*columns.values(), strict=True)]
    return lambda path: path.write_text("\n".join([f"# {STAMP}", ",".join(columns), *rows, ""]), encoding="utf-8")


def as_png(draw: Callable[[], "Figure"], dpi: int = 130) -> Writer:
    return Picture(draw, dpi)
