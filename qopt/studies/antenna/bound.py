"""The bound that a fed antenna is set against."""

from dataclasses import replace
from typing import Any

import numpy as np

from qopt.bounds.shape_bound import bound_of_shape
from qopt.errors import ConvergenceError, MeshError, NoBoundError, TooLargeError
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.options import Question
from qopt.studies.antenna.result import Antenna
from qopt.studies.measured.compare import bound_over
from qopt.studies.measured.impedance import span
from qopt.studies.tables import distinct
from qopt.text import NOTE

_TOLERANCE = 0.02
"""Of the bound, which only serves for a ratio."""


def bound_question(surface: Surface, within: Surface | None, currents: Any, question: Question) -> Question:
    """What is asked of the shape that holds the antenna."""
    mesh_of(surface if within is None else within)
    asked = Question(currents=currents, ground=question.ground, tol=_TOLERANCE)
    if asked.currents == "electric" and question.filling is not None:
        return replace(asked, permittivity=question.permittivity or 1, permeability=question.permeability)
    is_convex = origin_of(surface).exact is not None and not surface.name.startswith("torus")
    return asked if within is not None or is_convex else replace(asked, envelope="hull")


def bound_for(
    shape: Surface, question: Question, frequency: np.ndarray, ka: np.ndarray, unit: str
) -> tuple[np.ndarray, str | None, float, list[str]]:
    """The bound at each frequency, or NaN; what it is the bound of; its relative error; and notes.

    It is solved at a few frequencies and interpolated. A failure costs the bound, and not the antenna's results.
    """
    names, errors, reasons, notes = list[str](), [0.0], list[str](), list[str]()

    def solve(hertz: float) -> float:
        try:
            found = bound_of_shape(shape, question, None, hertz, unit)
        except (NoBoundError, ConvergenceError, MeshError, TooLargeError) as error:
            reasons.append(str(error))
            return np.nan
        name = f"the convex hull of {shape.name}" if question.envelope == "hull" else shape.name
        names.append(f"{name}, {found.domain.currents} currents" + (" on its material" if question.filling else ""))
        errors.append(found.error or 0.0)
        told = *shape.warnings, *found.size.warnings
        notes.extend(f"Of the bound: {text}" for text in found.warnings if not text.startswith((NOTE, *told)))
        return found.estimate or np.nan

    values, _, miss = bound_over(ka, lambda indices: np.array([solve(frequency[i]) for i in indices]))
    notes = distinct(notes)
    if np.isnan(values).any():
        notes.append(f"{NOTE}There is no bound {span(frequency[np.isnan(values)])}. {reasons[-1]}")
    return values, names[0] if names else None, max(errors) + miss, notes


def below_bound(antenna: Antenna, bound_error: float) -> list[str]:
    """A warning if the antenna beats its bound by more than the errors, which one inside the shape cannot."""
    if antenna.ratio is None:
        return []
    below = antenna.ratio * (1 + bound_error + (0 if antenna.error_estimate is None else antenna.error_estimate)) < 1
    if not below.any():
        return []
    return [
        f"The antenna's Q is below the bound {span(antenna.frequency[below])}. Check that the shape holds the whole "
        "antenna, and that its currents allow for the antenna's material."
    ]
