"""Judge batches of edits by fitting their new faces to the input, and make the best of them."""

from dataclasses import replace

import numpy as np

from qopt.geometry.remesh import edits, fit, proposals, quality
from qopt.geometry.remesh.arrays import dot, group_any, group_max, group_rank, group_sum, join, norm, unit
from qopt.geometry.remesh.edits import Edits
from qopt.geometry.remesh.locate import Pairs
from qopt.geometry.remesh.quality import CAP, LENGTH, Limits
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.remesh.state import State, settled
from qopt.geometry.remesh.surface import NEXT, Surface

_MARGIN = 0.85
"""Edits are judged on a draw of the samples, so they must stay this far within the tolerance."""
_ERROR_ENERGY = 0.15


class Editor:
    """Each method makes one round of edits that do not overlap, and returns their number."""

    def __init__(self, state: State, limits: Limits, rng: np.random.Generator) -> None:
        self.state, self.limits, self.rng = state, limits, rng
        self._stamps = self._new_stamps(len(state))
        self._refused = np.zeros(0, dtype=int)

    def refit(self, limits: Limits | None = None) -> None:
        """Fit the whole mesh, perhaps change the limits, and give refused edits another chance."""
        self.state, self.limits = self.state.fitted(), limits or self.limits
        self._refused = self._refused[:0]

    def collapse(self, *, double: bool = False) -> int:
        surface = self.state.surface
        batch = self._untried(proposals.double_collapses(surface) if double else proposals.collapses(surface))
        shapes, before = self._shapes(batch), self.state.shapes(self.limits)
        # A sliver that is too long already may grow a little as it widens.
        before[:, LENGTH] *= np.where(before[:, LENGTH] > 1.5, 1.1, 1)
        fair = self._no_worse(batch, shapes, before).all(axis=1)
        cost = group_max(batch.edit, quality.energy(shapes), batch.count)
        corners = batch.points[batch.faces]
        cost *= group_max(batch.edit, norm(corners[:, NEXT] - corners).max(axis=1), batch.count)
        return self._attempt(batch, fair, cost)

    def flip(self) -> int:
        return self._improve(self._untried(edits.flips(self.state.surface)))

    def move(self) -> int:
        return self._improve(proposals.moves(self.state.surface, self.rng))

    def split(self, faces: np.ndarray, room: int) -> int:
        """Split the masked faces, adding about `room` faces at most."""
        surface, face = self.state.surface, np.flatnonzero(faces)
        lengths = norm(surface.chords[face]).max(axis=1)
        face = face[np.argsort(-lengths, kind="stable")][: max(room // 2, 0)]
        batch = proposals.splits(surface, face, self.state.shapes(self.limits))
        return self._attempt(
            batch, np.ones(batch.count, dtype=bool), np.arange(1.0, batch.count + 1), forced=True
        )

    def _improve(self, batch: Edits) -> int:
        shapes, before = self._shapes(batch), self.state.shapes(self.limits)
        fair = self._no_worse(batch, shapes.max(axis=1), before.max(axis=1))
        fair &= self._no_worse(batch, shapes[:, LENGTH], before[:, LENGTH]) | (
            group_max(batch.old_edit, before[batch.old, CAP], batch.count) > 2
        )
        old = group_sum(batch.old_edit, quality.energy(before)[batch.old], batch.count)
        gain = old - group_sum(batch.edit, quality.energy(shapes), batch.count)
        fair &= gain > 0.02 * old
        return self._attempt(batch, fair, -gain, gain=gain)

    def _attempt(
        self,
        batch: Edits,
        fair: np.ndarray,
        cost: np.ndarray,
        gain: np.ndarray | None = None,
        forced: bool = False,
    ) -> int:
        """Fit the most promising of the fair edits, and make those that pass."""
        state, surface = self.state, self.state.surface
        if not fair.any():
            return 0
        fair = fair & self._upright(batch)
        picked = np.zeros_like(fair)
        for _ in range(1 if len(state) > 1000 else 3):
            rows = (fair & ~picked)[batch.old_edit]
            picked |= edits.disjoint(batch.old_edit[rows], batch.old[rows], cost)
        if not picked.any():
            return 0
        batch, cost = batch.take(picked), cost[picked]
        draft = edits.draft(surface, batch)
        pieces, errors, aligned = self._fit(batch, draft)

        good = draft.sound & self._no_worse(batch, quality.distortions(pieces), quality.distortions(surface))
        if not forced:
            before = state.errors(self.limits) / _MARGIN
            good &= self._no_worse(batch, errors, before * _MARGIN) & ~group_any(
                batch.edit, ~aligned, batch.count
            )
            good &= self._no_worse(batch, self.limits.bends(pieces), self.limits.bends(surface))
            if gain is not None:
                growth = group_sum(batch.edit, errors**2, batch.count)
                growth -= group_sum(batch.old_edit, before[batch.old] ** 2, batch.count)
                good &= gain[picked] > _ERROR_ENERGY * growth
            else:
                cost = cost * (0.3 + group_max(batch.edit, errors, batch.count))
        self._refused = np.r_[self._refused, self._signatures(batch)[~good]]
        chosen = edits.compatible(surface, batch, cost, good)
        if chosen.any():
            self.state = state.edited(batch, pieces, chosen)
            stays = np.delete(self._stamps, batch.old[chosen[batch.old_edit]])
            self._stamps = np.r_[stays, self._new_stamps(len(self.state) - len(stays))]
        return int(chosen.sum())

    def _fit(self, batch: Edits, draft: edits.Draft) -> tuple[Surface, np.ndarray, np.ndarray]:
        """The fitted new faces, their errors, and whether they face the same way as the input."""
        count = len(batch.faces)
        lines, pairs = self._draw(self.state.lines, batch)
        pieces, feet = fit.fit_lines(draft.surface, draft.free, lines, pairs)
        errors = group_max(feet.face, self.limits.errors(settled(lines, feet))[feet.row], count)
        patches, pairs = self._draw(self.state.patches, batch)
        pieces, feet = fit.fit_patches(pieces, draft.free, patches, pairs)
        on_patches = group_max(feet.face, self.limits.errors(settled(patches, feet))[feet.row], count)
        wanted = unit(group_sum(feet.face, patches.axis[feet.row], count))
        aligned = dot(wanted, unit(group_sum(feet.face, feet.axis, count))) > 0.7
        aligned |= np.bincount(feet.face, minlength=count) < 4
        return pieces, np.maximum(errors, on_patches) / _MARGIN, aligned

    def _draw(self, samples: Samples, batch: Edits) -> tuple[Samples, Pairs]:
        """For each edit, a fair draw of the samples on its old faces and the worst of the others."""
        count = len(self.state)
        rows = np.flatnonzero(np.isin(samples.owner, batch.old))
        samples = samples.take(rows)
        counted = samples.weight > 0
        drawn = counted & (group_rank(2 * samples.owner + counted) < 18)
        worst = group_rank(2 * samples.owner + counted, -self.limits.errors(samples)) < 3
        share = group_sum(samples.owner, samples.weight, count)
        share /= np.maximum(group_sum(samples.owner, samples.weight * drawn, count), 1e-300)
        samples = replace(samples, weight=samples.weight * drawn * share[samples.owner]).take(drawn | worst)
        old, row = join(batch.old, samples.owner)
        return samples.take(row), join(batch.old_edit[old], batch.edit)

    def _shapes(self, batch: Edits) -> np.ndarray:
        """The shapes of the new faces, with lines inferred from what their sides and ends were before."""
        surface = self.state.surface
        side_on_line = (batch.heir_of >= 0) & (surface.edge_line[batch.heir_of] >= 0)
        size, ends = len(batch.points), surface.edges.ends[surface.edge_line >= 0]
        start, end = batch.faces, batch.faces[:, NEXT]
        side_on_line |= np.isin(np.minimum(start, end) * size + np.maximum(start, end), ends @ [size, 1])
        on_line = np.r_[surface.on_line, np.zeros(size - len(surface.points), dtype=bool)]
        on_line[start[side_on_line]] = on_line[end[side_on_line]] = True
        return self.limits.shapes(batch.points[batch.faces], on_line[batch.faces], side_on_line)

    def _upright(self, batch: Edits) -> np.ndarray:
        """Mask of the edits whose new faces all point the way of the old faces of their patch."""
        surface = self.state.surface
        patches = surface.patch.max() + 1
        keys, group = np.unique(batch.old_edit * patches + surface.patch[batch.old], return_inverse=True)
        mean = unit(group_sum(group, surface.flat_normals[batch.old], len(keys)))
        mean = mean[np.searchsorted(keys, batch.edit * patches + surface.patch[batch.parent])]
        reference = unit(mean + 0.7 * unit(surface.flat_normals)[batch.parent])
        a, b, c = batch.points[batch.faces].transpose(1, 0, 2)
        height = dot(np.cross(b - a, c - a), reference)
        over = (height <= 0.5 * norm(np.cross(b - a, c - a))) | (height < 1e-9 * dot(b - a, b - a))
        return ~group_any(batch.edit, over, batch.count)

    @staticmethod
    def _no_worse(batch: Edits, new: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Whether a measure of each edit's new faces is within its limit, or no worse than on the old."""
        allowed = group_max(batch.old_edit, before[batch.old], batch.count, 1)
        return group_max(batch.edit, new, batch.count) <= allowed * (1 + 1e-9)

    def _new_stamps(self, count: int) -> np.ndarray:
        return self.rng.integers(2**44, size=count)

    def _signatures(self, batch: Edits) -> np.ndarray:
        """A number that identifies each edit for as long as its old faces last."""
        signatures = np.zeros(batch.count, dtype=int)
        np.add.at(signatures, batch.old_edit, self._stamps[batch.old])
        np.add.at(signatures, batch.edit, 31 * self._stamps[batch.parent])
        return signatures

    def _untried(self, batch: Edits) -> Edits:
        return batch.take(~np.isin(self._signatures(batch), self._refused))
