import subprocess
import sys

import numpy as np
import pytest
from files.solids import volume

from qopt.files.formats import cad
from qopt.files.read import read_mesh
from qopt.geometry.repair import find_intersections
from qopt.geometry.repair.skin import outer_skin

DRAW = """
import gmsh
gmsh.initialize()
occ = gmsh.model.occ
def save(name):
    occ.synchronize()
    gmsh.write(name)
    gmsh.clear()
occ.addSphere(0, 0, 0, 2)
save("ball.step")
occ.addCone(0, 0, 0, 0, 0, 3, 1, 0)
save("cone.iges")
occ.addBox(0, 0, 0, 1, 1, 1)
occ.addBox(1, 0.2, 0.2, 1, 0.5, 0.5)
save("pair.step")
"""


@pytest.fixture(scope="module")
def drawings(tmp_path_factory):
    if subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True).returncode:
        pytest.skip("Gmsh cannot be imported")
    folder = tmp_path_factory.mktemp("cad")
    subprocess.run([sys.executable, "-c", DRAW], cwd=folder, capture_output=True, check=True)
    return folder


@pytest.mark.parametrize(("prefix", "unit"), [(".MILLI.", "mm"), ("$", "m")])
def test_step_is_curved_and_in_its_own_unit(prefix, unit, drawings, read, capfd):
    mesh, reading = read("ball.STP", (drawings / "ball.step").read_text().replace(".MILLI.", prefix))
    assert (mesh.degree, reading.unit) == (2, unit)
    assert 100 < len(mesh.faces) < 1500
    assert volume(mesh) == pytest.approx(32 * np.pi / 3, rel=3e-4)
    assert capfd.readouterr() == ("", "")


def test_loose_iges_faces_form_a_body(drawings):
    mesh, _ = read_mesh(drawings / "cone.iges")
    assert outer_skin(mesh).closed
    assert volume(mesh) == pytest.approx(np.pi, rel=1e-3)
    assert find_intersections(mesh) == []


def test_touching_solids_share_their_mesh(drawings):
    mesh, _ = read_mesh(drawings / "pair.step")
    assert mesh.areas[outer_skin(mesh).side != 0].sum() == pytest.approx(8)
    assert [mesh.areas[mask].sum() for mask in mesh.regions.values()] == pytest.approx([6, 2.5])
    assert find_intersections(mesh) == []


def test_iges_without_gmsh_is_a_body_too(drawings):
    mesh, reading = read_mesh(drawings / "cone.iges", mesher="facets")
    assert (mesh.degree, outer_skin(mesh).closed, reading.unit) == (1, True, "mm")
    assert volume(mesh) == pytest.approx(np.pi, rel=3e-3)


def test_only_simple_models_go_to_gmsh_unless_it_is_asked_for(drawings, monkeypatch):
    monkeypatch.setattr(cad, "_SIMPLE", 11)
    assert [read_mesh(drawings / "pair.step", mesher=mesher)[0].degree for mesher in ("auto", "gmsh")] == [1, 2]


def test_a_faulty_mesh_of_gmsh_is_replaced(drawings, monkeypatch):
    monkeypatch.setattr("qopt.files.read.find_intersections", lambda mesh: ["Two parts pass through each other."])
    mesh, _ = read_mesh(drawings / "pair.step")
    assert (mesh.degree, mesh.areas.sum()) == (1, pytest.approx(8))
