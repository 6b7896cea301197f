"""Named solids that touch, and lie in each other."""

import pickle

import numpy as np
import pytest
from files.solids import cube, moved, plate, together, volume
from files.step_writer import Step
from files.test_3mf import mesh_object, model, package

import qopt
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair import repair
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.surface import mesh_of, origin_of

BOARD, BATTERY = ([6, 6, 1], [2, 2, 3]), ([2, 3, 2], [3, 3, 4])


def hollow(size=10, wall=1):
    return together(cube(size), cube(size - 2 * wall, wall).flipped(np.ones(12, dtype=bool)))


def stl(parts):
    def facet(corners):
        vertices = "".join(f"vertex {x:.7g} {y:.7g} {z:.7g}\n" for x, y, z in corners)
        return f"facet normal 0 0 0\nouter loop\n{vertices}endloop\nendfacet\n"

    return "".join(f"solid {name}\n{''.join(map(facet, m.nodes[m.faces]))}endsolid\n" for name, m in parts.items())


def obj(parts):
    lines = []
    for name, mesh in parts.items():
        lines += [f"o {name}", *(f"v {x} {y} {z}" for x, y, z in mesh.nodes)]
        lines += [f"f {a} {b} {c}" for a, b, c in mesh.faces - len(mesh.nodes)]
    return "\n".join(lines) + "\n"


def threemf(parts):
    objects = [mesh_object(i, mesh, f'name="{name}"') for i, (name, mesh) in enumerate(parts.items(), 1)]
    return package(model("".join(objects), "".join(f'<item objectid="{i + 1}"/>' for i in range(len(parts)))))


SCENES = {
    "floating": {"housing": hollow(), "board": cube(*BOARD), "battery": cube(*BATTERY)},
    "on the floor": {"housing": hollow(), "board": cube([6, 6, 1], [2, 2, 1]), "battery": cube(2, [3, 3, 2])},
    "stacked": {"housing": hollow(), "board": cube(2, 3), "battery": cube(2, [3, 3, 5])},
    "potted": {"housing": cube(10), "board": cube(*BOARD), "battery": cube(*BATTERY)},
    "with a lid": {"housing": cube([10, 10, 8]), "lid": cube([10, 10, 2], [0, 0, 8]), "board": cube(*BOARD)}
    | {"battery": cube(*BATTERY)},
}


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("write", [stl, obj, threemf])
@pytest.mark.parametrize("scene", SCENES)
def test_every_named_solid_is_kept_whole(scene, write, is_turned, read):
    parts = SCENES[scene]
    if is_turned:
        parts = {name: moved(mesh, np.random.default_rng(1)) for name, mesh in parts.items()}
    mesh, reading = read("product", write(parts))
    assert set(parts) <= set(mesh.regions)
    assert volume(mesh.select(outer_skin(mesh).side != 0)) == pytest.approx(1000, rel=1e-4)
    for name, part in parts.items():
        solid = reading.solids[name]
        assert (solid.edges.valence == 2).all()
        assert (volume(solid), solid.areas.sum()) == pytest.approx((volume(part), part.areas.sum()), rel=1e-5)


def test_a_loaded_surface_holds_its_solids_and_no_sheets(tmp_path):
    (tmp_path / "a.stl").write_text(stl(SCENES["floating"] | {"foil": plate(at=[2, 2, 8])}))
    surface = pickle.loads(pickle.dumps(qopt.load(tmp_path / "a.stl")))
    assert list(origin_of(surface).solids) == ["battery", "board", "housing"]
    assert "foil" in mesh_of(surface).regions
    assert list(origin_of(qopt.load(tmp_path / "a.stl", region=["board", "foil"])).solids) == ["board"]


def test_a_solid_has_no_partitions_and_faces_away_from_its_material(read):
    left = cube(2)
    right = Mesh(left.nodes * [-1, 1, 1], left.faces[:, ::-1])
    parts = {"pair": together(left, right), "shell": together(cube(4, 5), cube(2, 6))}
    solids = read("a.stl", stl(parts))[1].solids
    assert (volume(solids["pair"]), solids["pair"].areas.sum()) == pytest.approx((16, 40))
    assert volume(solids["shell"]) == pytest.approx(56)


def test_a_solid_that_is_sunk_in_another_is_kept_or_named(read):
    """Under a cap the pin is a nested part. Flush with the block, either may give the face that they share."""
    parts = {"block": cube(4), "pin": cube(2, [1, 1, 2]), "cap": cube([4, 4, 1], [0, 0, 4])}
    assert "pin" in read("a.obj", obj(parts))[0].regions
    mesh, reading = read("a.obj", obj({"block": cube(4), "pin": cube(2, [1, 1, 2])}))
    assert ("pin" in mesh.regions) != ("No face of 'pin'" in reading.warnings[-1])
    assert volume(reading.solids["pin"]) == pytest.approx(8)


@pytest.mark.parametrize("mesher", ["auto", "facets"])
@pytest.mark.parametrize("is_assembly", [False, True])
def test_step_solids_are_whole_though_they_overlap(is_assembly, mesher, read):
    step, boxes = Step(), {"resin": (10, 0), "board": BOARD, "battery": ([2, 3, 2], [3, 3, 3.5])}
    if is_assembly:
        step.assembly("product", *((step.part(name, step.box(*box)), step.frame()) for name, box in boxes.items()))
    else:
        step.part("product", *(step.box(*box, name=name) for name, box in boxes.items()))
    solids = read("a.step", step.text(), mesher=mesher)[1].solids
    assert [volume(solids[name]) for name in boxes] == pytest.approx([1000, 36, 12])


@pytest.mark.parametrize(("bodies", "expected"), [(2, []), (1, ["fin or loose sheet"])])
def test_a_sheet_between_two_bodies_is_neither_a_hole_nor_stray(bodies, expected):
    rods = together(cube([1, 1, 20], [0, 0, 1]), cube([1, 1, 20], [0, 0, -20]))
    port = np.array([[12, 14, 2], [12, 2, 0]])
    notes = repair(Mesh(rods.nodes, np.vstack([rods.faces[: 12 * bodies], port])))[1]
    assert len(notes) == len(expected)
    assert all(words in note for words, note in zip(expected, notes, strict=True))
