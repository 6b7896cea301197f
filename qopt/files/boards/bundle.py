"""The Gerber, drill and job files in a folder or a zip archive. Nothing is unpacked to disk."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal, NamedTuple

from qopt.files.boards.limits import MOST_BYTES, MOST_FILES, require_at_most
from qopt.files.content import ReadError, TruncatedError, tidied
from qopt.files.scan import decode, normalised

Kind = Literal["gerber", "drill", "job"]

HEAD = 20_000
"""The bytes by which a file is told."""
_DEEPEST_FOLDER = 2
_SIGNATURES: dict[Kind, str] = {
    "job": r'\A\s*\{\s*"(Header|GeneralSpecs|Overall)"|%TF\.FileFunction,JobInfo',
    "gerber": r"%\s*FS[LTD]?[AI]\w*\*|\A\s*G04[^*]*\*\s*[%GD]",
    "drill": r"(?m)^[ %]*M48 *$|^T\d[FS\d]*+C[\d.]++[FS\d]*+ *$|^;.*Holesize +\d+\. =",
}
_GERBER_SUFFIX = r"\.(gbr|ger|g[tb]l|g\d\d?)"
_REPORTS = (".log", ".rep", ".drr", ".rpt", ".fdl", ".md", ".py", ".html")


class Entry(NamedTuple):
    path: PurePosixPath
    size: int
    open: Callable[[], IO[Any]]


class File(NamedTuple):
    name: str
    kind: Kind
    text: str


def kind_of(entry: Entry) -> Kind | None:
    if entry.path.suffix.lower() in _REPORTS:
        return None
    with entry.open() as stream:
        head = decode(normalised(stream.read(HEAD)))
    if "\0" in head.strip("\0"):
        return None
    return next((kind for kind, signature in _SIGNATURES.items() if re.search(signature, head)), None)


@contextmanager
def entries(path: Path) -> Iterator[list[Entry]]:
    """The files in an archive, or in a folder and those just below it. Hidden ones are left out."""
    if path.is_dir():
        yield list(_walk(path))
        return
    try:
        with zipfile.ZipFile(path) as archive:
            require_at_most(len(archive.infolist()), MOST_FILES, "files")
            items = [item for item in archive.infolist() if not item.filename.endswith("/")]
            # Other methods unpack without a bound on their memory.
            if any(item.compress_type > zipfile.ZIP_DEFLATED or item.flag_bits & 1 for item in items):
                raise ReadError("it is encrypted, or compressed in an unusual way. Unpack it, and give the folder")
            names = [PurePosixPath(item.filename.replace("\\", "/")) for item in items]
            yield [
                Entry(name, item.file_size, partial(archive.open, item))
                for name, item in zip(names, items, strict=True)
                if not name.name.startswith(".")
            ]
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeDecodeError):
        raise TruncatedError("within its compressed data") from None


def _walk(root: Path) -> Iterator[Entry]:
    count = 0
    for folder, below, names in os.walk(root):
        inner = Path(folder).relative_to(root)
        below[:] = sorted(name for name in below if not name.startswith(".") and len(inner.parts) < _DEEPEST_FOLDER)
        count += len(names) + len(below)
        if count > MOST_FILES:
            raise ReadError(
                f"it holds more than the limit of {MOST_FILES:,} files. Give the folder of the Gerber files"
            )
        for path in (Path(folder, name) for name in sorted(names) if not name.startswith(".")):
            if path.is_file():
                yield Entry(PurePosixPath(*inner.parts, path.name), path.stat().st_size, partial(path.open, "rb"))


def files_in(path: Path, warnings: list[str]) -> list[File]:
    """Of each kind, the files that lie highest. Those further down are as a rule of other revisions."""
    with entries(path) as found:
        known: list[tuple[Entry, Kind]] = []
        for entry in found:
            if kind := kind_of(entry):
                known.append((entry, kind))
            elif re.fullmatch(_GERBER_SUFFIX, entry.path.suffix.lower()):
                known.append((entry, "gerber"))  # it is refused if it turns out to be needed
            elif entry.path.suffix.lower() in (".drl", ".xln", ".gbrjob"):
                warnings.append(f"Left out {tidied(entry.path.name)}, which is empty, damaged or of an unknown format.")
        if not any(kind == "gerber" for _, kind in known):
            boards = [tidied(str(entry.path)) for entry in found if entry.path.suffix.lower() == ".kicad_pcb"]
            verb = "Give" if path.is_dir() else "Unpack it, and give"
            remedy = f"{verb} {boards[0]} itself" if boards else "Give a .kicad_pcb file, or plot the board as Gerber"
            raise ReadError(f"it holds no Gerber files. {remedy}")
        top = {kind: min(len(e.path.parts) for e, other in known if other == kind) for _, kind in known}
        known = [(entry, kind) for entry, kind in known if len(entry.path.parts) == top[kind]]
        require_at_most(sum(entry.size for entry, _ in known), MOST_BYTES, "bytes")
        files = []
        for entry, kind in known:
            with entry.open() as stream:
                text = decode(normalised(stream.read(entry.size))).strip("\0")
            files.append(File(tidied(entry.path.name, 255), kind, text))
        return files


@contextmanager
def within(file: File) -> Iterator[None]:
    """Name the file in what goes wrong."""
    try:
        yield
    except ReadError as error:
        raise ReadError(f"in {file.name}, {error}") from None
    except (ValueError, LookupError, ArithmeticError, TypeError, AttributeError, RecursionError) as error:
        raise ReadError(f"{file.name} is damaged, or not a valid {file.kind} file. Export it again") from error
