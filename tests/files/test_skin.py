import numpy as np
import pytest
from files.solids import cube, fused, glued, moved, plate, sphere, together, volume

from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import count_bodies, orient, outer_skin


def partitioned():
    mesh = cube(size=[1, 1, 0.5])
    return fused(mesh, cube(size=[1, 1, 0.5], at=[0, 0, 0.5]).select(np.arange(2, 12)))


# mesh, the area of skin, sheet and interior, and the number of bodies
CASES = {
    "cube": (cube(), 6, 0, 0, 1),
    "plate": (plate(), 0, 1, 0, 1),
    "cup": (cube().select(np.arange(10)), 0, 5, 0, 1),
    "two": (together(cube(), cube(at=[1.000001, 0, 0])), 12, 0, 0, 2),
    "hollow": (together(cube(0.5, 0.2), cube(), cube(0.1, 0.3)), 6, 0, 1.56, 1),
    "sheet inside": (together(cube(3, -1), plate()), 54, 0, 1, 1),
    "partition": (partitioned(), 6, 0, 1, 1),
    "fin": (fused(cube(), plate(1, 1, at=[1, 0, 0])), 6, 1, 0, 1),
    "edge contact": (fused(cube(), cube(at=[1, 1, 0])), 12, 0, 0, 1),
    "needles": (together(cube([1000, 1, 1]), cube([998, 0.5, 0.5], 0.25)), 4002, 0, 1996.5, 1),
    "in a cup": (together(cube().select(np.arange(10)), cube(0.5, 0.2)), 1.5, 5, 0, 2),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 1e4), (1e6, -50)])
def test_classification_ignores_winding_and_placement(name, scale, offset):
    mesh, *areas, bodies = CASES[name]
    rng = np.random.default_rng(1)
    mesh = moved(mesh, rng, scale, offset)
    mesh = Mesh(np.vstack([mesh.nodes, [1e30, 0, 0]]), mesh.faces)
    mesh = mesh.flipped(rng.random(len(mesh.faces)) < 0.5)
    skin = outer_skin(mesh)
    masks = [skin.side != 0, skin.sheet, (skin.side == 0) & ~skin.sheet]
    assert [mesh.areas[mask].sum() / scale**2 for mask in masks] == pytest.approx(areas)
    assert count_bodies(mesh) == bodies
    assert (outer_skin(orient(mesh)).side == np.abs(skin.side)).all()


def test_orient_points_outward_and_aligns_sheets():
    rng = np.random.default_rng(2)
    assert volume(orient(cube(2).flipped(rng.random(12) < 0.5))) == pytest.approx(8)
    sheet = orient(plate(5, 5).flipped(rng.random(50) < 0.3))
    assert (sheet.normals(np.zeros((1, 2)))[..., 2] > 0).all()


@pytest.mark.parametrize("degree", [2, 4])
def test_thin_curved_shell(degree):
    outer, inner = sphere(40, degree=degree), sphere(70, 0.98, degree)
    side = outer_skin(together(outer, inner)).side
    assert (side == np.repeat([1, 0], [len(outer.faces), len(inner.faces)])).all()


def test_moebius_strip_is_a_sheet():
    strip = plate(12, 1, size=(2 * np.pi, 0.4), at=[0, -0.2, 0])
    t, w, _ = strip.nodes.T
    nodes = np.stack([(1 + w * np.cos(t / 2)) * np.cos(t), (1 + w * np.cos(t / 2)) * np.sin(t), w * np.sin(t / 2)])
    assert outer_skin(orient(glued(nodes.T[strip.faces]))).sheet.all()
