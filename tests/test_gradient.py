import logging

import exact
import jax
import numpy as np
import pytest
from samples import leaf, potato

import qopt
from qopt import shapes


def slope(function, x, step=1e-5):
    return float(function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.parametrize(
    ("radiation", "axis"), [("any", None), ("electric-dipole", None), ("magnetic-dipole", "1,2,3")]
)
@pytest.mark.parametrize(("make", "currents"), [(potato, "equivalent"), (potato, "magnetic"), (leaf, "electric")])
def test_gradient_matches_differences_and_ignores_rigid_motion(make, currents, radiation, axis):
    surface, k = make(), 0.4
    x, move = surface.nodes, np.random.default_rng(0).normal(size=surface.nodes.shape)

    def bound(nodes, k):
        return qopt.q_bound(surface.with_nodes(nodes), k, currents=currents, radiation=radiation, axis=axis)

    q, (by_nodes, by_k) = jax.device_get(jax.value_and_grad(bound, (0, 1))(x, k))
    assert (by_nodes * move).sum() == pytest.approx(slope(lambda t: bound(x + t * move, k), 0.0), rel=1e-5)
    assert by_k == pytest.approx(slope(lambda t: bound(x, t), k), rel=1e-6)
    assert (by_nodes * x).sum() == pytest.approx(slope(lambda t: bound(t * x, k), 1.0), rel=1e-6)
    assert np.abs(by_nodes.sum(axis=0)).max() < 1e-9 * q
    assert axis or np.abs(np.cross(x, by_nodes).sum(axis=0)).max() < 1e-6 * q
    options = {"currents": currents, "radiation": radiation, "axis": axis}
    assert q == pytest.approx(qopt.minimum_q(surface, k * surface.radius, as_meshed=True, **options).q_mesh, rel=1e-7)


@pytest.mark.parametrize(
    ("make", "ka", "order"), [(potato, 0.4, 2), (potato, 1e-5, 1), (lambda: shapes.torus(divisions=2), 0.01, 1)]
)
def test_gradient_at_fixed_ka_at_second_order_and_at_small_size(make, ka, order):
    surface = make()
    x = surface.nodes * [1, 1.1, 1.3] + 0.02 * surface.nodes[:, [1, 2, 0]] ** 2
    surface, move = qopt.Surface(x, surface.faces), np.sin(x[:, [2, 0, 1]] + 1) + x * [0.5, 0, 0]

    def bound(t):
        return qopt.q_bound(surface.with_nodes(x + t * move), ka=ka, order=order)

    assert jax.jvp(bound, (0.0,), (1.0,))[1] == pytest.approx(slope(bound, 0.0), rel=1e-5)


def test_sphere_has_the_closed_form_slope_despite_its_repeated_eigenvalues():
    found = jax.grad(lambda a: qopt.q_bound(shapes.sphere(a, divisions=4), 0.5))(1.0)
    assert found == pytest.approx(slope(lambda a: exact.sphere_q(0.5 * a), 1.0), rel=5e-4)


@pytest.mark.parametrize(
    "make",
    [
        lambda t: shapes.box(t, t, t),
        lambda t: shapes.disc(t, divisions=2),
        lambda t: shapes.cylinder(3 * t, 1, divisions=1),
        lambda t: shapes.box(t, 0.7, 0.4),
        lambda t: shapes.torus(3, t, divisions=2),
    ],
)
def test_built_in_shapes_are_differentiable_in_their_sizes(make):
    def bound(t):
        return qopt.q_bound(make(t), 0.2)

    assert jax.grad(bound)(1.0) == pytest.approx(slope(bound, 1.0, 1e-4), rel=1e-5)


def test_radius_and_volume_are_differentiable():
    x, move = potato().nodes, np.random.default_rng(1).normal(size=potato().nodes.shape)
    for measure in (lambda s: s.radius, lambda s: s.volume, lambda s: s.center[0]):

        def along(t, measure=measure):
            return measure(potato().with_nodes(x + t * move))

        assert jax.jit(jax.grad(along))(0.0) == pytest.approx(slope(along, 0.0, 1e-7), rel=1e-5)


@pytest.fixture
def double_precision_on_this_thread_alone():
    """As in a program that never sets the global flag. Callbacks run on other threads."""
    jax.config.update("jax_enable_x64", False)
    with jax.enable_x64(True):
        yield
    jax.config.update("jax_enable_x64", True)


@pytest.mark.usefixtures("double_precision_on_this_thread_alone")
@pytest.mark.slow
def test_jit_and_vmap_agree_with_plain_calls_and_do_not_recompile(caplog):
    surface = potato()

    def bound(nodes, k):
        return qopt.q_bound(surface.with_nodes(nodes), k)

    both = jax.value_and_grad(bound)
    batched = jax.jit(jax.vmap(both))
    # The second shape is far from the mesh's own, and mirrored.
    nodes, ks = np.stack([surface.nodes, surface.nodes * [-1, 0.3, 1.5]]), np.array([0.3, 0.4])
    values, gradients = batched(nodes, ks)
    for x, k, value, gradient in zip(nodes, ks, values, gradients, strict=True):
        expected = jax.device_get(both(x, k))
        assert value == pytest.approx(expected[0], rel=1e-10)
        assert value == pytest.approx(float(qopt.q_bound(qopt.Surface(x, surface.faces), k)), rel=1e-5)
        assert np.abs(gradient - expected[1]).max() < 1e-5 * np.abs(gradient).max()

    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        batched(nodes * [1, 0.8, 1], ks)
        both(nodes[0] * [1, 0.8, 1], ks[0])
    assert not [record for record in caplog.records if "Compiling" in record.message]
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="no positive bound"):
        jax.block_until_ready(batched(nodes, np.array([1.55, 0.4])))


def test_what_cannot_be_done_raises():
    with jax.enable_x64(False), pytest.raises(qopt.InputError, match="jax_enable_x64"):
        qopt.q_bound(potato(), 0.3)
    with pytest.raises(qopt.InputError, match="first derivatives only"):
        jax.hessian(lambda k: qopt.q_bound(potato(), k))(0.3)
    with pytest.raises(qopt.InputError, match="above zero"):
        jax.grad(lambda k: qopt.q_bound(potato(), k))(-0.3)
    with pytest.raises(qopt.QoptError, match="NaN"):
        qopt.q_bound(potato().with_nodes(potato().nodes * np.nan), 0.3)
