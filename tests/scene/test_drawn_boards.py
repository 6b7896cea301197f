"""Scenes of bodies and boxes that are solved as circuit boards."""

import json

import drawn
import jax
import numpy as np
import pytest
from drawn import rectangle, upright

import qopt
from qopt.errors import InputError
from qopt.geometry.labels import Role
from qopt.geometry.repair.common import face_parts
from qopt.parts import Conductor, Dielectric, GroundPlane, Port
from qopt.refinement.envelope import fed_domain
from qopt.scene.posing import posed
from qopt.shapes import box, cylinder
from qopt.studies.antenna.circuit import gaps_on
from qopt.studies.antenna.meshes import Fed

SMALL = {
    "permittivity": 4.4,
    "metal": ["x=-20:8,z=0.8:", "x=8:14,y=-1:1,z=0.8:", "x=14:20,z=0.8:"],
    "feed": "x=8:9,y=-1:1,z=0.8:",
    "feed_axis": "x",
}
CHARGE = {"substrate": "charge", "unit": "mm", "bound": False}


def domain_for(shape, metres=1e-3, **options):
    scene, question = posed(shape, **options)
    return Fed(fed_domain(scene, question), question, metres).with_substrate(2.4e9).domain


def mesh_for(shape, metres=1e-3, **options):
    """The first mesh, whose gaps are checked to have metal at both ends."""
    domain = domain_for(shape, metres, substrate="charge", **options)
    gaps_on(domain.board.at(0), domain.scene)
    return domain.board.at(0)


def volume_of(mesh, body=0):
    interfaces = mesh.labels.interfaces
    return np.linalg.det(interfaces.corners[interfaces.body == body]).sum() / 6


def on_board(*parts):
    """A monopole beside a ground on a board of 40 × 20 × 1, whose underside is at z = 0."""
    board = Dielectric(box(40, 20, 1), at=(20, 10, 0.5), permittivity=4.4, name="board")
    copper = rectangle(0, 0, 28, 20, 1), rectangle(29, 9, 39, 10, 1)
    return qopt.Scene(board, *copper, Port("x=28:29,y=9:10,z=1:", axis="x"), *parts, unit="mm")


@pytest.fixture(scope="module")
def small():
    return qopt.antenna(box(40, 20, 1.6), [4e8, 1.2e9, 2.4e9], **SMALL, **CHARGE)


def test_bound_charge_agrees_with_the_exact_media(small):
    # With substrate="exact", on 9,350 unknowns and to about 1%.
    impedance, q = np.array([0.27488 - 512.80j, 3.1111 - 140.11j, 28.026 - 7.851j]), [1905.4, 56.883, 4.4321]
    assert (abs(small.impedance - impedance) < small.impedance_error).all()
    assert (abs(small.resistance / impedance.real - 1) < small.error_estimate).all()
    assert (abs(small.q / q - 1) < small.error_estimate).all()
    assert any("--substrate exact" in text for text in small.warnings)
    assert json.loads(small.settings).items() >= {"substrate": "charge", "tol": 0.08}.items()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "substrate"), [("loaded", "charge"), ("meander", "auto")])
def test_a_drawn_board_agrees_with_openems(name, substrate):
    reference = json.loads((drawn.PEERS / f"{name}.json").read_text())["reference"]
    resonance, resistance, q_z = (reference[key]["value"] for key in ("resonance", "resistance", "q_z"))
    found = qopt.antenna(drawn.scene_of(name), resonance, bound=False, substrate=substrate)
    shift = -found.reactance[0] / found.slope[0].imag
    assert abs(shift) < 0.015
    assert found.resistance[0] + shift * found.slope[0].real == pytest.approx(resistance, rel=0.06)
    assert found.q_z[0] == pytest.approx(q_z, rel=0.06)


@pytest.mark.slow
def test_the_error_covers_a_patch():
    frequency, resistance, reactance = np.loadtxt(drawn.PEERS / "openems_patch.csv", delimiter=",")[:12].T
    metal = ["z=:-0.8", "x=-14:14,y=-18:18,z=0.8:", "x=:-14,y=-1.5:1.5,z=0.8:"]
    board = {"permittivity": 4.4, "loss_tangent": 0.02, "metal": metal, "feed": "x=:-20,y=-1.5:1.5", "feed_axis": "z"}
    patch = qopt.antenna(box(40, 48, 1.6), frequency, tol=0.2, **board, **CHARGE)
    ours, error = patch.resistance.argmax(), patch.error_estimate[patch.resistance.argmax()]
    assert (abs(patch.impedance - resistance - 1j * reactance) < patch.impedance_error).all()
    assert frequency[ours] == pytest.approx(frequency[resistance.argmax()], rel=error)
    assert patch.resistance[ours] == pytest.approx(resistance.max(), rel=error)


def test_only_a_board_that_would_take_long_gets_bound_charge(monkeypatch):
    board = box(40, 20, 1.6)
    assert domain_for(board, **SMALL).board is None
    monkeypatch.setattr("qopt.refinement.substrate.COMFORTABLE", 500)  # Its first exact mesh has twice as many.
    assert domain_for(board, **SMALL).board is not None
    for options in ({"substrate": "exact"}, {"as_meshed": True}, {"permittivity": 40}, {"permeability": 2}):
        assert domain_for(board, **SMALL | options).board is None


@pytest.mark.slow
def test_bound_charge_takes_over_where_the_exact_media_are_still_rough(small, monkeypatch):
    monkeypatch.setattr("qopt.refinement.refine.COMFORTABLE", 1500)  # Only the first exact mesh has fewer.
    found = qopt.antenna(box(40, 20, 1.6), 2.4e9, unit="mm", bound=False, **SMALL)
    assert json.loads(found.settings)["substrate"] == "charge"
    assert found.impedance[0] == pytest.approx(small.impedance[-1], rel=1e-3)


@pytest.mark.slow
def test_the_bound_of_a_region_takes_the_same_model():
    board = {"permittivity": 4.4, "metal": ["x=:19", "x=19:34,y=3:4,z=0.8:"], "antenna": "x=19:"}
    found = qopt.antenna(
        box(70, 40, 1.6), 868e6, feed="x=19:20,y=3:4,z=0.8:", feed_axis="x", unit="mm", substrate="charge", **board
    )
    # `minimum_q` gives this with the exact media, to 2%.
    assert found.q_bound[0] == pytest.approx(21.33, rel=0.05)
    assert found.bound_of.startswith("the region x=19:")


@pytest.mark.parametrize("fits", [True, False])
def test_a_tight_tolerance_keeps_the_exact_media_if_they_fit(fits, monkeypatch):
    monkeypatch.setattr("qopt.operators.memory.fits", lambda *_: fits)
    assert (domain_for(box(40, 20, 1.6), tol=0.01, **SMALL).board is None) == fits


def test_planes_are_joined_only_where_they_are_drawn_so():
    below = rectangle(0, 0, 28, 20, 0)
    apart, joined = mesh_for(on_board(below)), mesh_for(on_board(below, upright((5, 5), (6, 6), 0, 1)))
    assert (face_parts(apart).max(), face_parts(joined).max()) == (1, 0)
    assert joined.areas.sum() - apart.areas.sum() == pytest.approx(2**0.5)
    assert volume_of(apart) == pytest.approx(800)


def test_a_slab_takes_the_place_of_the_substrate_and_keeps_its_metal():
    mesh = mesh_for(on_board(Conductor(box(28, 20, 1), at=(14, 10, 0.5), conductivity=1e6)))
    assert volume_of(mesh) == pytest.approx(12 * 20)
    assert mesh.areas[mesh.labels.metal & (mesh.labels.part == 3)].sum() == pytest.approx(2 * 28 * 20 + 96)


def test_a_round_post_becomes_a_square_one():
    scene = on_board(rectangle(0, 0, 28, 20, 0.4), Conductor(cylinder(1, 0.6), at=(25, 5, 0.5)))
    mesh, side = mesh_for(scene), 1.695 * 0.3
    assert mesh.areas.sum() - 2 * 28 * 20 - 11 == pytest.approx(4 * side + side**2, rel=0.02)
    assert face_parts(mesh).max() == 0
    assert any("round posts" in text for text in domain_for(scene, substrate="charge").surface.warnings)


def test_a_port_may_take_part_of_a_post():
    board = Dielectric(box(30, 20, 2), at=(15, 10, 1), permittivity=3)
    copper = rectangle(0, 0, 30, 20, 0), rectangle(5, 8, 25, 12, 2), upright((10, 9), (10, 11), 0, 2)
    mesh = mesh_for(qopt.Scene(board, *copper, Port("x=9:11,y=8:12,z=0.5:1", axis="z")))
    assert mesh.areas[mesh.labels.role == Role.GAP].sum() == pytest.approx(1)
    assert mesh.areas.sum() == pytest.approx(600 + 80 + 4)


def test_a_battery_and_a_housing_stay():
    shell, hollow = (box(44 + wall, 24 + wall, 12 + wall) for wall in (2, 0))
    housing = Dielectric(shell, at=(20, 10, 2), permittivity=2.8), Dielectric(hollow, at=(20, 10, 2))
    battery = Conductor(box(20, 12, 4), at=(13, 10, 3))
    mesh = mesh_for(qopt.Scene(*housing, *on_board(battery).parts, unit="mm"))
    assert [volume_of(mesh, 0), volume_of(mesh, 2)] == pytest.approx([46 * 26 * 14 - 44 * 24 * 12, 800])
    assert mesh.areas.sum() == pytest.approx(28 * 20 + 11 + 240 + 64 * 4)
    assert face_parts(mesh).max() == 0


@pytest.mark.parametrize("seed", range(3))
def test_no_metal_is_lost_in_any_unit_and_along_any_axis(seed):
    random, metres = np.random.default_rng(seed), [1e-3, 1.0, 0.0254][seed]
    axes, length = np.roll(list("xyz"), seed), 1e-3 / metres

    def limits(*spans):
        return ",".join(f"{axis}={a * length}:{b * length}" for axis, (a, b) in zip(axes, spans, strict=True))

    # A ground that wraps round one end, a fed strip, and loose strips on the underside.
    strips = [((x, x + random.uniform(0.3, 2)), (-9, random.uniform(-5, 9)), (-1, -0.5)) for x in (8, 12, 16)]
    metal = [((-21, 5), (-11, 11), (-1, 1)), ((5, 19), (2, 3), (0.5, 1)), *strips]
    board = box(**{axis: size * length for axis, size in zip(axes, (40, 20, 1), strict=True)})
    feed = {"feed": limits((5, 6), (2, 3), (0.5, 1)), "feed_axis": str(axes[0])}
    mesh = mesh_for(board, metres, permittivity=4, metal=[limits(*spans) for spans in metal], **feed)
    area = 2 * 25 * 20 + 70 + 14 + sum(np.ptp(x) * np.ptp(y) for x, y, _ in strips)
    assert mesh.areas.sum() == pytest.approx(area * length**2, rel=1e-5)
    assert volume_of(mesh) == pytest.approx(800 * length**3, rel=1e-5)
    middle = mesh.nodes[mesh.faces[mesh.labels.driven]].reshape(-1, 3)
    assert (middle.min(axis=0) + middle.max(axis=0)) / 2 / length == pytest.approx(np.roll([5.5, 2.5, 0.5], -seed))


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        (Dielectric(box(5, 5, 2), at=(35, 15, 2), permittivity=3), "two of its dielectrics touch"),
        (Dielectric(box(5, 5, 2), at=(35, 15, 5), permeability=3), "magnetic"),
        (upright((39, 9), (39, 10), 1, 8), "leaves the board"),
        (Conductor(box(5, 5, 0.5), at=(35, 15, 0.25)), "part of the way"),
        (rectangle(29, 10.004, 39, 12, 1), "hairline"),
        (GroundPlane(), "ground plane"),
    ],
)
def test_what_is_no_board_says_why(part, reason):
    with pytest.raises(InputError, match=reason):
        domain_for(on_board(part), substrate="charge")


def test_a_substrate_that_cannot_be_had_is_refused():
    with pytest.raises(InputError, match="always solved by its bound charge"):
        qopt.antenna(qopt.load(drawn.PEERS / "loaded.kicad_pcb"), 2e9, feed="P1", substrate="exact", bound=False)
    with pytest.raises(InputError, match="no thin plate"):
        qopt.antenna(box(20, 10, 8), 1e9, permittivity=4, metal="z=4:", feed="x=-1:1", **CHARGE)
    with pytest.raises(InputError, match="no dielectric"):
        qopt.antenna(qopt.shapes.plate(100, 1), 1e9, feed="x=-1:1", **CHARGE)


def reactance(like, length=40.0, **changes):
    return qopt.response(box(length, 20, 1.6), 2.4e9, like=like, **SMALL | changes).impedance[0, 0].imag


def test_the_mesh_of_bound_charge_follows_no_dimension(small):
    for attempt in (
        lambda: jax.grad(lambda length: reactance(small, length))(40.0),
        lambda: reactance(small, 41.0),
        lambda: reactance(small, metal="z=0.8:"),
        lambda: jax.grad(lambda mu: reactance(small, permeability=mu))(1.0),
    ):
        with pytest.raises(InputError, match='substrate="exact"'):
            attempt()


@pytest.mark.slow
def test_the_permittivity_is_differentiable(small):
    value, slope = jax.value_and_grad(lambda own: reactance(small, permittivity=own))(4.4)
    above, below = (reactance(small, permittivity=4.4 + step) for step in (0.01, -0.01))
    assert float(value) == pytest.approx(small.reactance[-1], abs=0.05)
    assert float(slope) == pytest.approx(float(above - below) / 0.02, rel=1e-4)
