"""What a shape study returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.bounds.results import Result
from qopt.geometry import display
from qopt.geometry.surface import Surface, mesh_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapeStudy:
    """The best shape found, a local optimum at most, and its bound."""

    surface: Surface
    result: Result
    """Of `minimum_q` on the final shape, refined to the tolerance."""
    start: Surface
    """The first shape, scaled to meet the limit."""
    parameters: dict[str, Any] | None
    """The final arguments of the shape function; None for a free-form study."""
    scale: float
    """The factor by which `surface` is larger than what the shape function gives for `parameters`."""
    history: np.ndarray
    """Q on the optimiser's mesh, at the start and after each step."""
    status: str
    """"converged", "stalled", "step-limit" or "invalid-shape"."""
    message: str
    """Why it stopped."""
    warnings: list[str]

    @property
    def q(self) -> float:
        """The bound of the final shape, from finer meshes than the optimiser saw."""
        return self.result.q

    def plot(self) -> "Figure":
        """The first and the final shape on one scale, and the course of Q."""
        figure = display.new_figure(11, 3.6)
        *views, course = figure.subplots(1, 3)
        reach = 1.02 * max(self.start.radius, self.surface.radius)
        for axes, surface, title in zip(views, (self.start, self.surface), ("start", "end"), strict=True):
            mesh = mesh_of(surface.with_nodes(surface.nodes - surface.center))
            display.draw(axes, mesh, display.facets(mesh))
            axes.set(xlim=(-reach, reach), ylim=(-reach, reach), title=title)
        course.plot(self.history, "o-", markersize=3, label="on the optimiser's mesh")
        course.axhline(self.q, color="0.3", linestyle="--", linewidth=1, label=f"confirmed: {self.q:.4g}")
        course.set(xlabel="step", ylabel="Q", title=self.status)
        course.xaxis.get_major_locator().set_params(integer=True)
        course.legend(frameon=False)
        return figure

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        shared = dict(self.result.summary())
        rows = [
            ("minimum Q", f"{shared['minimum Q']}, confirmed on {self.result.unknowns:,} unknowns"),
            ("size", shared["size"]),
            ("course", f"from {self.history[0]:.5g} to {self.history[-1]:.5g} in {len(self.history) - 1} steps"),
            ("status", f"{self.status}: {self.message}"),
        ]
        if self.parameters is not None:
            texts = {name: np.array2string(np.asarray(x), precision=4) for name, x in self.parameters.items()}
            scaled = "" if abs(self.scale - 1) < 1e-9 else f"; then scaled by {self.scale:.5g}"
            rows.append(("parameters", ", ".join(f"{name} = {text}" for name, text in texts.items()) + scaled))
        return rows + [("warning", text) for text in self.warnings]

    def __repr__(self) -> str:
        return "\n".join(["Shape study"] + [f"  {name:<12} {display.plain(text)}" for name, text in self.summary()])

    def _repr_html_(self) -> str:
        return display.html("Shape study", self.summary(), self.plot())
