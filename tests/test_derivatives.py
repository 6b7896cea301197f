"""Gradients by materials, dimensions and lumped values, against closed forms and central differences."""

import exact
import jax
import numpy as np
import pytest
from blocks import block

import qopt
from qopt.geometry import templates
from qopt.parts import Conductor, Dielectric, Lumped, Port

BOARD = block((4, 2, 1), (20, 10, 2))


def assert_matches_differences(function, values):
    values = np.array(values, float)
    gradient = np.asarray(jax.grad(function)(values))
    for i, step in enumerate(1e-4 * np.diag(values)):
        difference = float(function(values + step) - function(values - step)) / (2 * step[i])
        assert gradient[i] == pytest.approx(difference, rel=1e-5), i


@pytest.mark.slow
def test_the_slope_of_a_cored_sphere_by_its_permittivity():
    def q(permittivity):
        ball = qopt.shapes.sphere(divisions=2, degree=4)
        return qopt.q_bound(ball, 0.5, permittivity=permittivity, radiation="electric-dipole", order=2)

    above, below = (exact.cored_sphere(0.5, 4 + step, 1, "electric-dipole")[0] for step in (1e-4, -1e-4))
    assert jax.grad(q)(4.0) == pytest.approx((above - below) / 2e-4, rel=1e-4)


def test_a_bound_on_a_substrate():
    def q(values):
        permittivity, permeability, thickness, k = values
        board = BOARD.with_nodes(BOARD.nodes * (1 + (thickness - 1) * np.array([0, 0, 1])))
        return qopt.q_bound(
            board, k, permittivity=permittivity, permeability=permeability, antenna="x=4:", metal="z=:0.3"
        )

    assert_matches_differences(q, [4.4, 1.5, 1.1, 0.03])


def fed(values):
    permittivity, permeability, loss_tangent, inductance, capacitance, thickness, frequency = values
    board = BOARD.with_nodes(BOARD.nodes * (1 + (thickness - 1) * np.array([0, 0, 1])))
    coil = Lumped("x=5:6,z=0.5:", inductance=1e-9 * inductance, capacitance=1e-12 * capacitance, parallel=True)
    scene = qopt.Scene(board, Port("x=-6:-4,z=0.5:"), Port("x=0:2,z=0.5:"), coil, unit="mm", conductivity=1e5)
    material = {"permittivity": permittivity, "permeability": permeability, "loss_tangent": loss_tangent}
    return qopt.response(scene, 1e9 * frequency, metal="z=0.5:", **material)


@pytest.mark.slow
def test_a_fed_antenna():
    def mixed(values):
        found = fed(values)
        return abs(found.impedance[0, 1]) + found.impedance[1, 1].real + found.q[0] + 1e3 * found.efficiency[1]

    assert_matches_differences(mixed, [4.4, 1.5, 0.02, 5, 0.1, 1.1, 2])


def test_a_lumped_part_closes_its_gap_as_a_circuit_would():
    strip, at = qopt.shapes.plate(100, 2, divisions=2), {"frequency": 1.2e9, "unit": "mm"}
    z = np.asarray(qopt.response(qopt.Scene(strip, Port("x=-1:1"), Port("x=20:22")), **at).impedance)
    assert z[0, 1] == pytest.approx(z[1, 0], rel=1e-9)
    scene = qopt.Scene(strip, Port("x=-1:1"), Lumped("x=20:22", resistance=3, inductance="20nH", capacitance="2pF"))
    omega = 2 * np.pi * 1.2e9
    load = 3 + 1j * omega * 20e-9 + 1 / (1j * omega * 2e-12)
    found = qopt.antenna(scene, [1.1999e9, 1.2e9, 1.2001e9], unit="mm", as_meshed=True, bound=False)
    assert found.impedance[1] == pytest.approx(z[0, 0] - z[0, 1] ** 2 / (z[1, 1] + load), rel=1e-7)
    assert found.slope[1] == pytest.approx((found.impedance[2] - found.impedance[0]) * 6000, rel=1e-5)
    # The coil and the capacitor store energy too, which Poynting's theorem counts.
    assert found.q_m - found.q_e == pytest.approx(found.reactance / found.resistance, rel=1e-5)


def bent(length):
    path = [(-8, 0), (8, 0), (8, length)]
    board = Dielectric(qopt.shapes.box(24, 16, 2), permittivity=4.4, at=(0, 0, -1))
    return qopt.Scene(board, Conductor(qopt.shapes.trace(path, 2.0)), Port("x=-1:1,y=-1:1,z=0:0"), unit="mm")


@pytest.mark.slow
def test_a_trace_on_a_board_follows_its_dimensions():
    start = qopt.antenna(bent(5.0), "2GHz", as_meshed=True, bound=False)

    def reactance(values):
        return qopt.response(bent(values[0]), "2GHz", like=start).impedance[0, 0].imag

    assert float(reactance([5.0])) == pytest.approx(start.reactance[0], rel=1e-9)
    assert_matches_differences(reactance, [5.5])
    with pytest.raises(qopt.InputError, match="like="):
        jax.grad(lambda length: qopt.response(bent(length), "2GHz").q[0])(5.0)
    with pytest.raises(qopt.MeshError, match="its present dimensions"):
        reactance([9.0])


@pytest.mark.slow
def test_a_response_under_jit_and_vmap():
    mesh = templates.plate(10, 1)
    strip = qopt.Surface(mesh.nodes * [50, 4, 0], mesh.faces)

    def resistance(frequency):
        return qopt.response(strip, frequency, feed="x=-10:10", unit="mm", conductivity=1e5).impedance[0, 0].real

    frequencies = np.array([2e8, 3e8])
    values, slopes = np.array(jax.jit(jax.vmap(jax.value_and_grad(resistance)))(frequencies))
    found = qopt.antenna(strip, frequencies, feed="x=-10:10", unit="mm", conductivity=1e5, as_meshed=True, bound=False)
    assert values == pytest.approx(found.resistance, rel=1e-7)
    assert slopes * frequencies == pytest.approx(found.slope.real, rel=1e-5)
