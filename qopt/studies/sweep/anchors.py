"""The bounds of one shape throughout a band, from a full refinement at a few frequencies: the anchors.

Every frequency is solved and certified on one mesh, the finer of those that the two ends of the band need. What
refinement adds to that is a factor near 1, from the bound of this mesh to that of the shape, and it changes slowly with
frequency. It is interpolated between three anchors, and what a straight line would miss at the middle one is added to
the error estimate. Where that is too much, the interval is halved.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qopt.bounds.goals import goal_of
from qopt.bounds.shape_bound import ShapeBound
from qopt.bounds.size import Size
from qopt.errors import QoptError
from qopt.geometry.mesh import Mesh
from qopt.inputs.options import Question
from qopt.model.building import Model
from qopt.operators import waves
from qopt.refinement.domain import Domain
from qopt.refinement.refine import ROUND_PRECISION
from qopt.refinement.systems import assemble_model
from qopt.solver.search import PRECISION, MeshBound, certify
from qopt.studies.sweep.neighbours import Neighbours
from qopt.studies.sweep.series import Series, has_room, lagrange_weights

_MOST_UNCERTAINTY = 0.25
"""The interpolation may add this much of the anchors' own error."""


class _Anchor(NamedTuple):
    ka: float
    factor: float
    """The bound of the shape over that of the band's mesh."""
    error: float
    warnings: list[str]
    """Those that are not about its own size."""


def _same(first: Mesh, second: Mesh) -> bool:
    return np.array_equal(first.faces, second.faces) and np.array_equal(first.nodes, second.nodes)


def _unsolved(bound: ShapeBound) -> ShapeBound:
    """Without its matrices."""
    nothing: Any = None
    return replace(bound, model=bound.model._replace(system=nothing), on_mesh=nothing)


class Band:
    """`refine(ka)` refines in full at any of the rising values `kas`, and takes an `assembler`.

    Afterwards `kas` holds those that the band can answer for. Threads may share it.
    """

    def __init__(self, question: Question, kas: list[float], refine: Callable[..., ShapeBound]) -> None:
        self._question, self._refine, self.kas = question, refine, list(kas)
        self._lock, self._neighbours = threading.Lock(), Neighbours()
        self._anchors: dict[float, _Anchor] = {}

        # The ends are the first that have a bound. Their matrices serve the series, if there is room for one.
        ends: dict[float, ShapeBound] = {}
        for side in (-1, 0):
            while len(self.kas) > 2 and self.kas[side] not in ends:
                try:
                    ends[self.kas[side]] = self._end(self.kas[side])
                except QoptError:
                    self.kas.pop(side)
        if len(ends) < 2:
            self.kas = []
            return
        self._span = list(self.kas)
        finest = self._finest = _unsolved(max(ends.values(), key=lambda end: len(end.mesh.faces)))
        usable = [end for end in ends.values() if end.on_mesh and _same(end.mesh, finest.mesh)]
        models = {end.size.ka: end.model for end in usable}
        low, high = sorted(end.size.ka for end in ends.values())
        order, quadrature = finest.model.layout.order, finest.model.rule.quadrature
        self._series = Series(finest.domain, finest.mesh, order, quadrature, low, high, models)
        self._anchors = {ka: self._anchor_from(end) for ka, end in ends.items()}

    @property
    def radius(self) -> float:
        return self._finest.size.radius

    def _end(self, ka: float) -> ShapeBound:
        end = self._refine(ka)
        fits = has_room(end.domain, end.mesh, end.model.layout.order, self.kas[0], self.kas[-1])
        return end if fits else _unsolved(end)

    def _assemble(self, domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> Model:
        if (order, quadrature) == (self._series.order, self._series.quadrature) and _same(mesh, self._finest.mesh):
            return self._series.at(k)
        return assemble_model(domain, mesh, order, quadrature, k)

    def _on_mesh(self, size: Size) -> tuple[Model, MeshBound]:
        """The model of the band's mesh, and its bound."""
        goal = goal_of(self._question, self._finest.domain.ground, waves.l_max_for(size.ka))
        precision = PRECISION if self._question.as_meshed else ROUND_PRECISION
        model = self._series.at(size.k)
        on_mesh = certify(model.system, goal, size.ka, precision, self._neighbours.start_at(size.ka))
        self._neighbours.remember(on_mesh)
        return model, on_mesh

    def _anchor_from(self, bound: ShapeBound) -> _Anchor:
        warnings = [text for text in bound.warnings if text not in bound.size.warnings]
        if bound.estimate is None or bound.error is None:
            return _Anchor(bound.size.ka, 1.0, 0.0, warnings)
        if bound.on_mesh and _same(bound.mesh, self._finest.mesh):
            self._neighbours.remember(bound.on_mesh)
            on_mesh = bound.on_mesh.value
        else:
            on_mesh = self._on_mesh(bound.size)[1].value
        return _Anchor(bound.size.ka, bound.estimate / on_mesh, bound.error, warnings)

    def _anchor(self, ka: float) -> _Anchor:
        with self._lock:
            if ka not in self._anchors:
                try:
                    self._anchors[ka] = self._anchor_from(self._refine(ka, assembler=self._assemble))
                except QoptError:
                    self.kas = []  # with a gap in it, the band is given up
                    raise
            return self._anchors[ka]

    def _between(self, kas: list[float], ka: float) -> _Anchor:
        """What a refinement would find at one of `kas`, from their ends and their middle in (ka)²."""
        if ka in (kas[0], kas[-1]):
            return self._anchor(ka)
        middle = min(kas[1:-1], key=lambda inner: abs(2 * inner**2 - kas[0] ** 2 - kas[-1] ** 2))
        if ka == middle:
            return self._anchor(ka)
        anchors = [self._anchor(at) for at in (kas[0], middle, kas[-1])]
        squares, factors = np.array([(anchor.ka**2, anchor.factor) for anchor in anchors]).T
        line = np.interp(ka**2, squares, factors)
        parabola = lagrange_weights(squares, ka**2) @ factors
        uncertainty = (
            max(abs(np.interp(squares[1], squares[::2], factors[::2]) - factors[1]), abs(parabola - line)) / line
        )

        beside = anchors[:2] if ka < middle else anchors[1:]
        best, worst = sorted(beside, key=lambda anchor: anchor.error)
        error, tol = worst.error + float(uncertainty), self._question.tolerance
        if uncertainty <= _MOST_UNCERTAINTY * worst.error and (error <= tol or best.error > tol):
            return _Anchor(ka, float(parabola), error, worst.warnings)
        half = kas[: kas.index(middle) + 1] if ka < middle else kas[kas.index(middle) :]
        return self._between(half, ka)

    def bound_at(self, ka: float, size: Size) -> ShapeBound:
        """As `refine` would give it, at one of `kas`."""
        refined = self._finest.estimate is not None
        anchor = self._between(self._span, ka) if refined else self._anchors[self._span[0]]
        model, on_mesh = self._on_mesh(size)
        return replace(
            self._finest,
            size=size,
            model=model,
            on_mesh=on_mesh,
            estimate=anchor.factor * on_mesh.value if refined else None,
            error=anchor.error if refined else None,
            warnings=[*anchor.warnings, *size.warnings],
        )
