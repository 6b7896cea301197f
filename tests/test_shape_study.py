from functools import partial

import jax
import numpy as np
import optax
import pytest

import qopt
from qopt import shapes
from qopt.geometry import element
from qopt.geometry.surface import mesh_of
from qopt.geometry.validity import require_apart
from qopt.studies.shape.descent import descend
from qopt.studies.shape.design import by_parameters, free_form
from qopt.studies.shape.limits import InBox, InSphere, OfVolume
from qopt.studies.shape.space import DesignSpace

SPHERE = np.cos(1) / (2 * 0.5**3) + np.sin(1) / 0.5**2
"""Two modes at ka = 0.5."""

ellipsoid = partial(shapes.ellipsoid, divisions=2)
SQUASHED = {"x": 2.0, "y": 1.5, "z": 0.7}


@pytest.mark.slow
def test_parameters_find_the_sphere():
    study = qopt.optimize_shape(ellipsoid, SQUASHED, ka=0.5)
    assert study.status == "converged"
    assert study.q == pytest.approx(SPHERE, rel=1e-3)
    assert [study.scale * size for size in study.parameters.values()] == pytest.approx([2, 2, 2], rel=1e-3)
    assert study.history[0] > 2 * study.q
    assert "<img" in study._repr_html_()
    assert "scaled by" in repr(study)


@pytest.mark.slow
def test_free_form_finds_the_sphere_and_is_confirmed_on_a_finer_mesh():
    study = qopt.optimize_shape(ellipsoid(**SQUASHED), ka=0.5, steps=7)
    assert SPHERE < study.q < 1.01 * SPHERE
    assert (np.diff(study.history) < 0).all()
    assert study.surface.radius == pytest.approx(1)
    assert len(study.result.optimum.surface.faces) > len(study.surface.faces)
    assert study.parameters is None


def test_a_sheet_fills_its_box_at_a_fixed_frequency():
    plate = partial(shapes.plate, divisions=1)
    study = qopt.optimize_shape(
        plate, {"x": 1, "y": 1}, frequency="1GHz", unit="mm", box=(40, 20, 5), order=1, tol=0.05
    )
    assert study.status == "converged"
    assert np.ptp(study.surface.nodes, axis=0) == pytest.approx([40, 20, 0], rel=1e-3)
    assert study.result.frequency == pytest.approx(1e9)
    assert study.result.radius == pytest.approx(500**0.5, rel=1e-3)


def course_of(cost, design, limit, optimizer=None, steps=30):
    """The descent on a geometric cost, which is quick and whose optimum is known."""
    start = DesignSpace(design, limit).fitted(np.zeros(design.size + 4))
    compiled = jax.jit(lambda x: cost(start.surface.with_nodes(x)))
    return descend(lambda point: point.slope_of(lambda s: compiled(s.nodes)), start, optimizer, steps, 0.005)


@pytest.mark.parametrize("seed", range(2))
def test_free_form_swells_within_any_box(seed):
    sides = tuple(np.random.default_rng(seed).uniform(1, 3, 3))
    course = course_of(lambda s: 1 / s.volume, free_form(ellipsoid(**SQUASHED), 0.5), InBox(sides), steps=8)
    mesh = mesh_of(course.point.surface)
    assert (np.ptp(mesh.points(element.subdivision(12).reshape(-1, 2)), axis=(0, 1)) <= np.add(sides, 1e-9)).all()
    assert course.point.surface.volume > 0.75 * np.prod(sides)  # the largest ellipsoid fills 0.52
    require_apart(mesh)


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.sgd(3.0)])
def test_a_fixed_volume_is_kept_with_any_optimizer(optimizer):
    design = by_parameters(partial(shapes.cylinder, divisions=1), {"length": 3.0})
    course = course_of(lambda s: s.area / s.volume, design, OfVolume(5.0), optimizer)
    assert course.status == "converged"
    assert course.point.surface.volume == pytest.approx(5)
    assert design.parameters(course.point.variables[:-4])["length"] == pytest.approx(1, rel=0.05)


@pytest.mark.slow
def test_it_stops_before_faces_degenerate():
    course = course_of(lambda s: 1 / s.area, by_parameters(ellipsoid, {"z": 0.8}), OfVolume(1.0))
    assert course.status == "invalid-shape"
    assert "stretched" in course.message or "collapse" in course.message
    assert course.history[-1] < course.history[0] / 2


def test_it_stops_where_the_function_refuses():
    design = by_parameters(partial(shapes.torus, divisions=1), {"minor": 2.0})
    course = course_of(lambda s: 1 / s.volume, design, None)
    assert course.status == "invalid-shape"
    assert 3 < design.parameters(course.point.variables[:-4])["minor"] < 4


def test_it_stops_after_its_steps():
    course = course_of(lambda s: 1 / s.volume, by_parameters(ellipsoid, SQUASHED), InSphere(1.0), steps=1)
    assert (course.status, len(course.history)) == ("step-limit", 2)


@pytest.mark.parametrize(
    ("shape", "arguments", "cause"),
    [
        (ellipsoid(), {}, "size once"),
        (ellipsoid(), {"k": 0.5}, "only grow"),
        (ellipsoid(), {"k": 0.5, "radius": 1, "volume": 1}, "one limit"),
        (ellipsoid(), {"ka": 0.5, "volume": 1}, "ka changes"),
        (ellipsoid(), {"k": 0.5, "box": (1, 1)}, "three sides"),
        (ellipsoid(), {"k": 0.5, "box": (1, 1, -1)}, "above zero"),
        (ellipsoid(), {"ka": 0.5, "parameters": {"x": 1}}, "no parameters"),
        (ellipsoid(), {"ka": 0.5, "optimizer": "adam"}, "optax"),
        (ellipsoid(), {"ka": 0.5, "optimizer": optax.lbfgs()}, "linesearch=None"),
        (ellipsoid(), {"ka": 0.5, "steps": 0}, "steps"),
        (shapes.plate(), {"k": 0.5, "volume": 1}, "no volume"),
        (ellipsoid, {"ka": 0.5}, "needs `parameters`"),
        (ellipsoid, {"ka": 0.5, "parameters": {"length": 1}}, "length"),
        (ellipsoid, {"ka": 0.5, "parameters": {"x": 1}, "smoothing": 0.5}, "free-form"),
        (lambda x: ellipsoid(), {"ka": 0.5, "parameters": {"x": 1}}, "derivative"),
        (lambda x: ellipsoid(float(x)), {"ka": 0.5, "parameters": {"x": 1}}, "jax.numpy"),
        ("sphere", {"ka": 0.5}, "Surface or a function"),
    ],
)
def test_bad_input_is_refused(shape, arguments, cause):
    with pytest.raises(qopt.InputError, match=cause):
        qopt.optimize_shape(shape, **arguments)
