"""Fit the new faces of a batch of edits, on a draw of the samples of their old faces."""

from dataclasses import replace

import numpy as np

from qopt.geometry.remesh import fit
from qopt.geometry.remesh.arrays import TINY, group_any, group_max, group_rank, group_sum, join, picked
from qopt.geometry.remesh.coarse import CoarseMesh, settled
from qopt.geometry.remesh.edits import Draft, Edits
from qopt.geometry.remesh.locate import Pairs
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.quality import Limits
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import dot, unit


def tried(coarse: CoarseMesh, limits: Limits, batch: Edits, draft: Draft) -> tuple[Patchwork, np.ndarray, np.ndarray]:
    """The fitted new faces, their errors, and whether they face the same way as the input."""
    pieces, count = draft.surface, len(batch.faces)
    errors = np.zeros(count)
    if (pieces.line >= 0).any():
        lines, pairs = _draw(coarse.lines, len(coarse), limits, batch)
        pieces, feet = fit.fit_lines(pieces, draft.free, lines, pairs)
        errors = group_max(feet.face, limits.errors(settled(lines, feet))[feet.row], count)
    patches, pairs = _draw(coarse.patches, len(coarse), limits, batch)
    pieces, feet = fit.fit_patches(pieces, draft.free, patches, pairs)
    np.maximum.at(errors, feet.face, limits.errors(settled(patches, feet))[feet.row])
    wanted = unit(group_sum(feet.face, picked(patches.axis, feet.row), count))
    aligned = dot(wanted, unit(group_sum(feet.face, feet.axis, count))) > 0.7
    return pieces, errors, aligned | (np.bincount(feet.face, minlength=count) < 4)


def _draw(samples: Samples, faces: int, limits: Limits, batch: Edits) -> tuple[Samples, Pairs]:
    """For each edit, a fair draw from each of its old faces, and the samples that fit worst now."""
    touched = group_any(batch.old, np.ones(len(batch.old), dtype=bool), faces)
    samples = samples.take(np.flatnonzero(touched[samples.owner]))
    counted = samples.weight > 0
    rank = group_rank(2 * samples.owner + counted)
    drawn = counted & (rank < np.clip(4000 // faces, 10, 24))
    errors = limits.errors(samples)
    lot = 6 * samples.owner + 3 * counted + rank % 3
    worst = errors >= group_max(lot, errors, 6 * faces)[lot]
    share = group_sum(samples.owner, samples.weight, faces)
    share /= group_sum(samples.owner, samples.weight * drawn, faces) + TINY
    samples = replace(samples, weight=samples.weight * drawn * share[samples.owner])
    samples = samples.take(np.flatnonzero(drawn | (worst & ((errors > 0) | (rank < 3)))))
    old, row = join(batch.old, samples.owner)
    return samples.take(row), join(batch.old_edit[old], batch.edit)
