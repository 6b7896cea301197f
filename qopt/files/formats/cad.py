"""STEP and IGES, meshed by Gmsh with curved faces.

Gmsh runs in a process of its own: it prints, keeps global state, and can crash on a damaged file.
"""

import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from qopt.files.content import Content, ReadError, TruncatedError, plain
from qopt.files.formats import msh
from qopt.files.scan import decode
from qopt.units import metres_per

_TIMEOUT = 600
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


def read_step(data: bytes) -> Content:
    text = decode(data).upper()
    if "END-ISO-10303-21" not in text:
        raise TruncatedError("without END-ISO-10303-21")
    lengths = {number: body for number, body in re.findall(r"#(\d+)\s*=\s*(\([^;]*);", text) if "LENGTH_UNIT" in body}
    # A file in inches defines the millimetre too, so follow the reference from the model's context.
    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    body = next((lengths[n] for n in re.findall(r"\d+", context[1] if context else "") if n in lengths), "")
    name = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'(\w+)'|SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)", body)
    word = (name[1] or name[2] or "") if name else "?"
    return _mesh(data, "STEP", _STEP_UNITS.get(re.sub("MET(RE|ER)", "", word)))


def read_iges(data: bytes) -> Content:
    lines = [line for line in decode(data).split("\n") if line.strip()]
    if lines[-1][72:73] != "T":
        raise TruncatedError("without its terminate record")
    text = "".join(line[:72] for line in lines if line[72:73] == "G")
    fields: list[str] = []
    while text and len(fields) < 14:
        string = re.match(r"\s*(\d+)H", text)  # a string gives its length, and may hold commas
        field, _, text = text[string.end() + int(string[1]) if string else 0 :].partition(",")
        fields.append(field.strip())
    return _mesh(data, "IGES", _IGES_UNITS.get(fields[13] or "1") if len(fields) == 14 else None)


def _mesh(data: bytes, name: str, unit: str | None) -> Content:
    if importlib.util.find_spec("gmsh") is None:
        raise ReadError(f"{name} files need Gmsh. Run pip install '.[cad]' in a clone of qopt, or export a mesh")
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, f"shape.{name.lower()}"), Path(folder, "shape.msh")
        source.write_bytes(data)
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("cad_mesher.py")),
            str(source),
            str(target),
        ]
        try:
            run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT)
        except subprocess.TimeoutExpired:
            raise ReadError(f"Gmsh did not mesh it within {_TIMEOUT} s. Simplify it, or export a mesh") from None
        if run.returncode:
            reason = plain(decode(run.stderr).strip().rpartition("\n")[2], 300).replace(str(source), "it")
            raise ReadError(reason if run.returncode == 1 and reason else "Gmsh crashed on it. Export a mesh")
        content = msh.read(target.read_bytes())
    content.format, content.unit = name, unit or "mm"
    content.points = content.points * (metres_per("mm") / metres_per(content.unit))  # Gmsh converts to mm
    if unit is None:
        content.warnings.append("The file's length unit is not a common one. Lengths are given in mm.")
    return content
