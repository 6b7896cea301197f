"""The length unit that a STEP or IGES file states, and the scale of an IGES model."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from qopt.files.content import ReadError, tidied
from qopt.inputs.units import unit_of_length
from qopt.messages.text import Note

_STRING_OR_COMMENT = re.compile(r"'[^']*'|/\*.*?\*/", re.DOTALL)
_ENTITY = re.compile(r"#(\d+)\s*=\s*((?:\(|\w*(?:REPRESENTATION|USAGE|DEFINITION_SHAPE|UNIT))[^;]*);")
"""Complex entities, and the simple ones that lead from a product to its unit."""
_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6, ".NANO.": 1e-9}
_IGES_FLAGS = {"1": "in", "2": "mm", "4": "ft", "6": "m", "8": "mil", "9": "um", "10": "cm"}
_IGES_NAMES = {unit.upper(): unit for unit in _IGES_FLAGS.values()} | {"INCH": "in"}
_IGES_BY_NAME = "3"


@dataclass(frozen=True)
class Lengths:
    """How the lengths of a CAD file are meant."""

    unit: str | None
    """None if it is not stated, or not a common one."""
    scale: float = 1.0
    """The ratio of lengths in the model to real ones."""
    warnings: tuple[str, ...] = ()


def step_lengths(text: str) -> Lengths:
    """The unit of the top assembly, or of the first part if there is none. The text is in upper case."""
    bare = _STRING_OR_COMMENT.sub("", text)
    entities = {f"#{number}": "".join(body.split()) for number, body in _ENTITY.findall(bare)}
    uses = _arguments(entities, "NEXT_ASSEMBLY_USAGE_OCCURRENCE(").values()
    assemblies, parts = {use[0] for use in uses if use}, {part for use in uses for part in use[1:2]}
    product_of = {key: own[-1] for key, own in _arguments(entities, "PRODUCT_DEFINITION_SHAPE(").items() if own}

    shapes = []
    for link in _arguments(entities, "SHAPE_DEFINITION_REPRESENTATION(").values():
        if len(link) == 2 and (metres := _metres_in(entities, _references(entities.get(link[1], ""))[-1:])):
            product = product_of.get(link[0])
            shapes.append(((product in parts, product not in assemblies), metres))
    top = min(shapes, key=lambda shape: shape[0])[1] if shapes else _metres_in(entities, entities)
    unit = unit_of_length(top) if top else None
    others = {unit_of_length(metres) or f"units of {metres:g} m" for _, metres in shapes} - {unit}
    if unit is None or not others:
        return Lengths(unit)
    note = f"The file also uses other units ({', '.join(sorted(others))})."
    return Lengths(unit, warnings=(Note(f"{note} All lengths are given in that of its top assembly: {unit}."),))


def _references(body: str) -> list[str]:
    return re.findall(r"#\d+", body)


def _arguments(entities: dict[str, str], start: str) -> dict[str, list[str]]:
    """The entities that each entity of one type refers to."""
    return {key: _references(body) for key, body in entities.items() if body.startswith(start)}


def _metres_in(entities: dict[str, str], contexts: Iterable[str]) -> float | None:
    """The length unit of the first of these contexts that has one."""
    for context in contexts:
        assigned = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)", entities.get(context, ""))
        for key in _references(assigned[1]) if assigned else []:
            if "LENGTH_UNIT" in entities.get(key, ""):
                return _metres(entities, key)
    return None


def _metres(entities: dict[str, str], key: str) -> float | None:
    """The length of a unit. One such as the inch is a multiple of another, and that counts, whatever its name."""
    factor = 1.0
    for _ in range(5):  # A damaged file may define a unit by itself.
        body = entities.get(key, "")
        if metric := re.search(r"SI_UNIT\(([^,]*),\.METRE", body):
            return factor * _PREFIXES[metric[1]] if metric[1] in _PREFIXES else None
        conversion = re.search(r"CONVERSION_BASED_UNIT\(,(#\d+)", body)
        measure = entities.get(conversion[1], "") if conversion else ""
        multiple = re.search(r"\(([-+.\dE]+)\)?,(#\d+)", measure)
        if not multiple:
            break
        factor, key = factor * float(multiple[1]), multiple[2]
    return None


def iges_lengths(section: str) -> Lengths:
    """From fields 13 to 15 of the global section: the model space scale, the units flag and the unit's name."""
    stated, flag, name = _global_fields(section, 15)[12:]
    unit = _IGES_NAMES.get(name.upper()) if flag == _IGES_BY_NAME else _IGES_FLAGS.get(flag or "1")
    try:
        scale = float(stated.upper().replace("D", "E") or 1)
    except ValueError:
        scale = math.nan
    if scale == 0:
        return Lengths(unit, warnings=("The file's model space scale is 0, and was taken to be 1.",))
    if not 0 < scale < math.inf:
        raise ReadError(f"its model space scale is {tidied(stated)!r}, and not a positive number. Export it again")
    if math.isclose(scale, 1, rel_tol=1e-6):
        return Lengths(unit)
    warning = (
        f"The file's model space scale is {scale:g}, so its coordinates were multiplied by {1 / scale:g} to give "
        "the real size. Some CAD programs ignore that scale; check the extent with qopt inspect."
    )
    return Lengths(unit, scale, (warning,))


def _global_fields(section: str, count: int) -> list[str]:
    """The first fields. A string gives its length and may hold the delimiter, which the first field may change."""
    own = re.match(r"\s*1H(.)", section)
    delimiter, fields = own[1] if own else ",", list[str]()
    while len(fields) < count:
        string = re.match(r"\s*(\d+)H", section)
        start, stop = (string.end(), string.end() + int(string[1])) if string else (0, 0)
        rest, _, following = section[stop:].partition(delimiter)
        fields.append((section[start:stop] if string else rest.partition(";")[0]).strip())
        section = following
    return fields
