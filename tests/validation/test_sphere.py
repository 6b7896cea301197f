"""The sphere against its closed forms and against eq. 20."""

from functools import cache

import exact
import numpy as np
import pytest

import qopt
from qopt import shapes

SIZES = [0.01, 0.1, 0.3, 0.5]
E, M = "electric-dipole", "magnetic-dipole"
SPHERE = shapes.sphere(divisions=2, degree=4)


@cache
def bound(ka, currents="equivalent", radiation="any"):
    result = qopt.minimum_q(SPHERE, ka, currents=currents, radiation=radiation, as_meshed=True, order=2)
    assert result.unknowns <= 1100
    return result.q


def test_the_closed_forms_are_the_tabulated_ones():
    found = [
        exact.sphere_q(0.5, *kind)
        for kind in [("equivalent", E), ("equivalent", "any"), ("electric", E), ("electric", M), ("electric", "any")]
    ]
    assert found == pytest.approx([9.527093, 5.527093, 12.920695, 29.503652, 9.735240], rel=2e-7)
    assert exact.sphere_eigenvalues(0.5) == pytest.approx((-11.333951, 27.496388), rel=2e-7)


@pytest.mark.parametrize("ka", SIZES)
@pytest.mark.parametrize(
    ("currents", "radiation"),
    [
        ("equivalent", "any"),
        ("equivalent", E),
        ("equivalent", M),
        ("electric", "any"),
        ("electric", E),
        ("electric", M),
        ("magnetic", E),
    ],
)
def test_every_bound(ka, currents, radiation):
    assert bound(ka, currents, radiation) == pytest.approx(exact.sphere_q(ka, currents, radiation), rel=3e-4)


@pytest.mark.parametrize("ka", SIZES)
def test_modes_and_the_three_steps(ka):
    modes = qopt.characteristic_modes(SPHERE, ka, as_meshed=True, order=2)
    assert modes.eigenvalues == pytest.approx(np.repeat(exact.sphere_eigenvalues(ka), 3), rel=3e-4)
    assert np.array([mode.dipole_axis for mode in modes]) == pytest.approx(np.tile(np.eye(3), (2, 1)), abs=1e-6)
    assert modes.q_two_mode == pytest.approx(exact.sphere_q(ka), rel=3e-4)
    found = qopt.three_step(SPHERE, ka, as_meshed=True, order=2)
    expected = [exact.sphere_q(ka, currents, E) for currents in ("equivalent", "electric", "magnetic")]
    assert [found.q, found.mode.q_electric, found.mode.q_magnetic] == pytest.approx(expected, rel=3e-4)


def test_eq_20():
    assert bound(0.1) == pytest.approx(qopt.dual_mode_q(0.1), rel=1e-3)
    for ka in SIZES:
        assert bound(ka) + ka == pytest.approx((1 / ka**3 + 2 / ka) / 2, rel=1e-2)


def error(divisions, degree, order):
    return (
        float(qopt.q_bound(shapes.sphere(divisions=divisions, degree=degree), 0.5, order=order)) / exact.sphere_q(0.5)
        - 1
    )


def test_first_order_converges_between_the_third_and_fourth_power():
    # The basis errs as h³ and six-node faces as h⁴.
    coarse, fine = error(3, 2, 1), error(6, 2, 1)
    assert 0 < fine < 3e-4
    assert 3 < np.log2(coarse / fine) < 4


def test_second_order_reaches_1e_5_with_900_unknowns():
    assert abs(error(3, 4, 2)) < 1e-5
