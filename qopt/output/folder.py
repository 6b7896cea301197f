"""Writing a set of files into a folder, so that a failure leaves what was there before."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qopt.atomic import replacing
from qopt.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
STAMP = f"qopt {__version__}, format version {FORMAT_VERSION}"

Writer = Callable[[Path], object]


def write_all(folder: str | os.PathLike[str], writers: Mapping[str, Writer]) -> list[Path]:
    """No file takes its place until all have been written."""
    with ExitStack() as stack:
        for name, write in writers.items():
            write(stack.enter_context(replacing(Path(folder, name))))
    return [Path(folder, name) for name in writers]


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


def as_png(draw: Callable[[], "Figure"]) -> Writer:
    return lambda path: draw().savefig(path, dpi=130, metadata={"Software": STAMP})
