"""The points of a sweep, with everything checked that can be before one is solved."""

import inspect
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from qopt.errors import InputError, QoptError
from qopt.geometry.surface import Surface
from qopt.inputs import checks
from qopt.inputs.options import Question
from qopt.inputs.units import ka_per_hertz, parse_frequency
from qopt.messages import progress
from qopt.refinement.envelope import checked_radius
from qopt.runtime.tracing import float64
from qopt.scene.parts import MATERIAL
from qopt.scene.posing import posed, resistances
from qopt.scene.scene import Scene
from qopt.studies.sweep.swept import Swept, swept_options
from qopt.studies.tables import options_of

MOST_POINTS = 100_000


@dataclass(frozen=True, eq=False)
class Case:
    """One scene of a sweep, or the reason why it could not be made."""

    parameters: dict[str, Any]
    shape: Surface | Scene | None = None
    """As it was given or made, before the options."""
    options: dict[str, Any] = field(default_factory=dict)
    """With the values of those that are swept."""
    scene: Scene | None = None
    question: Question = field(default_factory=Question)
    radius: float = math.nan
    reason: str = ""

    @classmethod
    def of(cls, parameters: dict[str, Any], shape: Surface | Scene, options: dict[str, Any]) -> "Case":
        scene, question = posed(shape, **options)
        return cls(parameters, shape, options, scene, question, checked_radius(scene, question))


@dataclass(frozen=True, eq=False)
class Grid:
    """Every case at every size."""

    shape: Callable[..., Surface | Scene]
    fixed: dict[str, Any]
    varied: dict[str, list[Any]]
    options: dict[str, Any]
    """Those that all cases share."""
    swept: dict[str, Swept]
    """The others."""
    size_name: str
    """Either ka or frequency."""
    sizes: list[float]
    unit: str | None = None
    cases: list[Case] = field(default_factory=list)

    def case_at(self, parameters: dict[str, Any]) -> Case:
        values = self.fixed | parameters
        shape = self.shape(**_of_shape(self.shape, self.swept, values))
        return Case.of(parameters, shape, self.options | {name: own.at(values) for name, own in self.swept.items()})

    @property
    def scenes(self) -> list[Scene]:
        return [case.scene for case in self.cases if case.scene is not None]

    @property
    def settings(self) -> dict[str, Any]:
        return options_of(self.options) | {name: own.text for name, own in self.swept.items()}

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


def _function(shape: Any, parameters: Mapping[str, Any]) -> Callable[..., Surface | Scene]:
    if isinstance(shape, Surface | Scene):
        if parameters:
            raise InputError(
                f"A finished {type(shape).__name__} has no parameters, and no option names {next(iter(parameters))!r}. "
                "Pass a function that makes one, such as qopt.shapes.cylinder."
            )
        return lambda: shape
    if not callable(shape):
        raise InputError(
            f"The shape must be a Scene, a Surface or a function that makes one, not {type(shape).__name__}. Use "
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


def _of_shape(shape: Any, swept: dict[str, Swept], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters less those that only options take."""
    own = inspect.signature(shape).parameters if callable(shape) else ()
    of_options = {name for option in swept.values() for name in option.names}
    return {name: value for name, value in parameters.items() if name not in of_options or name in own}


def _listed_materials(options: dict[str, Any], parameters: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Several plain numbers for a material have no other meaning, so they are a parameter of that name."""
    listed = {name: list(options[name]) for name in MATERIAL if is_many(options.get(name))}
    listed = {
        name: values
        for name, values in listed.items()
        if all(isinstance(value, Real) or getattr(value, "ndim", None) == 0 for value in values)
    }
    for name in listed.keys() & parameters.keys():
        raise InputError(f"{name} has values both as an option and as a parameter. Give them once.")
    return listed


def _cases(grid: Grid) -> list[Case]:
    """If no shape at all can be made or take the question, the fault is in the call, and is raised."""
    cases, errors = [], []
    for values in progress.track(list(itertools.product(*grid.varied.values())), "Making the shapes"):
        parameters = dict(zip(grid.varied, values, strict=True))
        try:
            cases.append(grid.case_at(parameters))
        except Exception as error:
            cases.append(Case(parameters, reason=reason_of(error)))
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
    listed = _listed_materials(options, parameters)
    parameters, options = {**parameters, **listed}, options | {key: key for key in listed}
    varied = {key: _axis(key, values, _parameter) for key, values in parameters.items() if is_many(values)}
    fixed = {key: value for key, value in parameters.items() if key not in varied}
    count = len(sizes) * math.prod(map(len, varied.values()))
    if count > MOST_POINTS:
        raise InputError(f"This sweep has {count:,} points, and the limit is {MOST_POINTS:,}. Give fewer values.")
    swept = swept_options(options, parameters)
    shared = {key: value for key, value in options.items() if key not in swept}
    options_of(shared)  # Raises before any shape is made.
    grid = Grid(_function(shape, _of_shape(shape, swept, parameters)), fixed, varied, shared, swept, name, sizes)
    grid = replace(grid, cases=_cases(grid))

    units = {unit or scene.unit for scene in grid.scenes}
    if len(units) > 1:
        raise InputError("The shapes of this sweep state different length units. Export them in one.")
    unit = units.pop()
    if unit is not None or ka is None:
        ka_per_hertz(1.0, unit)
    if unit is None:
        for scene in grid.scenes:
            resistances(scene, None)
    return replace(grid, unit=unit)


def kas_of(grid: Grid, case: Case, sizes: list[float]) -> np.ndarray:
    return np.array(sizes) * (1.0 if grid.size_name == "ka" else ka_per_hertz(case.radius, grid.unit))
