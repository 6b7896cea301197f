"""Chassis, ground plane, gain and loss, against closed forms and dense peers."""

import exact
import numpy as np
import pytest
from samples import leaf, potato
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

import qopt
from qopt import shapes
from qopt.geometry import templates
from qopt.geometry.surface import mesh_of
from qopt.inputs.units import ETA0

SPHERE = shapes.sphere(divisions=2, degree=4)
SECOND = {"as_meshed": True, "order": 2}


@pytest.mark.parametrize("currents", ["equivalent", "electric"])
@pytest.mark.parametrize(("radiation", "axis"), [("any", None), ("electric-dipole", "z")])
def test_a_hemisphere_on_ground_has_the_bounds_of_the_sphere(currents, radiation, axis):
    dome = templates.hemisphere(2, 4)
    options = {"currents": currents, "radiation": radiation, "axis": axis, "ground": True}
    result = qopt.minimum_q(qopt.Surface(dome.nodes, dome.faces), 0.5, **options, **SECOND)
    assert result.q == pytest.approx(exact.sphere_q(0.5, currents, radiation), rel=5e-4)
    assert result.optimum.power == pytest.approx(1)
    tangential = result.optimum.near_field([2, 1, 0])[0]
    assert np.abs(tangential[:2]).max() < 1e-3 * np.abs(tangential[2])
    if axis:
        assert result.directivity == pytest.approx(3, rel=1e-3)


def test_a_ground_plane_shorts_a_flat_dipole():
    plate = shapes.plate(divisions=1)
    low, lower = (
        qopt.minimum_q(plate.with_nodes(plate.nodes + np.array([0, 0, h])), 0.3, ground=True, as_meshed=True)
        for h in (0.2, 0.1)
    )
    assert lower.q > 1.3 * low.q > 2 * qopt.minimum_q(plate, 0.3, as_meshed=True).q
    assert low.power_shares["electric_dipole"] < 1e-12
    with pytest.raises(qopt.MeshError, match="lies in the ground plane"):
        qopt.minimum_q(plate, 0.3, ground=True)
    with pytest.raises(qopt.MeshError, match="Move it up"):
        qopt.minimum_q(SPHERE, 0.3, ground=True)


@pytest.mark.parametrize("ka", [0.3, 1.0, 2.3])
def test_an_antenna_on_a_chassis_matches_a_dense_solution(ka):
    sheet = leaf()
    free = sheet.nodes[sheet.faces, 0].mean(axis=1) > 0.4
    surface = qopt.Surface(sheet.nodes, sheet.faces, {"end": free})
    result = qopt.minimum_q(surface, ka, antenna="end", as_meshed=True)

    ops = qopt.assemble(surface, ka / surface.radius)
    driven = free[mesh_of(surface).edges.neighbours // 3].all(axis=1)
    currents = np.linalg.inv(ops.Z)[:, driven]
    xe, xm, r = (currents.conj().T @ np.asarray(matrix) @ currents for matrix in (ops.Xe, ops.Xm, ops.R))

    def negated(nu):
        form = nu * xe + (1 - nu) * xm
        return -1 / eigh(r, form, eigvals_only=True)[-1] if np.linalg.eigvalsh(form)[0] > 0 else 0

    assert result.q == pytest.approx(-minimize_scalar(negated, bounds=(0, 1), options={"xatol": 1e-9}).fun, rel=1e-5)
    drive = np.abs(ops.Z @ result.optimum.electric)
    assert drive[~driven].max() < 1e-8 * drive.max()


def test_a_box_picks_the_antenna_and_a_smaller_one_has_a_higher_q():
    board = shapes.plate(100, 50)
    small, large, whole = (
        qopt.minimum_q(board, frequency="900MHz", unit="mm", antenna=box, tol=0.02)
        for box in ("x=40:", {"x": (20, 50)}, None)
    )
    assert small.q > large.q > whole.q
    passive = small.optimum.surface.regions["passive"]
    assert mesh_of(small.optimum.surface).areas[~passive].sum() == pytest.approx(500)
    assert small.antenna == "x=40:"
    for box, words in (("x=60:70", "holds no part"), ("x=9:1", "low end first"), ("feed", "no region")):
        with pytest.raises(qopt.InputError, match=words):
            qopt.minimum_q(board, 0.5, antenna=box)


def test_gain_of_a_small_electric_dipole():
    ka, (electric, _) = 1e-3, exact.ellipsoid_polarizability(1, 2, 3)
    options = {"currents": "electric", "radiation": "electric-dipole", "direction": "x", "polarization": "y"}
    result = qopt.maximum_gain_over_q(shapes.ellipsoid(1, 2, 3), ka, **options)
    assert result.gain_over_q == pytest.approx(
        (ka / 1.5) ** 3 * electric[1] / (4 * np.pi), rel=result.error_estimate, abs=0
    )


@pytest.mark.parametrize("polarization", [None, "x", (1, 1j, 0)])
def test_a_small_sphere_reaches_the_gain_of_a_huygens_source(polarization):
    result = qopt.maximum_gain_over_q(SPHERE, 0.01, direction="z", polarization=polarization, **SECOND)
    assert result.gain_over_q == pytest.approx(3 / exact.sphere_q(0.01), rel=3e-4)
    assert 0 <= result.gain_over_q_upper / result.gain_over_q_mesh - 1 < 1e-6
    assert result.optimum.directivity(
        [0, 0, 1], polarization and np.array([1, 0, 0] if polarization == "x" else polarization)
    ) == pytest.approx(3, rel=1e-3)
    assert result.directivity / max(result.q_e, result.q_m) == pytest.approx(result.gain_over_q_mesh)


def test_a_required_directivity_against_the_modes_of_the_sphere():
    # Dipoles give 3 for nothing. More takes quadrupoles: with a share s of the power in them, √D = √(3(1-s)) + √(5s).
    ka, share = 0.5, 0.04
    wanted = (np.sqrt(3 * (1 - share)) + np.sqrt(5 * share)) ** 2
    free, beam = (qopt.minimum_q(SPHERE, ka, direction="1,2,2", directivity=d, **SECOND) for d in (2.9, wanted))
    assert free.q == pytest.approx(exact.sphere_q(ka), rel=3e-4)
    assert free.directivity >= 2.9
    assert beam.optimum.directivity([1, 2, 2]) == pytest.approx(wanted, rel=1e-4)
    assert beam.q == pytest.approx((1 - share) * exact.sphere_q(ka) + share * exact.sphere_quadrupole_q(ka), rel=2e-2)
    assert max(free.gap, beam.gap) < 1e-6


@pytest.mark.parametrize(("make", "wanted"), [(leaf, 2.5), (potato, 3.5)])
@pytest.mark.slow
def test_a_required_directivity_is_met_and_certified_on_any_shape(make, wanted):
    result = qopt.minimum_q(make(), 0.6, direction="1,0,1", polarization="y", directivity=wanted, as_meshed=True)
    assert result.optimum.directivity([1, 0, 1], [0, 1, 0]) == pytest.approx(wanted, rel=1e-4)
    assert result.gap < 1e-6
    best = qopt.maximum_gain_over_q(make(), 0.6, direction="1,0,1", polarization="y", as_meshed=True)
    assert wanted / result.q <= best.gain_over_q_upper


def test_an_impossible_beam_is_refused():
    with pytest.raises(qopt.NoBoundError, match="radiates as asked"):
        qopt.maximum_gain_over_q(shapes.plate(divisions=1), 0.3, direction="x", polarization="z", as_meshed=True)
    with pytest.raises(qopt.QoptError, match="directivity"):
        qopt.minimum_q(leaf(), 0.1, direction="z", directivity=500, as_meshed=True)
    with pytest.raises(qopt.InputError, match="right angles"):
        qopt.maximum_gain_over_q(leaf(), 0.3, direction="x", polarization="x")


def test_loss_on_a_sphere():
    ka, resistance = 0.3, 0.5
    j, _, dj, _ = exact.riccati(ka)
    (tm_e, tm_m), (te_e, te_m) = exact.sphere_air_core(ka)
    tm, te, share = resistance / ETA0 / dj**2, resistance / ETA0 / j**2, (tm_e - tm_m) / (tm_e - tm_m + te_m - te_e)
    result = qopt.minimum_q(SPHERE, ka, surface_resistance=resistance, **SECOND)
    assert result.currents == "electric"
    assert 1 / result.efficiency - 1 == pytest.approx(tm + share * (te - tm), rel=1e-3)
    # The front is the straight line from the self-resonant mix to the electric dipole alone.
    curve = qopt.efficiency_tradeoff(SPHERE, ka, surface_resistance=resistance, **SECOND)
    assert curve.q[[0, -1]] == pytest.approx([exact.sphere_q(ka, "electric"), tm_e], rel=1e-3)
    assert 1 / curve.efficiency - 1 == pytest.approx(tm + (tm_e - curve.q) / (tm_e - te_e) * (te - tm), rel=2e-2)


def test_the_front_is_convex_and_takes_a_conductivity():
    curve = qopt.efficiency_tradeoff(leaf(), frequency=2e10, unit="mm", conductivity=5.8e7, points=6, as_meshed=True)
    assert curve.surface_resistance == pytest.approx(0.0369, rel=1e-3)
    slopes = np.diff(curve.q) / np.diff(1 / curve.efficiency)
    assert len(curve.q) == 6 and (slopes < 0).all() and (np.diff(slopes) < 0).all()
    with pytest.raises(qopt.InputError, match="needs a frequency"):
        qopt.efficiency_tradeoff(leaf(), 0.3, conductivity=5.8e7)
