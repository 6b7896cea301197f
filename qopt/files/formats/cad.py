"""STEP and IGES: their unit, and the choice between Gmsh's curved faces and OpenCASCADE's flat ones."""

import importlib.util
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Literal

from qopt.files.child import run_script
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.formats import msh
from qopt.files.formats.cad_facets import UNITS, tessellate
from qopt.files.scan import decode
from qopt.units import metres_per

Mesher = Literal["auto", "gmsh", "facets"]

_GMSH_SCRIPT = Path(__file__).with_name("cad_mesher.py")
_GMSH_SECONDS = {"auto": 10, "gmsh": 600}
_SIMPLE = 150
"""The most faces and placed parts of a model that Gmsh is tried on."""
_IGES_FACES = ("143", "144", "510")
_IGES_SURFACES = ("114", "118", "120", "122", "128")
_STEP_UNITS = {
    "": "m",
    "MILLI": "mm",
    "CENTI": "cm",
    "MICRO": "um",
    "NANO": "nm",
    "INCH": "in",
    "FOOT": "ft",
    "MIL": "mil",
}
_IGES_UNITS = {"1": "in", "2": "mm", "4": "ft", "6": "m", "8": "mil", "9": "um", "10": "cm"}


def read_step(data: bytes, mesher: Mesher) -> Content:
    text = decode(data).upper()
    if "END-ISO-10303-21" not in text:
        raise TruncatedError("without END-ISO-10303-21")
    lengths = {number: body for number, body in re.findall(r"#(\d+)\s*=\s*(\([^;]*);", text) if "LENGTH_UNIT" in body}
    # A file in inches defines the millimetre too, so follow the reference from the model's context.
    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    body = next((lengths[n] for n in re.findall(r"\d+", context[1] if context else "") if n in lengths), "")
    name = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'|SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)", body)
    word = (name[1] or name[2] or "") if name else "?"
    faces = sum(text.count(entity) for entity in ("ADVANCED_FACE", "FACE_SURFACE", "NEXT_ASSEMBLY_USAGE_OCCURRENCE"))
    return _mesh(data, "STEP", _STEP_UNITS.get(re.sub("MET(RE|ER)", "", word)), faces, mesher)


def read_iges(data: bytes, mesher: Mesher) -> Content:
    lines = [line for line in decode(data).split("\n") if line.strip()]
    if lines[-1][72:73] != "T":
        raise TruncatedError("without its terminate record")
    text = "".join(line[:72] for line in lines if line[72:73] == "G")
    fields: list[str] = []
    while text and len(fields) < 14:
        string = re.match(r"\s*(\d+)H", text)  # a string gives its length, and may hold commas
        field, _, text = text[string.end() + int(string[1]) if string else 0 :].partition(",")
        fields.append(field.strip())
    unit = _IGES_UNITS.get(fields[13] or "1") if len(fields) == 14 else None
    return _mesh(data, "IGES", unit, _iges_faces(lines), mesher)


def _iges_faces(lines: list[str]) -> int:
    """About the number of faces, from the directory, which has two lines for each entity."""
    entities = Counter([line[:8].strip() for line in lines if line[72:73] == "D"][::2])
    return max(sum(entities[kind] for kind in kinds) for kinds in (_IGES_FACES, _IGES_SURFACES))


def _mesh(data: bytes, name: str, unit: str | None, faces: int, mesher: Mesher) -> Content:
    content, meshed_in = _meshed(data, name, faces, mesher)
    content.format, content.unit = name, unit or "mm"
    scale = metres_per(meshed_in) / metres_per(content.unit)
    content.points = content.points * scale
    content.deviation, content.seam = content.deviation * scale, content.seam * scale
    if unit is None:
        content.warnings.append("The file's length unit is not a common one. Lengths are given in mm.")
    return content


def _meshed(data: bytes, name: str, faces: int, mesher: Mesher) -> tuple[Content, str]:
    """The cells, and the unit that their mesher works in."""
    if mesher == "gmsh":
        return _by_gmsh(data, name, mesher), "mm"
    if mesher == "auto" and faces <= _SIMPLE:
        with suppress(ReadError):
            return _by_gmsh(data, name, mesher), "mm"
    return tessellate(data, name), UNITS[name]


def _by_gmsh(data: bytes, name: str, mesher: Mesher) -> Content:
    if importlib.util.find_spec("gmsh") is None:
        raise ReadError("meshing it with Gmsh needs the cad extra. Run pip install '.[cad]' in a clone of qopt")
    suffixes = f".{name.lower()}", ".msh"
    content = msh.read(run_script(_GMSH_SCRIPT, data, suffixes, tool="Gmsh", seconds=_GMSH_SECONDS[mesher]))
    content.has_other_route = mesher == "auto"
    return content
