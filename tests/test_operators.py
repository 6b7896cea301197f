"""The matrices, their identities, and the fields and energies of given currents."""

from dataclasses import replace
from functools import cache

import exact
import jax
import numpy as np
import pytest
from samples import coarse_box, joined, leaf, potato

import qopt
from qopt.geometry import element, templates
from qopt.geometry.labels import Labels, Role
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import ETA0, SPEED_OF_LIGHT
from qopt.model.layout import layout_of
from qopt.operators.basis import basis_of, reference_values, sample

K = 0.6


@cache
def operators(order=1):
    return qopt.assemble(potato(), K, order=order)


def random_currents(ops, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(2, ops.unknowns, 2)) @ [1, 1j] * [[1], [ETA0]]


def close(found, expected, tolerance):
    return np.abs(np.asarray(found) - expected).max() < tolerance * np.abs(expected).max()


def finned_plate():
    """Three sheets that meet along one line."""
    mesh = templates.plate(4, 4)
    return joined((mesh.nodes, mesh.faces), ((mesh.nodes[:, [2, 1, 0]] + [0, 0, 1]), mesh.faces))


def moebius_band():
    mesh = templates.plate(12, 2)
    angle, across = np.pi * mesh.nodes[:, 0], 0.3 * mesh.nodes[:, 1]
    reach = 1 + across * np.cos(angle / 2)
    return joined((np.stack([reach * np.cos(angle), reach * np.sin(angle), across * np.sin(angle / 2)], 1), mesh.faces))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("make", [potato, leaf, finned_plate, moebius_band, lambda: qopt.shapes.torus(divisions=2)])
def test_basis_conserves_charge_and_its_loops_are_all_the_charge_free_currents(make, order):
    mesh, (uv, weights) = mesh_of(make()), element.triangle_rule(4)
    size = basis_of(mesh, order).size
    charges = np.stack([sample(mesh, order, row, uv)[1] for row in np.eye(size)], axis=-1)
    assert np.abs(weights @ charges.sum(axis=0)).max() < 1e-12
    role = np.where(np.arange(len(mesh.faces)) % 7 < 3, Role.METAL, Role.ANTENNA)
    layout = layout_of(replace(mesh, labelled=Labels.in_air(role)), order)
    split, charges, functions = layout.functions, charges.reshape(-1, size), layout.plain_in_air.toarray()
    assert np.linalg.matrix_rank(functions) == size
    assert np.abs(charges @ functions[:, split.loop]).max() < 1e-12
    assert np.linalg.matrix_rank(charges) == (~split.loop).sum()


@pytest.mark.parametrize("order", [1, 2])
def test_entries_between_distant_functions_match_their_definitions(order):
    ops, mesh, (uv, weights) = operators(order), mesh_of(potato()), element.triangle_rule(14)
    points = mesh.points(uv)
    middles = points.mean(axis=1)[mesh.edges.neighbours[:, 0] // 3]
    m, n = (order - 1) * len(middles) + 5, int(np.linalg.norm(middles - middles[5], axis=1).argmax())
    (f, div_f), (g, div_g) = (sample(mesh, order, np.eye(ops.unknowns)[i], uv) for i in (m, n))
    first, second = np.abs(f).any(axis=(1, 2)), np.abs(g).any(axis=(1, 2))
    r = points[first].reshape(-1, 1, 3) - points[second].reshape(1, -1, 3)
    f, g = (f[first] * weights[:, None]).reshape(-1, 1, 3), (g[second] * weights[:, None]).reshape(1, -1, 3)
    distance, triple = np.linalg.norm(r, axis=-1), (np.cross(f, g) * r).sum(axis=-1)
    green, charges = (
        np.exp(-1j * K * distance) / (4 * np.pi * distance),
        np.outer(div_f[first] * weights, div_g[second] * weights),
    )
    expected = {
        "A": (f * g).sum(axis=-1) * green,
        "Phi": charges * green,
        "C": -K / 2 * (K * (f * g).sum(axis=-1) - charges / K) * np.sin(K * distance) / (4 * np.pi),
        "K": -triple * green * (1 + 1j * K * distance) / distance**2,
        "Kc": K**2 * triple * green.real,
    }
    for name, terms in expected.items():
        assert abs(getattr(ops, name)[m, n] - terms.sum()) <= 2e-5 * np.abs(terms).sum() + 1e-14, name


def test_self_term_of_a_square_matches_the_closed_form():
    # Two halves of a unit square, with charges +1 and -1: twice the self-potential of each, less their mutual one.
    square = qopt.Surface([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2], [0, 2, 3]])
    whole = 4 * np.log(1 + 2**0.5) + 4 * (1 - 2**0.5) / 3
    half = (2 + 2**0.5) / 3 * np.log(1 + 2**0.5)
    expected = 4 * (4 * half - whole) / (4 * np.pi)
    assert qopt.assemble(square, 1e-5).Phi[0, 0].real == pytest.approx(expected, rel=2e-5)


def test_energy_matrices_are_frequency_derivatives():
    def parts(k):
        ops = qopt.assemble(potato(), k)
        return ops.X, ops.K.real

    _, (dx, dk) = jax.jvp(parts, (K,), (1.0,))
    assert close(K * dx, operators().Xe + operators().Xm, 1e-10)
    assert close(-K * dk, operators().Kc, 1e-10)


@pytest.mark.parametrize("order", [1, 2])
def test_poynting_theorem_and_the_far_field(order):
    ops = operators(order)
    i, m = random_currents(ops, order)
    found, scaled = jax.device_get(ops.energies(i, m)), m / ETA0
    supplied = (
        ETA0 / 2 * (i.conj() @ (ops.Z @ i - ops.K @ scaled) + np.conj(scaled.conj() @ (ops.Z @ scaled + ops.K @ i)))
    )
    assert supplied == pytest.approx(
        found.power.total + 2j * found.omega * (found.w_m.total - found.w_e.total), rel=1e-10
    )
    assert ops.currents(i, m).power == pytest.approx(found.power.total, rel=1e-7)
    assert ops.currents(i).power == pytest.approx(found.power.j, rel=1e-7)
    assert ops.currents(None, m).power == pytest.approx(found.power.m, rel=1e-7)


def test_near_field_tends_to_the_far_field():
    currents = operators().currents(*random_currents(operators(), 3))
    direction, distance = np.array([0.6, 0.0, 0.8]), 1e6
    e, h = currents.near_field(distance * direction)
    assert close(e * distance * np.exp(1j * K * distance), currents.far_field(direction), 1e-4)
    assert close(ETA0 * h, np.cross(direction, e), 1e-4)


def test_a_current_from_elsewhere_has_its_textbook_values_in_si_units():
    # J = θ sin θ A/m on a sphere of 20 mm.
    x, radius = 0.4, 0.02
    ops = qopt.assemble(qopt.shapes.sphere(20, divisions=2, degree=4), x / 20, order=2, unit="mm")
    found = ops.energies(ops.project(lambda p: p * p[:, 2:] / 400 - [0, 0, 1]))
    power = ETA0 / 2 * exact.riccati(x)[2] ** 2 * 8 * np.pi / 3 * radius**2
    (q_e, q_m), omega = exact.sphere_air_core(x)[0], x / radius * SPEED_OF_LIGHT
    expected = (power, q_e * power / (2 * omega), q_m * power / (2 * omega), q_e)
    assert (found.power.j, found.w_e.j, found.w_m.j, found.q) == pytest.approx(expected, rel=1e-3, abs=0)
    assert found.w_e.m == found.w_e.coupled == 0


def test_the_field_inside_vanishes_with_refinement():
    leaks = []
    for divisions, order in [(2, 1), (4, 1), (3, 2)]:
        surface = potato(divisions, 2)
        currents = qopt.minimum_q(surface, 0.5, as_meshed=True, order=order).optimum
        inner, outer = (
            np.array(currents.near_field(surface.center + s * np.eye(3))) * [[[1]], [[ETA0]]] for s in (0.3, 1.5)
        )
        leaks.append(np.abs(inner).max() / np.abs(outer).max())
    assert leaks[1] < leaks[0] / 5
    assert leaks[2] < leaks[1] < 1e-2


@pytest.mark.slow
def test_eq_17_solves_its_equation_and_has_a_derivative():
    i = random_currents(operators(), 4)[0]
    # The two sides differ by the quadrature error of K between loops, where the solve uses exact values.
    fine = qopt.assemble(potato(), K, quadrature=6)
    assert close(fine.Z @ fine.magnetic_current(i) / ETA0, (fine.N / 2 - fine.K) @ i, 1e-5)

    def size(x):
        return (abs(qopt.assemble(potato().with_nodes(x), K).magnetic_current(i)) ** 2).sum()

    x, step = potato().nodes, 1e-6 * np.random.default_rng(0).normal(size=potato().nodes.shape)
    assert (jax.jit(jax.grad(size))(x) * step).sum() == pytest.approx(
        float(size(x + step) - size(x - step)) / 2, rel=1e-6
    )


def test_n_is_the_integral_that_defines_it():
    mesh, (uv, weights) = mesh_of(coarse_box()), element.triangle_rule(4)
    ops = qopt.assemble(coarse_box(), K)
    first, second = np.random.default_rng(0).normal(size=(2, ops.unknowns))
    f, g = (sample(mesh, 1, c, uv)[0] for c in (first, second))
    normals = mesh.normals(uv)
    integral = ((f * np.cross(normals, g)).sum(axis=-1) / (normals**2).sum(axis=-1) @ weights).sum()
    assert first @ ops.N @ second == pytest.approx(integral)


def test_reference_functions_have_the_divergence_that_they_state():
    uv, step = np.array([[0.2, 0.3]]), 1e-5
    slopes = [(reference_values(2, uv + step * e)[0] - reference_values(2, uv - step * e)[0]) @ e for e in np.eye(2)]
    assert sum(slopes) / (2 * step) == pytest.approx(reference_values(2, uv)[1], abs=1e-9)


def test_misuse_is_named():
    with pytest.raises(qopt.InputError, match="one coefficient for each"):
        operators().energies(np.ones(3))
    with pytest.raises(qopt.InputError, match="zero"):
        operators().energies()
    with pytest.raises(qopt.InputError, match="on the surface"):
        operators().currents(np.ones(operators().unknowns)).near_field(potato().nodes[0])
    with pytest.raises(qopt.MeshError, match="closed"):
        qopt.assemble(leaf(), K).magnetic_current(None)
    with jax.enable_x64(False), pytest.raises(qopt.InputError, match="jax_enable_x64"):
        qopt.assemble(potato(), K)
