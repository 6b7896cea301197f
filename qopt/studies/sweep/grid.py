"""The points of a sweep, with everything checked that can be before one is solved."""

import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qopt import checks, progress
from qopt.errors import InputError, QoptError
from qopt.geometry.surface import Surface, origin_of
from qopt.options import Question
from qopt.refinement.envelope import checked_radius
from qopt.studies.sweep.volumes import SweptVolume, swept_volume
from qopt.studies.tables import options_of
from qopt.tracing import float64
from qopt.units import ka_per_hertz, parse_frequency

MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Case:
    """One shape of a sweep, or the reason why it could not be made."""

    parameters: dict[str, Any]
    question: Question
    surface: Surface | None = None
    radius: float = math.nan
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Grid:
    """Every case at every size."""

    shape: Callable[..., Surface]
    fixed: dict[str, Any]
    varied: dict[str, list[Any]]
    cases: list[Case]
    size_name: str
    """Either ka or frequency."""
    sizes: list[float]
    unit: str | None
    question: Question
    """What all cases share, which is all but an antenna volume that varies."""
    volume: SweptVolume | None = None

    def case_at(self, parameters: dict[str, Any]) -> Case:
        return _case(self.shape, self.volume, self.fixed, parameters, self.question)

    @property
    def settings(self) -> dict[str, Any]:
        return options_of(self.question) | ({} if self.volume is None else {"antenna_volume": self.volume.text})

    @property
    def points(self) -> list[tuple[Case, float]]:
        return list(itertools.product(self.cases, self.sizes))


def is_many(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )


def spelled(value: Any) -> str:
    """One text for values that differ only by rounding, such as 0.3 and 3 * 0.1."""
    return value if isinstance(value, str) else f"{value + 0:.12g}"


def reason_of(error: BaseException) -> str:
    return str(error) if isinstance(error, QoptError) else f"{type(error).__name__}: {error}"


def _parameter(name: str, value: Any) -> Any:
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if not (isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))):
        raise InputError(f"The values of {name} must be finite numbers or text, not {value!r}.")
    return value


def _axis(name: str, given: Any, parse: Callable[[str, Any], Any]) -> list[Any]:
    values = [parse(name, value) for value in (given if is_many(given) else [given])]
    if not values:
        raise InputError(f"{name} has no values. Give at least one.")
    if len({isinstance(value, str) for value in values}) > 1:
        raise InputError(f"The values of {name} mix numbers and text. Give one kind.")
    if len(set(map(spelled, values))) < len(values):
        raise InputError(f"{name} holds a value twice. Give each once.")
    return values


def _function(shape: Any, parameters: Mapping[str, Any]) -> Callable[..., Surface]:
    if isinstance(shape, Surface):
        if parameters:
            raise InputError(
                "A finished Surface has no parameters. Pass a function that makes one, such as qopt.shapes.cylinder."
            )
        return lambda: shape
    if not callable(shape):
        raise InputError(
            f"The shape must be a Surface or a function that makes one, not {type(shape).__name__}. Use "
            "qopt.load or qopt.shapes."
        )
    signature = inspect.signature(shape)
    try:
        signature.bind(**parameters)
    except TypeError as error:
        raise InputError(
            f"The parameters do not fit the shape ({error}). It takes: {', '.join(signature.parameters) or 'none'}."
        ) from None
    return shape


def _of_shape(shape: Any, volume: SweptVolume | None, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters less those that only the antenna volume takes."""
    own = inspect.signature(shape).parameters if callable(shape) else ()
    return {name: value for name, value in parameters.items() if not volume or name not in volume.names or name in own}


def _case(
    shape: Callable[..., Surface],
    volume: SweptVolume | None,
    fixed: dict[str, Any],
    parameters: dict[str, Any],
    question: Question,
) -> Case:
    surface = shape(**_of_shape(shape, volume, fixed | parameters))
    if volume is not None:
        question = replace(question, antenna_volume=volume.at(fixed | parameters))
    return Case(parameters, question, surface, checked_radius(surface, question))


def _cases(make: Callable[[dict[str, Any]], Case], varied: dict[str, list[Any]], question: Question) -> list[Case]:
    """If no shape at all can be made or take the question, the fault is in the call, and is raised."""
    cases, errors = [], []
    for values in progress.track(list(itertools.product(*varied.values())), "Making the shapes"):
        parameters = dict(zip(varied, values, strict=True))
        try:
            cases.append(make(parameters))
        except Exception as error:
            cases.append(Case(parameters, question, reason=reason_of(error)))
            errors.append(error)
    if len(errors) == len(cases):
        raise errors[0]
    return cases


@float64()
def grid_of(shape: Any, ka: Any, frequency: Any, unit: str | None, parameters: Any, options: dict[str, Any]) -> Grid:
    if (ka is None) == (frequency is None):
        raise InputError("Give the sizes once: either ka, or frequencies with the shape's length unit.")
    name = "frequency" if ka is None else "ka"
    sizes = (
        _axis(name, frequency, lambda _, value: parse_frequency(value))
        if ka is None
        else _axis(name, ka, checks.positive)
    )
    parameters = {} if parameters is None else parameters
    if not (isinstance(parameters, Mapping) and all(isinstance(key, str) and key.isidentifier() for key in parameters)):
        raise InputError('parameters must map names to values, as in {"length": [1, 2, 4], "diameter": 1}.')
    varied = {key: _axis(key, values, _parameter) for key, values in parameters.items() if is_many(values)}
    fixed = {key: value for key, value in parameters.items() if key not in varied}
    count = len(sizes) * math.prod(map(len, varied.values()))
    if count > MOST_POINTS:
        raise InputError(f"This sweep has {count:,} points, and the limit is {MOST_POINTS:,}. Give fewer values.")
    volume = swept_volume(options.get("antenna_volume"), parameters)
    question = Question(**{name: value for name, value in options.items() if name != "antenna_volume" or not volume})
    function = _function(shape, _of_shape(shape, volume, parameters))
    cases = _cases(lambda values: _case(function, volume, fixed, values, question), varied, question)

    units = {unit or origin_of(case.surface).unit for case in cases if case.surface is not None}
    if len(units) > 1:
        raise InputError("The shapes of this sweep state different length units. Export them in one.")
    unit = units.pop()
    if unit is not None or ka is None:
        ka_per_hertz(1.0, unit)
    if unit is None:
        question.resistance(None)
    return Grid(function, fixed, varied, cases, name, sizes, unit, question, volume)


def kas_of(grid: Grid, case: Case, sizes: list[float]) -> np.ndarray:
    return np.array(sizes) * (1.0 if grid.size_name == "ka" else ka_per_hertz(case.radius, grid.unit))
