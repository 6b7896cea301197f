"""optax over all coefficients: the paper's own run, and a user's objective."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from samples import coarse_box, leaf, potato
from scipy.linalg import eigh

import qopt
from qopt import shapes
from qopt.model import impedance
from qopt.solver import dual, optimum


def in_full(surface, ka=0.3, **options):
    return qopt.minimum_q(surface, ka, as_meshed=True, method="full", **options)


# Meshes of up to 256 unknowns share one compiled loop for each kind of currents.
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: shapes.sphere(divisions=2), {}),
        (lambda: coarse_box(1, 0.7, 0.4, cells=3), {}),
        (lambda: coarse_box(1, 0.999, 0.4, cells=3), {"ka": 1e-4}),
        (lambda: shapes.torus(divisions=2), {}),
        (lambda: shapes.plate(divisions=1), {}),
        (potato, {"ka": 0.9}),
        (potato, {"radiation": "electric-dipole", "axis": "1,1,0"}),
        (leaf, {"radiation": "magnetic-dipole"}),
        (leaf, {"currents": "magnetic"}),
    ],
)
def test_the_full_run_reaches_the_certificate(make, options):
    result = in_full(make(), **options)
    assert result.q_mesh / result.q_lower - 1 <= 1e-6
    assert result.history[0] > result.q_lower * (1 + 1e-4)
    assert result.history.min() == pytest.approx(result.q_mesh, rel=1e-6)
    assert result.to_dict()["method"] == "full"


def test_the_full_run_takes_nothing_from_the_dual(monkeypatch):
    descend, descents = optimum.descend_in_full, []

    def without_the_dual(problem, optimiser):
        with monkeypatch.context() as patch:
            patch.setattr(dual, "_spectrum", None)
            descents.append(descend(problem, optimiser))
        return descents[0]

    monkeypatch.setattr(optimum, "descend_in_full", without_the_dual)
    assert in_full(potato()).history is descents[0].history


def test_a_run_that_misses_the_certificate_is_an_error(monkeypatch):
    monkeypatch.setattr("qopt.solver.full._MOST_STEPS", 1)
    with pytest.raises(qopt.ConvergenceError, match="does not match its certificate"):
        in_full(potato())


@pytest.mark.parametrize("currents", ["equivalent", "magnetic"])
def test_an_objective_sees_the_currents_that_are_returned(currents):
    seen, directions = {}, [[1, 2, 2], [0, -1, 0]]

    def objective(c):
        facts = c.electric, c.magnetic, c.energies, c.density()[1:], c.far_field(directions)
        jax.debug.callback(lambda *values: seen.setdefault("first", values), *facts, c.directivity(directions, "x"))
        return c.q

    size = {"frequency": "15GHz", "unit": "mm", "currents": currents, "as_meshed": True}
    found = qopt.optimize_currents(potato(), objective=objective, optimizer=optax.sgd(0.0), steps=1, **size)
    i, m, energies, densities, field, directivity = jax.device_get(seen["first"])
    ops = qopt.assemble(found.optimum.surface, found.optimum.k, unit="mm")
    expected = ops.currents(i, m)
    assert np.array(energies[:3]) == pytest.approx(np.array(ops.energies(i, m)[:3]), rel=1e-7, abs=0)
    assert np.array(densities) == pytest.approx(np.array(expected.density()[1:]))
    assert field == pytest.approx(expected.far_field(directions), abs=1e-5)
    assert directivity == pytest.approx(found.optimum.directivity(directions, polarization="x"), rel=1e-5)
    assert (expected.power, found.value) == pytest.approx((1, found.q), rel=1e-6)
    assert not found.converged and not found.certified
    assert "not certified" in repr(found) and "still changing" in repr(found)


def test_a_users_objective_reaches_its_dense_optimum():
    ops = qopt.assemble(leaf(), 0.4 / leaf().radius)
    exact = 1 / eigh(ops.R, 0.3 * ops.Xe + 0.7 * ops.Xm, eigvals_only=True)[-1]
    found = qopt.optimize_currents(leaf(), 0.4, objective=lambda c: 0.3 * c.q_e + 0.7 * c.q_m, as_meshed=True)
    assert found.converged
    assert found.value == pytest.approx(exact, rel=1e-6)


def test_q_itself_is_minimised_despite_its_kink():
    found = qopt.optimize_currents(potato(), 0.4, objective=lambda c: c.q, as_meshed=True)
    assert found.q_lower <= found.q <= (1 + 1e-5) * found.q_lower


@pytest.mark.parametrize(
    ("objective", "error", "words"),
    [
        ("q", qopt.InputError, "must be a function"),
        (lambda c: c.electric, qopt.InputError, "one real number"),
        (lambda c: jnp.log(-c.q), qopt.ConvergenceError, "NaN"),
    ],
)
def test_a_bad_objective_is_named(objective, error, words):
    with pytest.raises(error, match=words):
        qopt.optimize_currents(leaf(), 0.4, objective=objective, optimizer=optax.sgd(0.1), as_meshed=True)


def test_eq_17_is_factorised_once(monkeypatch):
    calls, factorise = [], impedance.inverse_of
    monkeypatch.setattr(impedance, "inverse_of", lambda *matrices: calls.append(1) or factorise(*matrices))
    ops = qopt.assemble(potato(), 0.3)
    current = np.random.default_rng(0).normal(size=ops.unknowns)
    inside_jit = jax.jit(ops.magnetic_current)(current)
    assert ops.magnetic_current(2 * current) == pytest.approx(2 * inside_jit)
    assert len(calls) == 1
