"""The order of work: coarsen as far as the shape allows, then split and tidy what is too long or blunt."""

from dataclasses import replace

import numpy as np

from qopt.geometry.remesh.editor import Editor
from qopt.geometry.remesh.quality import LENGTH, Limits
from qopt.geometry.remesh.state import State
from qopt.geometry.remesh.thin_out import thinned

_SLACK_STEP, _MOST_SLACK = 1.5, 60
LAXSIZE, LAXANGLE = 4, 160


def rebuilt(state: State, limits: Limits, max_faces: int, rng: np.random.Generator) -> State:
    state = thinned(state, max(2500, 3 * max_faces), rng)
    # Poor shapes are allowed at first: the way from a fine mesh to long, aligned faces leads through them.
    editor = Editor(
        state, replace(limits, size=LAXSIZE * limits.size, stretch=40, angle=np.radians(LAXANGLE)), rng
    )
    editor.refit()
    _coarsen_to(editor, max_faces)
    editor.refit(replace(limits, slack=editor.limits.slack))
    for cycle in range(3):
        _tidy(editor)
        _refine(editor, max_faces + (max_faces // 3 if cycle < 2 else 0))
        _tidy(editor)
        editor.refit()
        _coarsen_to(editor, max_faces)
    for _ in range(2):
        _tidy(editor)
        editor.refit()
        _refine(editor, max_faces)
    editor.refit()
    return editor.state


def _coarsen_to(editor: Editor, max_faces: int) -> None:
    """Coarsen, and relax the limits for as long as there are too many faces and that helps."""
    fruitless = 0
    _coarsen(editor, max_faces)
    while len(editor.state) > max_faces and editor.limits.slack < _MOST_SLACK:
        before, limits = len(editor.state), editor.limits
        editor.refit(replace(limits, slack=limits.slack * _SLACK_STEP))
        if before < 1.5 * max_faces:
            _tidy(editor)
        _coarsen(editor, max_faces)


def _coarsen(editor: Editor, max_faces: int) -> None:
    fitted_at, idle = len(editor.state), 0
    while idle < 2:
        count = len(editor.state)
        done = editor.collapse()
        if done < count / 50:
            done += editor.collapse(double=True)
        editor.flip()
        idle = idle + 1 if done <= count / (100 if count > 2 * max_faces else 300) else 0
        if len(editor.state) < 0.6 * fitted_at:
            fitted_at = len(editor.state)
            editor.refit()


def _tidy(editor: Editor) -> None:
    for _ in range(4):
        if editor.flip() + editor.move() <= len(editor.state) / 100:
            break


def _refine(editor: Editor, max_faces: int) -> None:
    """Split faces that are too long, too thin, too blunt or too far from the input."""
    for round_ in range(24):
        state, limits = editor.state, editor.limits
        shapes = state.shapes(limits)
        poor = shapes[:, LENGTH] > 1 + 1e-9
        if not poor.any() or round_ > 12:
            poor |= (shapes.max(axis=1) > 1.1) | (limits.bends(state.surface) > 1.1)
        if round_ < 3:
            poor |= state.errors(limits) > 1
        if not editor.split(poor, max_faces - len(state)):
            break
        editor.flip()
