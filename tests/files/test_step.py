"""STEP and IGES as the default install reads them."""

import importlib.util

import numpy as np
import pytest
from files.solids import cube, soup, volume
from files.step_writer import Step, iges_plate

from qopt.errors import FileError, InputError
from qopt.files.formats import cad, cad_facets
from qopt.files.formats.cad_scene import Part
from qopt.files.formats.cad_solids import solids_of
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.common import edge_lengths
from qopt.messages import progress


@pytest.fixture(autouse=True)
def without_gmsh(monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "gmsh" else find(name, *rest))


def brick():
    step = Step()
    step.part("brick", step.box([1, 2, 3]))
    return step.text()


@pytest.mark.parametrize("unit", ["mm", "m", "in"])
def test_a_ball_is_in_its_own_unit_and_states_its_deviation(unit, read, capfd):
    step = Step(unit)
    step.part("ball", step.ball(2))
    mesh, reading = read("ball.stp", step.text())
    assert (reading.format, reading.unit, reading.warnings) == ("STEP", unit, ())
    assert (mesh.edges.valence == 2).all()
    assert np.linalg.norm(mesh.nodes, axis=1) == pytest.approx(2, rel=1e-6)
    assert reading.deviation == pytest.approx((32 * np.pi / 3 - volume(mesh)) / (16 * np.pi), rel=0.05)
    assert 2e-5 < reading.deviation / (4 * 3**0.5) < 1.5e-4
    assert capfd.readouterr() == ("", "")


def test_the_rim_of_a_flat_sheet_is_followed(read):
    step = Step()
    step.part("disc", step.disc(1), kind="MANIFOLD_SURFACE_SHAPE_REPRESENTATION")
    mesh, reading = read("disc.step", step.text())
    assert 0 < (np.pi - mesh.areas.sum()) / (2 * np.pi) < 1.5 * reading.deviation < 5e-4


@pytest.mark.parametrize("unit", ["mm", "m", "in"])
def test_iges_is_in_its_own_unit(unit, read):
    mesh, reading = read("plate.igs", iges_plate(unit))
    assert (reading.format, reading.unit, mesh.areas.sum()) == ("IGES", unit, pytest.approx(6))


def test_parts_are_placed_named_and_united(read):
    step = Step()
    board, chip = step.part("board", step.box([40, 20, 1])), step.part("chip", step.box([4, 2, 3]))
    turned = step.frame([30, 5, 1], x=[0.6, 0.8, 0])
    step.assembly("product", (board, step.frame()), (chip, step.frame([5, 5, 1])), (chip, turned))
    mesh, reading = read("product.step", step.text())
    assert volume(mesh) == pytest.approx(800 + 2 * 24)
    assert {name: mesh.areas[mask].sum() for name, mask in mesh.regions.items()} == pytest.approx(
        {"board": 1704, "chip": 88, "1": 1704, "2": 44, "3": 44}
    )
    assert (reading.warnings, reading.deviation) == (("United 3 solids that overlap or touch.",), 0)
    assert find_intersections(mesh) == []
    alone, _ = read("product.step", step.text(), region="3")
    assert alone.nodes.mean(axis=0) == pytest.approx([30.4, 7.2, 2.5])


def test_the_solids_of_one_part_keep_their_names(read):
    step = Step()
    lid, case = step.box([2, 2, 1], [0, 0, 3], "lid"), step.box([2, 2, 3], name=r"Geh\X2\00E4\X0\use")
    step.part("housing", case, lid)
    mesh, _ = read("housing.step", step.text())
    assert [mesh.areas[mesh.regions[name]].sum() for name in ("Gehäuse", "lid")] == pytest.approx([28, 12])


@pytest.mark.parametrize(("widest", "patches"), [(2.0, 1), (1.0, 0)])
def test_a_face_that_was_left_out_is_patched_if_it_is_small(widest, patches):
    box = soup(cube().select(np.arange(10)))
    solids = solids_of(Part("", box.nodes, 0 * box.nodes, box.faces, np.arange(10) // 2), widest)
    assert (solids.patches, len(solids.mesh.faces)) == (patches, 10 + 2 * patches)
    assert not patches or volume(solids.mesh) == pytest.approx(1)


@pytest.mark.parametrize("script", ["while True: pass", "raise SystemExit('no')", "import os; os._exit(9)"])
def test_a_mesher_that_hangs_or_fails_gives_way(script, read, monkeypatch, tmp_path):
    (tmp_path / "mesher.py").write_text(script)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name)
    monkeypatch.setattr(cad, "_GMSH_SCRIPT", tmp_path / "mesher.py")
    monkeypatch.setitem(cad._GMSH_SECONDS, "auto", 0.2)
    tasks = []
    with progress.listening(lambda task, _: tasks.append(task)):
        assert volume(read("brick.step", brick())[0]) == pytest.approx(6)
    assert list(dict.fromkeys(tasks)) == ["Meshing with Gmsh", "Meshing with OpenCASCADE", "Repairing"]


def test_the_last_route_has_a_deadline_too(read, monkeypatch, tmp_path):
    (tmp_path / "mesher.py").write_text("while True: pass")
    monkeypatch.setattr(cad_facets, "_SCRIPT", tmp_path / "mesher.py")
    monkeypatch.setattr(cad_facets, "_SECONDS", 0.2)
    with pytest.raises(FileError, match=r"did not mesh it within .* export a mesh"):
        read("brick.step", brick())


def test_errors_name_the_cause(read):
    with pytest.raises(FileError, match="no surfaces"):
        read("a.step", Step().text())
    with pytest.raises(FileError, match="truncated"):
        read("a.step", brick()[:-200])
    with pytest.raises(FileError, match=r"\.\[cad\]"):
        read("a.step", brick(), mesher="gmsh")
    with pytest.raises(InputError, match="mesher"):
        read("a.step", brick(), mesher="netgen")


@pytest.mark.parametrize(("width", "shared"), [(0.6, 1.2), (1.0, 2.0), (1.4, 2.0)])
def test_a_port_sheet_shares_its_edges_with_the_rods_that_it_joins(width, shared, read):
    step = Step()
    rods = step.part("rods", step.box([1, 1, 20], [0, 0, 1]), step.box([1, 1, 20], [0, 0, -21]))
    sheet = step.wall([width, 1, 2], [0.5 - width / 2, 0.3, -1])
    port = step.part("port", sheet, kind="MANIFOLD_SURFACE_SHAPE_REPRESENTATION")
    step.assembly("dipole", (rods, step.frame()), (port, step.frame()))
    mesh, reading = read("dipole.step", step.text())
    assert (reading.warnings, find_intersections(mesh)) == ((), [])
    assert edge_lengths(mesh)[mesh.edges.valence == 3].sum() == pytest.approx(shared)
    assert mesh.areas[mesh.regions["port"]].sum() == pytest.approx(2 * width)
