"""The optimiser and its certificate, on one mesh."""

from functools import cache

import jax
import numpy as np
import optax
import parts
import pytest
from samples import coarse_box, joined, leaf, potato, rotation
from scipy.linalg import eigh, null_space
from scipy.optimize import minimize_scalar

import qopt
from qopt import shapes
from qopt.bounds.goals import goal_of
from qopt.geometry import templates
from qopt.geometry.mesh import Mesh
from qopt.geometry.split import refine
from qopt.operators.memory import memory_needed
from qopt.operators.waves import l_max_for, swapped
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.refinement.systems import assemble_model
from qopt.scene.posing import posed
from qopt.solver.problem import reduced_problem
from qopt.solver.search import Start, search

RADIATION = ["any", "electric-dipole", "magnetic-dipole"]


def on_mesh(surface, ka=0.3, **options):
    return qopt.minimum_q(surface, ka, as_meshed=True, **options)


def searched(surface, ka, tolerance, start=None, **options):
    """The search's own record, before the optimum keeps its certificate from passing the attained Q."""
    scene, question = posed(surface, as_meshed=True, **options)
    domain, goal = domain_of(scene, question.currents), goal_of(question, scene.ground, l_max_for(ka))
    system = assemble_model(domain, own_mesh(domain), question.order or 1, 4, ka / domain.radius).system
    return search(reduced_problem(system, goal, np.float64(ka)), tolerance, start).iterate


@cache
def dense_operators(make, ka):
    ops = qopt.assemble(make(), ka / make().radius)
    return [np.asarray(getattr(ops, name)) for name in ["Z", "K", "Kc", "N", "Xe", "Xm", "R", "S"]]


@cache
def dense_bound(make, ka, currents, radiation):
    """The dual, straight from the paper's formulas with dense matrices and SciPy."""
    z, k, kc, n, xe, xm, r, s = dense_operators(make, ka)
    one = np.eye(len(z))
    i, m = {"electric": (one, 0 * one), "magnetic": (0 * one, one)}.get(currents) or (
        one,
        np.linalg.solve(z, n / 2 - k),
    )
    waves = s @ i + 1j * np.asarray(swapped(s)) @ m
    if radiation != "any":
        free = null_space(waves[len(s) // 2 :][:3] if radiation == "electric-dipole" else waves[:3], rcond=1e-9)
        i, m = i @ free, m @ free

    def form(left, matrix, right):
        product = left.conj().T @ matrix @ right
        return (product + product.conj().T) / 2

    cross, shared = form(i, k.imag, m), form(i, -1j * kc, m)
    electric, magnetic = (
        form(i, xe, i) + form(m, xm, m) + cross + shared,
        form(i, xm, i) + form(m, xe, m) - cross + shared,
    )
    power = form(i, r, i) + form(m, r, m) + 2 * form(i, -1j * k.imag, m)

    def lower(nu):
        return 1 / eigh(power, nu * electric + (1 - nu) * magnetic, eigvals_only=True)[-1]

    best = minimize_scalar(lambda nu: -lower(nu), bounds=(1e-9, 1 - 1e-9), method="bounded", options={"xatol": 1e-10})
    return -best.fun


@pytest.mark.parametrize("radiation", RADIATION)
@pytest.mark.parametrize(
    ("make", "currents", "ka"),
    [(potato, "equivalent", 0.5), (potato, "magnetic", 0.9), (leaf, "electric", 0.3), (leaf, "electric", 1.3)],
)
def test_the_subspace_method_finds_the_dense_optimum(make, currents, ka, radiation):
    result = on_mesh(make(), ka, currents=currents, radiation=radiation)
    assert result.q_lower == pytest.approx(dense_bound(make, ka, currents, radiation), rel=1e-5)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-9])
@pytest.mark.parametrize(("make", "currents", "ka"), [(potato, "equivalent", 0.5), (leaf, "electric", 0.3)])
def test_the_certificate_lies_below_the_dense_optimum_wherever_the_search_stops(make, currents, ka, tolerance):
    found, exact = searched(make(), ka, tolerance, currents=currents), dense_bound(make, ka, currents, "any")
    assert found.lower <= exact * (1 + 1e-6)
    assert found.value == pytest.approx(found.lower, rel=tolerance)


@cache
def thin_tray():
    tray = parts.surface(parts.block(6, 4, 2) - parts.block(5.9, 3.9, 2, (0, 0, 0.05)))
    mesh = refine(Mesh(tray.nodes, tray.faces))
    return qopt.Surface(mesh.nodes, mesh.faces)


@pytest.mark.parametrize(("ka", "radiation"), [(0.5, "any"), (0.05, "magnetic-dipole")])
def test_thin_walls_take_few_steps_unless_memory_is_short(ka, radiation, monkeypatch):
    steered = searched(thin_tray(), ka, 1e-7, radiation=radiation)
    assert steered.lower == pytest.approx(dense_bound(thin_tray, ka, "equivalent", radiation), rel=1e-5)
    monkeypatch.setenv("QOPT_MEMORY_GB", str(1e-9 * memory_needed(len(steered.pending), True, more_matrices=1)))
    plain = searched(thin_tray(), ka, 1e-7, radiation=radiation)
    assert plain.lower <= steered.value * (1 + 1e-9) and steered.lower <= plain.value * (1 + 1e-9)
    assert steered.steps < 0.7 * plain.steps


def test_a_start_saves_steps_and_a_bad_one_does_no_harm():
    cold, near = searched(potato(), 0.3, 1e-9), searched(potato(), 0.301, 1e-9)
    warm = searched(potato(), 0.3, 1e-9, Start(near.nu, near.subspace.vectors))
    misled = searched(potato(), 0.3, 1e-9, Start(0.999, np.random.default_rng(0).normal(size=(40, 3))))
    assert warm.steps < cold.steps
    assert [warm.lower, misled.lower] == pytest.approx([cold.value] * 2, rel=2e-9)


@pytest.mark.parametrize(
    "make", [shapes.sphere, shapes.cylinder, lambda: shapes.box(1, 0.7, 0.4), shapes.torus, shapes.plate, potato]
)
def test_optax_closes_the_gap_to_the_certificate(make):
    result = on_mesh(make())
    assert result.q_mesh / result.q_lower - 1 <= 1e-6
    assert result.history.min() == pytest.approx(result.q_mesh, rel=1e-9)
    assert result.history[0] > result.q_lower * (1 + 1e-6)
    assert result.q_e == pytest.approx(result.q_m, rel=1e-5)
    assert (result.q, result.error_estimate) == (result.q_mesh, None)


@pytest.mark.parametrize("ka", [0.05, 0.5])
def test_the_certificate_holds_on_a_body_with_many_handles(ka):
    holes = [parts.block(1, 1, 9, (x, y, -1)) for x in (-4, 0, 3) for y in (-2, 2)]
    plate = parts.surface((parts.block(14, 9, 1) - parts.united(*holes)).rotate((20, 30, 40)))
    assert on_mesh(plate, ka).q_lower == pytest.approx(dense_bound(lambda: plate, ka, "equivalent", "any"), rel=1e-5)


def test_the_optimum_beats_the_two_mode_seed_on_a_box():
    box = shapes.box(1, 0.7, 0.4)
    simple = qopt.three_step(box, 0.3, as_meshed=True)
    assert on_mesh(box).q < simple.q_two_mode / 1.2 < simple.q < simple.mode.q_electric


@pytest.mark.parametrize("currents", ["equivalent", "electric", "magnetic"])
def test_the_returned_currents_have_the_returned_q_and_radiate_a_watt(currents):
    result = qopt.minimum_q(potato(), frequency="20GHz", unit="mm", currents=currents, as_meshed=True)
    optimum = result.optimum
    found = qopt.assemble(optimum.surface, optimum.k, unit="mm").energies(optimum.electric, optimum.magnetic)
    assert (found.q, found.q_e, found.q_m, found.power.total) == pytest.approx(
        (result.q_mesh, result.q_e, result.q_m, 1)
    )
    assert result.ka == pytest.approx(2 * np.pi * 20e9 / 299792458e3 * potato().radius)
    assert optimum.directivity(result.direction) == pytest.approx(result.directivity, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [potato, leaf])
def test_placement_scale_and_numbering_change_nothing(make, seed):
    surface, rng, turn = make(), np.random.default_rng(seed), rotation(seed) * (-1) ** seed
    scale, order, axis = 10 ** rng.uniform(-6, 6), rng.permutation(len(surface.nodes)), rng.normal(size=3)
    faces = np.argsort(order)[rng.permutation(surface.faces)][:, [1, 2, 0, 4, 5, 3][: surface.faces.shape[1]]]
    moved = qopt.Surface((surface.nodes[order] @ turn.T + 100 * rng.normal(size=3)) * scale, faces)
    expected = on_mesh(surface, radiation=RADIATION[seed], axis=axis).q
    assert on_mesh(moved, radiation=RADIATION[seed], axis=turn @ axis).q == pytest.approx(expected, rel=5e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_certificate_closes_on_tiny_meshes_at_any_size(seed):
    # With hardly more unknowns than the subspace has vectors, these are full of dependent directions.
    rng = np.random.default_rng(seed)
    surface, ka = coarse_box(*rng.choice([0.3, 1], 3), cells=1), rng.choice([1e-7, 1e-3, 0.3, 0.8])
    result = on_mesh(surface, ka, currents=["auto", "electric"][seed % 2], radiation=RADIATION[seed % 3], order=2)
    assert result.gap <= 1e-6


def test_a_single_dipole_stores_no_needless_energy_of_the_other_kind():
    result = on_mesh(shapes.sphere(divisions=2, degree=4), 0.5, radiation="electric-dipole", order=2)
    assert result.q_e - result.q_m == pytest.approx(1 / 0.5**3, rel=1e-2)


def test_an_axis_leaves_one_dipole():
    result = on_mesh(potato(), 1e-3, radiation="electric-dipole", axis="1,1,0")
    assert result.power_shares["magnetic_dipole"] < 1e-20
    assert result.optimum.directivity([[1, 1, 0], [0, 0, 1]]) == pytest.approx([0, 1.5], abs=0.01)


def test_a_users_optimiser_runs_and_is_never_left_unconverged():
    default, slow = on_mesh(potato()), on_mesh(potato(), optimizer=optax.sgd(1e-6))
    assert len(slow.history) > 10 * len(default.history)
    assert slow.q == pytest.approx(default.q, rel=1e-7)
    assert any("optimiser stopped" in warning for warning in slow.warnings)


def test_currents_cross_a_junction():
    # A plate with a fin holds the bent sheet of half the plate and the fin, whose current crosses the junction.
    mesh = templates.plate(4, 4)
    fin = (mesh.nodes[:, [2, 1, 0]] * [1, 1, 3] + [0, 0, 3], mesh.faces)
    halves = [(mesh.nodes, mesh.faces[side * mesh.nodes[mesh.faces, 0].sum(axis=1) > 0]) for side in (1, -1)]
    finned, bent = (qopt.q_bound(joined(*parts), 0.1) for parts in ([*halves, fin], [halves[0], fin]))
    apart = qopt.q_bound(joined(*halves, (fin[0] + [0, 0, 0.01], fin[1])), 0.1)
    assert finned < bent < apart


def test_equivalent_currents_use_the_outer_skin():
    box = coarse_box()
    hollow = joined((box.nodes, box.faces), (box.nodes / 2, box.faces))
    result = on_mesh(hollow)
    assert (result.currents, result.unknowns) == ("equivalent", 72)
    assert result.q == pytest.approx(on_mesh(box).q, rel=1e-6)


@pytest.mark.parametrize("make", [lambda: shapes.sphere(divisions=3), shapes.box, lambda: shapes.torus(divisions=2)])
@pytest.mark.parametrize("currents", ["equivalent", "electric"])
def test_no_breakdown_at_low_frequency(make, currents):
    surface = make()
    scaled = [on_mesh(surface, ka, currents=currents).q * ka**3 for ka in (1e-3, 1e-4, 1e-6)]
    assert scaled == pytest.approx([scaled[0]] * 3, rel=1e-4)


def test_minimum_q_leaves_the_precision_of_jax_alone():
    with jax.enable_x64(False):
        assert on_mesh(potato()).gap < 1e-6
        assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.parametrize(
    ("make", "options", "error", "words"),
    [
        (potato, {"ka": 0}, qopt.InputError, "above zero"),
        (potato, {"ka": np.nan}, qopt.InputError, "finite"),
        (potato, {"ka": None}, qopt.InputError, "size once"),
        (potato, {"ka": None, "frequency": 1e9}, qopt.InputError, "unit"),
        (potato, {"ka": None, "frequency": 2e10, "unit": "m"}, qopt.NoBoundError, "is the unit mm"),
        (potato, {"currents": "both"}, qopt.InputError, "one of"),
        (potato, {"axis": "0,0,0"}, qopt.InputError, "not all zero"),
        (potato, {"tol": 0.01}, qopt.InputError, "one of the two"),
        (potato, {"optimizer": "adam"}, qopt.InputError, "optax"),
        (leaf, {"currents": "equivalent"}, qopt.MeshError, "closed surface"),
        (lambda: shapes.sphere(divisions=2), {"ka": 1.5}, qopt.NoBoundError, "no positive bound"),
        (lambda: shapes.sphere(divisions=2), {"ka": 3, "currents": "electric"}, qopt.NoBoundError, "no positive bound"),
        (
            lambda: shapes.plate(divisions=1),
            {"radiation": "electric-dipole", "axis": "z"},
            qopt.NoBoundError,
            "cannot radiate",
        ),
        (lambda: qopt.Surface(np.eye(3), [[0, 1, 2]]), {}, qopt.MeshError, "no current can flow"),
        (lambda: shapes.sphere(divisions=100, degree=1), {}, qopt.TooLargeError, "GB"),
        (lambda: joined(*[(coarse_box().nodes + s, coarse_box().faces) for s in (0, 0.3)]), {}, qopt.MeshError, "near"),
        (lambda: "part.stl", {}, qopt.InputError, "qopt.load"),
    ],
)
def test_bad_requests_name_their_cause(make, options, error, words):
    with pytest.raises(error, match=words):
        on_mesh(make(), **options)


def test_a_low_q_is_flagged():
    assert any("10 ka" in warning for warning in on_mesh(potato(), 0.9).warnings)
    assert on_mesh(potato(), 0.2).warnings == []
