"""The shapes of Gerber's standard apertures and macros, about their own origin."""

import cmath
import math
import re
from collections.abc import Sequence

import numpy as np
from shapely import Geometry

from qopt.files.boards import shapes
from qopt.files.boards.limits import MOST_DEPTH, length
from qopt.files.content import ReadError, tidied

_TERM = re.compile(r"\$\d+|(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?|\S")
_MOST_SIDES = 100


def standard(kind: str, numbers: Sequence[float], unit: float) -> Geometry:
    """A circle, rectangle, obround or polygon, perhaps with a hole. `unit` is in mm."""
    sizes = [length(number * unit) for number in numbers]
    if kind == "C":
        shape, hole = shapes.disc(sizes[0]), sizes[1:]
    elif kind == "P":
        shape, hole = _regular(numbers[1], sizes[0], numbers[2] if len(numbers) > 2 else 0), sizes[3:]
    else:
        width, height = sizes[0], sizes[:2][-1]
        shape, hole = shapes.rectangle(width, height, min(width, height) / 2 if kind == "O" else 0), sizes[2:]
    if not hole:
        return shape
    return shape - (shapes.disc(hole[0]) if len(hole) == 1 else shapes.rectangle(hole[0], hole[1]))


def macro(statements: Sequence[str], numbers: Sequence[float], unit: float) -> Geometry:
    """The primitives of a macro, each of which adds to those before it or erases from them."""
    variables = {f"${i}": number for i, number in enumerate(numbers, 1)}
    parts: list[Geometry] = []
    is_dark: list[bool] = []
    for statement in statements:
        if not statement or statement[0] == "0":
            continue
        name, is_assignment, formula = statement.partition("=")
        if is_assignment:
            variables[name.strip()] = evaluated(formula, variables)
            continue
        code, *values = (evaluated(field, variables) for field in statement.split(",") if field.strip())
        shape, angle = _primitive(int(code), values, unit)
        parts.append(shapes.placed(shape, 0, cmath.rect(1, math.radians(angle))) if angle else shape)
        is_dark.append(code in (6, 7) or values[0] != 0)
    return shapes.painted(parts, is_dark)


def _primitive(code: int, values: list[float], unit: float) -> tuple[Geometry, float]:
    """Its shape, and the angle by which that is turned about the macro's origin."""
    values = [*values, 0.0]  # the angle may be left out
    size = [value * unit for value in values]
    if code == 1:
        return shapes.disc(size[1], complex(size[2], size[3])), values[4]
    if code in (2, 20):
        start, end = complex(size[2], size[3]), complex(size[4], size[5])
        strip = shapes.rectangle(abs(end - start), size[1])
        return shapes.placed(strip, (start + end) / 2, cmath.rect(1, cmath.phase(end - start))), values[6]
    if code in (21, 22):
        centre = complex(size[3], size[4]) + (complex(size[1], size[2]) / 2 if code == 22 else 0)
        return shapes.placed(shapes.rectangle(size[1], size[2]), centre), values[5]
    if code == 4:
        stop = 4 + 2 * int(values[1])
        return shapes.filled(np.array(size[2:stop]).view(complex)), values[stop]
    if code == 5:
        return shapes.placed(_regular(values[1], size[4], 0), complex(size[2], size[3])), values[5]
    if code == 6:  # rings and a cross
        outer = [size[2] - 2 * i * (size[3] + size[4]) for i in range(min(int(values[5]), _MOST_SIDES))]
        rings = [shapes.disc(diameter) - shapes.disc(diameter - 2 * size[3]) for diameter in outer]
        cross = [shapes.rectangle(size[6], size[7]), shapes.rectangle(size[7], size[6])]
        return shapes.placed(shapes.united(rings + cross), complex(size[0], size[1])), values[8]
    if code == 7:  # a ring with four gaps
        gaps = shapes.rectangle(2 * size[2], size[4]) | shapes.rectangle(size[4], 2 * size[2])
        return shapes.placed(shapes.disc(size[2]) - shapes.disc(size[3]) - gaps, complex(size[0], size[1])), values[5]
    raise ReadError(f"a macro has the primitive {code}, which Gerber does not define. Export it again")


def _regular(sides: float, diameter: float, angle: float) -> Geometry:
    if not 3 <= sides <= _MOST_SIDES:
        raise ReadError(f"an aperture is a polygon of {sides:g} sides. Export it again")
    return shapes.filled(diameter / 2 * np.exp(1j * (math.radians(angle) + 2 * np.pi * np.arange(sides) / sides)))


def evaluated(formula: str, variables: dict[str, float]) -> float:
    """Arithmetic with + - x / and brackets. A variable that was never set is 0."""
    terms = ["", *reversed(_TERM.findall(formula.upper()))]

    def total(depth: int) -> float:
        value = product(depth)
        while terms[-1] in ("+", "-"):
            value += product(depth)  # the sign is read with its factor
        return value

    def product(depth: int) -> float:
        value = factor(depth)
        while terms[-1] in ("X", "/"):
            value = value * factor(depth) if terms.pop() == "X" else value / factor(depth)
        return value

    def factor(depth: int) -> float:
        if depth > MOST_DEPTH:
            raise ReadError(f"a macro's formula is nested deeper than the limit of {MOST_DEPTH}. Export it again")
        term = terms.pop()
        if term in ("+", "-"):
            return factor(depth + 1) * (1 if term == "+" else -1)
        if term != "(":
            return variables.get(term, 0.0) if term.startswith("$") else float(term)
        value = total(depth + 1)
        if terms.pop() != ")":
            raise ValueError("a bracket is not closed")
        return value

    value = total(0)
    if terms != [""]:
        raise ReadError(f"a macro has the formula '{tidied(formula, 40)}', which cannot be read. Export it again")
    return length(value)
