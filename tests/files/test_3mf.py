import io
import zipfile

import numpy as np
import pytest
from files.solids import cube, together, volume

from qopt.errors import FileError

SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"


def box(number, size=(1, 2, 3), attributes=""):
    return mesh_object(number, cube(size), attributes)


def mesh_object(number, mesh, attributes=""):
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


def package(root, files=None, **others):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("3D/3dmodel.model", root)
        for name, text in (files or {}).items():
            archive.writestr(name, text)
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


def shift(x=0, y=0, z=0):
    return f'transform="1 0 0 0 1 0 0 0 1 {x} {y} {z}"'


def group(number, *components, attributes=""):
    inner = "".join(f"<component {component}/>" for component in components)
    return f'<object id="{number}" {attributes}><components>{inner}</components></object>'


@pytest.mark.parametrize("seed", range(4))
def test_every_use_of_nested_components_is_placed(seed, read):
    nx, ny, nz = np.random.default_rng(seed).integers(2, 5, 3)
    row = group(2, *(f'objectid="1" {shift(x=2 * i)}' for i in range(nx)), attributes='name="row"')
    layer = group(3, *(f'objectid="2" {shift(y=2 * i)}' for i in range(ny)))
    items = "".join(f'<item objectid="3" partnumber="same" {shift(z=2 * i)}/>' for i in range(nz))
    mesh, _ = read("a.3mf", package(model(box(1, 1) + row + layer, items)))
    assert volume(mesh) == pytest.approx(nx * ny * nz)
    assert mesh.nodes.max(axis=0).tolist() == [2 * nx - 1, 2 * ny - 1, 2 * nz - 1]
    assert mesh.regions["row"].all()


def test_the_main_model_is_the_one_that_the_package_names(read):
    link = f'<Relationship Target="/parts/My%20Case.model" Type="{SCHEMAS}/2013/01/3dmodel"/>'
    text = model(box(1), ITEM).replace("<", "<c:").replace("<c:/", "</c:").replace("xmlns=", "xmlns:c=")
    files = {"_rels/.rels": f"<Relationships>{link}</Relationships>", "Parts/my case.model": text.encode("utf-16")}
    assert volume(read("a.3mf", package(model(box(1, 9), ITEM), files))[0]) == pytest.approx(6)


def test_another_model_file_keeps_its_unit_and_not_its_build(read):
    root = model("", f'<item objectid="1" p:path="/3D/Objects/a.model" {shift(x=5)}/>')
    mesh, reading = read("a.3mf", package(root, a=model(box(1) + box(2, 9), '<item objectid="2"/>', 'unit="inch"')))
    assert mesh.nodes.max(axis=0) == pytest.approx([30.4, 50.8, 76.2])
    assert "converted" in reading.warnings[0]


CURA = '<metadatagroup><metadata name="cura:anti_overhang_mesh">True</metadata></metadatagroup><mesh>'


@pytest.mark.parametrize(
    ("other", "flag", "words"),
    [
        (box(2, 9), 'printable="0"', "not printable"),
        (box(2, 9), 'printable="false"', "not printable"),
        (box(2, 9, 'type="support"'), "", "supports"),
        (box(2, 9, 'type="other"'), "", "supports"),
        (box(2, 9).replace("<mesh>", CURA), "", "blockers"),
    ],
    ids=range(5),
)
def test_what_is_not_printed_is_left_out(other, flag, words, read):
    mesh, reading = read("a.3mf", package(model(box(1) + other, f'{ITEM}<item objectid="2" {flag}/>')))
    assert volume(mesh) == pytest.approx(6)
    assert words in reading.warnings[0]


def prusa(kinds, *meshes):
    """One object whose volumes are ranges of triangles, and an object apart where the second volume lies."""
    volumes = "".join(
        f'<volume firstid="{12 * i}" lastid="{12 * i + 11}"><metadata type="volume" key="name" value="v{i}"/>'
        f'<metadata type="volume" key="volume_type" value="{kind}"/></volume>'
        for i, kind in enumerate(kinds)
    )
    files = {"Metadata/Slic3r_PE_model.config": f'<config><object id="1">{volumes}</object></config>'}
    objects = mesh_object(1, together(*meshes)) + mesh_object(2, cube(0.5, 4.25))
    return package(model(objects, ITEM + '<item objectid="2"/>'), files)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("NegativeVolume", 63.125),
        ("ParameterModifier", 64.125),
        ("SupportBlocker", 64.125),
        ("SupportEnforcer", 64.125),
    ],
)
def test_the_volumes_of_prusaslicer(kind, expected, read):
    mesh, reading = read("a.3mf", prusa(["ModelPart", kind], cube(4), cube(2, 3)))
    assert volume(mesh) == pytest.approx(expected)
    assert list(mesh.regions) == ["v0", "1", "2"]
    assert len(reading.warnings) == 1


@pytest.mark.parametrize(("at", "expected"), [(1, 56), (2, 56), (3, 63), (9, 64)])
def test_a_negative_volume_may_be_enclosed_flush_or_apart(at, expected, read):
    reading = read("a.3mf", prusa(["ModelPart", "NegativeVolume"], cube(4), cube(2, at)))[1]
    assert volume(reading.solids["v0"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "expected"), [("negative_part", 56), ("modifier_part", 64), ("support_blocker", 64), ("normal_part", 120)]
)
def test_the_volumes_of_bambu_studio_and_orca_may_share_a_mesh(kind, expected, read):
    use = 'objectid="1" p:path="/3D/Objects/a.model"'
    items = '<item objectid="2"/><item objectid="2" transform="-1 0 0 0 1 0 0 0 1 -1 0 0"/>'
    parts = f'<part id="1" subtype="normal_part"/><part id="1" subtype="{kind}"/>'
    plates = "<plate><model_instance/></plate>" * 2
    config = f'<config><object id="2"><metadata key="name" value="case"/>{parts}</object>{plates}</config>'
    root = model(group(2, use, f"{use} {shift(2, 2, 2)}"), items)
    mesh, reading = read("a.3mf", package(root, {"Metadata/model_settings.config": config}, a=model(box(1, 4))))
    assert volume(mesh) == pytest.approx(2 * expected)
    assert mesh.regions["case"].all()
    assert any("2 print plates" in text for text in reading.warnings)


DOUBLINGS = "".join(group(i + 1, f'objectid="{i}"', f'objectid="{i}"') for i in range(1, 40))
BEAMS = '<b:beamlattice xmlns:b="beams"><b:beams><b:beam v1="0" v2="1"/></b:beams></b:beamlattice></mesh>'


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
        (package(model(box(1), '<item objectid="1" printable="0"/>')), "not printable"),
        (package(model(box(1, attributes='type="support"'), ITEM)), "only supports"),
        (package(model(group(1, 'objectid="1"'), ITEM)), "component of itself"),
        (package(model(box(1) + DOUBLINGS, '<item objectid="40"/>')), "the limit is"),
        (package(model(box(1) + box(1), ITEM)), "defined twice"),
        (package(model(box(1), '<item objectid="1" transform="1 0 0"/>')), "instead of 12"),
        (package(model(box(1).replace("</mesh>", BEAMS), ITEM)), "beam lattice"),
        (package(model(box(1), ITEM, 'xmlns:q="urn:new" requiredextensions="p q"')), "extension urn:new"),
        (prusa(["ModelPart", "NegativeVolume"], cube(4)), "triangles that their object"),
        (prusa(["ModelPart", "NegativeVolume"], together(cube(4).select(range(11)), cube(2, 3), cube())), "closed"),
    ],
    ids=range(17),
)
def test_errors_name_the_cause(data, cause, read, capfd):
    with pytest.raises(FileError, match=cause):
        read("a.3mf", data)
    assert capfd.readouterr() == ("", "")
