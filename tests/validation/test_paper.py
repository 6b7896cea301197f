"""What Section V-B of the paper states about the cylinder."""

import numpy as np
import pytest

import qopt

MESH = {"as_meshed": True}


def cylinder(ratio):
    return qopt.shapes.cylinder(length=ratio, diameter=1, divisions=1)


def dipole_modes(ratio, ka=0.1):
    """The electric and the magnetic dipole mode across the axis (h) and along it (v)."""
    found = {}
    for mode in qopt.characteristic_modes(cylinder(ratio), ka, count=16, **MESH):
        if mode.dipole_axis is not None:
            found.setdefault((mode.kind, "v" if abs(mode.dipole_axis[2]) > 0.7 else "h"), mode)
    return found


# The ratios lie among the best ones of results/fig3_best_cylinder.csv, where Q hardly changes with them.
@pytest.mark.parametrize(("orientation", "axis", "ratio"), [("h", "x", 0.54), ("v", "z", 0.98)])
def test_the_quasi_static_bounds_are_12_and_24_percent_low_at_ka_one_half(orientation, axis, ratio):
    shape = cylinder(ratio)
    tensors = qopt.polarizability(shape, **MESH)
    single = dipole_modes(ratio, 0.5)["electric", orientation].q_equivalent
    dual = qopt.minimum_q(shape, 0.5, axis=axis, **MESH).q
    static = qopt.quasi_static_q(tensors, 0.5, radiation="electric-dipole", axis=axis)
    assert 1 - static / single == pytest.approx(0.12, abs=0.015)
    assert 1 - qopt.quasi_static_q(tensors, 0.5, axis=axis) / dual == pytest.approx(0.24, abs=0.015)
    # The paper's single mode is one admissible current, so the bound cannot lie above it.
    assert static < qopt.minimum_q(shape, 0.5, radiation="electric-dipole", axis=axis, **MESH).q <= single


def test_electric_and_magnetic_dipoles_of_one_orientation_have_equal_bounds():
    modes = dipole_modes(2.0)
    for orientation in "hv":
        electric, magnetic = modes["electric", orientation], modes["magnetic", orientation]
        assert electric.q_equivalent == pytest.approx(magnetic.q_equivalent, rel=0.005)
        assert abs(np.log(electric.q_electric / magnetic.q_electric)) > 0.1
    assert modes["electric", "h"].q_equivalent > 1.5 * modes["electric", "v"].q_equivalent


@pytest.mark.parametrize(("kind", "ratios"), [("magnetic", (0.2, 0.04)), ("electric", (4.0, 20.0))])
@pytest.mark.slow
def test_a_thin_disc_and_a_thin_dipole_gain_nothing_from_magnetic_current(kind, ratios):
    """The bound tends to Q_J of m_v on a disc, and of p_v on a dipole."""
    thick, thin = (1 - (mode := dipole_modes(ratio)[kind, "v"]).q_equivalent / mode.q_electric for ratio in ratios)
    assert 0 < thin < thick / 3
    assert thin < 0.1
