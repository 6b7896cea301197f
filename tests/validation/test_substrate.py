"""Dielectrics as bound charge, against closed forms, openEMS and differences."""

import json
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import qopt
from qopt.bounds.goals import goal_of
from qopt.geometry.labels import Interfaces
from qopt.geometry.surface import mesh_of
from qopt.inputs.options import Question
from qopt.model.building import Materials, Rule, Setting, build_model
from qopt.model.layout import layout_of
from qopt.operators.panels import among
from qopt.operators.waves import l_max_for
from qopt.parts import Lumped
from qopt.solver.search import certify

PEERS = Path(__file__).parents[1] / "data" / "peers"


def facets(radius, divisions):
    """Those of a ball with the volume of the sphere."""
    mesh = mesh_of(qopt.shapes.sphere(divisions=divisions, degree=1))
    corners = mesh.nodes[mesh.faces]
    return corners * radius * (4 * np.pi / 3 / (np.linalg.det(corners).sum() / 6)) ** (1 / 3)


def test_a_closed_surface_conserves_the_flux_of_its_own_charges():
    corners = facets(1, 3) * [1, 2, 0.1]
    potential, flux, _ = among(corners)
    assert np.abs(flux.sum(axis=1)).max() < 1e-12
    assert np.diag(flux) == pytest.approx(-0.5)
    assert np.abs(potential - potential.T).max() < 0.05 * potential.max()


def tm1_on_a_core(ka, radius, permittivity):
    """As ka → 0 the core's field is static. With the shell's radius 1, an outer dipole of 1 leaves 1/u inside it."""
    g = radius**3 * (permittivity - 1) / (permittivity + 2)
    return (1 + (1 + 2 * g) / (1 - g) / 2) / ka**3 + 0.6 / ka


def test_a_core_raises_the_q_of_a_dipole_current_as_the_static_solution_says():
    """The core's facets leave an error in proportion to their area."""
    ka, shell = 0.02, mesh_of(qopt.shapes.sphere(divisions=2, degree=4))
    materials, l_max, errors = Materials(substrates=np.array([[10.0, 0.0]])), l_max_for(ka), []
    for core in (facets(0.8, 4), facets(0.8, 8)):
        mesh = replace(shell, labelled=replace(shell.labels, interfaces=Interfaces(core, np.zeros(len(core), int))))
        model = build_model(layout_of(mesh, 2), Rule(4, l_max), Setting(mesh.nodes, np.float64(ka), materials))
        found = certify(model.system, goal_of(Question(radiation="electric-dipole"), False, l_max), ka)
        errors.append(found.value / tm1_on_a_core(ka, 0.8, 10) - 1)
    assert abs(errors[1]) < 0.3 * abs(errors[0])
    assert abs(4 * errors[1] - errors[0]) / 3 < 0.002


def at_series_resonance(name, feed):
    reference = json.loads((PEERS / f"{name}.json").read_text())["reference"]
    hertz = reference["resonance"]["value"] * np.linspace(0.97, 1.03, 13)
    found = qopt.antenna(qopt.load(PEERS / f"{name}.kicad_pcb"), hertz, feed=feed, conductivity=np.inf, bound=False)
    (resonance,) = found.resonances
    values = {"resistance": found.resistance, "q_z": found.q_z, "error": found.error_estimate}
    values |= {"s21_db": 20 * np.log10(abs(found.scattering[:, 0, -1]))}
    ours = {key: np.interp(resonance, hertz, own) for key, own in values.items()} | {"resonance": resonance}
    return ours, {key: own["value"] for key, own in reference.items()}


@pytest.mark.parametrize(
    ("name", "feed"),
    [
        ("loaded", "P1"),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [("meander", "P1"), ("pair", ["P1", "P2"])]),
    ],
)
def test_a_board_agrees_with_openems(name, feed):
    ours, theirs = at_series_resonance(name, feed)
    assert ours["error"] < 0.08
    assert ours["resonance"] == pytest.approx(theirs["resonance"], rel=0.015)
    assert ours["resistance"] == pytest.approx(theirs["resistance"], rel=min(0.06, ours["error"]))
    assert ours["q_z"] == pytest.approx(theirs["q_z"], rel=min(0.06, ours["error"]))
    if name == "pair":
        assert ours["s21_db"] == pytest.approx(theirs["s21_db"], abs=0.3)


def differences(function, point):
    steps = 1e-5 * np.diag(point)
    return np.array([(function(point + step) - function(point - step)) / (2 * step.sum()) for step in steps])


@pytest.mark.slow
def test_the_response_of_a_board_has_the_gradient_of_differences():
    board = qopt.load(PEERS / "loaded.kicad_pcb").board

    def figure(x):
        parts = replace(board, permittivity=x[0], loss_tangent=x[1]), Lumped("C1", capacitance=1e-12 * x[2])
        found = qopt.response(qopt.Scene(*parts), 1e9 * x[3], feed="P1")
        return found.impedance[0, 0].real + found.impedance[0, 0].imag / 3 + found.q_e[0] + 50 * found.efficiency[0]

    point = np.array([4.4, 0.02, 1.0, 2.1])
    assert jax.grad(figure)(point) == pytest.approx(differences(figure, point), rel=1e-5)


@pytest.mark.slow
def test_the_bound_of_a_board_has_the_gradient_of_differences_also_when_compiled():
    board = qopt.load(PEERS / "pair.kicad_pcb")

    def bound(x):
        return qopt.q_bound(board, k=x[1], permittivity=x[0], antenna="antenna")

    point = np.array([4.4, 0.02])
    expected = differences(bound, point)
    assert jax.grad(bound)(point) == pytest.approx(expected, rel=1e-5)
    assert jax.jit(jax.grad(bound))(point) == pytest.approx(expected, rel=1e-5)
