import io
import zipfile

import pytest
from files.solids import cube, volume

from qopt.errors import FileError

SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"


def box(number, size=(1, 2, 3), attributes=""):
    mesh = cube(size)
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in mesh.nodes)
    triangles = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in mesh.faces)
    return (
        f'<object id="{number}" {attributes}><mesh><vertices>{vertices}</vertices>'
        f"<triangles>{triangles}</triangles></mesh></object>"
    )


def model(objects, items="", attributes=""):
    return (
        f'<model {attributes} xmlns="{SCHEMAS}/core/2015/02" xmlns:p="{SCHEMAS}/production/2015/06">'
        f"<resources>{objects}</resources><build>{items}</build></model>"
    )


def package(root, **others):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/3dmodel.model", root)
        for name, text in others.items():
            archive.writestr(f"3D/Objects/{name}.model", text)
    return stream.getvalue()


ITEM = '<item objectid="1"/>'


@pytest.mark.parametrize(("stated", "unit"), [("", "mm"), ('unit="inch"', "in"), ('unit="micron"', "um")])
def test_the_unit_is_kept(stated, unit, read):
    mesh, reading = read("renamed.zip", package(model(box(1) + box(2, 9), ITEM, stated)))
    assert (reading.format, reading.unit, reading.warnings) == ("3MF", unit, ())
    assert volume(mesh) == pytest.approx(6)


def test_components_and_items_are_placed_in_turn(read):
    pair = '<component objectid="1"/><component objectid="1" transform="-1 0 0 0 1 0 0 0 1 5 0 0"/>'
    objects = box(1, attributes='name="post"') + f'<object id="2"><components>{pair}</components></object>'
    mesh, reading = read("a.3mf", package(model(objects, '<item objectid="2" transform="0 1 0 -1 0 0 0 0 2 10 0 0"/>')))
    assert (mesh.nodes.min(axis=0).tolist(), mesh.nodes.max(axis=0).tolist()) == ([8, 0, 0], [10, 5, 6])
    assert volume(mesh) == pytest.approx(24)
    assert (list(mesh.regions), reading.warnings) == (["post", "1", "2"], ())


def test_objects_in_other_files_are_not_mistaken_for_those_of_the_same_number(read):
    wrapper = '<object id="2"><components><component p:path="/3D/Objects/a.model" objectid="1"/></components></object>'
    items = '<item objectid="2"/><item objectid="1" p:path="/3D/Objects/b.model" transform="1 0 0 0 1 0 0 0 1 0 0 3"/>'
    data = package(model(box(1, 9) + wrapper, items), a=model(box(1)), b=model(box(1, 1)))
    mesh, reading = read("a.3mf", data)
    assert (volume(mesh), mesh.areas.sum()) == pytest.approx((7, 26))
    assert "United" in reading.warnings[0]


def test_volumes_for_the_printer_are_pointed_out(read):
    assert "modifiers" in read("a.3mf", package(model(box(1, attributes='type="other"'), ITEM)))[1].warnings[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (package(model(box(1))), "no object"),
        (package(model(box(1), ITEM + '<item objectid="7"/>')), "does not hold"),
        (package(model(box(1), ITEM + '<item objectid="1" p:path="/3D/Objects/lost.model"/>')), "does not hold"),
        (package(model(box(1).replace('v1="0"', 'v1="8"'), ITEM)), "vertex|not valid"),
        (package(model(box(1), ITEM, 'unit="cubit"')), "unit"),
        (package(model(box(1), ITEM)[:-9]), "not valid 3MF"),
        (package(model(box(1), ITEM))[:200], "truncated"),
    ],
    ids=range(7),
)
def test_errors_name_the_cause(data, cause, read, capfd):
    with pytest.raises(FileError, match=cause):
        read("a.3mf", data)
    assert capfd.readouterr() == ("", "")
