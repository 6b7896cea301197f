"""On a circuit board, it is the clearance that grows or shrinks to meet a band."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from qopt.inputs.options import Question
from qopt.scene.boards.resizing import Clearance
from qopt.scene.scene import Scene
from qopt.studies.band.scaling import Posed, Scaling
from qopt.studies.band.search import Limit

_LEAST_DEPTH = 1.0
"""In mm."""
_MOST_SHARE = 0.6
"""Of the board's area."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ClearanceScaling(Scaling):
    clearance: Clearance

    reach: ClassVar[float | None] = 0.45
    """Each solve takes seconds and errs by several percent, so a size is interpolated from farther away."""

    @classmethod
    def on(cls, scene: Scene, question: Question, unit: str | None) -> "ClearanceScaling":
        assert scene.board is not None
        clearance = Clearance.of(scene)
        points = np.insert(clearance.fixed_points, 2, scene.board.at[2] + clearance.artwork.thickness, axis=1)
        return cls(scene, question, unit, "clearance", fixed_points=points, clearance=clearance)

    def asked_at(self, posed: Posed, frequency: float, scale: float, digits: int = 12) -> tuple[Scene, Question, float]:
        return self.clearance.scene_at(posed[0], scale), posed[1], frequency

    def offered_at(self, scale: float) -> str:
        return self.clearance.text_at(scale)

    @property
    def axes(self) -> str:
        return "".join(name for axis, name in enumerate("xy") if self.clearance.varies[:, axis].any())

    def _limits(self, ka: float) -> tuple[Limit, Limit]:
        least = min(_LEAST_DEPTH / self.clearance.depth, 1.0)
        scales = np.geomspace(1, 30, 50)
        shares = np.array([self.clearance.share_at(scale) for scale in scales])
        # It stops where it has no more room to grow, or leaves too little of the board.
        last = max(min(int(np.count_nonzero(shares <= _MOST_SHARE)) - 1, int(shares.round(6).argmax())), 0)
        return (
            Limit(
                least, f"it is met even with a depth of {least * self.clearance.depth:.2g} mm, where the search ends"
            ),
            Limit(float(scales[last]), f"the board is too small, even with a clearance over {shares[last]:.0%} of it"),
        )
