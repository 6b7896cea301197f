"""The unit cube, written in every format."""

import base64
import struct
import zlib

import numpy as np
from files.solids import CUBE_FACES, CUBE_NODES, CUBE_QUADS


def table(rows, prefix="", numbered=False):
    """One line for each row, after its number from 1 if asked, and a prefix."""
    rows = np.asarray(rows).tolist()
    return "".join(f"{f'{i} ' if numbered else ''}{prefix}{' '.join(map(str, row))}\n" for i, row in enumerate(rows, 1))


def msh2(nodes, cells, names=""):
    """`cells` holds (type, physical group, nodes counted from 0)."""
    rows = [f"{i} {code} 2 {group} 1 {table([np.add(cell, 1)])}" for i, (code, group, cell) in enumerate(cells, 1)]
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}$Nodes\n{len(nodes)}\n{table(nodes, numbered=True)}"
        f"$EndNodes\n$Elements\n{len(rows)}\n{''.join(rows)}$EndElements\n"
    )


def obj(nodes, faces):
    return table(nodes, "v ") + "".join(table([np.add(face, 1)], "f ") for face in faces)


def stl(nodes=CUBE_NODES, faces=CUBE_FACES, name="cube"):
    facets = [f"facet normal 0 0 0\n outer loop\n{table(nodes[f], '  vertex ')} endloop\nendfacet\n" for f in faces]
    return f"solid {name}\n{''.join(facets)}endsolid {name}\n"


def vtk(nodes, code, cells):
    return (
        f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(nodes)} double\n"
        f"{table(nodes)}"
        f"CELLS {len(cells)} {len(cells) + np.size(cells)}\n{table(cells, f'{len(cells[0])} ')}"
        f"CELL_TYPES {len(cells)}\n" + f"{code}\n" * len(cells)
    )


def nastran(cards, style="short"):
    lines = []
    for name, *fields in cards:
        width, count = (16, 4) if style == "long" else (8, 8)
        for i in range(0, len(fields), count):
            head = ("" if i else name) + ("*" if style == "long" else "+" if i else "")
            part = [str(field) for field in fields[i : i + count]]
            lines.append(
                ",".join([head, *part]) if style == "free" else head.ljust(8) + "".join(f.rjust(width) for f in part)
            )
    return "SOL 101\nCEND\nBEGIN BULK\n" + "\n".join(lines) + "\nENDDATA\n"


def grids(nodes):
    return [["GRID", i, "", *(f"{x:.5f}" for x in node)] for i, node in enumerate(nodes, 1)]


def unv(nodes, descriptor, cells, extra=""):
    points = "".join(
        f"{i} 1 1 11\n" + " ".join(f"{x:.16E}".replace("E", "D") for x in p) + "\n" for i, p in enumerate(nodes, 1)
    )
    rows = "".join(f"{i} {descriptor} 1 1 7 {len(c)}\n{table([np.add(c, 1)])}" for i, c in enumerate(cells, 1))
    beam = f"99 21 1 1 7 2\n0 1 1\n{table([np.add(cells[0][:2], 1)])}"
    return f"    -1\n  2411\n{points}    -1\n    -1\n  2412\n{beam}{rows}    -1\n{extra}"


def comsol(nodes, name, cells, version=4, selection=""):
    count = f"{len(nodes)} # vertices\n0 # lowest\n" if version < 8 else f"1\n4\n8\n12\n6\n1\n0\n0 1\n{len(nodes)}\n"
    parameters = f"3\n{len(cells)}\n" + "0 0 1 0 0 1\n" * len(cells) if version < 4 else ""
    tags = "2\n5 mesh1\n3 sel\n2\n3 obj\n3 obj" if selection else "1\n5 mesh1\n1\n3 obj"
    return (
        f"# Created by COMSOL\n0 1\n{tags}\n0 0 1\n4 Mesh # class\n{version}\n3 # sdim\n{count}{table(nodes)}"
        f"1 # types\n{len(name)} {name}\n{len(cells[0])}\n{len(cells)}\n{table(cells)}{parameters}"
        f"{len(cells)}\n{table(np.arange(len(cells))[:, None])}{selection}"
    )


def _ply(encoding, faces):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment cube\nelement vertex 8\nproperty float x\nproperty float y\n"
        f"property float z\nelement face {len(faces)}\nproperty list uchar int vertex_indices\n"
        "property uchar red\nend_header\n"
    )
    if encoding == "ascii":
        return header + table(CUBE_NODES) + "".join(table([[len(face), *face, 255]]) for face in faces)
    order = "<" if "little" in encoding else ">"
    rows = [struct.pack(f"{order}B{len(face)}iB", len(face), *face, 13) for face in faces]
    return header.encode() + CUBE_NODES.astype(f"{order}f4").tobytes() + b"".join(rows)


def _binary_msh(version):
    pack, numbers = struct.pack, np.arange(1, 9)
    if version == 2:
        nodes = b"8\n" + b"".join(pack("<i3d", i, *node) for i, node in zip(numbers, CUBE_NODES, strict=True))
        cells = b"6\n" + pack("<3i", 3, 6, 1) + b"".join(pack("<6i", 1, 1, *quad + 1) for quad in CUBE_QUADS)
    else:
        nodes = pack("<4Q3iQ8Q", 1, 8, 1, 8, 2, 1, 0, 8, *numbers) + CUBE_NODES.tobytes()
        cells = pack("<4Q3iQ9Q", 1, 1, 1, 1, 3, 1, 5, 1, 1, *numbers)
    head = b"$MeshFormat\n%s 1 8\n\1\0\0\0\n$EndMeshFormat\n" % (b"2.2" if version == 2 else b"4.1")
    return head + b"$Nodes\n" + nodes + b"\n$EndNodes\n$Elements\n" + cells + b"\n$EndElements\n"


def _xml(style, polydata=False):
    blob = b""

    def array(name, values, kind):
        nonlocal blob
        raw = np.asarray(values, kind.lower()).tobytes()
        start = f'<DataArray type="{kind}" Name="{name}" '
        if style == "ascii":
            return f'{start}format="ascii">{table([np.ravel(values)])}</DataArray>'
        if style == "zlib":
            packed = zlib.compress(raw)
            text = base64.b64encode(struct.pack("<4I", 1, len(raw), len(raw), len(packed))) + base64.b64encode(packed)
            return f'{start}format="binary">{text.decode()}</DataArray>'
        offset, blob = len(blob), blob + struct.pack("<I", len(raw)) + raw
        return f'{start}format="appended" offset="{offset}"/>'

    dataset, cells = ("PolyData", "Polys") if polydata else ("UnstructuredGrid", "Cells")
    compressor = ' compressor="vtkZLibDataCompressor"' * (style == "zlib")
    pieces = "".join(
        f'<Piece NumberOfPoints="8" NumberOf{cells}="3">'
        f"<Points>{array('p', CUBE_NODES, 'Float32')}</Points>\n"
        f"<{cells}>{array('connectivity', quads, 'Int64')}{array('offsets', [4, 8, 12], 'Int32')}"
        f"{array('types', [9] * 3, 'UInt8')}</{cells}>\n"
        f"<CellData>{array('part', [part] * 3, 'Int32')}</CellData></Piece>\n"
        for part, quads in enumerate(np.split(CUBE_QUADS, 2))
    )
    text = f'<?xml version="1.0"?>\n<VTKFile type="{dataset}"{compressor}><{dataset}>{pieces}</{dataset}>'
    appended = b'<AppendedData encoding="raw">_' + blob + b"\n</AppendedData>" if blob else b""
    return text.encode() + appended + b"</VTKFile>\n" if blob else text + "</VTKFile>\n"


_MIXED = [*CUBE_QUADS[1:].tolist(), *CUBE_FACES[:2].tolist()]
_CARDS = [["CQUAD4", i, 1 + i // 4, *quad + 1] for i, quad in enumerate(CUBE_QUADS, 1)] + grids(CUBE_NODES)
_POLYDATA = "# vtk DataFile Version {}\ncube\n{}\nDATASET POLYDATA\nPOINTS 8 float\n"

TEXT = {
    "v2.msh": msh2(CUBE_NODES, [(3, 1, quad) for quad in CUBE_QUADS]),
    "v41.msh": (
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n2 5 "the wall"\n$EndPhysicalNames\n'
        "$Entities\n0 0 1 0\n1 0 0 0 1 1 1 1 5 0\n$EndEntities\n"
        f"$Nodes\n1 8 11 18\n2 1 0 8\n{table(np.arange(11, 19)[:, None])}{table(CUBE_NODES)}$EndNodes\n"
        f"$Elements\n1 6 1 6\n2 1 3 6\n{table(CUBE_QUADS + 11, numbered=True)}$EndElements\n"
    ),
    "gid.msh": (
        f'MESH "skin" dimension 3 ElemType Quadrilateral Nnode 4\n'
        f"Coordinates\n{table(CUBE_NODES, numbered=True)}"
        f"End Coordinates\n\nElements\n{table(CUBE_QUADS + 1, numbered=True)}End Elements\n"
    ),
    "text.stl": stl(),
    "cube.obj": "# Faces: 7\n" + obj(CUBE_NODES, _MIXED),
    "cube.off": f"OFF\n# a cube\n8 6 12\n{table(CUBE_NODES)}{table(CUBE_QUADS, '4 ')}",
    "text.ply": _ply("ascii", _MIXED),
    "short.nas": nastran(_CARDS),
    "long.bdf": nastran(_CARDS, "long"),
    "free.bdf": nastran(_CARDS, "free"),
    "grid.vtk": vtk(CUBE_NODES, 12, [range(8)]),
    "poly.vtk": _POLYDATA.format("2.0", "ASCII") + f"{table(CUBE_NODES)}POLYGONS 6 30\n{table(CUBE_QUADS, '4 ')}",
    "strips.vtk": _POLYDATA.format("5.1", "ASCII")
    + f"{table(CUBE_NODES)}METADATA\nINFORMATION 0\n\nTRIANGLE_STRIPS 2 14\nOFFSETS vtktypeint64\n0 14\n"
    "CONNECTIVITY vtktypeint64\n7 6 3 2 1 6 5 7 4 3 0 1 4 5\n",
    "text.vtu": _xml("ascii"),
    "zlib.vtp": _xml("zlib", polydata=True),
    "cube.unv": unv(CUBE_NODES, 94, CUBE_QUADS),
    **{f"v{v}.mphtxt": comsol(CUBE_NODES, "quad", CUBE_QUADS[:, [0, 1, 3, 2]], v) for v in (2, 4, 8)},
}
BINARY = {
    "binary.stl": b"solid but binary".ljust(80)
    + struct.pack("<I", 12)
    + b"".join(struct.pack("<12fH", 0, 0, 0, *CUBE_NODES[face].ravel(), 0) for face in CUBE_FACES),
    "little.ply": _ply("binary_little_endian", CUBE_FACES),
    "big.ply": _ply("binary_big_endian", _MIXED),
    "binary2.msh": _binary_msh(2),
    "binary4.msh": _binary_msh(4),
    "binary.vtk": _POLYDATA.format("3.0", "BINARY").encode()
    + CUBE_NODES.astype(">f4").tobytes()
    + b"\nPOLYGONS 6 30\n"
    + np.insert(CUBE_QUADS, 0, 4, axis=1).astype(">i4").tobytes(),
    "raw.vtu": _xml("raw"),
}
ALL = {name: text.encode() for name, text in TEXT.items()} | BINARY
