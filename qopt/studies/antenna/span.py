"""A fed antenna on one mesh, from one frequency downward, with the error of each solution.

Errors have either sign here, so nothing is extrapolated. The second order is compared with the first on the same
mesh, and each mesh with the one before.
"""

from typing import NamedTuple

import jax
import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.inputs.units import ETA0, format_frequency
from qopt.messages import progress
from qopt.model.ambiguity import ambiguity
from qopt.model.anchor import Anchor
from qopt.model.enrichment import Enrichment
from qopt.model.projection import Projection
from qopt.operators import memory
from qopt.operators.change import Sparse
from qopt.refinement.estimate import second_order_shares, unseen_in
from qopt.refinement.refine import Solved
from qopt.refinement.systems import ohmic_of
from qopt.runtime.threads import threads_for
from qopt.studies.antenna.circuit import gap_vectors, gaps_on, loads_of
from qopt.studies.antenna.meshes import Fed
from qopt.studies.antenna.solution import Solution, distance, solutions_of
from qopt.studies.matching.reflection import REFERENCE

_OF_ORDERS = 0.65
"""The second order still misses 0.56 of its gain over the first at a rim, and less elsewhere."""
_WIDEST = 10.5
"""The largest ratio of frequencies that share their vectors."""
_NARROWEST = 1e-6
"""Within this relative distance, an anchor's own slopes serve better than a second anchor would."""
_MOST_ANCHORS = 6
_CHECKED = 32
"""Frequencies at which the interpolation is checked."""
_MARGIN = 2
"""The true error of the interpolation has been found to be 0.3 to 2 times the effect of its next term."""

_OF_ALLOWED = 0.2
"""The precision of the currents, as a part of the error that is allowed to the interpolation."""
_OF_TOLERANCE = 0.02
"""The same at the highest frequency alone, as a part of the tolerance."""
_FINEST = 1e-8
"""And without a tolerance."""
_FIRST_ORDER = 5
"""The first order only serves the estimate, and may be so much less precise."""


class Point(NamedTuple):
    """A solution, and its relative errors."""

    solution: Solution
    of_mesh: float
    """From the two orders, and from what they cannot show. It is 0 as meshed."""
    of_sweep: float
    """From the interpolation of the matrices, and from the few vectors."""
    ambiguity: float


class Span:
    """It holds the matrices at its highest frequency and their factorisation, which serve the lower ones too."""

    def __init__(self, fed: Fed, frequency: float, mesh: Mesh) -> None:
        self.fed, self.highest, self.mesh, self.scene = fed, frequency, mesh, fed.domain.scene
        self.top = fed.anchor(frequency, mesh)
        tangents = self.top.model.setting.materials.loss_tangent
        self.fixed = 0.0 if tangents is None else float(tangents.max()) ** 2  # Dielectric loss is of the first order.
        self._anchors = {frequency: self.top}
        with threads_for(self.top.model.layout.count):
            self._best = self._enrichment(self.top)
            self._first = None if fed.question.as_meshed else self._enrichment(self.top.first_order)

    def _enrichment(self, top: Anchor) -> Enrichment:
        layout, scene, per_hertz = top.model.layout, self.scene, self.fed.k(1.0)

        def ohmic(k: float) -> Sparse | None:
            return ohmic_of(scene, layout, k / per_hertz)

        vectors = np.asarray(gap_vectors(layout, gaps_on(self.mesh, scene), self.mesh.nodes))
        return Enrichment(Projection(top, vectors, ohmic))

    def _solutions(self, order: Enrichment, frequencies: np.ndarray, precision: float) -> tuple[list[Solution], float]:
        scene, k = self.scene, self.fed.k(1.0) * frequencies
        ohms = [REFERENCE if load is None else load.impedance for load in loads_of(scene, frequencies, None)]
        loads = np.column_stack([np.broadcast_to(own, k.shape) for own in ohms]) / (ETA0 * (1 + scene.ground))
        found, error = order.converge(k, loads, len(scene.ports), precision)
        return solutions_of(order.projection, found, scene, frequencies), error

    def solved(self, before: Solved[Solution] | None = None) -> Solved[Solution]:
        """At the highest frequency, with the error of each face unless the mesh is used as it is."""
        model, alone, tolerance = self.top.model, np.array([self.highest]), self.fed.tolerance
        with threads_for(model.layout.count):
            if self._first is None:
                (best,), _ = self._solutions(self._best, alone, _FINEST)
                return Solved(best, best.q, best.q, np.zeros(0))
            (best,), error = self._solutions(self._best, alone, _OF_TOLERANCE * tolerance)
            (first,), _ = self._solutions(self._first, alone, _FIRST_ORDER * _OF_TOLERANCE * tolerance)
            shares = np.full(len(self.mesh.faces), 1 / len(self.mesh.faces))
            if self.fed.domain.board is None:  # A board is meshed anew as a whole, wherever its error lies.
                shares = second_order_shares(model, best.amperes, 0.5)
        return Solved(
            best,
            on_mesh=best.q,
            value=best.q,
            face_errors=(_OF_ORDERS * distance(first, best) + error) * shares + unseen_in(model, best.amperes, 0.5),
            change=None if before is None else distance(before.detail, best),
            least=abs(best.imbalance),
            fixed=self.fixed,
            ambiguity=ambiguity(model, best.amperes, self.top.k * self.fed.domain.radius),
        )

    def points(self, frequencies: np.ndarray, allowed: float) -> list[Point]:
        """At the last of some rising frequencies, which end at the highest: at as many as its anchors can serve."""
        frequencies, most = frequencies[frequencies * _WIDEST >= self.highest], self._most_anchors()
        if most == 1:
            frequencies = frequencies[-1:]
        # In a narrow band the differences between neighbours must stand out from the error.
        precision = max(allowed * min(_OF_ALLOWED, 1 - frequencies[0] / self.highest), _FINEST)
        with threads_for(self.top.model.layout.count):
            while True:
                if frequencies[0] < min(self._anchors) * (1 - _NARROWEST):
                    self._add_anchor(frequencies[0])
                best, error = self._solutions(self._best, frequencies, precision)
                of_interpolation = self._of_interpolation(frequencies, best)
                if of_interpolation <= allowed:
                    of_sweep = error + of_interpolation * ~np.isin(frequencies, list(self._anchors))
                    return self._with_errors(frequencies, best, of_sweep, allowed)
                if len(self._anchors) < most:
                    # The error of the polynomial is largest where this product is.
                    away = np.abs(frequencies[:, None] ** 2 / np.square(list(self._anchors)) - 1).prod(axis=1)
                    self._add_anchor(frequencies[away.argmax()])
                else:
                    self._drop_lowest_anchor()
                    lowest = min(self._anchors) if most > 2 else frequencies[len(frequencies) // 2]
                    frequencies = frequencies[frequencies >= lowest]

    def _most_anchors(self) -> int:
        model = self.top.model
        # The matrices of the first order are copies, with up to 0.3 times as many entries.
        each = 1.3 * sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(model.system.media))
        spare = memory.memory_available() - memory.memory_needed(model.layout.count, model.system.has_bodies)
        return int(np.clip(1 + spare // each, 1, _MOST_ANCHORS))

    def _add_anchor(self, frequency: float) -> None:
        with progress.stage(format_frequency(frequency)):
            self._anchors[frequency] = self.fed.anchor(frequency, self.mesh).without_static_loss()
        self._best.projection.add_anchor(self._anchors[frequency])

    def _drop_lowest_anchor(self) -> None:
        del self._anchors[min(self._anchors)]
        self._best.projection.drop_lowest_anchor()

    def _of_interpolation(self, frequencies: np.ndarray, best: list[Solution]) -> float:
        """The most that a solution moves when the polynomials gain their next term. At some it cancels by chance."""
        if set(frequencies) <= self._anchors.keys():
            return 0.0
        model, projection = self.top.model, self._best.projection
        boxes = [np.ptp(own.mesh.nodes[own.mesh.corners], axis=(0, 1)) for own in model.layout.boundaries]
        sizes = np.minimum(np.linalg.norm(boxes, axis=1), 2 * self.fed.domain.radius)
        reach = float((model.setting.materials.refraction * sizes).max())
        q = np.array([solution.q for solution in best])
        some = [group[q[group].argmax()] for group in np.array_split(np.arange(len(q)), min(len(q), _CHECKED))]
        found = projection.solve(self.fed.k(1.0) * frequencies[some], reach)
        moved = solutions_of(projection, found, self.scene, frequencies[some])
        return _MARGIN * max(distance(best[i], other) for i, other in zip(some, moved, strict=True))

    def _with_errors(
        self, frequencies: np.ndarray, best: list[Solution], of_sweep: np.ndarray, allowed: float
    ) -> list[Point]:
        if self._first is None:
            return [Point(solution, 0.0, error, 0.0) for solution, error in zip(best, of_sweep, strict=True)]
        for anchor in list(self._anchors.values())[1:]:
            self._first.projection.add_anchor(anchor.first_order)
        first, _ = self._solutions(self._first, frequencies, _FIRST_ORDER * _OF_ALLOWED * allowed)
        # What needs the large matrices is found at the anchors. The ambiguous term is smooth, and Q may not be.
        known, radiation_q = sorted(self._anchors), np.array([own.q / own.efficiency for own in best])
        unseen, ambiguous = [], []
        for hertz, i in zip(known, np.searchsorted(frequencies, known), strict=True):
            model, amperes = self._anchors[hertz].model, best[i].amperes
            unseen.append(unseen_in(model, amperes, 0.5).sum())
            ambiguous.append(ambiguity(model, amperes, self.fed.k(hertz) * self.fed.domain.radius) * radiation_q[i])
        of_mesh = _OF_ORDERS * np.array(list(map(distance, first, best))) + np.interp(frequencies, known, unseen)
        return list(map(Point, best, of_mesh, of_sweep, np.interp(frequencies, known, ambiguous) / radiation_q))
