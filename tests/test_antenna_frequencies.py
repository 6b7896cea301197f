"""Many frequencies of a fed antenna from few solves, against a factorisation of the whole matrix at each."""

from pathlib import Path

import numpy as np
import pytest
from blocks import block, together

import qopt
from qopt.geometry import templates
from qopt.messages import progress
from qopt.model.circuit import at_port, in_siemens, voltages
from qopt.model.driven import driven
from qopt.model.hermite import matrices_at, terms_of, weights_at
from qopt.operators import memory
from qopt.parts import Lumped, Port
from qopt.refinement.base import own_mesh
from qopt.refinement.envelope import fed_domain
from qopt.refinement.systems import ohmic_of
from qopt.runtime.tracing import float64
from qopt.scene.posing import posed
from qopt.studies.antenna.circuit import gap_vectors, gaps_on, loads_of
from qopt.studies.antenna.frequencies import over
from qopt.studies.antenna.meshes import Fed
from qopt.studies.antenna.solution import distance
from qopt.studies.antenna.span import Span


def strip(cells, length, y=0):
    mesh = templates.plate(cells, 1)
    return qopt.Surface(mesh.nodes * [length / 2, 1, 0] + [0, y, 0], mesh.faces)


STRIP = strip(20, 100)
AS_MESHED = {"as_meshed": True, "order": 2}


@pytest.fixture(autouse=True)
def _in_double_precision():
    with float64():
        yield


def slow(value):
    return pytest.param(value, marks=pytest.mark.slow)


def fed_of(shape, **options):
    return Fed(fed_domain(*(asked := posed(shape, **options))), asked[1], 1e-3)


def swept(fed, frequencies):
    """Also the numbers of assemblies and of factorisations."""
    tasks = []
    with progress.listening(lambda task, _: tasks.append(task)):
        found = over(fed, frequencies)
    return found, *(sum(task.endswith(name) for task in tasks) for name in ("Changing the basis", "Factorising"))


def direct(fed, mesh, frequency):
    """The first port, and the impedance matrix of all."""
    scene, (layout, _, _, system) = fed.domain.scene, fed.anchor(frequency, mesh).model
    vectors = gap_vectors(layout, gaps_on(mesh, scene), mesh.nodes)
    found = driven(system._replace(ohmic=ohmic_of(scene, layout, frequency)), layout.all_unknowns, vectors)
    forms = in_siemens(found.forms, scene.ground)
    between = (forms.admittance @ voltages(forms.admittance, loads_of(scene, frequency, None)))[: len(scene.ports)]
    return at_port(forms, loads_of(scene, frequency, 0)), np.linalg.inv(between)


def check(fed, found, every=1, rel=1e-4):
    for frequency, ours in list(zip(found.frequencies, found.solutions, strict=True))[::every]:
        port, z = direct(fed, ours.layout.mesh, frequency)
        assert abs(ours.impedance - port.impedance) < rel * abs(ours.slope)
        assert (ours.impedance.real, ours.efficiency) == pytest.approx(
            (port.impedance.real, port.efficiency), rel=rel, abs=0
        )
        assert (ours.q_e, ours.q_m) == pytest.approx((port.q_e, port.q_m), abs=rel * ours.q)
        fifty = 50 * np.eye(len(z))
        assert ours.scattering == pytest.approx((z - fifty) @ np.linalg.inv(z + fifty), abs=10 * rel)
        assert ours.efficiency + sum(ours.losses.values()) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("anchors", [[1], [1, 0.7], [1, 0.3, 0.75]])
def test_the_polynomial_lacks_just_the_next_term(anchors):
    series = np.polynomial.Polynomial(np.random.default_rng(len(anchors)).normal(size=2 * len(anchors) + 1))
    k, power = np.linspace(0.3, 1, 9), np.ones((1, 1), int)

    def exact(k):
        return series(k**2) / k, 2 * k * series.deriv()(k**2) - series(k**2) / k

    terms = np.concatenate([terms_of(own, *np.reshape(exact(own), (2, 1, 1)), power) for own in anchors])
    polynomial, beyond = (np.ravel(matrices_at(weights, terms, power)) for weights in weights_at(anchors, k))
    highest = series.coef[-2] + 2 * series.coef[-1] * np.square(anchors).sum()
    assert polynomial + beyond * series.coef[-1] / highest == pytest.approx(np.ravel(exact(k)), abs=1e-9)


@pytest.mark.parametrize("highest", [2.5e9, slow(1.5e9), slow(4e9)])
def test_the_error_of_the_interpolation_holds_between_distant_strips(highest):
    fed = fed_of(together(driven=strip(10, 50, 40), parasite=strip(10, 46, -40)), feed="x=-5:5,y=0:", **AS_MESHED)
    frequencies, mesh = np.linspace(0.7, 1, 9) * highest, own_mesh(fed.domain)
    points = Span(fed, highest, mesh).points(frequencies, allowed=0.01)
    for frequency, point in list(zip(frequencies, points, strict=True))[2::4]:
        port, _ = direct(fed, mesh, frequency)
        exact = point.solution._replace(impedance=port.impedance, q_e=port.q_e, q_m=port.q_m)
        assert distance(point.solution, exact) < point.of_sweep < 0.012


def test_a_band_takes_two_assemblies_and_one_factorisation():
    fed, frequencies = fed_of(STRIP, feed="x=-5:5", conductivity=1e6, **AS_MESHED), np.linspace(1.3e9, 1.5e9, 201)
    found, assemblies, factorisations = swept(fed, frequencies)
    assert (assemblies, factorisations, found.interrupted) == (2, 1, False)
    check(fed, found, every=70)
    impedance, slope = np.array([solution[:2] for solution in found.solutions]).T
    assert slope[1:-1] == pytest.approx((frequencies * np.gradient(impedance, frequencies))[1:-1], rel=1e-5)
    assert found.currents[77].power == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("seed", [0, slow(1)])
def test_ports_and_parts_over_a_decade_of_resonances(seed):
    r, inductance, capacitance = 10 ** np.random.default_rng(seed).uniform([0, -9, -13], [2, -7.5, -11.5])
    trap = Lumped("x=20:25", inductance=inductance, capacitance=capacitance, parallel=True)
    parts = Port("x=-5:0"), Port("x=-30:-25"), trap, Lumped("x=10:15", resistance=r)
    fed = fed_of(qopt.Scene(STRIP, *parts, conductivity=1e6), **AS_MESHED)
    found, assemblies, _ = swept(fed, np.linspace(0.45e9, 4.5e9, 25))
    assert 2 < assemblies <= 6
    check(fed, found, every=7)
    for solution in found.solutions:
        s11, s21 = np.abs(solution.scattering[:, 0]) ** 2
        assert solution.losses["ports"] == pytest.approx(s21 / (1 - s11), rel=1e-6)
        assert min(solution.losses["metal"], solution.losses["parts"]) > solution.losses["dielectric"] == 0


@pytest.mark.parametrize("metal", [{"conductivity": 1e6}, slow({"surface_resistance": 100})])
def test_loss_far_above_the_reactance_of_loops(metal):
    fed = fed_of(STRIP, feed="x=-5:5", **metal, **AS_MESHED)
    check(fed, over(fed, np.geomspace(1e3, 1e6, 10)), every=4)


def test_a_lossy_body():
    lossy = {"permittivity": 6, "loss_tangent": 0.02, "surface_resistance": 0.3, "as_meshed": True}
    fed = fed_of(block((4, 1, 1), (20, 6, 6)), feed="x=-5:5,z=3:", feed_axis="x", metal="z=3:", **lossy)
    found = over(fed, np.linspace(1.5e9, 2.8e9, 13))
    check(fed, found, every=5)
    assert min(found.solutions[6].losses[name] for name in ("metal", "dielectric")) > 0.01


@pytest.mark.slow
def test_the_stated_error_follows_that_of_single_frequencies():
    fed = fed_of(qopt.shapes.plate(100, 1), feed="x=-1:1", tol=0.05)
    found = over(fed, np.linspace(0.8e9, 2e9, 41))
    check(fed, found, every=10, rel=0.005)
    for i in (0, 13, 27):
        alone = Span(fed, found.frequencies[i], found.solutions[i].layout.mesh).solved()
        assert 0.9 * alone.face_errors.sum() < found.errors[i] < max(alone.face_errors.sum(), 0.02) + 0.01


@pytest.mark.slow
def test_a_board_with_two_ports_and_a_lossy_substrate():
    board = qopt.load(Path(__file__).parent / "data" / "peers" / "pair.kicad_pcb")
    fed = fed_of(board, feed=["P1", "P2"], tol=0.2)
    found, _, factorisations = swept(fed, np.linspace(2e9, 3e9, 201))
    assert factorisations == 2  # one for each order
    check(fed, found, every=70, rel=1e-3)
    impedance, slope = np.array([solution[:2] for solution in found.solutions]).T
    by_differences = found.frequencies * np.gradient(impedance, found.frequencies)
    assert slope[1:-2] == pytest.approx(by_differences[1:-2], rel=3e-3)
    assert min(found.solutions[90].losses[name] for name in ("dielectric", "ports")) > 0.005


def test_frequencies_that_differ_by_rounding():
    fed = fed_of(STRIP, feed="x=-5:5", **AS_MESHED)
    check(fed, over(fed, 1e9 * (1 + np.array([0, 1e-15, 1e-12, 1e-7]))), every=4, rel=1e-7)


@pytest.mark.parametrize("spare", [0, slow(2e6)])
def test_little_memory_takes_more_assemblies(spare):
    fed, count = fed_of(STRIP, feed="x=-5:5", **AS_MESHED), 7 if spare else 2
    with memory.held_to(memory.memory_needed(200, False) + spare):
        found, _, factorisations = swept(fed, np.linspace(1e9, 3e9, count))
    assert factorisations == count if not spare else 1 < factorisations < count
    check(fed, found, every=3)


def test_an_interrupt_keeps_the_frequencies_that_are_solved():
    fed, frequencies = fed_of(STRIP, feed="x=-5:5", **AS_MESHED), np.array([1e6, 2e6, 1e9, 1.1e9, 1.2e9])

    def interrupted_at(beginning):
        def listener(task, _):
            if task.startswith(beginning):
                raise KeyboardInterrupt

        with progress.listening(listener):
            return over(fed, frequencies)

    for beginning, kept in (("5 frequencies", 1), ("2 frequencies", 3)):
        found = interrupted_at(beginning)
        assert found.interrupted
        assert found.frequencies.tolist() == frequencies[-kept:].tolist()
        check(fed, found, every=kept)
    with pytest.raises(KeyboardInterrupt):
        interrupted_at("")
