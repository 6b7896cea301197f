"""What a KiCad board says of itself: its version, its layers, its stack-up and its rules."""

import json
import re
from contextlib import suppress
from pathlib import Path

from qopt.files.boards.limits import MOST_BYTES, MOST_LAYERS, length, require_at_most
from qopt.files.boards.sexpr import Node
from qopt.files.boards.stack import Sheet
from qopt.files.content import ReadError

NEWER = "KiCad after 10"
_LAST_FORMATS = {4: 4, 5: 20171130, 6: 20211014, 7: 20221018, 8: 20240108, 9: 20241229, 10: 20260206}


def format_of(version: int) -> str:
    return next((f"KiCad {major}" for major, last in _LAST_FORMATS.items() if version <= last), NEWER)


def copper_layers(board: Node, version: int) -> list[str]:
    """Their names in the file, top down. Up to KiCad 5 these are whatever the user called them."""
    rows = board.get("layers").nodes
    if version <= _LAST_FORMATS[5]:
        rows = [row for row in rows if row[2] != "user" and int(row[0]) < 32]
        names = [row[1] for row in sorted(rows, key=lambda row: int(row[0]), reverse=version < 4)]
    else:
        names = [row[1] for row in rows if re.fullmatch(r"(F|B|In\d\d?)\.Cu", row[1])]
        names.sort(key=lambda name: {"F": 0, "B": 100}[name[0]] if name[0] in "FB" else int(name[2:-3]))
    if len(set(names)) < max(len(names), 2):
        raise ReadError("its list of layers lacks a copper layer. Open it in KiCad and save it again")
    require_at_most(len(names), MOST_LAYERS, "copper layers")
    return names


def sheets_of(board: Node) -> list[Sheet]:
    sheets = []
    for layer in board.get("setup").get("stackup").all("layer"):
        # The word `addsublayer` starts another sheet of the same dielectric.
        parts = [Node()]
        for item in layer:
            if item in ("addsublayer", ["addsublayer"]):
                parts.append(Node())
            parts[-1].append(item)
        for part in parts:
            keys = ("thickness", "epsilon_r", "loss_tangent")
            numbers = [part.number(key) if part.word(key) else None for key in keys]
            if layer.word("type") == "copper" or layer[1].endswith(".Cu"):
                sheets.append(Sheet("copper", *numbers))
            elif layer[1].endswith(".Mask"):
                sheets.append(Sheet("mask", *numbers))
            elif layer[1].startswith("dielectric"):
                sheets.append(Sheet("dielectric", *numbers))
    return sheets


def least_feature(board: Node, path: Path) -> float | None:
    """Up to KiCad 5 the rules are in the board, and since then in the project beside it."""
    limits = [board.get("setup").number(name) for name in ("trace_min", "trace_clearance")]
    project = path.with_suffix(".kicad_pro")
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError, ReadError):
        if not any(limits) and project.is_file() and project.stat().st_size < MOST_BYTES:
            rules = json.loads(project.read_bytes())["board"]["design_settings"]["rules"]
            limits = [length(rules[name]) for name in ("min_track_width", "min_clearance")]
    return min((limit for limit in limits if limit > 0), default=None)
