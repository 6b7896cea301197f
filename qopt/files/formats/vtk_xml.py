"""VTK's XML files with unstructured grids (.vtu) or polygonal data (.vtp), in any of their encodings."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats.vtk_cells import POLYDATA_TYPES, POLYHEDRON, add_cells
from qopt.files.scan import decode, floats, whole

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(data: bytes) -> Content:
    arrays = _Arrays(data)
    dataset = arrays.root.get("type", "")
    if dataset not in ("UnstructuredGrid", "PolyData"):
        raise ReadError(f"it holds a VTK {tidied(dataset)}. Save it as one .vtu or .vtp file")
    content = Content("VTU" if dataset == "UnstructuredGrid" else "VTP")
    points = [np.zeros((0, 3))]
    for piece in arrays.root.iter("Piece"):
        if not int(piece.attrib["NumberOfPoints"]):
            continue
        if dataset == "PolyData":
            parts = [_lists(arrays.named(piece, name)) for name in ("Verts", "Lines", "Polys", "Strips")]
            nodes, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
            types = np.repeat(POLYDATA_TYPES, [len(part[1]) for part in parts])
        else:
            cells = arrays.named(piece, "Cells")
            nodes, sizes = _lists(cells)
            types = whole(cells["types"])
            if (types == POLYHEDRON).any():
                nodes, sizes = _with_polyhedra(cells, nodes, sizes)
        if len(types) != sum(
            int(piece.get(f"NumberOf{name}", 0)) for name in ("Cells", "Verts", "Lines", "Polys", "Strips")
        ):
            raise ReadError("it does not hold as many cells as it announces. Export it again")
        tags = arrays.named(piece, "CellData", only="Int")
        add_cells(content, types, nodes, sizes, tags, sum(map(len, points)))
        values = arrays.values(piece.findall("Points/DataArray")[0])
        points.append(values.reshape(int(piece.attrib["NumberOfPoints"]), 3))
    content.set_points(np.concatenate(points))
    return content


def _lists(
    arrays: dict[str, np.ndarray], nodes: str = "connectivity", ends: str = "offsets"
) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and sizes from the arrays of one list of cells, which may be absent."""
    empty = np.zeros(0, dtype=int)
    return whole(arrays.get(nodes, empty)), np.diff(whole(arrays.get(ends, empty)), prepend=0)


def _with_polyhedra(
    cells: dict[str, np.ndarray], nodes: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cell list with each polyhedron's nodes replaced by its faces, as in a legacy file."""
    rows = np.split(nodes, np.cumsum(sizes)[:-1])
    chosen = np.flatnonzero(cells["types"] == POLYHEDRON)
    if "faces" in cells:
        streams = np.split(cells["faces"], cells["faceoffsets"][chosen])
    else:
        corners, counts = _lists(cells, "face_connectivity", "face_offsets")
        faces = [np.append(len(face), face) for face in np.split(corners, np.cumsum(counts))]
        owned = np.split(cells["polyhedron_to_faces"], cells["polyhedron_offsets"][chosen])
        streams = [np.concatenate([[len(own)], *(faces[i] for i in own)]) for own in owned]
    for i, stream in zip(chosen, streams, strict=False):
        rows[i] = stream
    return np.concatenate(rows), np.array([len(row) for row in rows])


class _Arrays:
    """The XML tree, and the data of its arrays."""

    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-2000:]:
            raise TruncatedError("without </VTKFile>")
        self._appended, self._raw = b"", False
        # Raw appended data is not XML, so it is cut out before parsing.
        if match := re.search(rb"(<AppendedData[^>]*>)\s*_", data):
            self._appended, self._raw = data[match.end() : data.rfind(b"</AppendedData")], b"raw" in match[1]
            data = data[: match.start()] + b"</VTKFile>"
        try:
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decode(data)))
        except ElementTree.ParseError as error:
            raise ReadError(f"its XML is malformed ({error}). Export it again") from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._dtype(self.root.get("header_type", "UInt32"))
        self._offsets = sorted(
            {int(array.get("offset", 0)) for array in self.root.iter() if array.get("format") == "appended"}
        )

    def named(self, piece: Element, section: str, only: str = "") -> dict[str, np.ndarray]:
        """The arrays of a section whose type name holds `only`."""
        arrays = piece.findall(f"{section}/DataArray")
        return {array.get("Name", ""): self.values(array) for array in arrays if only in array.attrib["type"]}

    def values(self, array: Element) -> np.ndarray:
        dtype, style = self._dtype(array.attrib["type"]), array.get("format", "ascii")
        text = "".join([array.text or "", *(child.tail or "" for child in array)])
        if style == "ascii":
            values = floats(text.split())
        elif style == "binary":
            values = np.frombuffer(self._payload(_from_base64(text.encode())), dtype)
        else:
            start = int(array.attrib["offset"])
            stored = self._appended[start : next((at for at in self._offsets if at > start), None)]
            values = np.frombuffer(self._payload(stored if self._raw else _from_base64(stored)), dtype)
        return values.astype(float) if dtype.kind == "f" else whole(values)

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder("<" if self._order == "<" else ">")

    def _payload(self, block: bytes) -> bytes:
        """The bytes of an array, from behind the header that gives their size or their compressed pieces."""
        if not block:
            return block
        width, compressor = self._header.itemsize, self.root.get("compressor")
        count = int(np.frombuffer(block, self._header, 1)[0])
        if not compressor:
            return block[width : width + count]
        if compressor not in _DECOMPRESSORS:
            raise ReadError(f"it is packed with {tidied(compressor)}. Save it with zlib or without compression")
        ends = (3 + count) * width + np.cumsum([0, *np.frombuffer(block, self._header, 3 + count)[3:].tolist()])
        try:
            return b"".join(_DECOMPRESSORS[compressor](block[ends[i] : ends[i + 1]]) for i in range(count))
        except (zlib.error, lzma.LZMAError):
            raise ReadError("its compressed data is damaged. Export or copy it again") from None


def _from_base64(text: bytes) -> bytes:
    """Header and data may be encoded separately, with padding between them."""
    return b"".join(base64.b64decode(part) for part in re.findall(rb"[^=]+=*", b"".join(text.split())))
