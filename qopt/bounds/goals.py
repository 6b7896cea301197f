"""What a question asks of the spherical waves up to the degree l_max."""

import math

import numpy as np

from qopt.inputs.options import DIPOLES, Question
from qopt.operators import waves
from qopt.solver.problem import Goal


def beam_rows(question: Question, ground: bool, l_max: int) -> np.ndarray:
    """Rows B such that |B a|² / |a|² is the directivity, or the partial one, in the question's direction."""
    count = waves.transverse_count(l_max)
    rows = waves.patterns(l_max, np.array([question.direction]))[0, :, :count] * math.sqrt(4 * math.pi * (1 + ground))
    if question.polarization is not None:
        rows = np.outer(question.polarization, np.conj(question.polarization) @ rows)
    return np.asarray(rows * counted_waves(ground, l_max))


def counted_waves(ground: bool, l_max: int) -> np.ndarray:
    """1 for the waves that can exist: over a ground plane, those whose E has no part along z = 0."""
    n, m = waves.labels(l_max).T
    return np.r_[(n + m) % 2, (n + m + 1) % 2] if ground else np.ones(2 * len(n))


def dipole_rows(kind: str, l_max: int) -> np.ndarray:
    """The rows that pick the x, y and z coefficients of the electric or the magnetic dipole."""
    count = waves.transverse_count(l_max)
    return np.eye(3, count, 0 if kind == "electric-dipole" else count // 2)


def goal_of(question: Question, ground: bool, l_max: int, gain: bool = False) -> Goal:
    """With `gain`, the ratio minimised is Q over the directivity."""
    across = np.zeros((3, 3)) if question.axis is None else np.eye(3) - np.outer(question.axis, question.axis)
    forbidden = [
        (across if question.radiation in (kind, "any") else np.eye(3)) @ dipole_rows(kind, l_max) for kind in DIPOLES
    ]
    counted, beam = np.diag(counted_waves(ground, l_max)).astype(complex), None
    if gain:
        counted = np.pad(beam_rows(question, ground, l_max), ((0, len(counted) - 3), (0, 0)))
    elif question.directivity is not None:
        beam = beam_rows(question, ground, l_max) / math.sqrt(question.directivity)
    return Goal(counted, np.concatenate(forbidden).astype(complex), beam)
