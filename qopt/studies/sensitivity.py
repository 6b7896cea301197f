"""Where on a surface a push changes the bound most: the shape gradient as a density."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from qopt.bounds.gradient import q_bound
from qopt.bounds.results import Result
from qopt.errors import InputError
from qopt.geometry import element
from qopt.geometry.sides import rim_sides
from qopt.geometry.surface import Surface, mesh_of
from qopt.plotting.sensitivity import sensitivity_figure, sensitivity_rows
from qopt.plotting.views import html, listing
from qopt.studies.shape.density import densities
from qopt.tracing import float64

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _reference_points(uv: Any) -> np.ndarray:
    try:
        points = np.asarray(uv, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[-1:] != (2,) or not (element.shape_functions(1, points) > -1e-9).all():
        raise InputError("uv must be points (..., 2) of the reference triangle: u ≥ 0, v ≥ 0 and u + v ≤ 1.")
    return points


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The relative change of Q under a small push of the surface, at a fixed frequency.

    If the faces move outward by h and the rims of sheets outward in their plane by w, then
    δQ/Q = ∫ at · h dA + ∫ rim_at · w dl, with lengths in the unit of the mesh. Negative values lower Q.
    On a sheet, outward is the side from which its faces wind counterclockwise.
    """

    surface: Surface
    """The mesh of the result, on whose faces the values are given."""
    ka: float
    unit: str | None
    total: float
    """δQ/Q per length of a uniform push of all faces."""
    rim_total: float
    """δQ/Q per length of a uniform push of all rims; zero if there are none."""
    _corners: np.ndarray
    _sides: np.ndarray

    def at(self, uv: Any = (1 / 3, 1 / 3)) -> np.ndarray:
        """(faces, ...) δQ/Q per volume swept, at reference points (..., 2); by default each face's middle."""
        return np.inner(self._corners, element.shape_functions(1, _reference_points(uv)))

    def rim_at(self, uv: Any) -> np.ndarray:
        """(faces, ...) δQ/Q per area added at a rim, at reference points (..., 2); zero at points off a rim."""
        weights = element.shape_functions(1, _reference_points(uv))
        ends = np.stack([weights, np.roll(weights, -1, axis=-1)], axis=-1)
        on_side = np.abs(np.roll(weights, -2, axis=-1)) < 1e-9
        sides = np.inner(rim_sides(mesh_of(self.surface)), on_side.astype(float))
        values = np.einsum("fse,...se->f...", self._sides, ends * on_side[..., None])
        return np.asarray(values / np.maximum(sides, 1))

    def plot(self) -> "Figure":
        """How much Q falls where the surface is pushed outward. A flat sheet shows its rim alone."""
        return sensitivity_figure(self, self._sides)

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        return sensitivity_rows(self)

    def __repr__(self) -> str:
        return listing(f"Sensitivity of {self.surface.name}", self.summary())

    def _repr_html_(self) -> str:
        return html(f"Sensitivity of {self.surface.name}", self.summary(), self.plot())


def _refuse(feature: str) -> InputError:
    return InputError(
        f"There is no sensitivity for a bound with {feature}, as qopt.q_bound cannot differentiate it. "
        "Solve without it, or compare the bounds of two nearby shapes."
    )


@float64()
def sensitivity(result: Result) -> Sensitivity:
    """Where pushing the surface outward lowers the bound most, on the mesh of a result of `minimum_q`.

        qopt.sensitivity(qopt.minimum_q(qopt.shapes.box(2, 1, 0.5), ka=0.5)).plot()

    Where several currents are optimal, as on a sphere, the map is that of one of them. An `axis` picks one.
    """
    if not isinstance(result, Result):
        raise InputError(
            f"A sensitivity needs the Result of minimum_q, not a {type(result).__name__}. A bound on G/Q has none."
        )
    if result.ground or result.antenna is not None:
        raise _refuse("a ground plane" if result.ground else "an antenna region on a chassis")
    surface = result.optimum.surface
    if result.required_directivity is not None:
        raise _refuse("a required directivity")
    options: dict[str, Any] = {
        name: getattr(result, name) for name in ("currents", "radiation", "axis", "order", "quadrature")
    }
    q, gradient = jax.value_and_grad(lambda x: q_bound(surface.with_nodes(x), result.optimum.k, **options))(
        surface.nodes
    )
    found = densities(mesh_of(surface), np.asarray(gradient) / float(q))
    return Sensitivity(surface, result.ka, result.unit, found.total, found.rim_total, found.corners, found.sides)
