"""The matching network of a measured antenna."""

import json
from typing import TYPE_CHECKING

import numpy as np

from qopt.errors import InputError
from qopt.messages.text import Note
from qopt.studies.matching.coverage import Driven
from qopt.studies.matching.ladder import Ladder
from qopt.studies.matching.reflection import REFERENCE, Reflection
from qopt.studies.matching.request import Request, in_bands
from qopt.studies.measured.impedance import span

if TYPE_CHECKING:
    from xarray import Dataset


def _impedance(data: "Dataset") -> np.ndarray:
    return data["resistance"].values + 1j * data["reactance"].values


def matched(measured: "Dataset", request: Request, efficiency: float) -> tuple[Driven, list[str]]:
    """The antenna with its best network, at the measured frequencies in the bands and at their edges, and warnings."""
    known = measured["frequency"].values
    frequency = request.filled(known[in_bands(known, *request.bands)])
    gamma = np.zeros(len(frequency), complex)
    pieces = Reflection.of(known, _impedance(measured)).pieces
    for band in request.bands:
        edges, inside = np.array(band), in_bands(frequency, band)
        covering = [piece for piece in pieces if in_bands(edges, (piece[0][0], piece[0][-1])).all()]
        if not covering:
            cause = "in steps that are too wide" if in_bands(edges, (known[0], known[-1])).all() else "only"
            raise InputError(
                f"A match needs the impedance {span(edges)}, and that is known {span(known)} {cause}. Measure the "
                "whole band in fine steps, or narrow it."
            )
        gamma[inside] = np.interp(frequency[inside], *covering[0])
    impedance, efficiencies = REFERENCE * (1 + gamma) / (1 - gamma), np.full(len(frequency), efficiency)
    ladder, warnings = request.ladder_for(frequency, impedance, efficiencies)
    assumed = Note(
        "A reflection does not tell what is radiated, so the radiation efficiency is taken to be "
        f"{100 * efficiency:.3g}% at every frequency. Another --efficiency scales the total efficiency, and leaves "
        "the parts as they are."
    )
    return Driven(frequency, impedance, efficiencies, ladder), [*warnings, assumed]


def with_efficiencies(data: "Dataset", efficiency: float, ladder: Ladder | None) -> "Dataset":
    """With S11 and the total efficiency at each frequency."""
    frequency = data["frequency"].values
    columns = Driven(frequency, _impedance(data), np.full(len(frequency), efficiency), ladder).columns()
    return data.assign({name: ("frequency", column) for name, column in columns.items()})


def match_record(driven: Driven, request: Request, data: "Dataset", bound: np.ndarray) -> dict[str, str]:
    """The attributes `match` and `bands`, as JSON. `bound` is NaN at the frequencies of `data` that have none."""
    known = data["frequency"].values
    q, q_bound = np.zeros((2, len(driven.frequency)))
    ka = driven.frequency * data["ka"].values[0] / known[0]
    for band in request.bands:
        inside, own = in_bands(driven.frequency, band), in_bands(known, band)
        q[inside] = np.interp(driven.frequency[inside], known[own], data["q"].values[own])
        # Q ka³ hardly changes, which carries the bound from the outermost samples to the edges.
        level = (bound * data["ka"].values ** 3)[own]
        q_bound[inside] = np.interp(driven.frequency[inside], known[own], level) / ka[inside] ** 3
    bands = [driven.over(band, q, q_bound, ka) for band in request.bands]
    return {"match": json.dumps(driven.match(request.bands)), "bands": json.dumps(bands)}
