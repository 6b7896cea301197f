"""What the text of a STEP file tells and its tessellation does not."""

import re
from collections import defaultdict

_SOLID = re.compile(
    r"#(\d+)\s*=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP)\s*\(\s*'((?:[^']|'')*)'\s*,\s*#(\d+)"
)
_SHELL = re.compile(r"#(\d+)\s*=\s*CLOSED_SHELL\s*\(\s*'(?:[^']|'')*'\s*,([^;]*)")
_BODIES = re.compile(r"SHAPE_REPRESENTATION\s*\(\s*'(?:[^']|'')*'\s*,\s*\(([^)]*)")

BodyNames = dict[tuple[int, ...], tuple[str, ...]]
"""The names of the solids of a part, by the number of faces on the outside of each."""


def body_names(text: str) -> BodyNames:
    """The names of the solids in each part, where the numbers of their faces tell that part from the others."""
    sizes = {number: faces.count("#") for number, faces in _SHELL.findall(text)}
    solids = {number: (sizes.get(shell, 0), _decoded(name)) for number, name, shell in _SOLID.findall(text)}
    found = defaultdict(set)
    for items in _BODIES.findall(text):
        own = [solids[number] for number in re.findall(r"\d+", items) if number in solids]
        found[tuple(size for size, _ in own)].add(tuple(name for _, name in own))
    return {key: names.pop() for key, names in found.items() if len(names) == 1}


def holds_only_solids(text: str) -> bool:
    """Whether every face bounds a solid, so that a hole in the tessellation cannot be meant."""
    return "CLOSED_SHELL" in text and not any(word in text for word in ("OPEN_SHELL", "SURFACE_MODEL"))


def _decoded(string: str) -> str:
    """A string without the escapes of ISO 10303-21."""
    string = string.replace("\n", "").replace("''", "'")
    string = re.sub(r"\\X\\([0-9A-F]{2})", lambda code: chr(int(code[1], 16)), string)
    wide = r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\"
    return re.sub(wide, lambda codes: bytes.fromhex(codes[1]).decode("utf-16-be", errors="replace"), string)
