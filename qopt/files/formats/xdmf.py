"""XDMF 2 and 3 with unstructured grids. Integer cell attributes give regions 'name=value'."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from qopt.files.content import Content, ReadError, tidied
from qopt.files.formats import vtk_cells
from qopt.files.scan import decode, floats, normalised, whole

_TYPES = [
    ("polyvertex", 1, 2, None),
    ("polyline", 2, 4, None),
    ("polygon", 3, vtk_cells.POLYGON, None),
    ("triangle", 4, 5, 3),
    ("quadrilateral", 5, 9, 4),
    ("tetrahedron", 6, 10, 4),
    ("pyramid", 7, 14, 5),
    ("wedge", 8, 13, 6),
    ("hexahedron", 9, 12, 8),
    ("edge_3", 34, 21, 3),
    ("quadrilateral_9 quad_9", 35, 28, 9),
    ("triangle_6 tri_6", 36, 22, 6),
    ("quadrilateral_8 quad_8", 37, 23, 8),
    ("tetrahedron_10 tet_10", 38, 24, 10),
    ("pyramid_13", 39, 27, 13),
    ("wedge_15", 40, 26, 15),
    ("hexahedron_20 hex_20", 48, 25, 20),
]
"""Names, the code in a mixed topology, the VTK type with the same numbering, and the number of nodes."""
_BY_NAME = {name: (vtk, size) for names, _, vtk, size in _TYPES for name in names.split()}
_BY_CODE = {code: (vtk, size) for _, code, vtk, size in _TYPES}
_MOST_VALUES = 500_000_000


def _unsupported(what: str) -> ReadError:
    return ReadError(f"it holds XDMF {tidied(what, 60)}, which qopt does not read. Save it from ParaView as VTU")


def read(data: bytes, path: Path) -> Content:
    try:
        root = ElementTree.fromstring(decode(normalised(data)).lstrip())
    except ElementTree.ParseError as error:
        line = error.position[0]
        raise ReadError(f"its XML breaks off in line {line}, so it is damaged or truncated. Export it again") from None
    content, arrays = Content("XDMF"), _Arrays(root, path.parent)
    points = [np.zeros((0, 3))]
    for grid in _grids(root, content):
        own = _points(grid, arrays)
        types, nodes, sizes = _cells(grid, arrays)
        if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(own):
            raise ReadError("a cell uses a node that its grid does not define. Export it again")
        vtk_cells.add_cells(content, types, nodes, sizes, _attributes(grid, arrays), sum(map(len, points)))
        points.append(own)
    content.set_points(np.concatenate(points))
    return content


def _grids(root: Element, content: Content) -> list[Element]:
    """The grids that have cells of their own, and of a time series only the first step."""
    found, waiting = [], root.findall("Domain/Grid")[::-1]
    while waiting:
        grid = waiting.pop()
        children = grid.findall("Grid")
        if grid.get("GridType", "").lower() == "subset":
            raise _unsupported("subsets of grids")
        if grid.get("CollectionType", "").lower() == "temporal" and len(grid.findall("Grid/Topology")) > 1:
            content.warnings.append(f"Took the first of the file's {len(children)} time steps.")
            children = children[:1]
        waiting.extend(children[::-1])
        if not children and grid.find("Topology") is not None:
            found.append(grid)
    if not found:
        raise ReadError("it holds no XDMF grid with a topology. Save it from ParaView as VTU")
    return found


class _Arrays:
    """Reads the values of data items, from the XML itself or from HDF5 or binary files beside it."""

    def __init__(self, root: Element, folder: Path) -> None:
        self.root, self.folder = root, folder

    def of(self, item: Element | None) -> np.ndarray:
        """The values of an item in one row."""
        if item is not None and "Reference" in item.attrib:
            target = item.text if item.get("Reference") == "XML" else item.get("Reference")
            try:
                item = self.root.find("./" + (target or "").strip().removeprefix("/Xdmf/"))
            except SyntaxError:
                item = None
        if item is None or "Reference" in item.attrib:
            raise _unsupported("references or includes in place of data")
        kind = item.get("ItemType", item.get("Type", "Uniform"))
        if kind.lower() != "uniform":
            raise _unsupported(f"data items of the type {kind}")
        form, text = item.get("Format", "XML").lower(), (item.text or "").strip()
        count = math.prod(int(word) for word in item.get("Dimensions", "").split())
        if form == "xml":
            values = floats(text.split())
            values = whole(values) if _dtype(item).kind in "iu" else values
        elif form == "hdf":
            values = self._from_hdf5(text)
        elif form == "binary" and item.get("Compression", "Raw").lower() == "raw":
            data = self._file(text).read_bytes()
            values = np.frombuffer(data, _dtype(item), count, int(item.get("Seek", 0)))
        else:
            raise _unsupported(f"data in the format {form}")
        if values.size != count:
            raise ReadError("an array does not have the size that its XML announces. Export it again")
        return values.ravel().astype(np.int64 if values.dtype.kind in "iu" else float)

    def _file(self, name: str) -> Path:
        """Writers record the path that they were given, which is stale once the files have moved."""
        name = name.strip().replace("\\", "/")
        for file in (self.folder / name, self.folder / Path(name).name):
            if file.is_file():
                return file
        raise ReadError(f"its data are in {tidied(name)!r}, which is missing. Put that file beside it")

    def _from_hdf5(self, text: str) -> np.ndarray:
        import h5py

        name, _, key = text.rpartition(":")
        try:
            with h5py.File(self._file(name), "r") as file:
                if file[key].size > _MOST_VALUES:
                    raise _unsupported("arrays of several gigabytes")
                return np.asarray(file[key][()])
        except (OSError, KeyError, AttributeError, RuntimeError):
            raise ReadError(f"{tidied(name)!r} is damaged or lacks {tidied(key)!r}. Export both files again") from None


def _dtype(item: Element) -> np.dtype:
    name = item.get("NumberType", item.get("DataType", "Float")).lower()
    letter = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(name, "i")
    size = 1 if name.endswith("char") else int(item.get("Precision", 4))
    order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
    return np.dtype(f"{order}{letter}{size}")


def _points(grid: Element, arrays: _Arrays) -> np.ndarray:
    geometry = grid.find("Geometry")
    if geometry is None:
        raise _unsupported("grids that take their points from elsewhere")
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if any(float(word) for word in geometry.get("Origin", "").split()):
        raise _unsupported("points with an origin")
    if layout in ("XYZ", "XY"):
        points = arrays.of(geometry.find("DataItem")).reshape(-1, len(layout))
    elif layout in ("X_Y_Z", "X_Y"):
        points = np.column_stack([arrays.of(item) for item in geometry.findall("DataItem")])
    else:
        raise _unsupported(f"structured grids ({layout})")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _cells(grid: Element, arrays: _Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The VTK type of each cell, the nodes of one cell after another, and their numbers."""
    topology = grid.findall("Topology")[0]
    name = topology.get("TopologyType", topology.get("Type", ""))
    if name.lower() != "mixed" and name.lower() not in _BY_NAME:
        raise _unsupported(f"cells of the type {name}")
    if "Order" in topology.attrib:
        raise _unsupported("cells with a node order of their own")
    values, first = whole(arrays.of(topology.find("DataItem"))), int(topology.get("BaseOffset", 0))
    if name.lower() == "mixed":
        types, nodes, sizes = _mixed(values.tolist())
        return types, nodes - first, sizes
    vtk, size = _BY_NAME[name.lower()]
    size = size or int(topology.get("NodesPerElement", 1 if name.lower() == "polyvertex" else 2))
    count = len(values.reshape(-1, size))
    return np.full(count, vtk), values - first, np.full(count, size)


def _mixed(values: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell starts with its code, and then with its number of nodes unless the code fixes that."""
    types, nodes, sizes, at = [], [], [], 0
    while at < len(values):
        if values[at] not in _BY_CODE:
            raise _unsupported(f"cells with the code {values[at]}")
        vtk, fixed = _BY_CODE[values[at]]
        size, at = (fixed, at + 1) if fixed else (max(values[at + 1], 0), at + 2)
        types.append(vtk)
        sizes.append(size)
        nodes += values[at : at + size]
        at += size
    return np.array(types, int), np.array(nodes, int), np.array(sizes, int)


def _attributes(grid: Element, arrays: _Arrays) -> dict[str, np.ndarray]:
    """The cell attributes that are whole numbers."""
    found = {}
    for attribute in grid.findall("Attribute"):
        item = attribute.find("DataItem")
        if attribute.get("Center", "").lower() == "cell" and item is not None and _dtype(item).kind in "iu":
            found[attribute.get("Name", "").rpartition(":")[2]] = arrays.of(item)
    return found
