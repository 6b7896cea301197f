"""Files that are not read, each with what to export in its place."""

import re
from pathlib import PurePath

from qopt.files.content import ReadError

FORMATS = "STEP, IGES, STL, 3MF, DXF, OBJ, PLY, OFF, Gmsh, NASTRAN, VTK, VTU, VTP, UNV, COMSOL mphtxt or GiD"

_BOARD = "Export Gerber and Excellon drill files from the layout program, and give their folder or zip"
_WHOLE_BOARD = "Give the folder or the zip that holds all of the board's Gerber and drill files"
_SOLID = "Export it as STEP, or as STL or 3MF"
_GERBER = f"a Gerber file, which describes one layer only. {_WHOLE_BOARD}"
_DRILL = f"an Excellon drill file, which lists holes only. {_WHOLE_BOARD}"
_ODB = f"an ODB++ board. {_BOARD}"
_IPC = f"an IPC-2581 board. {_BOARD}"
_KICAD = "a KiCad file. Of those, only the board is read: give the .kicad_pcb file of its project"
_DWG = "an AutoCAD DWG drawing. Save a flat outline as DXF, or export solids as STEP"
_PARASOLID = f"a Parasolid model. {_SOLID}"
_ACIS = f"an ACIS model. {_SOLID}"
_FREECAD = f"a FreeCAD document. {_SOLID}"

_SIGNATURES = {
    rb"version https://git-lfs": "a Git LFS pointer, not the mesh itself. Fetch it with 'git lfs pull'",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not a mesh. Download the raw file",
    rb"\x89HDF": f"an HDF5 file. Export it as {FORMATS}",
    rb"\s*\(\d+ [\"(\d]": f"an Ansys Fluent mesh. Export it as {FORMATS}",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a picture or a document, not a mesh",
    rb"\s*\((kicad_\w+|footprint|module)\s": _KICAD,
    rb"(?s)\s*(G04|[%G*][^\n]*\*).*?%FS[LTD]?[AI]\w*\*": _GERBER,
    rb"(\s*[;%][^\n]*\n)*+\s*M48\s": _DRILL,
    rb"\s*(<[?!][^>]*>\s*)*<IPC-2581": _IPC,
    rb"\s*(<[?!][^>]*>\s*)*<eagle": f"an Eagle file. {_BOARD}",
    rb"AC10\d\d(\0|\Z)": _DWG,
    rb"\*\*ABCDEFGHIJKLMNOPQRSTUVWXYZ": _PARASOLID,
    rb"(ACIS|ASM) BinaryFile": _ACIS,
}
_SUFFIXES = {
    ".gbr .ger .pho .gtl .gbl .gko .gm1 .gts .gbs .gto .gbo .gtp .gbp .gbrjob": _GERBER,
    ".drl .xln .exc": _DRILL,
    ".odb": _ODB,
    ".cvg": _IPC,
    ".kicad_pcb .kicad_mod .kicad_pro .kicad_sch": _KICAD,
    ".pcbdoc .brd": f"a board in its layout program's own format. {_BOARD}",
    ".dwg": _DWG,
    ".x_t .x_b .xmt_txt .xmt_bin": _PARASOLID,
    ".sat .sab": _ACIS,
    ".fcstd": _FREECAD,
    ".sldprt .sldasm": f"a SolidWorks model. {_SOLID}",
    ".f3d .f3z": f"a Fusion archive. {_SOLID}",
    ".ipt .iam": f"an Inventor model. {_SOLID}",
    ".catpart .catproduct": f"a CATIA model. {_SOLID}",
    ".prt .asm .par .psm .jt .3dm .skp .blend .scad .brep": f"a model in a CAD program's own format. {_SOLID}",
    ".cst .aedt .aedtz .hfss .cfx .mph": f"a simulator's project. {_SOLID}",
}
_MEMBERS = {
    rb"Document\.xml": _FREECAD,
    rb"matrix/matrix|steps/[^/\0]+/layers/": _ODB,
    rb"(?i)\.(gbr|gtl|gbl|gko)": "an archive of Gerber files that cannot be read. Unpack it, and give the folder",
}


def refuse_by_content(head: bytes) -> None:
    """Raise if the file starts like one of these formats."""
    for signature, what in _SIGNATURES.items():
        if re.match(signature, head):
            raise ReadError(f"it is {what}")


def refuse_by_name(name: str) -> None:
    """Raise if a file that no reader knows has the suffix of one of these formats."""
    for suffixes, what in _SUFFIXES.items():
        if PurePath(name).suffix in suffixes.split():
            raise ReadError(f"it is {what}")


def refuse_archive(data: bytes) -> None:
    """Raise if the file is a ZIP or tar archive, both of which hold the names of their members as plain text."""
    if data.startswith(b"PK\x03\x04") or data[257:262] == b"ustar":
        names = data[:1_000_000] + data[-100_000:]
        known = (what for member, what in _MEMBERS.items() if re.search(member, names))
        raise ReadError("it is " + next(known, f"a ZIP or tar archive. Unpack it, or export as {FORMATS}"))
