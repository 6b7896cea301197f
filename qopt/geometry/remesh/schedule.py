"""The order of work: coarsen as far as the shape allows, then split and tidy what is too long or blunt."""

from dataclasses import replace

import numpy as np

from qopt.geometry.remesh.coarse import CoarseMesh
from qopt.geometry.remesh.editor import Editor
from qopt.geometry.remesh.quality import CAP, LENGTH, STRETCH, Limits
from qopt.geometry.remesh.thin_out import thinned
from qopt.geometry.vectors import norm

_SLACK_STEP, _MOST_SLACK = 1.5, 50
_ENOUGH_SAVED = 400
"""Below this many faces, accuracy is given up only to meet the budget."""
_MANY_FACES = 280
"""Beyond this, as on wires and rounded rims, faces may stretch twice as far."""


def rebuilt(coarse: CoarseMesh, limits: Limits, max_faces: int, rng: np.random.Generator, effort: float) -> CoarseMesh:
    # A face of side s covers about s^2 / 5, so the budget sets a least size.
    area = norm(coarse.surface.flat_normals).sum() / 2
    limits = replace(limits, size=max(limits.size, float(np.sqrt(5 * area / max_faces))))
    coarse = thinned(coarse, max(2500, 3 * max_faces), rng)
    # Poor shapes are allowed at first: the way from a fine mesh to long, aligned faces leads through them.
    lax = replace(limits, size=np.inf, stretch=3 * limits.stretch, angle=np.radians(160))
    lax = replace(lax, wall_angle=np.radians(179.9))
    editor = Editor(coarse.fitted(), replace(lax, tilt=np.radians(40)), rng, effort)
    _coarsen(editor, max_faces)
    if len(editor.coarse) > max_faces:
        editor.refit(lax)
        _coarsen_to(editor, max_faces)
    stretch = limits.stretch * (2 if len(editor.coarse) > _MANY_FACES else 1)
    editor.refit(replace(limits, stretch=stretch, slack=editor.limits.slack))
    _shorten(editor, 4 * max_faces)
    # A split can pass a blunt angle on to the next face, so the last mesh need not be the best.
    results = []
    for _ in range(2):
        _tidy(editor)
        _coarsen_to(editor, max_faces)
        _tidy(editor)
        editor.refit()
        if len(editor.coarse) <= max_faces:
            results.append((_faults(editor), editor.coarse))
        _mend(editor, max_faces + max_faces // 4)
    _tidy(editor)
    _coarsen_to(editor, max_faces - max_faces // 20)
    ceiling = max_faces if len(editor.coarse) <= max_faces else int(1.2 * len(editor.coarse))
    for _ in range(5):
        _tidy(editor)
        editor.refit()
        results.append((_faults(editor), editor.coarse))
        if not _mend(editor, ceiling):
            break
    return min(results, key=lambda result: result[0])[1].fitted()


def _faults(editor: Editor) -> float:
    """By how much the faces exceed their limits in all, with a small charge for each face."""
    measures = np.column_stack([editor.shapes[:, [LENGTH, STRETCH, CAP]], editor.coarse.errors(editor.limits)])
    return float(np.log(np.maximum(measures, 1)).sum(axis=0) @ [10, 1, 3, 2]) + len(measures) / 50


def _coarsen_to(editor: Editor, max_faces: int) -> None:
    """Coarsen, and relax the limits for as long as there are too many faces."""
    _coarsen(editor, max_faces)
    if len(editor.coarse) <= max_faces:
        return
    steps = [(editor.coarse, editor.limits)]
    while len(editor.coarse) > max_faces and editor.limits.slack < _MOST_SLACK:
        steps.append(_relax(editor, max_faces))
    if len(editor.coarse) > max_faces:
        # Corners or topology stand in the way, so give up no accuracy that buys next to nothing.
        editor.restart(*next(step for step in steps if len(step[0]) <= 1.1 * len(editor.coarse)))
        return
    # A smooth shape needs a quarter fewer faces at each step. Larger savings are faces spent on roughness.
    while len(editor.coarse) > _ENOUGH_SAVED and editor.limits.slack < _MOST_SLACK:
        steps.append(_relax(editor, max_faces))
        if len(steps[-1][0]) > 0.7 * len(steps[-2][0]):
            editor.restart(*steps[-2])
            break


def _relax(editor: Editor, max_faces: int) -> tuple[CoarseMesh, Limits]:
    editor.refit(replace(editor.limits, slack=editor.limits.slack * _SLACK_STEP))
    _coarsen(editor, max_faces)
    return editor.coarse, editor.limits


def _coarsen(editor: Editor, max_faces: int) -> None:
    fitted_at, idle = len(editor.coarse), 0
    while idle < 3:
        count, refusals = len(editor.coarse), editor.refusals
        layers = (1 if count > 600 else 2) + idle
        done = editor.collapse(layers=layers)
        if done < count / 40:
            done += editor.collapse(double=True, layers=layers)
        if not editor.flip() and not done and refusals == editor.refusals:
            break
        idle = idle + 1 + (count > 2 * max_faces) if done <= count / 100 else 0
        if len(editor.coarse) < 0.6 * fitted_at:
            fitted_at = len(editor.coarse)
            editor.refit()


def _tidy(editor: Editor) -> None:
    for _ in range(4):
        if editor.move() + editor.flip() <= len(editor.coarse) / 50:
            break


def _shorten(editor: Editor, max_faces: int) -> None:
    """Split edges that are too long, by halving the longest over and over."""
    for _ in range(40):
        lengths = editor.shapes[:, LENGTH]
        if not editor.split(lengths > max(1 + 1e-9, lengths.max() / 2), max_faces - len(editor.coarse)):
            break
        editor.flip()


def _mend(editor: Editor, max_faces: int) -> bool:
    """Split faces that are too long, thin, blunt or far from the input. Returns whether any were."""
    count = len(editor.coarse)
    for round_ in range(4):
        coarse, limits, shapes = editor.coarse, editor.limits, editor.shapes
        poor = (shapes[:, LENGTH] > 1 + 1e-9) | (shapes[:, [STRETCH, CAP]].max(axis=1) > 1.15)
        if round_ < 2:
            poor |= np.maximum(coarse.errors(limits), limits.bends(coarse.surface)) > 1.1
        if not editor.split(poor, max_faces - len(coarse)):
            break
        editor.flip()
        editor.flip()
    return len(editor.coarse) > count
