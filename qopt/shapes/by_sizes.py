"""The shapes that a few numbers describe."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.geometry import templates
from qopt.geometry.grading import toward_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.inputs.checks import one_of, positive, whole
from qopt.runtime.arrays import Nodes, Real
from qopt.runtime.tracing import is_traced, known, namespace


@cache
def _graded(template: Callable[..., Mesh], thickness: float, *arguments: int) -> Mesh:
    return toward_edges(template(*arguments), thickness) if thickness else template(*arguments)


def _sizes(**sizes: Any) -> dict[str, Real]:
    checked = {name: size if is_traced(size) else positive(name, size) for name, size in known(sizes).items()}
    return {name: size if is_traced(size) else checked[name] for name, size in sizes.items()}


def _unit_mesh(
    template: Callable[..., Mesh],
    divisions: int,
    counts: tuple[int, ...],
    degree: int | None,
    thickness: float = 0.0,
) -> Mesh:
    divisions = whole("divisions", divisions, 1, 200)
    if degree is not None:
        one_of("degree", degree, (1, 2, 4))
    return _graded(
        template,
        thickness / divisions,
        *(count * divisions for count in counts),
        *([] if degree is None else [degree]),
    )


def _surface(
    name: str,
    sizes: dict[str, Real],
    unit: Mesh,
    place: Callable[[np.ndarray], Nodes],
    radius: Real,
    exact: Callable[[int], Mesh],
) -> Surface:
    """`place` takes nodes of the unit shape to this one; `exact` makes the unit mesh of a level."""
    sphere = np.zeros(3), radius
    if is_traced(sizes):
        return wrap(unit, nodes=place(unit.nodes), sphere=sphere)

    def placed(level: int) -> Mesh:
        mesh = exact(level)
        return Mesh(np.asarray(place(mesh.nodes)), mesh.faces)

    label = name + ":" + ",".join(f"{key}={size:g}" for key, size in sizes.items())
    return wrap(unit, Origin(label, exact=placed, built_in=(name, sizes)), nodes=place(unit.nodes), sphere=sphere)


def _stretch(*halves: Real) -> Callable[[np.ndarray], Nodes]:
    xp = namespace(halves)
    return lambda nodes: nodes @ xp.diag(xp.stack(halves))


def _cells(size: Real, across: Real, level: int) -> int:
    """An even number of cells along a side: more on a long one, but fewer than in proportion."""
    return 2 * min(3, max(1, round(math.sqrt(size / across) / 1.2))) * 2**level


def sphere(radius: Real = 1.0, *, divisions: int = 6, degree: int = 2) -> Surface:
    """A sphere.

    Args:
        radius: In any length unit.
        divisions: The mesh has 20 divisions² faces.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        A closed surface.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> qopt.shapes.sphere(25)
        <Surface 'sphere:radius=25': 720 curved faces, closed>
    """
    sizes = _sizes(radius=radius)
    a = sizes["radius"]
    unit = _unit_mesh(templates.sphere, divisions, (1,), degree)
    return _surface("sphere", sizes, unit, _stretch(a, a, a), a, lambda level: templates.sphere(2 << level, 4))


def ellipsoid(x: Real = 1.0, y: Real = 1.0, z: Real = 2.0, *, divisions: int = 6, degree: int = 2) -> Surface:
    """An ellipsoid with its axes along x, y and z.

    Args:
        x, y, z: The full extents, which are twice the semi-axes.
        divisions: The mesh has 20 divisions² faces.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        A closed surface.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> float(qopt.shapes.ellipsoid(x=1, y=2, z=3).radius)
        1.5
    """
    sizes = _sizes(x=x, y=y, z=z)
    halves = namespace(sizes).array(list(sizes.values())) / 2
    unit = _unit_mesh(templates.sphere, divisions, (1,), degree)
    return _surface(
        "ellipsoid",
        sizes,
        unit,
        _stretch(*halves),
        halves.max(),
        lambda level: templates.sphere(2 << level, 4),
    )


def hemisphere(radius: Real = 1.0, *, divisions: int = 4, degree: int = 2) -> Surface:
    """Half a ball, closed by its base in z = 0.

    Args:
        radius: That of the base, whose middle is the origin.
        divisions: The rim has 6 divisions segments.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        A closed surface.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> round(float(qopt.shapes.hemisphere(radius=1).volume), 2)  # 2π/3
        2.09
    """
    sizes = _sizes(radius=radius)
    a = sizes["radius"]
    unit = _unit_mesh(templates.hemisphere, divisions, (1,), degree, 1 / 16)
    return _surface("hemisphere", sizes, unit, _stretch(a, a, a), a, lambda level: templates.hemisphere(3 << level, 4))


def cylinder(length: Real = 2.0, diameter: Real = 1.0, *, divisions: int = 2, degree: int = 2) -> Surface:
    """A solid cylinder along z.

    Args:
        length: Along the axis.
        diameter: Across it.
        divisions: Each rim has 6 divisions segments.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        A closed surface.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> float(qopt.shapes.cylinder(length=8, diameter=6).radius)  # of the enclosing sphere
        5.0
    """
    sizes = _sizes(length=length, diameter=diameter)
    h, r = sizes["length"] / 2, sizes["diameter"] / 2
    unit = _unit_mesh(templates.cylinder, divisions, (1, 2), degree, 1 / 16)

    def exact(level: int) -> Mesh:
        return templates.cylinder(2 << level, _cells(2 * h, r, level), 4)

    return _surface("cylinder", sizes, unit, _stretch(r, r, h), (h * h + r * r) ** 0.5, exact)


def box(x: Real = 1.0, y: Real = 1.0, z: Real = 1.0, *, divisions: int = 1) -> Surface:
    """A solid box.

    Args:
        x, y, z: The lengths of its sides.
        divisions: Each side has 2 divisions cells, before they are graded toward the edges.

    Returns:
        A closed surface of flat faces.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> round(float(qopt.shapes.box(40, 20, 5).volume))
        4000
    """
    sizes = _sizes(x=x, y=y, z=z)
    halves = [size / 2 for size in sizes.values()]
    unit = _unit_mesh(templates.box, divisions, (2, 2, 2), None, 1 / 16)

    def exact(level: int) -> Mesh:
        return templates.box(*(_cells(half, sorted(halves)[1], level) for half in halves))

    return _surface("box", sizes, unit, _stretch(*halves), sum(half * half for half in halves) ** 0.5, exact)


def torus(major: Real = 4.0, minor: Real = 1.0, *, divisions: int = 4, degree: int = 2) -> Surface:
    """A ring of circular cross-section about the z axis.

    Args:
        major: The radius of the centre line.
        minor: The radius of the cross-section.
        divisions: The mesh has 6 divisions cells around the axis, and 3 divisions around the cross-section.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        A closed surface.

    Raises:
        InputError: A size is not positive, `minor` is not below `major`, or an option is out of range.

    Example:
        >>> float(qopt.shapes.torus(major=17, minor=8).radius)
        25.0
    """
    sizes = _sizes(major=major, minor=minor)
    big, small = sizes.values()
    if not is_traced(sizes) and small >= big:
        raise InputError(f"A torus needs minor < major, or it cuts itself; got major={big:g}, minor={small:g}.")

    def place(nodes: np.ndarray) -> Nodes:
        centres = templates.torus_centres(nodes)
        return big * centres + 2 * small * (nodes - centres)

    unit = _unit_mesh(templates.torus, divisions, (6, 3), degree)
    return _surface("torus", sizes, unit, place, big + small, lambda level: templates.torus(12 << level, 6 << level, 4))


def plate(x: Real = 2.0, y: Real = 1.0, *, divisions: int = 3) -> Surface:
    """A rectangular sheet in z = 0.

    Args:
        x, y: The lengths of its sides.
        divisions: Each side has 2 divisions cells, before they are graded toward the rim.

    Returns:
        An open surface of flat faces.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> board = qopt.shapes.plate(100, 50)
        >>> board.closed, round(float(board.area))
        (False, 5000)
    """
    sizes = _sizes(x=x, y=y)
    a, b = (size / 2 for size in sizes.values())
    unit = _unit_mesh(templates.plate, divisions, (2, 2), None, 1 / 16)

    def exact(level: int) -> Mesh:
        return templates.plate(*(_cells(half, min(a, b) / 2, level) for half in (a, b)))

    return _surface("plate", sizes, unit, _stretch(a, b, 0.0), (a * a + b * b) ** 0.5, exact)


def disc(radius: Real = 1.0, *, divisions: int = 4, degree: int = 2) -> Surface:
    """A circular sheet in z = 0.

    Args:
        radius: In any length unit.
        divisions: The rim has 6 divisions segments.
        degree: Of the faces: 1 is flat, and 2 and 4 are curved.

    Returns:
        An open surface.

    Raises:
        InputError: A size is not positive, or an option is out of range.

    Example:
        >>> round(float(qopt.shapes.disc(radius=1).area), 2)
        3.14
    """
    sizes = _sizes(radius=radius)
    a = sizes["radius"]
    unit = _unit_mesh(templates.disc, divisions, (1,), degree, 1 / 16)
    return _surface("disc", sizes, unit, _stretch(a, a, 0.0), a, lambda level: templates.disc(2 << level, 4))
