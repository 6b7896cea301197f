"""The shape of lowest Q within a sphere, a box or a volume."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from qopt import progress
from qopt.bounds.gradient import q_bound
from qopt.bounds.minimum import minimum_q
from qopt.bounds.size import size_of
from qopt.checks import positive, whole
from qopt.errors import InputError, TooLargeError
from qopt.geometry.surface import Surface, mesh_of, origin_of, unit_warnings
from qopt.operators.basis import count_unknowns
from qopt.operators.memory import fits
from qopt.options import DIPOLE, Question
from qopt.signatures import accepts
from qopt.studies.shape.descent import descend
from qopt.studies.shape.design import Design, by_parameters, free_form
from qopt.studies.shape.limits import InBox, InSphere, Limit, OfVolume
from qopt.studies.shape.space import DesignSpace
from qopt.studies.shape.study import ShapeStudy
from qopt.tracing import float64

_SECOND_ORDER = 1500
"""The most unknowns at which the basis is of second order unless asked."""

_SMOOTHING = 0.5
_COARSE = 0.03
"""A larger relative error on the optimiser's mesh is worth a warning."""


def _design(shape: Any, parameters: Any, smoothing: Any) -> Design:
    if isinstance(shape, Surface):
        if parameters is not None:
            raise InputError("A Surface is optimised free-form and has no parameters. Pass the function that makes it.")
        if not fits(count_unknowns(mesh_of(shape), 1), shape.closed):
            raise TooLargeError(
                f"A shape study solves on the surface's own mesh, and its {len(shape.faces):,} faces do not fit in "
                "memory. Start from a coarser one: minimum_q(...).optimum.surface is one."
            )
        return free_form(shape, _SMOOTHING if smoothing is None else positive("smoothing", smoothing))
    if not callable(shape):
        raise InputError(f"shape must be a Surface or a function that returns one, not {type(shape).__name__}.")
    if smoothing is not None:
        raise InputError("Smoothing belongs to a free-form study. Leave it out, or pass a Surface.")
    return by_parameters(shape, parameters)


def _limit(start: Surface, ka: Any, radius: Any, box: Any, volume: Any) -> Limit | None:
    if sum(value is not None for value in (radius, box, volume)) > 1:
        raise InputError("Give one limit only: radius, box or volume.")
    if radius is not None or (ka is not None and box is None and volume is None):
        return InSphere(float(start.radius) if radius is None else positive("radius", radius))
    if ka is not None:
        raise InputError("In a box or at a fixed volume, ka changes with the shape. Give k, or a frequency and unit.")
    if box is not None:
        if np.shape(box) != (3,):
            raise InputError(f"box must be the three sides along x, y and z, such as (2, 1, 0.5), not {box!r}.")
        return InBox(tuple(positive("Each side of the box", side) for side in box))
    if volume is not None and not start.closed:
        raise InputError("An open surface has no volume to hold. Give a radius or a box.")
    return None if volume is None else OfVolume(positive("volume", volume))


@accepts("currents", *DIPOLE, "quadrature")
@float64()
def optimize_shape(
    shape: Surface | Callable[..., Surface],
    parameters: Mapping[str, Any] | None = None,
    *,
    ka: float | None = None,
    k: float | None = None,
    frequency: float | str | None = None,
    unit: str | None = None,
    radius: float | None = None,
    box: Sequence[float] | None = None,
    volume: float | None = None,
    tol: float | None = None,
    order: int | None = None,
    smoothing: float | None = None,
    steps: int = 40,
    optimizer: Any = None,
    **options: Any,
) -> ShapeStudy:
    """Lower the bound on Q by changing the shape, then confirm the bound of the final shape on finer meshes.

    The shape is scaled so that it just meets one limit: `radius`, `box` or `volume`. A function may do without.

    Args:
        shape: A `Surface`, whose nodes move freely; or a function that returns one and that JAX can trace.
        parameters: The function's keyword arguments to vary, with their starting values, numbers or arrays.
        ka: It is held fixed, so that the shape stays within a sphere.
        k: In place of `ka`: the wavenumber, in radians per unit of the mesh.
        frequency: In place of `ka`: in Hz, or as "2.4GHz".
        unit: The length unit of the shape, such as "mm", which a frequency needs.
        radius: The radius of a sphere that must enclose the shape.
        box: The sides along x, y and z of a box that must enclose it.
        volume: The volume that it must have.
        tol: The relative error allowed in the confirmed bound; 0.005 unless given. The descent stops when the
            gradient promises much less than that.
        order: Of the basis during the descent; 2 on a mesh of up to about 300 faces, and 1 beyond.
        smoothing: Free-form, the length in enclosing radii below which detail is damped; 0.5 unless given.
        steps: The most steps to take.
        optimizer: An optax optimiser to use in place of L-BFGS. A step of 1 moves the surface by its radius.

    Returns:
        The final `surface`, its bound `q`, and a `status` that says why the descent stopped.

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
    tol, steps = Question(tol=tol, **options).tolerance, whole("steps", steps, 1, 100_000)
    if sum(value is not None for value in (ka, k, frequency)) != 1:
        raise InputError("Give the size once: ka, k, or a frequency with the mesh's length unit.")
    design = _design(shape, parameters, smoothing)
    given = shape if isinstance(shape, Surface) else design.surface(np.zeros(design.size))
    limit = _limit(given, ka, radius, box, volume)
    if limit is None and isinstance(shape, Surface):
        raise InputError("Without a limit a free-form shape would only grow. Give ka, a radius, a box or a volume.")
    space = DesignSpace(design, limit)
    start, unit = space.fitted(np.zeros(design.size + 4)), unit or origin_of(given).unit
    ka = ka if k is None else positive("k", k) * float(start.surface.radius)
    wavenumber = size_of(start.surface, float(start.surface.radius), ka, frequency, unit).k
    if order is None:
        order = 2 if count_unknowns(mesh_of(given), 2) <= _SECOND_ORDER else 1

    def objective(surface: Surface) -> tuple[float, np.ndarray]:
        q, gradient = jax.value_and_grad(lambda x: q_bound(surface.with_nodes(x), wavenumber, order=order, **options))(
            surface.nodes
        )
        return float(np.log(q)), np.asarray(gradient / q)

    end, history, status, message = descend(objective, start, optimizer, steps, tol)
    confirm = partial(
        minimum_q, end.surface, wavenumber * float(end.surface.radius), unit=unit, envelope="none", **options
    )
    with progress.stage("Confirming"):
        result = confirm(tol=tol)
        while result.tolerance_met and result.unknowns == count_unknowns(mesh_of(given), order):
            # The optimiser's own mesh met the tolerance, but it must not be its own judge.
            result = confirm(tol=0.7 * (result.error_estimate or tol))
    warnings = given.warnings + unit_warnings(given, unit) + result.warnings
    error = abs(history[-1] / result.q - 1)
    if error > _COARSE:
        warnings.append(
            f"Q on the optimiser's mesh is {error:.1%} off the confirmed bound, so the best shape may lie "
            "elsewhere. Start from a finer mesh" + (", or use order 2." if order == 1 else ".")
        )
    return ShapeStudy(
        surface=end.surface,
        result=result,
        start=start.surface,
        parameters=design.parameters(end.variables[:-4]),
        scale=end.scale,
        history=history,
        status=status,
        message=message,
        warnings=warnings,
    )
