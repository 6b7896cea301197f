"""What a bound is asked for: its electrical size, and the options that every entry point shares."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qopt import checks
from qopt.bounds.dual import Goal
from qopt.energy.setting import require_in_range
from qopt.errors import InputError
from qopt.geometry.envelope import ENVELOPES
from qopt.geometry.surface import Surface, mesh_of, origin_of
from qopt.operators import waves
from qopt.units import MU0, ka_per_hertz, metres_per, parse_frequency, suggest_unit

CURRENTS = ("auto", "equivalent", "electric", "magnetic")
RADIATION = ("any", "electric-dipole", "magnetic-dipole")
DEFAULT_TOL = 0.005


@dataclass(frozen=True)
class Size:
    """The electrical size of one surface."""

    ka: float
    radius: float
    frequency: float | None
    unit: str | None
    warnings: tuple[str, ...] = ()

    @property
    def k(self) -> float:
        return self.ka / self.radius

    @property
    def metres_per_unit(self) -> float:
        return metres_per(self.unit) if self.unit else 1.0


def size_of(surface: Surface, radius: float, ka: Any, frequency: Any, unit: str | None) -> Size:
    mesh_of(surface)
    unit = unit or origin_of(surface).unit
    if (ka is None) == (frequency is None):
        raise InputError("Give the size once: either ka, or a frequency with the mesh's length unit.")
    if ka is not None:
        ka = checks.positive("ka", ka)
        require_in_range(ka, "Choose another ka.")
        return Size(ka, radius, ka / ka_per_hertz(radius, unit) if unit else None, unit)
    hertz = parse_frequency(frequency)
    ka = hertz * ka_per_hertz(radius, unit)
    assert unit is not None
    hint = suggest_unit(radius, hertz, unit)
    require_in_range(ka, hint or "Check the frequency and the unit.")
    return Size(ka, radius, hertz, unit, (hint,) if hint else ())


@dataclass(frozen=True)
class Question:
    """The options of `minimum_q`, checked and in one hashable form."""

    currents: str = "auto"
    radiation: str = "any"
    axis: Any = None
    tol: Any = None
    as_meshed: bool = False
    order: Any = None
    quadrature: int = 4
    antenna: Any = None
    ground: bool = False
    direction: Any = None
    polarization: Any = None
    directivity: float | None = None
    surface_resistance: float | None = None
    conductivity: float | None = None
    envelope: str = "auto"

    def __post_init__(self) -> None:
        checks.one_of("envelope", self.envelope, ENVELOPES)
        checks.one_of("currents", self.currents, CURRENTS)
        checks.one_of("radiation", self.radiation, RADIATION)
        if self.as_meshed and self.tol is not None:
            raise InputError("A tolerance asks for refinement and as-meshed forbids it. Give one of the two.")
        if self.order is not None and not self.as_meshed:
            raise InputError("Refinement chooses the order of the basis itself. Give an order only with as-meshed.")
        parsers: dict[str, Any] = {
            "axis": checks.direction,
            "direction": checks.direction,
            "polarization": checks.vector,
            "antenna": _antenna,
        }
        parsers |= dict.fromkeys(("tol", "directivity", "surface_resistance", "conductivity"), checks.positive)
        for name, parse in parsers.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, parse(name, getattr(self, name)))
        checks.one_of("order", 1 if self.order is None else self.order, (1, 2))
        checks.whole("quadrature", self.quadrature, 4, 8)
        self._check_together()

    def _check_together(self) -> None:
        if self.tol is not None and self.tol >= 1:
            raise InputError(
                f"tol is a relative error, such as 0.005 for 0.5%, so it must be below 1, not {self.tol:g}."
            )
        if self.direction is None and (self.directivity is not None or self.polarization is not None):
            raise InputError(
                "A directivity or a polarization needs the direction that it refers to. Add one, such as z."
            )
        if self.polarization is not None and abs(np.dot(self.polarization, self.direction)) > 1e-3:
            raise InputError(
                "The polarization must be at right angles to the direction, as a far field is. Change either."
            )
        if self.ground and self.direction is not None and self.direction[2] < 0:
            raise InputError("The direction points into the ground plane. Choose one with z ≥ 0.")
        if self.surface_resistance is not None and self.conductivity is not None:
            raise InputError("Give either a surface resistance or a conductivity, not both.")
        if self.needs_metal and self.currents in ("equivalent", "magnetic"):
            raise InputError(
                f"A chassis and ohmic loss belong to currents on metal, not to {self.currents} ones. "
                "Use electric currents."
            )

    def about_shape(self) -> "Question":
        """The question without the options that have no bearing on the mesh, so that others can share it."""
        return replace(self, radiation="any", axis=None, direction=None, polarization=None, directivity=None)

    @property
    def limits_dipoles(self) -> bool:
        return self.radiation != "any" or self.axis is not None

    @property
    def needs_metal(self) -> bool:
        return any(value is not None for value in (self.antenna, self.surface_resistance, self.conductivity))

    @property
    def antenna_text(self) -> str | None:
        """The antenna region as it would be typed."""
        if not isinstance(self.antenna, tuple):
            return self.antenna and str(self.antenna)
        ends = [f"{end:.12g}" if math.isfinite(end) else "" for end in self.antenna]
        return ",".join(
            f"{axis}={low}:{high}" for axis, low, high in zip("xyz", ends[::2], ends[1::2], strict=True) if low or high
        )

    def resistance(self, size: Size) -> float | None:
        """The surface resistance in ohms."""
        if self.conductivity is None:
            return self.surface_resistance
        if size.frequency is None:
            raise InputError("A conductivity needs a frequency. Give the frequency and unit, or a surface resistance.")
        return math.sqrt(math.pi * size.frequency * MU0 / self.conductivity)


def _antenna(name: str, value: Any) -> str | tuple[float, ...]:
    """A region's name, or a box as (xmin, xmax, ymin, ymax, zmin, zmax)."""
    if isinstance(value, str) and not any(f"{axis}=" in value.replace(" ", "") for axis in "xyz"):
        return value
    limits = np.tile([-np.inf, np.inf], (3, 1))
    try:
        if isinstance(value, str):
            items = (part.split("=") for part in value.replace(" ", "").split(","))
            value = {axis: [end or None for end in span.split(":")] for axis, span in items}
        if isinstance(value, dict):
            for axis, (low, high) in value.items():
                limits[("x", "y", "z").index(axis)] = (
                    -np.inf if low is None else low,
                    np.inf if high is None else high,
                )
        else:
            limits[:] = np.reshape(value, (3, 2))
    except (TypeError, ValueError):
        limits[:] = np.nan
    if not (limits[:, 0] <= limits[:, 1]).all():
        raise InputError(f"{name} must be a region's name, or a box such as x=40:50,y=-5:5 with each low end first.")
    return tuple(limits.ravel().tolist())


def beam_rows(question: Question, degree: int) -> np.ndarray:
    """Rows B such that |B a|² / |a|² is the directivity, or the partial one, in the question's direction."""
    count = waves.transverse_count(degree)
    rows = waves.patterns(degree, np.array([question.direction]))[0, :, :count] * math.sqrt(
        4 * math.pi * (1 + question.ground)
    )
    if question.polarization is not None:
        rows = np.outer(question.polarization, np.conj(question.polarization) @ rows)
    return np.asarray(rows * counted_waves(question, degree))


def counted_waves(question: Question, degree: int) -> np.ndarray:
    """1 for the waves that can exist: over a ground plane, those whose E has no part along z = 0."""
    n, m = waves.labels(degree).T
    return np.r_[(n + m) % 2, (n + m + 1) % 2] if question.ground else np.ones(2 * len(n))


def dipole_rows(kind: str, degree: int) -> np.ndarray:
    """The rows that pick the x, y and z coefficients of the electric or the magnetic dipole."""
    count = waves.transverse_count(degree)
    return np.eye(3, count, 0 if kind == "electric-dipole" else count // 2)


def goal_of(question: Question, degree: int, gain: bool = False) -> Goal:
    """With `gain`, the ratio minimised is Q over the directivity."""
    across = np.zeros((3, 3)) if question.axis is None else np.eye(3) - np.outer(question.axis, question.axis)
    forbidden = [
        (across if question.radiation in (kind, "any") else np.eye(3)) @ dipole_rows(kind, degree)
        for kind in RADIATION[1:]
    ]
    counted, beam = np.diag(counted_waves(question, degree)).astype(complex), None
    if gain:
        counted = np.pad(beam_rows(question, degree), ((0, len(counted) - 3), (0, 0)))
    elif question.directivity is not None:
        beam = beam_rows(question, degree) / math.sqrt(question.directivity)
    return Goal(counted, np.concatenate(forbidden).astype(complex), beam)
