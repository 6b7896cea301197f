"""Choose among proposed edits, and make those that keep the mesh within its limits."""

import numpy as np

from qopt.errors import MeshError
from qopt.geometry.remesh import edits, proposals, quality
from qopt.geometry.remesh.arrays import group_any, group_max, group_sum, largest, picked
from qopt.geometry.remesh.coarse import CoarseMesh
from qopt.geometry.remesh.edits import Edits
from qopt.geometry.remesh.forecast import Forecast
from qopt.geometry.remesh.patchwork import NEXT, Patchwork
from qopt.geometry.remesh.quality import CAP, LENGTH, TILT, Limits
from qopt.geometry.remesh.trial import tried
from qopt.geometry.vectors import norm

_FACES_PER_ROUND = 600
"""A round of edits takes twice as long on this many faces as on very few."""

_ERROR_ENERGY = 0.15
"""The cost of a face at the tolerance, on the scale of `quality.energy`."""


class Editor:
    """Each method makes one round of edits that do not overlap, and returns their number.

    `effort` is the most work to be done, in rounds on a small mesh. Unlike seconds, it is the same on any machine.
    """

    def __init__(self, coarse: CoarseMesh, limits: Limits, rng: np.random.Generator, effort: float) -> None:
        self._rng, self._effort = rng, effort
        self.restart(coarse, limits)

    def restart(self, coarse: CoarseMesh, limits: Limits) -> None:
        """Go on from another mesh or with other limits. Refused edits get another chance."""
        self.limits = limits
        self._adopt(coarse)
        self._stamps = self._new_stamps(len(coarse))
        self._refused = np.zeros(0, dtype=int)

    def refit(self, limits: Limits | None = None) -> None:
        self.restart(self.coarse.fitted(), limits or self.limits)

    @property
    def shapes(self) -> np.ndarray:
        return self._forecast.present

    @property
    def refusals(self) -> int:
        return len(self._refused)

    def collapse(self, *, double: bool = False, layers: int = 2) -> int:
        surface = self.coarse.surface
        batch = self._untried(proposals.double_collapses(surface) if double else proposals.collapses(surface))
        shapes, before = self._forecast.shapes(batch), self.shapes
        corners = picked(batch.points, batch.faces)
        cost = group_max(batch.edit, largest(norm(corners[:, NEXT] - corners)), batch.count) ** 0.5
        cost *= group_max(batch.edit, quality.energy(shapes), batch.count)
        return self._attempt(batch, np.asarray(_no_worse(batch, shapes, before).all(axis=1)), cost, layers)

    def flip(self) -> int:
        return self._improve(self._untried(edits.flips(self.coarse.surface)))

    def move(self) -> int:
        return self._improve(proposals.moves(self.coarse.surface, self._rng))

    def split(self, faces: np.ndarray, room: int) -> int:
        """Split the masked faces, longest first, adding about `room` faces at most."""
        surface, face = self.coarse.surface, np.flatnonzero(faces)
        face = face[np.argsort(-norm(surface.chords[face]).max(axis=1), kind="stable")][: max(room // 2, 0)]
        if not len(face):
            return 0
        batch = proposals.splits(surface, face, self.shapes)
        draft = edits.draft(surface, batch)
        pieces, errors, _ = tried(self.coarse, self.limits, batch, draft)
        good = draft.sound & _no_worse(batch, quality.distortions(pieces), quality.distortions(surface))
        good &= _no_worse(batch, errors / 1.5, self.coarse.errors(self.limits)) | (self.shapes[face, LENGTH] > 1)
        chosen = edits.compatible(surface, batch, np.arange(batch.count), good)
        return self._commit(batch, chosen, self.coarse.edited(batch, pieces, chosen))

    def _improve(self, batch: Edits) -> int:
        shapes, before = self._forecast.shapes(batch), self.shapes
        each = _no_worse(batch, shapes, before)
        blunt = group_max(batch.old_edit, before[batch.old, CAP], batch.count) > 2
        fair = _no_worse(batch, largest(shapes), largest(before)) & each[:, TILT] & (each[:, LENGTH] | blunt)
        old = group_sum(batch.old_edit, quality.energy(before)[batch.old], batch.count)
        gain = old - group_sum(batch.edit, quality.energy(shapes), batch.count)
        return self._attempt(batch, fair & (gain > 0.03 * old), -gain, 2, weigh_error=True)

    def _attempt(self, batch: Edits, fair: np.ndarray, cost: np.ndarray, layers: int, weigh_error: bool = False) -> int:
        """Fit the cheapest fair edits, enough to cover the mesh `layers` times, and make those that pass."""
        coarse, surface, limits = self.coarse, self.coarse.surface, self.limits
        self._effort -= 1 + len(coarse) / _FACES_PER_ROUND
        if self._effort < 0:
            raise MeshError("Its fine detail keeps a coarse mesh from settling. Remove that, or use --envelope wrap.")
        batch, cost = batch.take(fair), cost[fair]
        fair, drawn = self._forecast.upright(batch), np.zeros(batch.count, dtype=bool)
        if not fair.any():
            return 0
        for _ in range(layers):
            rows = (fair & ~drawn)[batch.old_edit]
            drawn |= edits.disjoint(batch.old_edit[rows], batch.old[rows], cost)
        batch, cost = batch.take(drawn), cost[drawn]
        draft = edits.draft(surface, batch)
        pieces, errors, aligned = tried(coarse, limits, batch, draft)

        before = coarse.errors(limits)
        good = draft.sound & ~group_any(batch.edit, ~aligned, batch.count) & _no_worse(batch, errors, before)
        good &= _no_worse(batch, quality.distortions(pieces), quality.distortions(surface))
        good &= _no_worse(batch, limits.bends(pieces), limits.bends(surface))
        if weigh_error:
            growth = group_sum(batch.edit, errors**2, batch.count)
            growth -= group_sum(batch.old_edit, before[batch.old] ** 2, batch.count)
            good &= cost + _ERROR_ENERGY * growth < 0
        else:
            cost = cost * (0.3 + group_max(batch.edit, errors, batch.count))
        chosen, after = self._confirm(batch, pieces, edits.compatible(surface, batch, cost, good), good, before)
        self._refused = np.r_[self._refused, self._signatures(batch)[~good]]
        return self._commit(batch, chosen, after)

    def _confirm(
        self, batch: Edits, pieces: Patchwork, chosen: np.ndarray, good: np.ndarray, before: np.ndarray
    ) -> tuple[np.ndarray, CoarseMesh]:
        """Check the chosen edits on all samples instead of a draw, and strike the failures from `good`."""
        if not chosen.any():
            return chosen, self.coarse
        after, new = self.coarse.edited(batch, pieces, chosen), chosen[batch.edit]
        errors = np.zeros(len(new))
        errors[new] = after.errors(self.limits)[len(after) - new.sum() :]
        good &= _no_worse(batch, errors, before)
        if good[chosen].all():
            return chosen, after
        return chosen & good, self.coarse.edited(batch, pieces, chosen & good)

    def _commit(self, batch: Edits, chosen: np.ndarray, after: CoarseMesh) -> int:
        if chosen.any():
            stays = np.delete(self._stamps, batch.old[chosen[batch.old_edit]])
            self._stamps = np.r_[stays, self._new_stamps(len(after) - len(stays))]
            self._adopt(after)
        return int(chosen.sum())

    def _adopt(self, coarse: CoarseMesh) -> None:
        self.coarse, self._forecast = coarse, Forecast(coarse.surface, self.limits)

    def _new_stamps(self, count: int) -> np.ndarray:
        return self._rng.integers(2**44, size=count)

    def _signatures(self, batch: Edits) -> np.ndarray:
        """A number that identifies each edit for as long as its old faces last."""
        signatures = np.zeros(batch.count, dtype=int)
        np.add.at(signatures, batch.old_edit, self._stamps[batch.old])
        np.add.at(signatures, batch.edit, 31 * self._stamps[batch.parent])
        return signatures

    def _untried(self, batch: Edits) -> Edits:
        return batch.take(~np.isin(self._signatures(batch), self._refused))


def _no_worse(batch: Edits, new: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Whether a measure of each edit's new faces is within its limit, or no worse than on the old."""
    allowed = group_max(batch.old_edit, before[batch.old], batch.count, 1)
    return group_max(batch.edit, new, batch.count) <= allowed * (1 + 1e-9)
