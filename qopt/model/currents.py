"""A pair of surface currents, and the fields that they make."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs import checks
from qopt.inputs.units import ETA0
from qopt.operators.basis import basis_of, reference_values, sample
from qopt.operators.waves import sphere_rule

_BATCH = 20_000


def _points(name: str, values: Any) -> np.ndarray:
    points = np.asarray(values, float)
    if points.shape[-1:] != (3,) or not np.isfinite(points).all():
        raise InputError(f"{name} must be finite and have shape (..., 3), not {points.shape}.")
    return points


def unit_directions(directions: Any) -> np.ndarray:
    """(n, 3) unit vectors along directions (..., 3)."""
    vectors = _points("Directions", directions).reshape(-1, 3)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError("A direction is zero. Give vectors such as (0, 0, 1).")
    return np.asarray(vectors / lengths)


@dataclass(frozen=True, eq=False)
class Currents:
    """Electric and magnetic surface currents, as peak phasors with the time factor exp(jωt).

    A result holds them as `optimum`, and `Operators.currents` makes them from coefficients. Positions and k are in
    the unit of the mesh. Everything that is returned is in SI units.

    Example:
        >>> currents = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5).optimum
        >>> round(currents.power, 3)
        1.0
    """

    surface: Surface
    """The mesh that carries them. For a result that is the last one of its refinement."""
    order: int
    """The order of the basis: 1 (RWG) or 2."""
    k: float
    """The wavenumber, in radians per unit of the mesh."""
    electric: np.ndarray
    """The coefficients of J, in A."""
    magnetic: np.ndarray
    """The coefficients of M, in V."""
    metres_per_unit: float = 1.0
    """The length of the mesh's unit in metres; 1 if it is unknown."""
    ground: bool = False
    """Whether the currents below z = 0 are images in a ground plane, which hides their field."""
    metal: np.ndarray | None = None
    """With bodies of material: the coefficients of the current in the metal, in A. J and M are then the equivalent
    currents on the outside of all, which give the field in the air and none inside the bodies."""

    @property
    def in_metal(self) -> "Currents":
        """The current in the metal alone, to look at. Beside a material, its fields are not the antenna's."""
        return self if self.metal is None else replace(self, electric=self.metal, magnetic=0 * self.metal, metal=None)

    def density(self, uv: Any = (1 / 3, 1 / 3)) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The current densities at the same places in every face.

        Args:
            uv: Points (..., 2) of the triangle with the corners (0, 0), (1, 0) and (0, 1). By default, its middle.

        Returns:
            The positions, J in A/m and M in V/m, each of shape (faces, ..., 3).

        Example:
            >>> currents = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5).optimum
            >>> points, j, m = currents.density()
            >>> j.shape == (len(currents.surface.faces), 3)
            True
        """
        mesh, points = mesh_of(self.surface), np.reshape(uv, (-1, 2))
        scale = np.linalg.norm(mesh.normals(points), axis=-1, keepdims=True) * self.metres_per_unit
        j, m = (sample(mesh, self.order, c, points)[0] / scale for c in (self.electric, self.magnetic))
        shape = (len(mesh.faces), *np.shape(uv)[:-1], 3)
        return mesh.points(points).reshape(shape), j.reshape(shape), m.reshape(shape)

    def far_field(self, directions: Any) -> np.ndarray:
        """The far field r exp(jkr) E, with its phase referred to the origin.

        Args:
            directions: Vectors of any length, shape (..., 3).

        Returns:
            A complex vector in V for each direction.

        Raises:
            InputError: A direction is zero or malformed.

        Example:
            >>> modes = qopt.characteristic_modes(qopt.shapes.sphere(), ka=0.5)
            >>> dipole = modes[2].currents  # an electric dipole along z
            >>> abs(dipole.far_field([1, 0, 0])).round(1).tolist()
            [0.0, 0.0, 9.5]
        """
        units = unit_directions(directions)
        mesh, (uv, weights) = mesh_of(self.surface), element.triangle_rule(6)
        centre, points = self.surface.center, mesh.points(uv).reshape(-1, 3)
        sources = [sample(mesh, self.order, c, uv)[0] * weights[:, None] for c in (ETA0 * self.electric, self.magnetic)]
        stacked = np.concatenate(sources, axis=-1).reshape(-1, 6)
        blocks = np.array_split(units, 1 + len(units) // 256)
        j, m = np.split(
            np.concatenate([np.exp(1j * self.k * u @ (points - centre).T) @ stacked for u in blocks]),
            2,
            axis=1,
        )
        field = (
            1j
            * self.k
            / (4 * np.pi)
            * np.cross(units, np.cross(units, j) + m)
            * np.exp(1j * self.k * units @ centre)[:, None]
        )
        return np.where(self.ground & (units[:, 2:] < -1e-12), 0, field).reshape(np.shape(directions))

    @cached_property
    def power(self) -> float:
        """The radiated power in W, from the far field."""
        directions, weights = sphere_rule(8 + 2 * int(self.k * self.surface.radius))
        return float(weights @ (np.abs(self.far_field(directions)) ** 2).sum(axis=-1) / (2 * ETA0))

    def directivity(self, directions: Any, polarization: Any = None, *, polarisation: Any = None) -> np.ndarray:
        """The directivity along some directions, as a ratio.

        Args:
            directions: Vectors of any length, shape (..., 3).
            polarization: "x", "y", "z" or a vector such as (1, 1j, 0). With one, the directivity is the partial one.
            polarisation: Another spelling of the same.

        Returns:
            One value for each direction.

        Raises:
            InputError: A direction or the polarization is zero or malformed.

        Example:
            >>> modes = qopt.characteristic_modes(qopt.shapes.sphere(), ka=0.5)
            >>> dipole = modes[2].currents  # an electric dipole along z
            >>> dipole.directivity([[1, 0, 0], [0, 0, 1]]).round(2).tolist()
            [1.5, 0.0]
        """
        if polarization is not None and polarisation is not None:
            raise InputError("polarization and polarisation are the same argument. Give one of the two.")
        field, polarization = self.far_field(directions), polarisation if polarization is None else polarization
        if polarization is not None:
            field = field @ np.conj(checks.vector("polarization", polarization))[:, None]
        return np.asarray(4 * np.pi * (np.abs(field) ** 2).sum(axis=-1) / (2 * ETA0 * self.power))

    def near_field(self, points: Any) -> tuple[np.ndarray, np.ndarray]:
        """The fields at points off the surface, on either side of it.

        Args:
            points: Positions in the unit of the mesh, shape (..., 3).

        Returns:
            E in V/m and H in A/m, each in the shape of the points.

        Raises:
            InputError: A point lies on the surface, or is malformed.

        Example:
            Equivalent currents leave no field inside.

            >>> currents = qopt.minimum_q(qopt.shapes.sphere(), ka=0.5).optimum
            >>> e, h = currents.near_field([[0, 0, 0], [0, 0, 1.5]])
            >>> inside, outside = np.linalg.norm(e, axis=1)
            >>> bool(inside < outside / 100)
            True
        """
        points = _points("Points", points)
        flat, mesh = points.reshape(-1, 3), mesh_of(self.surface)
        local = np.stack([basis_of(mesh, self.order).local(c) for c in (self.electric, self.magnetic / ETA0)], axis=1)
        fields = np.zeros((len(flat), 2, 3), complex)
        for start in range(0, len(flat), step := max(1, _BATCH // len(mesh.faces))):
            fields[start : start + step] = _near_fields(mesh, self.order, local, self.k, flat[start : start + step])
        fields[self.ground & (flat[:, 2] < 0)] = 0
        e, h = (fields[:, i].reshape(points.shape) / self.metres_per_unit for i in range(2))
        return ETA0 * e, h


def _near_fields(mesh: Mesh, order: int, local: np.ndarray, k: float, points: np.ndarray) -> np.ndarray:
    """(points, 2, 3) E/η0 and H from the potentials, halving each face until it is far from each point."""
    fields = np.zeros((len(points), 2, 3), complex)
    point, face = (grid.ravel() for grid in np.indices((len(points), len(mesh.faces))))
    corners = np.tile(element.CORNERS, (len(point), 1, 1))
    rule, weights = element.triangle_rule(6)
    for depth in range(48):
        control = mesh.nodes[mesh.faces[face]]
        ends = element.shape_functions(mesh.degree, corners) @ control
        sides = np.linalg.norm(ends - np.roll(ends, -1, axis=1), axis=-1)
        far = np.linalg.norm(points[point] - ends.mean(axis=1), axis=-1) > 2 * sides.max(axis=1)

        uv = element.shape_functions(1, rule) @ corners[far]
        values, divergences = reference_values(order, uv)
        tangents = element.shape_gradients(mesh.degree, uv) @ control[far, None]
        current = np.einsum("nsb,npba,npac->npsc", local[face[far]], values, tangents, optimize=True)
        charge = np.einsum("nsb,npb->nps", local[face[far]], divergences)[..., None]
        r = (points[point[far], None] - element.shape_functions(mesh.degree, uv) @ control[far])[:, :, None]
        distance = np.linalg.norm(r, axis=-1, keepdims=True)
        green = np.exp(-1j * k * distance) / (4 * np.pi * distance) * weights[:, None, None] / 2**depth
        gradient = -green * (1 + 1j * k * distance) * r / distance**2
        curls = np.cross(gradient, current)[:, :, ::-1] * [[-1], [1]]
        np.add.at(fields, point[far], (-1j * (k * green * current + gradient * charge / k) + curls).sum(axis=1))
        if far.all():
            return fields

        turn = (sides[~far].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(corners[~far], turn[..., None], axis=1).swapaxes(0, 1)
        corners = np.concatenate([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
        point, face = np.tile(point[~far], 2), np.tile(face[~far], 2)
    x, y, z = points[point[0]]
    raise InputError(
        f"The point ({x:g}, {y:g}, {z:g}) lies on the surface, where the field jumps. Move it to one side."
    )
