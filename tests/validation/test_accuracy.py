"""The bound of the shape, and the honesty of its error estimate."""

import accuracy
import exact
import numpy as np
import pytest
from samples import coarse_box, joined, rotation

import qopt
from qopt import shapes
from qopt.geometry import templates

TINY = accuracy.TINY


@pytest.mark.slow
def test_the_estimate_covers_the_error_and_is_not_idle():
    ratios = []
    for case in accuracy.cases():
        result, error = accuracy.measure(case)
        assert abs(error) <= result.error_estimate + case.uncertainty, case.name
        assert result.error_estimate <= 0.005 and result.tolerance_met, case.name
        ratios += [] if case.uncertainty else [result.error_estimate / abs(error)]
        if (case.name, case.ka) == ("plate 2:1", 0.5):
            assert result.q == pytest.approx(36.04, abs=0.1)
    assert np.median(ratios) <= 6


@pytest.mark.parametrize(
    ("surface", "tensors", "currents"),
    [(shapes.box(), exact.CUBE, "equivalent"), (shapes.disc(), (16 / 3, 8 / 3), "electric")],
)
@pytest.mark.slow
def test_a_tighter_tolerance_is_met(surface, tensors, currents):
    result = qopt.minimum_q(surface, TINY, tol=1e-3)
    assert abs(result.q / exact.small_q(TINY / surface.radius, *tensors, currents) - 1) <= result.error_estimate <= 1e-3


@pytest.mark.parametrize("radiation", [accuracy.E, accuracy.M])
def test_the_coarsest_mesh_of_a_disc_loses_most_of_its_error_by_extrapolation(radiation):
    result = qopt.minimum_q(shapes.disc(), TINY, radiation=radiation, tol=0.06)
    answer = exact.small_q(TINY, 16 / 3, 8 / 3, "electric", radiation)
    assert result.q_mesh / answer - 1 > 0.05
    assert result.q == pytest.approx(answer, rel=0.012)


def test_a_cube_of_six_faces_from_a_file(tmp_path):
    corners = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)]) @ rotation(0) + 3
    faces = ["0 1 3 2", "4 6 7 5", "0 4 5 1", "2 3 7 6", "0 2 6 4", "1 5 7 3"]
    lines = ["OFF", "8 6 0", *(" ".join(map(str, corner)) for corner in corners), *(f"4 {face}" for face in faces)]
    (tmp_path / "cube.off").write_text("\n".join(lines) + "\n")
    surface = qopt.load(tmp_path / "cube.off")
    result = qopt.minimum_q(surface, TINY, currents="electric")
    assert (
        abs(result.q / exact.small_q(TINY / surface.radius, *exact.CUBE, "electric") - 1)
        <= result.error_estimate
        <= 5e-3
    )


def test_slivers_are_remeshed_to_the_shape_that_they_describe():
    # A disc as CAD exports it: a fan of 300 slivers.
    rim = np.exp(2j * np.pi * np.arange(300) / 300)
    fan = qopt.Surface(np.stack([rim.real, rim.imag, 0 * rim.real], 1), [[0, i, i + 1] for i in range(1, 299)])
    result = qopt.minimum_q(fan, TINY)
    assert abs(result.q / exact.small_q(TINY, 16 / 3, 8 / 3, "electric") - 1) <= result.error_estimate <= 5e-3
    assert any("remeshed" in warning for warning in result.warnings)


def test_what_memory_forbids_is_reported(monkeypatch):
    monkeypatch.setenv("QOPT_MEMORY_GB", "0.85")
    result = qopt.minimum_q(shapes.disc(), TINY, tol=5e-4)
    assert not result.tolerance_met
    assert any("not met" in warning and "memory" in warning for warning in result.warnings)
    assert abs(result.q / exact.small_q(TINY, 16 / 3, 8 / 3, "electric") - 1) <= result.error_estimate


def stretched_plate():
    mesh = templates.plate(2, 6)
    return qopt.Surface(mesh.nodes * [10, 0.3, 1], mesh.faces)


def near_cubes():
    cube = coarse_box(cells=1)
    return joined((cube.nodes, cube.faces), (cube.nodes + np.array([1.01, 0.13, 0]), cube.faces))


@pytest.mark.parametrize("make", [stretched_plate, lambda: coarse_box(100, 50, 1), near_cubes])
def test_a_higher_quadrature_changes_next_to_nothing(make):
    surface = make()
    usual, finer = (float(qopt.q_bound(surface, ka=0.3, quadrature=n)) for n in (4, 6))
    assert usual == pytest.approx(finer, rel=1e-4)


def test_polarizability_of_a_turned_ellipsoid():
    ellipsoid, turn = shapes.ellipsoid(1, 2, 3, divisions=2, degree=4), rotation(1)
    found = qopt.polarizability(qopt.Surface(ellipsoid.nodes @ turn.T + 1, ellipsoid.faces))
    expected = exact.ellipsoid_polarizability(1, 2, 3)
    for tensor, diagonal in zip((found.electric, found.magnetic), expected, strict=True):
        assert np.abs(tensor - turn @ np.diag(diagonal) @ turn.T).max() < found.error_estimate * expected[0].max()
    for currents in ("equivalent", "electric", "magnetic"):
        for radiation in ("any", "electric-dipole", "magnetic-dipole"):
            q = qopt.quasi_static_q(found, 0.1, currents=currents, radiation=radiation)
            assert q == pytest.approx(exact.small_q(0.1 / 1.5, *expected, currents, radiation), rel=1e-3)


def test_the_quasi_static_bound_is_the_limit_along_a_skew_axis():
    surface, options = shapes.ellipsoid(1, 2, 3, divisions=2), {"radiation": "electric-dipole", "axis": "1,1,1"}
    limit = qopt.quasi_static_q(qopt.polarizability(surface, as_meshed=True), TINY, currents="electric", **options)
    assert qopt.q_bound(surface, ka=TINY, currents="electric", **options) == pytest.approx(limit, rel=1e-5)
