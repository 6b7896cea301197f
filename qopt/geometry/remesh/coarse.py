"""The mesh under construction together with the samples that tie it to the input."""

from dataclasses import dataclass, replace

import numpy as np

from qopt.geometry.remesh import fit, locate, quality
from qopt.geometry.remesh.arrays import group_any, group_max, join
from qopt.geometry.remesh.edits import Edits, applied
from qopt.geometry.remesh.locate import Feet
from qopt.geometry.remesh.patchwork import Patchwork
from qopt.geometry.remesh.samples import Samples
from qopt.geometry.vectors import norm


def settled(samples: Samples, feet: Feet) -> Samples:
    """The samples with the owners and misfits that their feet give them."""
    owner, misfit = samples.owner.copy(), samples.misfit.copy()
    owner[feet.row], misfit[feet.row] = feet.face, norm(feet.offset)
    return replace(samples, owner=owner, misfit=misfit)


@dataclass(frozen=True, eq=False)
class CoarseMesh:
    surface: Patchwork
    patches: Samples
    lines: Samples

    def __len__(self) -> int:
        return len(self.surface.faces)

    def errors(self, limits: quality.Limits) -> np.ndarray:
        """(faces,) the worst misfit, over its tolerance."""
        both = [group_max(s.owner, limits.errors(s), len(self)) for s in (self.patches, self.lines)]
        return np.maximum(*both)

    def edited(self, edits: Edits, pieces: Patchwork, chosen: np.ndarray) -> "CoarseMesh":
        """Make the chosen edits, and hand the samples of their old faces to their new ones."""
        surface, stays = applied(self.surface, edits, pieces, chosen)
        edit_of_face = np.full(len(stays), -1)
        old = chosen[edits.old_edit]
        edit_of_face[edits.old[old]] = edits.old_edit[old]
        new_edit, number = edits.edit[chosen[edits.edit]], np.maximum(np.cumsum(stays) - 1, 0)

        def handed(samples: Samples, finder: locate.Finder) -> Samples:
            rows = np.flatnonzero(~stays[samples.owner])
            row, face = join(edit_of_face[samples.owner[rows]], new_edit)
            feet = finder(surface, samples, (rows[row], face + stays.sum()))
            return settled(replace(samples, owner=number[samples.owner]), feet)

        return CoarseMesh(surface, handed(self.patches, locate.on_patches), handed(self.lines, locate.on_lines))

    def fitted(self) -> "CoarseMesh":
        """Fit the whole mesh at once, holding back the faces that the fit would distort."""
        start = self.surface.compacted()
        allowed = np.maximum(quality.distortions(start), 1) + 1e-6
        own = np.arange(len(self.lines.owner)), self.lines.owner
        near = locate.nearby(start, self.patches)
        count = len(start.points)
        free = np.ones(count + len(start.edges.ends), dtype=bool)
        goal, _ = fit.fit_lines(start, free, self.lines, own)
        goal, _ = fit.fit_patches(goal, free, self.patches, near)

        unknowns = np.concatenate([start.faces, count + start.edges.of_face], axis=1)
        step = np.ones(len(free))
        while True:
            points = start.points + step[:count, None] * (goal.points - start.points)
            bulge = start.bulge + step[unknowns[:, 3:], None] * (goal.bulge - start.bulge)
            surface = start.reshaped(points, bulge)
            spoilt = quality.distortions(surface) > allowed
            if not spoilt.any():
                break
            held = group_any(unknowns.ravel(), np.repeat(spoilt, 6), len(free))
            step[held] = np.where(step[held] > 0.3, step[held] / 2, 0)
        patches = settled(self.patches, locate.on_patches(surface, self.patches, near))
        return CoarseMesh(surface, patches, settled(self.lines, locate.on_lines(surface, self.lines, own)))
