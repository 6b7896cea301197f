"""What a shape study returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.bounds.results import Result
from qopt.geometry.surface import Surface
from qopt.messages import display
from qopt.scene.scene import Scene
from qopt.studies.shape.descent import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShapeStudy(display.Displayed):
    """The best shape found, a local optimum at most, and its bound."""

    surface: Surface
    """The final shape, on the mesh that the optimiser moved. That of a scene has regions such as "antenna"."""
    result: Result
    """Of `minimum_q` on the final shape, refined to the tolerance."""
    start: Surface
    """The first shape, scaled to meet the limit."""
    parameters: dict[str, Any] | None
    """The final arguments of the shape function, or the sides of an antenna, as "xmin"; None if free-form."""
    scale: float
    """The factor by which `surface` is larger than what the shape function gives for `parameters`."""
    history: np.ndarray
    """Q on the optimiser's mesh, at the start and after each step."""
    status: Status
    """One of "converged", "stalled", "step-limit" and "invalid-shape"."""
    message: str
    """Why it stopped."""
    warnings: list[str]
    """What a user should know."""

    @property
    def q(self) -> float:
        """The bound of the final shape, from finer meshes than the optimiser saw."""
        return self.result.q

    @property
    def scene(self) -> Scene:
        """The final scene, which every other function takes."""
        assert self.result.scene is not None
        return self.result.scene

    def plot(self) -> "Figure":
        """The first and the final shape on one scale, and the course of Q."""
        return display.figure(self)

    def summary(self) -> list[tuple[str, str]]:
        """Rows of plain text for people."""
        return display.rows(self)
