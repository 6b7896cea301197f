"""The thickness of copper and the solder mask are left out. Finite differences show what they do to a track."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from qopt.formulas.tracks import change_by_coats


def lines(marks, finest):
    """Steps that grow away from each mark."""
    steps = finest * np.cumsum(1.3 ** np.arange(45))
    middles = np.r_[marks[0], np.convolve(marks, [0.5, 0.5], "valid"), marks[-1]]
    around = [np.r_[mark - steps, mark, mark + steps] for mark in marks]
    return np.unique(
        np.concatenate([x[(x >= a) & (x <= b)] for x, a, b in zip(around, middles, middles[1:], strict=False)])
    )


def capacitance(width, reach, copper, mask, of_board, of_mask):
    """Of half a track on a board 1 mm thick, in a grounded box."""
    x = lines(np.array([0, width / 2, width / 2 + 0.02, reach]), 1e-3)
    y = lines(np.array([-reach, -1, 0, 0.02, 0.035, 0.055, reach]), 1e-3)
    u, v = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    coated = (v < mask) | ((v < copper + mask) & (u < width / 2 + mask))
    cells = np.pad(np.select([v < -1, v < 0, coated], [1, of_board, of_mask], 1), 1)
    dx, dy = np.pad(np.diff(x), 1), np.pad(np.diff(y), 1)
    along_x = ((cells * dy)[1:-1, 1:] + (cells * dy)[1:-1, :-1]) / 2 / np.diff(x)[:, None]
    along_y = ((cells * dx[:, None])[1:, 1:-1] + (cells * dx[:, None])[:-1, 1:-1]) / 2 / np.diff(y)
    by_x, by_y = (sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(len(own) - 1, len(own))) for own in (x, y))
    slopes = sparse.vstack([sparse.kron(by_x, sparse.eye_array(len(y))), sparse.kron(sparse.eye_array(len(x)), by_y)])
    energy = sparse.csr_array(slopes.T @ sparse.diags_array(np.r_[along_x.ravel(), along_y.ravel()]) @ slopes)
    u, v = (grid.ravel() for grid in np.meshgrid(x, y, indexing="ij"))
    potential = 1.0 * ((u <= width / 2) & (v >= 0) & (v <= copper))
    free = (potential == 0) & (u < reach) & (abs(v) < reach)
    potential[free] = spsolve(energy[free][:, free].tocsc(), -energy[free] @ potential)
    return potential @ energy @ potential


@pytest.mark.parametrize(("width", "reach"), [(0.5, 9), (1.5, 15)])
def test_the_stated_change_covers_that_of_both_energies_and_is_not_far_above(width, reach):
    electric, magnetic = (
        capacitance(width, reach, 0.035, 0.02, *materials) / capacitance(width, reach, 0, 0, *materials) - 1
        for materials in ((4.4, 3.3), (1, 1))
    )
    stated = change_by_coats(width, reach, 0.035, 0.02, (3.3 - 1) / (4.4 + 1))
    assert max(electric, magnetic) < stated < 2 * max(electric, magnetic)
