"""Where on a surface a push changes the bound most: the shape gradient as a density."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from qopt.bounds.gradient import q_bound
from qopt.bounds.results import Result
from qopt.errors import InputError
from qopt.geometry import display, element
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Surface, mesh_of
from qopt.studies.shape.density import along_sides, densities
from qopt.tracing import float64

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_FALL = "fall of Q per {} added (relative, 1/{}{})"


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
        sides = np.inner(_rims(mesh_of(self.surface)), on_side.astype(float))
        values = np.einsum("fse,...se->f...", self._sides, ends * on_side[..., None])
        return np.asarray(values / np.maximum(sides, 1))

    def plot(self) -> "Figure":
        """How much Q falls where the surface is pushed outward. A flat sheet shows its rim alone."""
        mesh, unit = mesh_of(self.surface), self.unit or "unit"
        has_rim = bool(_rims(mesh).any())
        has_faces = np.abs(self.at()) @ mesh.areas > 1e-3 * abs(self.rim_total)
        figure = display.new_figure(1.4 + 4.4 * (int(has_faces) + has_rim), 4.2)
        panels = list(figure.subplots(1, int(has_faces) + has_rim, squeeze=False)[0])
        if has_faces:
            pieces = display.facets(mesh)
            falls, scale = -self.at(pieces.mean(axis=1)), _FALL.format("volume", unit, "³")
            title = "pushing the faces " + ("along their normal" if has_rim else "outward")
            display.paint(panels[0], mesh, pieces, falls, title, scale, signed=has_rim)
        if has_rim:
            _paint_rim(panels[-1], mesh, -self._sides, self.surface.radius / 14, _FALL.format("area", unit, "²"))
        figure.suptitle(display.label(f"{self.surface.name}, ka = {self.ka:.4g}"), size=11)
        return figure

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        mesh, radius = mesh_of(self.surface), self.surface.radius
        has_rim = _rims(mesh).any()
        values = (self.rim_at if has_rim else self.at)(element.lattice(2))
        best = mesh.points(element.lattice(2)).reshape(-1, 3)[values.argmin()]
        place = ", ".join(f"{round(x / radius, 4) * radius + 0:.3g}" for x in best)
        pushes = [("faces", self.total)] + ([("rim", self.rim_total)] if has_rim else [])
        return [
            *((name, f"a push by 1% of a changes Q by {round(x * radius, 4) + 0:+.3g}%") for name, x in pushes),
            ("best place", f"({place})" + (", on the rim" if has_rim else "")),
        ]

    def __repr__(self) -> str:
        rows = [f"  {name:<12} {text}" for name, text in self.summary()]
        return "\n".join([f"Sensitivity of {display.plain(self.surface.name)}", *rows])

    def _repr_html_(self) -> str:
        return display.html(f"Sensitivity of {self.surface.name}", self.summary(), self.plot())


def _rims(mesh: Mesh) -> np.ndarray:
    """(faces, 3) mask of the sides on a rim."""
    return np.asarray(mesh.edges.valence[mesh.edges.of_face] == 1)


def _paint_rim(axes: Any, mesh: Mesh, values: np.ndarray, width: float, scale_label: str) -> None:
    """The sheet in grey, hemmed with a ribbon in the colours of values (faces, 3, 2) at the ends of sides."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    steps, rims = np.linspace(0, 1, 9), _rims(mesh)
    inner, outward = (array[rims] for array in along_sides(mesh, steps))
    outer = inner + width * outward / np.linalg.norm(outward, axis=-1, keepdims=True)
    quads = np.stack([inner[:, :-1], inner[:, 1:], outer[:, 1:], outer[:, :-1]], axis=2)
    ribbon = quads[:, :, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    middles = (steps[1:] + steps[:-1]) / 2
    shown = values[rims] @ np.stack([1 - middles, middles])
    lengths = np.linalg.norm(np.diff(inner, axis=1), axis=-1)
    scale = ScalarMappable(Normalize(0, np.quantile(shown, 0.97, weights=lengths, method="inverted_cdf")))
    sheet = mesh.points(display.facets(mesh).reshape(-1, 2)).reshape(-1, 3)
    colours = np.vstack([np.tile([0.88, 0.88, 0.9, 1], (len(sheet) // 3, 1)), scale.to_rgba(shown.repeat(2))])
    both = Mesh(np.vstack([sheet, ribbon]), np.arange(3 * len(colours)).reshape(-1, 3))
    display.draw(axes, both, element.subdivision(1), colours)
    axes.set_title("extending the rim", size=11)
    axes.figure.colorbar(scale, ax=axes, shrink=0.7, label=scale_label, extend="max")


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
