"""Fed antennas, against other codes and against the bounds. tests/data/peers holds the codes' inputs and answers."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import shapely
import skrf
import xarray
from blocks import block, together

import qopt
from qopt.cli import main
from qopt.geometry import templates
from qopt.geometry.surface import mesh_of
from qopt.refinement.base import own_mesh
from qopt.refinement.domain import domain_of
from qopt.scene.posing import posed
from qopt.studies.antenna.meshes import Fed
from qopt.studies.antenna.span import Span

PEERS = Path(__file__).parents[1] / "data" / "peers"
WIRES = json.loads((PEERS / "nec2c_wires.json").read_text())
STRIP = qopt.shapes.plate(100, 1)
QUICK = {"unit": "mm", "bound": False, "as_meshed": True, "order": 2}


def strip_along(wire):
    path = wire["path"]
    line = shapely.LinearRing(path) if path[0] == path[-1] else shapely.LineString(path)
    outline = line.buffer(wire["width"] / 2, cap_style="flat", join_style="mitre")
    return qopt.shapes.polygon(outline.exterior.coords, [hole.coords for hole in outline.interiors])


def sheet(counts, sizes, centre=(0, 0, 0), axes=(0, 1, 2)):
    mesh = templates.plate(*counts)
    return qopt.Surface((mesh.nodes * [*sizes, 0] / 2)[:, axes] + centre, mesh.faces)


@pytest.mark.parametrize("name", WIRES)
def test_strips_resonate_where_the_wires_of_nec2c_do(name):
    wire = WIRES[name]
    found = qopt.antenna(
        strip_along(wire), wire["resonance"], feed="x=-1:1,y=:1", feed_axis="x", unit="mm", tol=0.03, bound=False
    )
    shift = -found.reactance[0] / found.slope[0].imag
    assert abs(shift) < 0.015
    assert found.resistance[0] + shift * found.slope[0].real == pytest.approx(wire["resistance"], rel=0.05)
    assert found.q == pytest.approx(found.q_z, rel=0.03)


def test_a_patch_resonates_where_that_of_openems_does():
    frequency, resistance, reactance = np.loadtxt(PEERS / "openems_patch.csv", delimiter=",").T
    peak = resistance.argmax()
    metal = ["z=:-0.8", "x=-14:14,y=-18:18,z=0.8:", "x=:-14,y=-1.5:1.5,z=0.8:"]
    board = {"permittivity": 4.4, "loss_tangent": 0.02, "metal": metal, "unit": "mm", "bound": False, "tol": 0.05}
    patch = qopt.antenna(
        qopt.shapes.box(40, 48, 1.6), frequency[peak], feed="x=:-20,y=-1.5:1.5", feed_axis="z", **board
    )
    # At a parallel resonance the admittance is nearly linear in frequency.
    theirs, ours = 1 / (resistance[peak] + 1j * reactance[peak]), 1 / patch.impedance[0]
    shift = (theirs - ours).imag / (-patch.slope[0] * ours**2).imag
    assert abs(shift) < min(0.02, patch.error_estimate[0])
    assert patch.q == pytest.approx(patch.q_z, rel=0.05)
    assert patch.resistance[0] == pytest.approx(resistance[peak], rel=0.1)


def test_the_error_estimate_holds():
    coarse, fine = (qopt.antenna(STRIP, 1.42e9, feed="x=-1:1", unit="mm", bound=False, tol=t) for t in (0.05, 0.005))
    assert fine.error_estimate < 0.005 < abs(coarse.q / fine.q - 1) < coarse.error_estimate
    assert abs(coarse.impedance - fine.impedance) < coarse.impedance_error


def test_the_slope_is_the_derivative_of_the_impedance():
    cored = {"permittivity": 5, "permeability": 2, "surface_resistance": 1e-9, "metal": "z=9:", "feed": "x=-5:5,z=9:"}
    found = qopt.antenna(block((4, 1, 1), (20, 6, 18)), [0.9999e9, 1e9, 1.0001e9], feed_axis="x", **cored, **QUICK)
    difference = (found.impedance[2] - found.impedance[0]) / 2e-4
    assert difference.imag == pytest.approx(found.slope[1].imag, rel=1e-6)
    # The resistance leaves out what the currents inside leak on this coarse mesh, and its slope does not.
    assert difference.real == pytest.approx(found.slope[1].real, rel=5e-3)


def test_the_feed_gives_the_power_that_is_radiated_and_lost():
    lossy = {"permittivity": 4, "loss_tangent": 0.01, "surface_resistance": 3.0, "as_meshed": True, "order": 2}
    scene, question = posed(block((4, 2, 2), (2, 1, 0.6)), feed="x=-0.5:0.5,z=0.3:", metal="z=0.3:", **lossy)
    domain = domain_of(scene, None)
    found = Span(Fed(domain, question, 1.0), 0.4 * 299792458 / (2 * np.pi), own_mesh(domain)).solved().detail
    assert 0.05 < found.efficiency < 0.8
    assert abs(found.imbalance) < 1e-3
    assert found.q_m - found.q_e == pytest.approx(found.impedance.imag / found.impedance.real, rel=2e-3)


def test_a_port_has_one_volt_whatever_its_axis_and_its_outline():
    strip = sheet((20, 1), (100, 1))
    square, skew = (qopt.antenna(strip, 1.42e9, feed="x=-5:5", feed_axis=a, **QUICK) for a in (None, (1, 0.1, 0)))
    assert skew.impedance == pytest.approx(square.impedance, rel=1e-12)

    # The box now cuts a parallelogram out of the strip.
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    turned = strip.with_nodes(strip.nodes @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    found = qopt.antenna(turned, 1.42e9, feed=f"x={-5 * cos}:{5 * cos}", feed_axis=(cos, sin, 0), **QUICK)
    assert found.resistance == pytest.approx(square.resistance, rel=2e-3)
    assert abs(found.reactance - square.reactance) < 2e-3 * square.slope.imag  # The two meshes differ at the feed.


@pytest.mark.parametrize("feed", ["x=-1:1", "x=-2:2"])
def test_a_feed_bridges_a_drawn_gap(feed):
    arms = together(left=sheet((10, 1), (49, 1), (-25.5, 0, 0)), right=sheet((10, 1), (49, 1), (25.5, 0, 0)))
    found = qopt.antenna(arms, 1.42e9, feed=feed, unit="mm", bound=False, tol=0.03)
    assert abs(found.impedance - WIRES["dipole"]["resistance"]) < found.impedance_error
    assert found.q == pytest.approx(6.23, rel=0.03)
    assert any("bridges the gap" in warning for warning in found.warnings)


def test_a_feed_bridges_the_gap_to_the_ground_plane():
    ask = {"feed": "z=0:8", "ground": True, **QUICK}
    whole, raised = (sheet((2, 6), (2, 48 - low), (0, 0, 24 + low / 2), (0, 2, 1)) for low in (0, 8))
    assert qopt.antenna(raised, 1.4e9, **ask).q == pytest.approx(qopt.antenna(whole, 1.4e9, **ask).q, rel=0.03)


def test_the_ratio_is_to_the_room_that_the_antenna_has():
    ground, stem, bar = shapely.box(-50, -25, 40, 25), shapely.box(40, -1, 48, 1), shapely.box(46, -25, 50, 25)
    pattern = qopt.shapes.polygon(shapely.union_all([ground, stem, bar]).exterior.coords)
    found = qopt.antenna(pattern, "868MHz", feed="x=40:41", antenna="x=40:50", unit="mm", tol=0.1)
    # That of the whole 100 × 50 mm sheet with currents free on its last 10 mm.
    assert found.q_bound == pytest.approx(10.76, rel=0.02)
    assert 1 < found.ratio < 1.6


def test_a_short_dipole_and_a_small_loop_at_any_size():
    frequency = np.array([100.0, 1e7])
    dipole = qopt.antenna(sheet((10, 1), (100, 2)), frequency, feed="x=-10:10", **QUICK)
    assert dipole.q * frequency**3 == pytest.approx(dipole.q[1] * 1e21, rel=1e-3)
    assert dipole.q_z == pytest.approx(dipole.q, rel=1e-3)
    assert dipole.currents[0].power == pytest.approx(1, rel=1e-4)

    loop = qopt.antenna(strip_along(WIRES["loop"]), frequency, feed="x=-1:1,y=:1", feed_axis="x", **QUICK)
    # R = η0 k⁴ A² / 6π
    assert loop.resistance == pytest.approx(
        376.73 * (frequency / 299792458e3 * 2 * np.pi) ** 4 * 900**2 / 6 / np.pi, 0.01
    )


def test_a_resonance_is_placed_only_between_close_frequencies():
    def resonances(*megahertz):
        return qopt.antenna(sheet((20, 1), (100, 1)), 1e6 * np.array(megahertz), feed="x=-5:5", **QUICK).resonances

    assert resonances(1300, 1550) == pytest.approx(resonances(1400, 1440), rel=1e-3)
    assert len(resonances(1300, 1550)) == 1
    assert len(resonances(100, 2000)) == 0


def test_a_monopole_is_half_of_its_dipole():
    copper = {"conductivity": 5.8e7, "feed_axis": "z", **QUICK}
    dipole = qopt.antenna(sheet((2, 12), (2, 96), axes=(0, 2, 1)), 1.4e9, feed="z=-8:8", **copper)
    monopole = qopt.antenna(sheet((2, 6), (2, 48), (0, 0, 24), (0, 2, 1)), 1.4e9, feed="z=0:8", ground=True, **copper)
    assert monopole.impedance == pytest.approx(dipole.impedance / 2, rel=3e-3)
    assert monopole.q == pytest.approx(dipole.q, rel=3e-3)
    assert 1 - monopole.efficiency == pytest.approx(1 - dipole.efficiency, rel=0.02)
    assert monopole.currents[0].power == pytest.approx(1, rel=0.02)


def test_a_probe_through_a_body_that_is_nearly_air_acts_as_in_air():
    # An upright strip joins the metal on the top of the body to that on its bottom.
    body, probe = mesh_of(block((6, 2, 1), (24, 12, 6))), sheet((1, 3), (4, 6), (2, 0, 0), (0, 2, 1))
    nodes, numbers = np.unique(np.vstack([body.nodes, probe.nodes]).round(9), axis=0, return_inverse=True)
    surface = qopt.Surface(nodes, numbers[np.vstack([body.faces, probe.faces + len(body.nodes)])])
    ask = {"feed": "x=0:4,y=0:0,z=-1:1", "feed_axis": "z", "metal": ["z=3:", "z=:-3"], **QUICK}
    within, alone = (qopt.antenna(surface, 1e9, permittivity=value, **ask) for value in (1.0001, 1))
    assert within.unknowns > alone.unknowns
    assert within.reactance == pytest.approx(alone.reactance, rel=0.03)
    assert within.q == pytest.approx(alone.q, rel=0.05)


@pytest.mark.parametrize("material", [{}, {"permeability": 8}, {"permittivity": 3}])
def test_no_random_pattern_beats_the_bound(material):
    body = block((4, 4, 1), (20, 16, 12))
    mesh, generator = mesh_of(body), np.random.default_rng(len(str(material)))
    x, y, z = mesh.nodes[mesh.faces].mean(axis=1).T
    near = (z > 5.9) & (y > -4) & (y < 8) & (x > -10) & (x < 5)
    feed, arms = near & (x > -5) & (x < 0) & (y > 0) & (y < 4), near & (y > 0) & (y < 4)
    bound = qopt.minimum_q(body, frequency=1.5e9, unit="mm", currents="electric", as_meshed=True, **material).q_lower
    for _ in range(3):
        metal = arms | (~near & (generator.random(len(x)) < generator.uniform(0.5, 0.95)))
        if material:
            pattern, options = qopt.Surface(mesh.nodes, mesh.faces, {"feed": feed, "metal": metal}), {"metal": "metal"}
        else:
            pattern, options = qopt.Surface(mesh.nodes, mesh.faces[metal], {"feed": feed[metal]}), {}
        found = qopt.antenna(pattern, 1.5e9, feed="feed", feed_axis="x", **options, **material, **QUICK | {"order": 1})
        assert found.q[0] > bound


def test_the_command_and_its_files(tmp_path, monkeypatch, capsys):
    arguments = "plate:x=100,y=1 --feed x=-1:1 --frequency 1380MHz:1460MHz:3 --unit mm --tol 0.05 --json --out"
    monkeypatch.setattr(sys, "argv", ["qopt", "antenna", *arguments.split(), str(tmp_path)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert not stop.value.code
    data = json.loads(capsys.readouterr().out)
    points = {name: np.array([point[name] for point in data["points"]]) for name in data["points"][0]}
    assert data["resonances"] == pytest.approx([WIRES["dipole"]["resonance"]], rel=0.015)
    assert ((points["ratio"] > 1) & (points["ratio"] < 1.1)).all()

    network = skrf.Network(tmp_path / "antenna.s1p")
    assert network.z[:, 0, 0] == pytest.approx(points["resistance"] + 1j * points["reactance"])
    assert qopt.impedance_q(tmp_path / "antenna.s1p").q.values == pytest.approx(points["q_z"])
    assert xarray.load_dataset(tmp_path / "antenna.nc").q.values == pytest.approx(points["q"])
    assert {"antenna.png", "currents.vtu", "pattern.csv"} < {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feed": "x=60:70"}, "The feed holds no part"),
        ({"feed": "gap"}, "no region 'gap'"),
        ({"feed": "x=-60:60"}, "no metal beside"),
        ({"feed": "x=48:"}, "metal at one end only"),
        ({"feed": ["x=-1:1", "x=-1.0:1"]}, "given twice"),
        ({"feed": None}, "needs a feed"),
        ({"feed": "x=-1:1,y=0:", "feed_axis": "x"}, "shorts it"),
        ({"feed_axis": "y"}, "shorts it"),
        ({"feed_axis": "z"}, "no length along"),
        ({"unit": "m"}, "is the unit mm"),
        ({"unit": None}, "length unit"),
        ({"within": STRIP}, "no bound is wanted"),
        ({"radiation": "any"}, "Unknown option"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(qopt.InputError, match=words):
        qopt.antenna(STRIP, "1GHz", **{"feed": "x=-1:1", "unit": "mm", "bound": False} | options)
