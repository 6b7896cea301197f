"""Traces, and the numbering of the nodes of traces and polygons."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely

import qopt
from qopt.errors import InputError
from qopt.geometry.repair.common import doubled_areas

SQUARE = [(0, 0), (4, 0), (4, 4), (0, 4)]


def meander(leg, width=0.5):
    return qopt.shapes.trace([(0, 0), (0, leg), (2, leg), (2, 0), (4, 0), (5, leg)], width)


def frame(side):
    return qopt.shapes.polygon([(side, 0), (side, 4), (0, 4), (0, 0), (side, 0)], [[(1, 1), (2, 1), (1, side / 2)]])


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_trace_is_its_path_widened_with_mitres(seed, closed):
    turns = np.random.default_rng(seed).uniform(3, 5, 9) * np.exp((-1) ** seed * 2j * np.pi * np.arange(9) / 9)
    path = np.column_stack([turns.real, turns.imag])
    strip, line = qopt.shapes.trace(path, 0.4, closed=closed), shapely.LinearRing if closed else shapely.LineString
    expected = line(path).buffer(0.2, cap_style="flat", join_style="mitre")
    corners = strip.nodes[strip.faces]
    assert shapely.union_all(shapely.polygons(corners[..., :2])).symmetric_difference(expected).area < 1e-9
    assert strip.area == pytest.approx(0.4 * line(path).length)
    assert (doubled_areas(corners)[:, 2] > 0).all()


@pytest.mark.parametrize("shape", [meander, frame])
def test_nodes_correspond_whether_traced_or_not(shape):
    small, large = shape(3.0).nodes, shape(5.0).nodes
    both = jax.jit(jax.vmap(lambda size: shape(size).nodes))(jnp.array([3.0, 5.0]))
    np.testing.assert_allclose(both, [small, large], atol=1e-14)
    slope = (shape(3.0 + 1e-6).nodes - shape(3.0 - 1e-6).nodes) / 2e-6
    np.testing.assert_allclose(jax.jvp(lambda size: shape(size).nodes, (3.0,), (1.0,))[1], slope, atol=1e-8)


def test_the_nodes_of_a_polygon_are_its_corners_in_their_order():
    np.testing.assert_array_equal(qopt.shapes.polygon(SQUARE[::-1]).nodes[:, :2], SQUARE[::-1])


def test_areas_are_differentiable():
    assert jax.grad(lambda side: frame(side).area)(3.0) == pytest.approx(4 - 1 / 4)
    slopes = jax.jit(jax.grad(lambda leg, width: meander(leg, width).area, (0, 1)))(3.0, 0.5)
    assert slopes == pytest.approx((0.5 * (2 + 3 / 10**0.5), 10 + 10**0.5))


@pytest.mark.parametrize("use", [lambda s: qopt.q_bound(s, k=0.1), lambda s: s.area, lambda s: s.radius])
def test_a_polygon_with_unknown_corners_has_no_faces_to_solve(use):
    with pytest.raises(InputError, match="unknown under jit"):
        jax.jit(lambda side: use(frame(side)))(3.0)


def test_traced_dimensions_are_checked_too():
    with pytest.raises(InputError, match="too tightly"):
        jax.grad(lambda width: meander(3.0, width).area)(2.5)
    with pytest.raises(jax.errors.JaxRuntimeError, match="too tightly"):
        jax.jit(lambda width: meander(3.0, width).area)(2.5).block_until_ready()


@pytest.mark.parametrize(
    ("path", "width", "closed", "cause"),
    [
        (SQUARE[:1], 1, False, "at least two"),
        (SQUARE[:2], 1, True, "at least three"),
        ([(0, 0, 1), (1, 0, 1)], 1, False, "z = 0"),
        ([(0, 0), (1, np.inf)], 1, False, "infinite"),
        (SQUARE, 0, False, "width must be"),
        (SQUARE, [1, 2], False, "width must be"),
        (SQUARE, 1, "no", "True or False"),
        ([(0, 0), (1, 0), (1, 0), (1, 1)], 0.1, False, r"twice in a row, near \(1, 0\)"),
        (SQUARE + SQUARE[:1], 1, False, "closed=True"),
        (SQUARE + SQUARE[:1], 1, True, "leave the last point out"),
        ([(0, 0), (2, 0), (1, 0)], 0.1, False, "too tightly"),
        ([(0, 0), (9, 0), (9, 1), (0, 1)], 1, False, r"too tightly .* near \(9, 0\)"),
        (SQUARE, 5, True, "too tightly"),
        ([*SQUARE, (0, 0.2)], 1, False, "crosses or touches"),
        ([(0, 0), (9, 9), (9, 0), (0, 9)], 0.1, True, "crosses or touches"),
    ],
)
def test_errors_name_the_cause(path, width, closed, cause):
    with pytest.raises(InputError, match=cause):
        qopt.shapes.trace(path, width, closed=closed)
