"""A TOML file as editors on any system save it, and errors that name its entries."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qopt.errors import FileError, InputError, QoptError
from qopt.messages.text import plain

_MOST_BYTES = 10_000_000
_QUOTED_SHAPE = re.compile(r'\bshape[ \t]*=[ \t]*"[^"\n]*"')
_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")


def read_document(path: Path) -> dict[str, Any]:
    name = plain(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise FileError(f"Cannot read {name}: there is no such file. Check the path.") from None
    except OSError as error:
        raise FileError(f"Cannot read {name}: {(error.strerror or str(error)).lower()}.") from None
    if len(data) > _MOST_BYTES:
        raise FileError(f"{name} is larger than a scene's {_MOST_BYTES / 1e6:g} MB. Keep shapes in files of their own.")

    # Between double quotes, TOML would take the \b of "parts\board.stl" for a backspace.
    text = _QUOTED_SHAPE.sub(lambda found: _SEPARATOR.sub("/", found[0]), _decoded(data))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(
            f"Cannot read {name} as TOML: {error}. Write key = value on each line, with text in straight quotes and a "
            "point for decimals."
        ) from None


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


@contextmanager
def naming(entry: str) -> Iterator[None]:
    """Put the name of an entry in front of any error within."""
    try:
        yield
    except QoptError as error:
        raise type(error)(f"{plain(entry)}: {error}") from None


def require_keys(table: dict[str, Any], known: Collection[str], above: Collection[str] = ()) -> None:
    """Refuse any other key than those `known`. Those `above` belong to the top of the file."""
    for key in table:
        if key in known:
            continue
        if key in above:
            raise InputError(f"{key} belongs to the whole scene. Move it to the top of the file, above the tables.")
        nearest = difflib.get_close_matches(key.lower(), known, n=1)
        guess = f"Did you mean {nearest[0]}? " if nearest else ""
        raise InputError(f"Unknown key {key!r}. {guess}The keys here are {', '.join(known)}.")


def tables_of(document: dict[str, Any], kind: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each [[kind]] table, after the words that name it."""
    found = document.get(kind, [])
    tables = [found] if isinstance(found, dict) else found
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{kind} is a table. Write [[{kind}]] on a line of its own, and its keys below that.")
    for number, table in enumerate(tables, 1):
        name = table.get("name")
        yield f"{kind} {name!r}" if isinstance(name, str) else f"{kind} {number}", table


def typed(table: dict[str, Any], key: str, kind: type[Any], example: str, default: Any = None) -> Any:
    """The value of a key, if it has one of the right type."""
    if key in table and not isinstance(table[key], kind):
        raise InputError(f"{key} cannot be {table[key]!r}. Write it as in {key} = {example}.")
    return table.get(key, default)
