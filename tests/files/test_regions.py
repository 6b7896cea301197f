import itertools

import numpy as np
import pytest
from files import writers
from files.solids import CUBE_FACES, CUBE_NODES, CUBE_QUADS, glued, volume
from files.writers import TEXT

from qopt.errors import InputError

GROUP = "    -1\n  2467\n1 0 0 0 0 0 0 3\nlid\n8 2 0 0 7 1 0 0\n8 3 0 0\n    -1\n"
SELECTION = "0 0 1\n9 Selection\n0\n7 the lid\n5 mesh1\n2\n2\n1\n2\n"


@pytest.mark.parametrize(
    ("name", "text", "region", "area"),
    [
        ("a.msh", TEXT["v41.msh"], "the wall", 6),
        ("a.msh", TEXT["v41.msh"], "5", 6),
        ("a.msh", TEXT["gid.msh"], "skin", 6),
        ("a.nas", "$ANSA_NAME_COMMENT;2;PSHELL;cap;\n" + TEXT["short.nas"], "cap", 3),
        ("a.vtu", TEXT["text.vtu"], "part=1", 3),
        (
            "a.vtk",
            TEXT["poly.vtk"] + "CELL_DATA 6\nSCALARS id int\nLOOKUP_TABLE default\n1 1 2 2 2 2\n",
            "id=1",
            2,
        ),
        (
            "a.stl",
            writers.stl(faces=CUBE_FACES[:2], name="floor") + writers.stl(faces=CUBE_FACES[2:]),
            "floor",
            1,
        ),
        ("a.obj", TEXT["cube.obj"].replace("f 1 4 3", "g floor low\nf 1 4 3"), "low", 1),
        ("a.unv", writers.unv(CUBE_NODES, 94, CUBE_QUADS, GROUP), "lid", 2),
        ("a.mphtxt", TEXT["v4.mphtxt"], "6", 1),
        (
            "a.mphtxt",
            writers.comsol(CUBE_NODES, "quad", CUBE_QUADS[:, [0, 1, 3, 2]], 4, SELECTION),
            "the lid",
            2,
        ),
    ],
)
def test_tags_become_regions(name, text, region, area, read):
    whole, _ = read(name, text)
    assert whole.areas[whole.regions[region]].sum() == pytest.approx(area)
    assert read(name, text, region=region)[0].areas.sum() == pytest.approx(area)


def test_several_regions_and_unknown_ones(read):
    text = TEXT["v4.mphtxt"]
    for region in (["1", "4"], "1,4"):
        assert list(read("a.mphtxt", text, region=region)[0].regions) == ["1", "4"]
    with pytest.raises(InputError, match=r"no region 'lid'.*'1', '2'"):
        read("a.mphtxt", text, region="lid")
    with pytest.raises(InputError, match="no tagged parts"):
        read("a.off", TEXT["cube.off"], region="lid")


def test_an_antenna_in_an_air_box(read):
    offsets = np.array(list(itertools.product(range(3), repeat=3)))
    grid = glued(CUBE_NODES + offsets[:, None])
    cells = [(5, 2 if i == 13 else 1, cell) for i, cell in enumerate(grid.faces)]
    cells.append((3, 1, grid.faces[0, :4]))
    text = writers.msh2(grid.nodes, cells, '$PhysicalNames\n2\n3 1 "air"\n3 2 "antenna"\n$EndPhysicalNames\n')
    mesh, reading = read("a.msh", text)
    assert volume(mesh) == pytest.approx(27)
    assert "encloses 'antenna'" in reading.warnings[0]
    assert volume(read("a.msh", text, region="Antenna")[0]) == pytest.approx(1)
    assert read("a.msh", text, region="surface:1")[0].areas.sum() == pytest.approx(1)
    with pytest.raises(InputError, match="surface:1 or volume:1"):
        read("a.msh", text, region="1")


def test_a_cell_in_two_groups_is_no_duplicate(read):
    cells = [(3, 1, quad) for quad in CUBE_QUADS] + [(3, 2, CUBE_QUADS[0])]
    mesh, reading = read("a.msh", writers.msh2(CUBE_NODES, cells))
    assert (reading.cells, reading.warnings) == ({"quad": 6}, ())
    assert [mask.sum() for mask in mesh.regions.values()] == [12, 2]


def test_names_lose_their_control_characters(read):
    mesh, _ = read("a.stl", writers.stl(name="\x1b[31mGehäuse\x07\u202e"))
    assert list(mesh.regions) == ["[31mGehäuse"]
