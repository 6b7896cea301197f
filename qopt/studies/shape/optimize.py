"""The shape of lowest Q within a sphere, a box or a volume, and the best place and shape of an antenna."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qopt.bounds.gradient import q_bound
from qopt.bounds.minimum import answer
from qopt.bounds.results import Result
from qopt.bounds.size import Size, size_of
from qopt.errors import InputError, TooLargeError
from qopt.geometry.surface import Surface, mesh_of, unit_warnings
from qopt.inputs.checks import positive, whole
from qopt.inputs.options import DIPOLE, OF_SCENE, Question
from qopt.inputs.signatures import accepts
from qopt.messages import progress
from qopt.messages.text import Note
from qopt.model.layout import layout_of
from qopt.operators.basis import count_unknowns
from qopt.operators.memory import fits
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.refinement.envelope import checked_radius
from qopt.runtime.arrays import Real
from qopt.runtime.tracing import float64
from qopt.scene.parts import METAL, Conductor, Dielectric
from qopt.scene.placing import in_unit
from qopt.scene.posing import has_chassis, posed, require_no_board
from qopt.scene.scene import Scene
from qopt.studies.shape.descent import Course, descend
from qopt.studies.shape.design import Design, Parameters, by_parameters, free_form, tracing_a_function
from qopt.studies.shape.limits import InBox, InSphere, Limit, OfVolume, sides_from
from qopt.studies.shape.placement import Placement, Placements
from qopt.studies.shape.room import Room, room_of
from qopt.studies.shape.sides import by_sides
from qopt.studies.shape.space import Candidate, DesignSpace
from qopt.studies.shape.study import ShapeStudy

_SECOND_ORDER = 1500
"""The most unknowns at which the basis is of second order unless asked."""

_ASKED = "currents", *DIPOLE, "quadrature"

_ON_THE_WAY = 0.02
"""The tolerance of a scene's meshes during the descent, unless a looser one is asked for."""

_SMOOTHING = 0.5
_COARSE = 0.03
"""A larger relative error on the optimiser's mesh is worth a warning."""


def _design(shape: Any, parameters: Any, smoothing: Any) -> Design:
    if isinstance(shape, Surface):
        if not fits(count_unknowns(mesh_of(shape), 1), shape.closed):
            raise TooLargeError(
                f"A shape study solves on the surface's own mesh, and its {len(shape.faces):,} faces do not fit in "
                "memory. Start from a coarser one: minimum_q(...).optimum.surface is one."
            )
        return free_form(shape, _SMOOTHING if smoothing is None else positive("smoothing", smoothing))
    if smoothing is not None:
        raise InputError("Smoothing belongs to a free-form study. Leave it out, or pass a Surface.")
    return by_parameters(shape, parameters)


def _limit(start: Surface, ka: Any, radius: Any, box: Any, volume: Any) -> Limit | None:
    if radius is not None or (ka is not None and box is None and volume is None):
        return InSphere(float(start.radius) if radius is None else positive("radius", radius))
    if ka is not None:
        raise InputError("In a box or at a fixed volume, ka changes with the shape. Give k, or a frequency and unit.")
    if box is not None:
        return InBox(sides_from(box))
    if volume is not None and not start.closed:
        raise InputError("An open surface has no volume to hold. Give a radius or a box.")
    return None if volume is None else OfVolume(positive("volume", volume))


class _Run(NamedTuple):
    """What both kinds of study are asked."""

    question: Question
    ka: Any
    k: Any
    frequency: Any
    unit: str | None
    tol: float
    steps: int
    optimizer: Any

    def size(self, scene: Scene) -> Size:
        radius = checked_radius(scene, self.question)
        ka = self.ka if self.k is None else positive("k", self.k) * radius
        return size_of(scene.surface, radius, ka, self.frequency, self.unit)

    def solved(self, scene: Scene, tol: float) -> Result:
        question = replace(self.question, tol=tol, envelope="none")
        return answer(scene, question, self.size(scene).ka, unit=self.unit)

    def confirmed(self, scene: Scene, unknowns: int) -> Result:
        """On another mesh than that of so many unknowns, which the optimiser saw."""
        with progress.stage("Confirming"):
            result = self.solved(scene, self.tol)
            while result.tolerance_met and result.unknowns == unknowns:
                # The optimiser's own mesh met the tolerance, but it must not be its own judge.
                result = self.solved(scene, 0.7 * (result.error_estimate or self.tol))
        return result

    def bound(self, scene: Scene, **arguments: Any) -> Real:
        asked = {name: getattr(self.question, name) for name in _ASKED}
        return q_bound(scene, **asked, **arguments)


def _study(course: Course, result: Result, warnings: list[str], remedy: str, **shapes: Any) -> ShapeStudy:
    warnings = list(dict.fromkeys([*warnings, *result.warnings]))
    if (error := abs(course.history[-1] / result.q - 1)) > _COARSE:
        warnings.append(
            f"Q on the optimiser's mesh is {error:.1%} off the confirmed bound, so the best shape may lie "
            f"elsewhere. {remedy}"
        )
    _, history, status, message = course
    return ShapeStudy(result=result, history=history, status=status, message=message, warnings=warnings, **shapes)


def _of_a_shape(
    run: _Run, scene: Scene, design: Design, given: Surface, limit: Limit | None, order: int | None
) -> ShapeStudy:
    """A lone body, which keeps its mesh and is scaled to the limit."""
    if limit is None and design.free:
        raise InputError("Without a limit a free-form shape would only grow. Give ka, a radius, a box or a volume.")
    start = DesignSpace(design, limit).fitted(np.zeros(design.size + 4))
    if order is None:
        order = 2 if count_unknowns(mesh_of(given), 2) <= _SECOND_ORDER else 1

    def around(surface: Surface) -> Scene:
        parts = [
            replace(part, shape=surface, at=(0, 0, 0)) if isinstance(part, Conductor | Dielectric) else part
            for part in scene.parts
        ]
        return Scene(*parts, name=surface.name, **{name: getattr(scene, name) for name in METAL})

    k = run.size(around(start.surface)).k
    objective = partial(Candidate.slope_of, cost=lambda surface: run.bound(around(surface), k=k, order=order))
    course = descend(objective, start, run.optimizer, run.steps, run.tol)
    end, own = course.point, own_mesh(domain_of(around(course.point.surface), run.question.currents))
    return _study(
        course,
        run.confirmed(around(end.surface), layout_of(own, order).count),
        given.warnings + unit_warnings(given, run.unit),
        "Start from a finer mesh" + (", or use order 2." if order == 1 else "."),
        surface=end.surface,
        start=start.surface,
        parameters=design.parameters(end.variables[:-4]),
        scale=end.scale,
    )


def _scene_from(function: Callable[..., Any], options: dict[str, Any], /, **parameters: Any) -> Scene:
    return posed(function(**parameters), **options)[0]


def _of_a_scene(run: _Run, first: Scene, function: Callable[..., Scene], given: Parameters, room: Room) -> ShapeStudy:
    """A scene whose refined mesh follows its parameters, and is made anew when it no longer can."""
    size: dict[str, Any] = {"k": run.size(first).k} if run.ka is None else {"ka": run.size(first).ka}
    start = Placements(function, given, room, partial(run.solved, tol=max(run.tol, _ON_THE_WAY))).start()
    objective = partial(Placement.slope_of, bound=partial(run.bound, **size))
    course = descend(objective, start, run.optimizer, run.steps, run.tol)
    end = course.point
    held = ", ".join(end.held)
    note = Note(f"What touches stays in touch, and that holds {held}. If it should not, start a little way off.")
    return _study(
        course,
        run.confirmed(end.scene, end.like.unknowns),
        [note] if held else [],
        "Start again from there, with a smaller tol.",
        surface=end.surface,
        start=start.surface,
        parameters=end.parameters,
        scale=1.0,
    )


@accepts(*_ASKED, *OF_SCENE)
@float64()
def optimize_shape(
    shape: Surface | Scene | Callable[..., Surface | Scene],
    parameters: Mapping[str, Any] | None = None,
    *,
    ka: float | None = None,
    k: float | None = None,
    frequency: float | str | None = None,
    unit: str | None = None,
    radius: float | None = None,
    box: Sequence[float] | None = None,
    volume: float | None = None,
    area: float | None = None,
    within: Any = None,
    tol: float | None = None,
    order: int | None = None,
    smoothing: float | None = None,
    steps: int = 40,
    optimizer: Any = None,
    **options: Any,
) -> ShapeStudy:
    """Lower the bound on Q by changing the shape, then confirm the bound of the final shape on finer meshes.

    A lone shape is scaled so that it just meets one limit: `radius`, `box` or `volume`. A function may do without.

    On a chassis the limit is the antenna's, and the chassis stays. Without a function the variables are the sides of
    the antenna, and without a limit it then keeps its size and only moves. What touches stays in touch.

    Args:
        shape: A `Surface`, whose nodes move freely; a chassis or a `Scene` with an antenna; or a function that returns
            any of those and that JAX can trace.
        parameters: The function's keyword arguments to vary, with their starting values, numbers or arrays.
        ka: It is held fixed, so that a lone shape stays within a sphere.
        k: In place of `ka`: the wavenumber, in radians per unit of the mesh.
        frequency: In place of `ka`: in Hz, or as "2.4GHz".
        unit: The length unit of the shape, such as "mm", which a frequency needs.
        radius: The radius of a sphere that must enclose the shape.
        box: The sides along x, y and z of a box that must enclose it.
        volume: The volume that it must have.
        area: The area that an antenna region must have.
        within: A box such as "x=-60:60,z=:8" that an antenna must stay in. Its open ends are those of the chassis,
            but where the antenna reaches beyond that from the start.
        tol: The relative error allowed in the confirmed bound; 0.005 unless given. The descent stops when the
            gradient promises much less than that.
        order: Of the basis during the descent of a lone shape; 2 on a mesh of up to about 300 faces, and 1 beyond.
        smoothing: Free-form, the length in enclosing radii below which detail is damped; 0.5 unless given.
        steps: The most steps to take.
        optimizer: An optax optimiser to use in place of L-BFGS. A step of 1 moves the surface by its radius.

    Returns:
        The final `surface` and `scene`, their bound `q`, and a `status` that says why the descent stopped.

    Raises:
        InputError: The size or the limit is missing or given twice, or the parameters do not suit the shape.
        TooLargeError: The surface's own mesh does not fit in memory.
        QoptError: As for `minimum_q`.

    Example:
        Of all spheroids within a sphere, the sphere is the best.

        >>> def spheroid(height):
        ...     return qopt.shapes.ellipsoid(2, 2, height, divisions=2)
        >>> study = qopt.optimize_shape(spheroid, {"height": 1.6}, ka=0.5, order=1)
        >>> round(float(study.parameters["height"]), 1), round(study.q, 1)
        (2.0, 5.5)
    """
    tol, steps = Question(tol=tol).tolerance, whole("steps", steps, 1, 100_000)
    if sum(value is not None for value in (ka, k, frequency)) != 1:
        raise InputError("Give the size once: ka, k, or a frequency with the mesh's length unit.")
    if sum(value is not None for value in (radius, box, volume, area)) > 1:
        raise InputError("Give one limit only: radius, box, volume or area.")
    if not (callable(shape) or isinstance(shape, Surface | Scene)):
        raise InputError(
            f"shape must be a Scene, a Surface or a function that returns one, not {type(shape).__name__}."
        )
    if parameters is not None and not callable(shape):
        raise InputError(f"A {type(shape).__name__} has no parameters. Pass the function that makes it.")
    made = shape
    if callable(shape):
        vector = Parameters(parameters)
        with tracing_a_function():
            made = shape(**vector.named(vector.first))
    scene, question = posed(made, **options)  # type: ignore[arg-type]
    require_no_board(scene, "A shape study")
    run = _Run(question, ka, k, frequency, unit or scene.unit, tol, steps, optimizer)

    stands_alone = len(scene.bodies) == 1 and not (has_chassis(scene) or scene.ground)
    if stands_alone and not (callable(shape) and isinstance(made, Scene)):
        if area is not None or within is not None:
            raise InputError("area and within are limits of an antenna on a chassis. Say where that antenna is.")
        given = in_unit(scene.bodies[0].shape, scene.unit)
        design = _design(shape if callable(shape) else given, parameters, smoothing)
        return _of_a_shape(run, scene, design, given, _limit(given, ka, radius, box, volume), order)
    if order is not None or smoothing is not None:
        raise InputError(
            "A scene is solved on refined meshes, and moves by its parameters. Leave out order and smoothing."
        )
    if callable(shape):
        function: Callable[..., Scene] = partial(_scene_from, shape, options)
    else:
        function, parameters = by_sides(scene)
    limits = room_of(scene, radius, box, volume, area, within, keeps_size=not callable(shape))
    return _of_a_scene(run, scene, function, Parameters(parameters), limits)
