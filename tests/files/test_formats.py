import gzip

import numpy as np
import pytest
from files import writers
from files.solids import CUBE_FACES, CUBE_NODES, CUBE_QUADS, volume
from files.writers import ALL, TEXT

from qopt.errors import FileError, QoptError
from qopt.files.read import read_mesh


def is_unit_cube(mesh):
    shape = len(mesh.nodes), len(mesh.faces), mesh.areas.sum(), volume(mesh)
    return shape == pytest.approx((8, 12, 6, 1)) and (mesh.edges.valence == 2).all()


@pytest.mark.parametrize("name", ALL)
def test_every_format_under_any_name(name, read, capfd):
    for alias, data in [
        (name.upper(), ALL[name]),
        ("wrong.off", ALL[name]),
        (f"{name}.gz", gzip.compress(ALL[name])),
    ]:
        assert is_unit_cube(read(alias, data)[0])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", TEXT)
def test_text_as_editors_save_it(name, read):
    text = TEXT[name]
    for data in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode("utf-16"),
        text.rstrip(),
    ):
        assert is_unit_cube(read(name, data)[0])


@pytest.mark.parametrize(("name", "mark"), [("short.nas", "$"), ("cube.obj", "#"), ("v4.mphtxt", "#")])
def test_latin_1_comments(name, mark, read):
    assert is_unit_cube(read(name, f"{mark} Größe, \x85 été\n{TEXT[name]}".encode("latin-1"))[0])


@pytest.mark.parametrize("name", ALL)
def test_a_truncated_file_is_never_a_smaller_shape(name, read):
    data = ALL[name]
    line_ends = [i + 1 for i, byte in enumerate(data) if byte == 10][-12:]
    for length in {*range(0, len(data), len(data) // 15), *range(len(data) - 8, len(data)), *line_ends}:
        try:
            mesh, reading = read(name, data[:length])
        except FileError as error:
            assert name in str(error)
        else:
            assert is_unit_cube(mesh) or "truncated" in reading.warnings[0]


@pytest.mark.parametrize("name", ALL)
def test_damage_raises_nothing_but_our_errors(name, read):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(15):
        data = bytearray(ALL[name])
        for at in rng.integers(len(data), size=3):
            data[at] = rng.choice(list(b"-9 \n\xff\x7fe"))
        try:
            assert np.isfinite(read(name, bytes(data))[0].nodes).all()
        except QoptError:
            refused += 1
    assert refused or name == "binary.stl"


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.stl", "", "empty"),
        ("a.obj", "v nan 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "NaN"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "node 4"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 -5\n", "node -1"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nl 1 2\n", "no surface"),
        ("a.obj", "v 0 0 0\nsurf 0 1 0 1 1\n", "NURBS"),
        ("a.msh", "Dear colleague,\nthe mesh is attached.\n", "suffix says Gmsh"),
        ("a.stl", "version https://git-lfs.github.com/spec/v1\n", "LFS"),
        ("a.xyz", "1 2 3\n", "not known"),
        ("a.stl", ALL["binary.stl"][:-50], "12 triangles but has room for 11"),
        ("a.vtk", writers.vtk(CUBE_NODES, 41, [range(8)]), "type 41"),
        ("a.nas", writers.nastran([["CTRIAX6", 1, 1, 1, 2, 3]]), "CTRIAX6"),
        ("a.step", "ISO-10303-21;\nHEADER;\n", "truncated"),
    ],
)
def test_errors_name_file_and_cause(name, data, cause, read):
    with pytest.raises(FileError, match=f"{name}.*{cause}"):
        read(name, data)


def test_missing_file_and_directory(tmp_path):
    with pytest.raises(FileError, match="no such file"):
        read_mesh(tmp_path / "gone.stl")
    with pytest.raises(FileError, match="directory"):
        read_mesh(tmp_path)


def test_unused_points_are_dropped_even_if_not_finite(read):
    mesh, reading = read("a.obj", writers.obj([*CUBE_NODES, [1e9, 0, 0], [np.nan, 0, 0]], CUBE_QUADS))
    assert is_unit_cube(mesh)
    assert (reading.format, reading.cells, reading.warnings) == ("OBJ", {"quad": 6}, ())


def test_obj_syntax(read):
    text = "v 0 0 0 1\nv 2,5 0 0\nv 0 2 0 .5 .5 .5\nvn 0 0 1\n"
    text += "f -3//1 -2//1 \\\n -1//1 # one face\nv 9 9 9\nl 1 4\n"
    mesh, reading = read("a.obj", text)
    assert mesh.areas.tolist() == pytest.approx([2.5])
    assert "1 line cell" in reading.warnings[-1]


def test_stl_with_a_wrong_count(read):
    data = ALL["binary.stl"]
    mesh, reading = read("a.stl", data[:80] + bytes(4) + data[84:])
    assert is_unit_cube(mesh)
    assert "holds 12" in reading.warnings[0]


def test_nastran_systems_exponents_and_includes(read, tmp_path):
    (tmp_path / "nodes.inc").write_text(
        "GRID,1,7,2.,0.,0.\nGRID,2,7,2.,9.+1,0.\ngrid\t3\t\t1.D1\t0.\t5.\n"
        "+B      11.     0.      5.\n"
        "GRID    4               1.000+1 -20.0-1 5.0\n"
        f"{'CORD2C  7               10.     0.      5.      10.     0.      6.':72}+B\n"
    )
    mesh, _ = read("a.bdf", "BEGIN BULK\nCTRIA3,1,1,1,2,3\nCTRIA3,2,1,1,3,4\nINCLUDE 'nodes.inc'\nENDDATA\n")
    assert mesh.nodes == pytest.approx(np.array([[12, 0, 5], [10, 2, 5], [10, 0, 5], [10, -2, 5]]))
    with pytest.raises(FileError, match="includes itself"):
        read("a.bdf", "INCLUDE 'a.bdf'\n")


@pytest.mark.parametrize("style", ["short", "long", "free"])
def test_nastran_continuations(style, read):
    cards = [["CHEXA", 1, 1, *range(1, 9)], *writers.grids(CUBE_NODES)]
    assert is_unit_cube(read("a.nas", writers.nastran(cards, style))[0])


def test_vtk_polyhedron(read):
    stream = [7, *np.insert(CUBE_QUADS[1:], 0, 4, axis=1).ravel(), 3, *CUBE_FACES[0], 3, *CUBE_FACES[1]]
    assert is_unit_cube(read("a.vtk", writers.vtk(CUBE_NODES, 42, [stream]))[0])


def test_vtk_structured_grid_with_field_data(read):
    # Two unit cubes side by side. As VTK lists the points, x runs fastest.
    points = [(x, y, z) for z in range(2) for y in range(2) for x in range(3)]
    text = (
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_GRID\n"
        "FIELD FieldData 1\nauthor 1 1 string\nsome%20one\n"
        f"DIMENSIONS 3 2 2\nPOINTS 12 float\n{writers.table(points)}"
        f"POINT_DATA 12\nVECTORS field float\n{writers.table(points)}"
        "CELL_DATA 2\nFIELD FieldData 1\npart%20number 1 2 int\n7 9\n"
    )
    whole, second = read("a.vtk", text)[0], read("a.vtk", text, region="part number=9")[0]
    assert (whole.areas.sum(), volume(whole)) == pytest.approx((10, 2))
    assert is_unit_cube(second)
    assert second.nodes[:, 0].min() == 1


@pytest.mark.parametrize(
    "faces",
    [
        {"faces": [6, *np.insert(CUBE_QUADS, 0, 4, axis=1).ravel()], "faceoffsets": [31]},
        {
            "face_connectivity": CUBE_QUADS.ravel(),
            "face_offsets": range(4, 25, 4),
            "polyhedron_to_faces": range(6),
            "polyhedron_offsets": [6],
        },
    ],
)
def test_vtu_polyhedron_in_both_layouts(faces, read):
    def array(name, values, kind="Int64"):
        return f'<DataArray type="{kind}" Name="{name}" format="ascii">{" ".join(map(str, values))}</DataArray>'

    cells = {"connectivity": range(8), "offsets": [8], "types": [42], **faces}
    text = (
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid><Piece NumberOfPoints="8" NumberOfCells="1">'
        f"<Points>{array('Points', CUBE_NODES.ravel(), 'Float64')}</Points>"
        f"<Cells>{''.join(array(*item) for item in cells.items())}</Cells></Piece></UnstructuredGrid></VTKFile>"
    )
    assert is_unit_cube(read("a.vtu", text)[0])


@pytest.mark.parametrize("suffix", ["obj", "off", "ply"])
def test_a_face_that_is_not_convex_keeps_its_notch(suffix, read):
    corners = [(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0)]
    body = writers.table(corners) + "6 0 1 2 3 4 5\n"
    text = {
        "obj": writers.obj(corners, [range(6)]),
        "off": "OFF\n6 1 0\n" + body,
        "ply": "ply\nformat ascii 1.0\nelement vertex 6\nproperty float x\nproperty float y\nproperty float z\n"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n" + body,
    }
    assert read(f"a.{suffix}", text[suffix])[0].areas.sum() == pytest.approx(3)


def test_ply_triangle_strips(read):
    text = (
        "ply\nformat ascii 1.0\nelement vertex 8\nproperty float x\nproperty float y\nproperty float z\n"
        f"element tristrips 1\nproperty list int int vertex_indices\nend_header\n{writers.table(CUBE_NODES)}"
        "17 7 6 3 2 1 6 5 7 -1 5 7 4 3 0 1 4 5\n"
    )
    assert is_unit_cube(read("a.ply", text)[0])
