"""Abaqus, Medit, Netgen, SU2 and XDMF, and Gmsh meshes that were partitioned."""

import gzip

import meshio
import numpy as np
import pytest
from files import solver_writers as write
from files import writers
from files.solids import CUBE_NODES, CUBE_QUADS, volume
from files.solver_writers import ALL, TEXT, commas
from files.writers import table

from qopt.errors import FileError
from qopt.files.read import read_mesh


def is_unit_cube(mesh):
    return (mesh.areas.sum(), volume(mesh)) == pytest.approx((6, 1)) and (mesh.edges.valence == 2).all()


def box_of(mesh):
    return np.array([mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)])


@pytest.mark.parametrize("name", ALL)
def test_every_format_plain_and_packed(name, read):
    assert is_unit_cube(read(name.upper(), ALL[name])[0])
    assert is_unit_cube(read(f"{name}.gz", gzip.compress(ALL[name]))[0])


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_text_as_editors_save_it(name, encoding, read):
    text = TEXT[name].replace("remark", "Größe").replace("\n", "\r\n")
    assert is_unit_cube(read(name, text.encode(encoding))[0])


@pytest.mark.parametrize("suffix", ["inp", "mesh", "meshb", "vol", "xdmf"])
def test_files_that_meshio_writes(tmp_path, suffix):
    halves = CUBE_QUADS[0, [[0, 1, 2], [0, 2, 3]]]
    meshio.Mesh(CUBE_NODES, [("quad", CUBE_QUADS[1:]), ("triangle", halves)]).write(tmp_path / f"cube.{suffix}")
    assert is_unit_cube(read_mesh(tmp_path / f"cube.{suffix}")[0])


@pytest.mark.parametrize(
    ("name", "regions"),
    [
        ("assembly.inp", {"one", "wall"}),
        ("cube.mesh", {"ref=7"}),
        ("cube.vol", {"the wall", "index=1"}),
        ("cube.su2", {"lid", "tag=0", "tag=1"}),
    ],
)
def test_regions(name, regions, read):
    assert set(read(name, ALL[name])[0].regions) == regions


TETRA = np.vstack([np.zeros(3), np.eye(3)])


def with_middles(corners, edges):
    return np.vstack([corners, *(corners[list(map(int, edge))].mean(axis=0) for edge in edges.split())])


def test_second_order_cells_keep_their_own_numbering(read):
    usual, netgens = with_middles(TETRA, "01 12 20 03 13 23"), with_middles(TETRA, "01 02 03 12 13 23")
    for name, text in {
        "a.inp": f"*NODE\n{commas(usual)}*ELEMENT, type=C3D10\n1, 1, 2, 3, 4, 5,\n6, 7, 8, 9, 10\n",
        "a.mesh": write.medit(usual, "TetrahedraP2", [range(10)]),
        "a.vol": write.netgen(netgens, volume=[range(10)]),
        "a.su2": write.su2(usual, 24, [range(10)]),
        "a.xdmf": write.xdmf(write.xdmf_grid(usual, 'Type="Tet_10"', range(10))),
    }.items():
        assert read(name, text)[0].areas.sum() == pytest.approx(1.5 + 3**0.5 / 2), name
    triangle, quad = with_middles(TETRA[:3], "12 20 01"), with_middles(CUBE_NODES[:4], "01 23 03 12")
    assert read("b.vol", write.netgen(triangle, [range(6)]))[0].areas.sum() == pytest.approx(0.5)
    assert read("c.vol", write.netgen(quad, [range(8)]))[0].areas.sum() == pytest.approx(1)


def plate(x, y, name=None):
    corners = [[0, 0], [x, 0], [x, y], [0, y]]
    text = f"*Node\n{commas(corners)}*Element, type=S4R\n1, 1, 2, 3, 4\n*Elset, elset=metal\n1,\n"
    return text if name is None else f"*Part, name={name}\n{text}*End Part\n"


def assembly(*instances, more=""):
    bodies = "".join(f"*Instance, name=i{n},\n part={text}\n*End Instance\n" for n, text in enumerate(instances))
    return f"*Assembly, name=all\n{bodies}{more}*End Assembly\n"


def test_abaqus_parts_number_their_own_nodes(read):
    sets = "*Elset, elset=Feed, instance=i1, generate\n1, 999999999999, 1\n*Elset, elset=both\ni0.1, I1.metal\n"
    text = plate(10, 5, "board") + plate(2, 1, '"a, patch"') + plate(9, 9, "spare")
    mesh, reading = read("a.inp", text + assembly("BOARD", '"a, patch"\n20., 0., 0.', more=sets))
    areas = {name: mesh.areas[mask].sum() for name, mask in mesh.regions.items()}
    expected = {"i0": 50, "i1": 2, "metal": 52, "both": 52, "Feed": 2, "i0.metal": 50}
    assert {name: areas[name] for name in expected} == pytest.approx(expected)
    assert box_of(mesh)[1].tolist() == [22, 5, 0] and "'spare'" in reading.warnings[0]


def test_an_instance_is_translated_and_then_rotated(read):
    position = "\n10., 0., 0.\n1., 0., 0., 1., 0., 3., 90."
    dependent = plate(4, 1, "arm") + assembly(f"arm{position}")
    independent = "*Part, name=arm\n*End Part\n" + assembly(f"arm{position}\n{plate(4, 1)}")
    for text in (dependent, independent):
        np.testing.assert_allclose(box_of(read("a.inp", text)[0]), [[0, 9, 0], [1, 13, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("*System\n1, 2, 3\n" + plate(4, 1), [[1, 2, 3], [5, 3, 3]]),
        ("*System\n1, 0, 0, 1, 5, 9\n" + plate(4, 1), [[0, 0, 0], [1, 4, 0]]),
        ("*System\n0, 0, 0, 0, 0, 2\n0, 3, 1\n" + plate(4, 1), [[0, 0, 0], [0, 1, 4]]),
        ("*System\n1, 2, 3\n*System\n" + plate(4, 1), [[0, 0, 0], [4, 1, 0]]),
        ("*Node, system=C\n1,2,0\n2,2,90\n3,2,90,5\n*Element,type=S3\n1,1,2,3\n", [[0, 0, 0], [2, 2, 5]]),
    ],
)
def test_abaqus_coordinate_systems(text, box, read):
    np.testing.assert_allclose(box_of(read("a.inp", text)[0]), box, atol=1e-12)


def test_abaqus_includes_and_comments(read, tmp_path):
    (tmp_path / "nodes.txt").write_text(commas(CUBE_NODES))
    (tmp_path / "faces.inp").write_text(commas(CUBE_QUADS + 1).replace("\n", "\n** next\n\n"))
    text = "*NODE, INPUT=nodes.txt\n*Element, type=S4\n*Include, input=C:\\work\\faces.inp\n*Node Output\nU\n"
    assert is_unit_cube(read("a.inp", text)[0])


def test_only_the_first_time_step_is_read(read):
    steps = [write.xdmf_grid(size * CUBE_NODES, 'Type="Hexahedron"', range(8)) for size in (1, 2)]
    mesh, reading = read("a.xdmf", write.xdmf(*steps, kind="Temporal"))
    assert is_unit_cube(mesh) and "2 time steps" in reading.warnings[0]


REFUSED = {
    "spherical.inp": (plate(1, 1).replace("*Node", "*Node, system=S"), "SYSTEM=S"),
    "generated.inp": (plate(1, 1) + "*Ngen\n1, 2\n", "NGEN"),
    "section.inp": (plate(1, 1).replace("S4R", "CAX4"), "axisymmetric"),
    "user.inp": (plate(1, 1).replace("S4R", "U1"), "type U1"),
    "short.inp": (plate(1, 1).replace("S4R", "S8R"), "does not have 8 nodes"),
    "loose.inp": (plate(1, 1, "a") + plate(2, 2, "b"), "no assembly"),
    "stranger.inp": (plate(1, 1, "a") + assembly("b"), "not in the file"),
    "self.inp": ("*Include, input=self.inp\n", "includes itself"),
    "lonely.inp": ("*Include, input=gone.inp\n", "'gone.inp', which is missing"),
    "cubic.mesh": (write.medit(CUBE_NODES, "TrianglesP3", [range(10)]), "TrianglesP3"),
    "mfem.mesh": ("MFEM mesh v1.0\n", "MFEM"),
    "prism.vol": (write.netgen(CUBE_NODES, volume=[range(15)]), "15 nodes"),
    "zones.su2": ("NZONE= 2\n" + 2 * TEXT["cube.su2"], "zones"),
    "surface.su2": ("NDIME= 3\nNELEM= 0\nNPOIN= 0\n", "no points"),
    "slab.xdmf": (TEXT["cube.xdmf"].replace("<DataItem", '<DataItem ItemType="HyperSlab"'), "HyperSlab"),
    "heavy.xdmf": (TEXT["cube.xdmf"].replace('"8 3">', '"8 3" Format="HDF">gone.h5:/'), "'gone.h5', which is missing"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_not_read_is_refused_by_name(name, read):
    text, cause = REFUSED[name]
    with pytest.raises(FileError, match=cause):
        read(name, text)


def partitioned(volumes):
    """Two tetrahedra in two partitions, and the triangle between them."""
    entities = "2\n0\n0 0 1 2\n7 3 1 2 1 2 0 0 0 1 1 1 0 0\n" + "".join(
        f"{entity} 3 1 1 {entity - 1} 0 0 0 1 1 1 0 0\n" for entity in (2, 3)
    )
    cells = "".join(f"3 {entity} 4 1\n{entity} 1 2 3 {entity + 2}\n" for entity in volumes)
    return (
        f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PartitionedEntities\n{entities}$EndPartitionedEntities\n"
        f"$Nodes\n1 5 1 5\n3 2 0 5\n1 2 3 4 5\n{table([*TETRA, [0, 0, -1]])}$EndNodes\n"
        f"$Elements\n{1 + len(volumes)} 3 1 3\n2 7 2 1\n1 1 2 3\n{cells}$EndElements\n"
    )


def test_partitions_gain_no_walls(read):
    names = '$PhysicalNames\n1\n2 9 "_part{1,2}_physical{0}_dim{2}"\n$EndPhysicalNames\n'
    version_2 = writers.msh2([*TETRA, [0, 0, -1]], [(2, 9, [0, 1, 2]), (4, 1, range(4)), (4, 2, [0, 1, 2, 4])], names)
    for text in (partitioned([2, 3]), version_2):
        mesh, _ = read("a.msh", text)
        assert len(mesh.faces) == 6 and (mesh.edges.valence == 2).all()
    with pytest.raises(FileError, match="one of 2 partitions"):
        read("a.msh", partitioned([2]))
