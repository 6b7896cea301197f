"""Split NASTRAN bulk data into cards, whether its fields are short, long or free."""

import re
from collections.abc import Iterator
from pathlib import Path

from qopt.files.content import ReadError, tidied
from qopt.files.scan import decode, normalised, number

_INCLUDE = re.compile(r"""(?im)^[ \t]*include[ \t]+(?:'([^']*)'|"([^"]*)"|(\S+)).*""")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d+$)")


def with_includes(text: str, path: Path, parents: tuple[Path, ...] = ()) -> str:
    """The text with each INCLUDE statement replaced by the file that it names."""

    def included(match: re.Match[str]) -> str:
        name = re.sub(r"\s*\n\s*", "", match[1] or match[2] or match[3] or "").replace("\\", "/")
        chain = (*parents, path.resolve())
        # NASTRAN looks beside the main file; preprocessors write paths from the including one.
        places = [folder / name for folder in (path.parent, chain[0].parent)]
        file = next((place for place in places if place.is_file()), None)
        if file is None:
            raise ReadError(f"it includes {tidied(name)!r}, which is missing. Put that file beside it")
        if file.resolve() in chain:
            raise ReadError(f"{tidied(name)!r} includes itself")
        return with_includes(decode(normalised(file.read_bytes())), file, chain)

    return _INCLUDE.sub(included, text)


def cards(text: str) -> list[list[str]]:
    """Each card as its name and its data fields, with continuation lines joined."""
    found: list[list[str]] = []
    waiting: dict[str, list[str]] = {}
    strays: dict[str, tuple[list[str], str]] = {}
    card: list[str] = []
    expected = ""
    lines = list(_lines(text))
    markers = {marker for _, _, marker in lines}
    for head, fields, marker in lines:
        label = head[1:].strip()
        if head and head[0] not in "+*":
            if head.startswith("="):
                raise ReadError("it uses NASTRAN's replication cards (=). Export it with every card written out")
            card = [head.rstrip("* ")]
            found.append(card)
        elif label and label != expected:  # a labelled continuation may stand anywhere
            if label in waiting:
                card = waiting[label]
            elif label in markers:
                strays[label] = fields, marker
                continue
        card += fields
        expected = marker
        if marker:
            waiting[marker] = card
    for label, card in waiting.items():
        while label in strays:
            fields, label = strays.pop(label)
            card += fields
    return found


def _lines(text: str) -> Iterator[tuple[str, list[str], str]]:
    """The first field, the data fields and the continuation label of each line."""
    for raw in text.upper().split("\n"):
        line = raw.partition("$")[0].rstrip()
        if not line:
            continue
        if "," in line[:72]:
            head, *fields = (field.strip() for field in line.split(","))
            count = 4 if "*" in head else 8
            labelled = len(fields) == count + 1 and not re.match(r"[-.\d]", fields[-1])
            marker = fields.pop() if labelled else ""
            fields += [""] * (-len(fields) % count if fields else count)
        else:
            line = line.expandtabs(8)
            head, marker = line[:8].strip(), line[72:80].strip()
            width = 16 if "*" in head else 8
            fields = [line[i : i + width].strip() for i in range(8, 72, width)]
        yield head, fields, marker.lstrip("+*").strip()


def real(field: str) -> float:
    """A real field: blank for zero, and 1.5-3 for 1.5e-3."""
    try:
        return float(field or 0)
    except ValueError:
        return number(_BARE_EXPONENT.sub("E", field))
