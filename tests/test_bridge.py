"""A feed's box on a gap gets a strip across it."""

import numpy as np
import pytest
from samples import rotation
from scipy.spatial.transform import Rotation
from test_arrangement import area, assert_sound, block, scene, turned, volume

import qopt
from qopt import shapes
from qopt.geometry.arrangement import combined
from qopt.geometry.bridge import bridged
from qopt.geometry.repair.common import face_parts
from qopt.geometry.surface import mesh_of, origin_of
from qopt.inputs.boxes import box_from

X, Y, Z = np.eye(3)


def bridge(surface, box, axis=None, ground=False, metal=None):
    return bridged(surface, box_from("feed", box, "a box"), axis, ground, "feed", metal)


def checked(surface, expected, rel=1e-5):
    mesh = mesh_of(surface)
    assert_sound(mesh)
    assert not face_parts(mesh).any()
    assert area(mesh, "feed") == pytest.approx(expected, rel=rel)
    return mesh


def dipole(low=-0.5, high=0.5, z=0):
    return scene(left=block((-50, -0.5, z), (-1, 0.5, z), (3, 2)), right=block((1, low, z), (50, high, z)))


def monopole(low=1):
    return block((-0.5, 0, low), (0.5, 0, 20))


@pytest.mark.parametrize("box", ["x=-1:1", "x=-2:2", "x=-1:30", "x=-2:2,y=-3:3,z=-1:1"])
@pytest.mark.parametrize("axis", [None, X, -X, (1, 0.1, 0)])
def test_the_arms_of_a_dipole_get_the_sheet_between_them(box, axis):
    surface = bridge(dipole(), box, axis)
    assert checked(surface, 2).areas.sum() == pytest.approx(100)
    assert surface.warnings == ["Note: The feed bridges the gap at (0, 0, 0) with a strip that is 2 long and 1 wide."]


@pytest.mark.parametrize("seed", range(6))
def test_turning_in_single_precision_changes_nothing(seed):
    rods = scene(left=block((-20, -0.5, -1), (-1, 0.5, 1)), right=block((1, -0.5, -1), (20, 0.5, 1), (1, 2, 3)))
    standing = scene(plate=block((-9, -9, -1), (9, 9, -1), (3, 3)), arm=monopole())
    turn = rotation(seed)
    for shape, axis, expected in ((dipole(), X, 2), (rods, X, 4), (standing, Z, 2)):
        surface = bridge(turned(shape, turn, np.float32), "x=-2:2,y=-2:2,z=-2:2", axis @ turn if seed % 2 else None)
        checked(surface, expected)


@pytest.mark.parametrize("box", ["x=-1:1", "x=-2:2"])
@pytest.mark.parametrize(("low", "high", "expected"), [(-3, 3, 2), (0, 0.5, 1), (0, 1, 2), (1, 2, 2)])
def test_unequal_and_offset_arms_get_the_width_of_the_narrower(box, low, high, expected):
    checked(bridge(dipole(low, high), box), expected)


def test_the_flare_of_a_bow_tie_is_left_open():
    wing = np.array([(1, -0.5), (20, -15), (20, 15), (1, 0.5)])
    checked(bridge(scene(left=shapes.polygon(-wing), right=shapes.polygon(wing)), "x=-4:4"), 2)


def test_both_sides_may_be_one_conductor():
    slotted = shapes.polygon([(-9, -9), (9, -9), (9, 9), (-9, 9)], [[(-7, -1), (7, -1), (7, 1), (-7, 1)]])
    checked(bridge(slotted, "x=2:2.5,y=-2:2"), 1)
    assert bridge(slotted, "x=2:2.5,y=-2:2", X) is None
    half = np.array([(1, 0), (9, 0), (9, 9), (0.5, 9), (0.5, 8), (8, 8), (8, 1), (1, 1)])
    loop = shapes.polygon([*half[:3], *(half[[2, 1, 0, 7, 6, 5]] * [-1, 1]), *half[5:]])
    checked(bridge(loop, "x=-2:2,y=:4", X), 2)
    assert bridge(loop, "x=-2:2") is None


def test_round_rods_get_a_strip_through_their_axis():
    rods = combined([(str(z), shapes.cylinder(4, 1), (0, 0, z)) for z in (-2.5, 2.5)], "rods", "mm")
    surface = bridge(rods, "z=-0.5:0.5")
    mesh = checked(surface, 1, rel=1 - np.cos(np.pi / 48))  # The rim has become a polygon.
    assert 0 < 1 - volume(mesh, "2.5") / np.pi < 2 * origin_of(surface).error
    assert "1 mm long" in surface.warnings[-1]


@pytest.mark.parametrize("thickness", [0, 0.5])
def test_a_monopole_reaches_down_to_its_plate(thickness):
    surface = scene(plate=block((-9, -9, -thickness), (9, 9, 0)), arm=monopole())
    checked(bridge(surface, "x=-2:2,y=-2:2,z=-1:2", Z), 1)


@pytest.mark.parametrize("box", ["z=0:1", "z=:3", "x=-1:1,y=-1:1,z=-1:2"])
def test_a_monopole_reaches_down_to_the_ground_plane(box):
    assert checked(bridge(monopole(), box, ground=True), 1).nodes[:, 2].min() == pytest.approx(0, abs=1e-12)
    assert bridge(monopole(), box) is None
    assert bridge(monopole(0), box, ground=True) is None


def test_the_ground_plane_is_no_terminal_of_a_dipole_above_it():
    checked(bridge(dipole(z=5), "x=-2:2", ground=True), 2)
    assert bridge(dipole(z=5), "x=5:7", ground=True) is None


@pytest.mark.parametrize("thickness", [0, 0.035])
def test_a_gap_on_a_board_is_a_part_of_its_face(thickness):
    arms = {"left": block((-9, 0, 0), (-1, 1, thickness)), "right": block((1, 0, 0), (9, 1, thickness))}
    surface = scene(board=block((-10, -5, -1), (10, 5, 0)), **arms)
    mesh = checked(bridge(surface, "x=-2:2", metal=surface.regions["left"] | surface.regions["right"]), 2)
    assert mesh.regions["board"][mesh.regions["feed"]].all()
    assert volume(mesh, "board") == pytest.approx(200)
    assert bridge(surface, "x=-2:2") is None


def test_a_probe_runs_through_a_substrate():
    sheets = {"patch": block((-3, -3, 1), (3, 3, 1)), "ground": block((-5, -5, 0), (5, 5, 0))}
    surface = scene(board=block((-5, -5, 0), (5, 5, 1)), **sheets)
    checked(bridge(surface, "x=1:1.2,y=-1:1", Z, metal=surface.regions["patch"] | surface.regions["ground"]), 2)


@pytest.mark.parametrize("box", ["x=3:5", "x=-0.5:0.5", "x=0:2", "x=60:"])
def test_a_box_that_spans_no_gap_is_left_alone(box):
    assert bridge(dipole(), box) is None


def test_two_gaps_are_refused():
    surface = scene(**{str(x): block((x, 0, 0), (x + 2, 1, 0)) for x in (0, 3, 6)})
    with pytest.raises(qopt.InputError, match="more than one gap"):
        bridge(surface, "x=1:7")


@pytest.mark.parametrize("axis", [None, X, (np.cos(0.35), np.sin(0.35), 0)])
def test_a_turned_strip_is_bridged_square_to_its_ends(axis):
    turn = Rotation.from_rotvec([0, 0, -0.35]).as_matrix()
    checked(bridge(turned(dipole(), turn), "x=-2:2", axis), 2)
    twins = scene(upper=block((-9, 1, 0), (9, 2, 0)), lower=block((-9, -2, 0), (9, -1, 0)))
    assert bridge(turned(twins, turn), "x=-2:2", axis) is None


def test_a_slanted_cut_is_bridged_along_the_strip():
    arm = np.array([(0.5, -0.5), (9, -0.5), (9, 0.5), (1.5, 0.5)])
    checked(bridge(scene(left=shapes.polygon(-arm), right=shapes.polygon(arm)), "x=-2:2"), 2)
