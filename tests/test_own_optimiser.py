"""What `assemble` and `TrialCurrents` give to those who write their own optimiser."""

import jax
import numpy as np
import pytest
from samples import coarse_box, joined, potato
from scipy.linalg import eigh

import qopt
from qopt import shapes
from qopt.geometry import element, templates
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT
from qopt.parts import Conductor, GroundPlane, Lumped, Port

HERTZ = 1e9
K = 2 * np.pi * HERTZ / SPEED_OF_LIGHT / 1000
"""Per millimetre."""


def strip(length=60.0):
    mesh = templates.plate(6, 1)
    in_middle = abs(mesh.nodes[mesh.faces, 0].mean(axis=1)) < 1 / 3
    return qopt.Surface(mesh.nodes * [length / 2, 2, 0], mesh.faces, {"gap": in_middle})


def finned():
    """Three sheets that meet along one line."""
    mesh = templates.plate(4, 2)
    return joined((20 * mesh.nodes, mesh.faces), (20 * (mesh.nodes[:, [2, 1, 0]] + [0, 0, 1]), mesh.faces))


def impedances(z, *vectors):
    v = np.column_stack(vectors)
    return ETA0 * np.linalg.inv(v.T @ np.linalg.solve(z, v))


@pytest.mark.parametrize(
    ("shape", "feed", "order"), [(strip(), "gap", 1), (strip(), "x=-1:2", 2), (finned(), "z=5:8", 1)]
)
def test_a_port_and_the_loss_reproduce_the_response(shape, feed, order):
    expected = jax.device_get(qopt.response(shape, HERTZ, feed=feed, unit="mm", order=order, conductivity=1e5))
    ops = qopt.assemble(shape, K, feed=feed, unit="mm", order=order)
    loss, v = ops.loss(conductivity=1e5), ops.port()
    found, current = impedances(ops.Z + loss, v), np.linalg.solve(ETA0 * (ops.Z + loss), v)
    assert (found.real, found.imag) == (pytest.approx(expected.impedance.real), pytest.approx(expected.impedance.imag))
    radiated, lost = (np.vdot(current, matrix @ current).real for matrix in (ops.R, loss))
    assert radiated / (radiated + lost) == pytest.approx(float(expected.efficiency[0]))


def test_a_scene_brings_its_metals_and_its_gaps_by_name():
    arms = Conductor(strip(30), at=[-16, 0, 0], conductivity=1e4), Conductor(strip(30), at=[16, 0, 0])
    gaps = Port("x=-1:1", name="across"), Port("x=18:20", name="side"), Lumped("x=-20:-18", resistance=7, name="load")
    scene = qopt.Scene(*arms, *gaps, unit="mm", surface_resistance=0.1)
    ops = qopt.assemble(scene, K)
    loaded = ops.Z + ops.loss() + 7 / ETA0 * np.outer(ops.port("load"), ops.port("load"))
    found, expected = (
        impedances(loaded, ops.port("across"), ops.port("side")),
        np.asarray(qopt.response(scene, HERTZ).impedance),
    )
    assert (found.real, found.imag) == (pytest.approx(expected.real, rel=1e-5), pytest.approx(expected.imag))
    assert ops.port("across", axis=[-1, 0, 0]) == pytest.approx(-ops.port("x=-1:1"))


def test_a_port_on_edges_of_the_mesh_needs_no_notice():
    ops = qopt.assemble(strip(), K)
    assert ops.port("x=-10:10") == pytest.approx(qopt.assemble(strip(), K, feed="gap").port())
    assert ops.port("gap") == pytest.approx(ops.port("x=-10:10"))


@pytest.mark.parametrize(("make", "order"), [(potato, 1), (finned, 1), (finned, 2)])
def test_the_basis_by_face_gives_the_currents_and_the_gram_matrix(make, order):
    ops, (uv, weights) = qopt.assemble(make(), 0.5 / make().radius, order=order), element.triangle_rule(6)
    current, basis = np.random.default_rng(0).normal(size=ops.unknowns), ops.basis(uv)
    density = (basis.values * current[basis.functions][:, None, :, None]).sum(axis=2)
    points, expected, _ = ops.currents(current).density(uv)
    assert np.allclose(basis.points, points)
    assert np.allclose(density, expected)
    assert ops.areas.sum() == pytest.approx(make().area)
    if make is finned:  # Flat faces have one Jacobian.
        assert ops.areas @ (density**2).sum(axis=-1) @ (2 * weights) == pytest.approx(current @ ops.gram @ current)
        flux = ops.areas[:, None] * np.einsum("tpm,p->tm", basis.divergences, 2 * weights)
        assert np.allclose(flux, basis.signs * (basis.functions < ops.unknowns if order == 1 else abs(flux) > 1e-9))


@pytest.mark.slow
def test_all_are_differentiable_in_the_nodes():
    flat = strip()
    way = np.random.default_rng(1).normal(size=flat.nodes.shape) * [1, 0.3, 0.3]

    def numbers(step):
        ops = qopt.assemble(flat.with_nodes(flat.nodes + step * way), K, unit="mm")
        basis = ops.basis([0.2, 0.5])
        return ops.gram, ops.loss(conductivity=1e6), ops.port("gap"), ops.areas, basis.values, basis.divergences

    slopes = jax.jvp(numbers, (0.0,), (1.0,))[1]
    for slope, above, below in zip(slopes, numbers(1e-5), numbers(-1e-5), strict=True):
        assert abs(slope - (above - below) / 2e-5).max() < 1e-6 * abs(slope).max()


def test_they_pass_through_jit():
    ops = qopt.assemble(strip(), K, feed="x=-1:2", unit="mm")
    both = jax.jit(lambda ops: ops.port() @ ops.loss(conductivity=1e6) @ ops.port())
    assert both(ops) == pytest.approx(both.__wrapped__(ops))


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda ops: ops.port(), "which port"),
        (lambda ops: ops.port("feed"), "tags are: gap"),
        (lambda ops: ops.port("x=-1:1"), "feed="),
        (lambda ops: ops.port("x=20:30"), "one end only"),
        (lambda ops: ops.loss(), "no loss"),
        (lambda ops: ops.loss(conductivity=1, surface_resistance=1), "not both"),
        (lambda ops: ops.basis([0.1, 0.2, 0.7]), "reference triangle"),
        (lambda ops: qopt.assemble(strip(), K, like=ops), "qopt.antenna"),
        (lambda ops: qopt.assemble(qopt.Scene(strip(), GroundPlane()), K), "qopt.response and qopt.q_bound"),
        (lambda ops: qopt.assemble(qopt.Scene(qopt.parts.Dielectric(coarse_box())), K), "has a material"),
    ],
)
def test_bad_input_is_refused(ask, cause):
    with pytest.raises(qopt.InputError, match=cause):
        ask(qopt.assemble(strip(), K))


def least_loss_on_a_sphere(ka):
    """The loss of TM1 over its radiation, in units of Rs/η0: 1/ψ'² with ψ = x j1(x)."""
    return 1 / (np.cos(ka) / ka - np.sin(ka) / ka**2 + np.sin(ka)) ** 2


def test_the_best_efficiency_on_a_sphere():
    ball, ohms, areas = shapes.sphere(divisions=1, degree=4), 10.0, []

    def lost_share(currents):
        areas.append(currents.areas.sum())
        return 1 / currents.efficiency - 1

    found = qopt.optimize_currents(
        ball, 0.5, objective=lost_share, surface_resistance=ohms, as_meshed=True, order=2, unit="cm"
    )
    ops = qopt.assemble(ball, 0.5, order=2)
    assert found.value == pytest.approx(1 / eigh(ops.R, ops.loss(surface_resistance=ohms))[0][-1], rel=1e-6)
    assert found.value == pytest.approx(least_loss_on_a_sphere(0.5) * ohms / ETA0, rel=2e-3)
    assert found.efficiency == pytest.approx(1 / (1 + found.value))
    assert areas[0] == pytest.approx(4e-4 * np.pi, rel=2e-3)


def standing_box():
    box = coarse_box(1, 0.8, 0.6, cells=1)
    return box.with_nodes(box.nodes + np.array([0, 0, 0.3]))


@pytest.mark.slow
def test_own_objectives_and_the_full_run_meet_the_bound_of_a_lossy_body_on_the_ground():
    options = {"permittivity": 4, "loss_tangent": 0.02, "surface_resistance": 1, "ground": True}
    bound = qopt.minimum_q(standing_box(), 0.4, as_meshed=True, method="full", **options)
    assert bound.q_mesh == pytest.approx(bound.q_lower, rel=1e-6)

    def objective(currents):
        """Tells its efficiency and its power, by digits that are too small to steer the descent."""
        return (currents.q_e + currents.q_m) / 2 + 1e-4 * (currents.efficiency + currents.energies.power.total)

    found = qopt.optimize_currents(standing_box(), 0.4, objective=objective, as_meshed=True, steps=300, **options)
    assert found.q_lower == pytest.approx(bound.q_lower, rel=1e-6)
    mean = (found.q_e + found.q_m) / 2
    assert found.converged
    assert mean <= found.q_lower <= found.q  # The least mean lies below the least maximum.
    assert 1e4 * (found.value - mean) == pytest.approx(found.efficiency + 1, rel=1e-6)
    assert 0 < found.efficiency < 1
