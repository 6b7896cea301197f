import pytest

from qopt.errors import FileError
from qopt.files import limits

ZIP = b"PK\x03\x04" + bytes(26)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("top.txt", "G04 copper*\n%FSLAX46Y46*%\n%MOMM*%\nM02*\n", "Gerber.*folder"),
        ("top.GTL", "D10*\nX0Y0D02*\n", "Gerber.*folder"),
        ("all.zip", ZIP + b"board-F_Cu.gbr", "Gerber.*folder"),
        ("holes.txt", ";made by hand\nM48\nMETRIC\n", "Excellon.*folder"),
        ("job.zip", ZIP + b"job/matrix/matrix", "ODB.*Gerber"),
        ("board.xml", '<?xml version="1.0"?>\n<IPC-2581 revision="C">', "IPC-2581.*Gerber"),
        ("board.bak", "(kicad_pcb (version 20240108)", "KiCad.*kicad_pcb"),
        ("a.SLDPRT", bytes(range(200)), "SolidWorks.*STEP"),
        ("a.f3d", ZIP, "Fusion.*STEP"),
        ("a.FCStd1", ZIP + b"Document.xml", "FreeCAD.*STEP"),
        ("a.dxf", b"AC1032" + bytes(99), "DWG.*DXF"),
        ("a.x_t", "**ABCDEFGHIJKLMNOPQRSTUVWXYZabc", "Parasolid.*STEP"),
        ("a.sat", "700 0 1 0\n", "ACIS.*STEP"),
        ("a.zip", ZIP + b"a.stl", "archive. Unpack"),
    ],
    ids=range(14),
)
def test_other_formats_say_what_to_export(name, data, words, read):
    with pytest.raises(FileError, match=words):
        read(name, data)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.stl", bytes(80) + (3).to_bytes(4, "little") + bytes(150)),
        ("a.stl", "solid a\nfacet normal\n" + "endfacet\n" * 3),
        ("a.obj", "v 0 0 0\n" + "f never parsed\n" * 3),
        ("a.ply", "ply\nformat ascii 1.0\nelement face 3\n"),
        ("a.off", "OFF\n5 1 0\n0 0 0\n1 0 0\n2 1 0\n1 2 0\n0 1 0\n5 0 1 2 3 4\n"),
    ],
    ids=range(5),
)
def test_too_many_triangles(name, data, read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TRIANGLES", 2)
    with pytest.raises(FileError, match=r"3 triangles, and the limit is 2. Export it with a coarser"):
        read(name, data)


def test_too_many_bytes(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_BYTES", 10)
    with pytest.raises(FileError, match="more than the limit"):
        read("a.stl", "x" * 11)
