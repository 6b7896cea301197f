"""Legacy VTK, text or binary: polygonal data, and unstructured and structured grids."""

from urllib.parse import unquote

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats.vtk_cells import POLYDATA_TYPES, add_cells, unpack
from qopt.files.scan import Stream, may_be_cut

_TYPES = {
    name: code
    for code, names in {
        "i1": "char signed_char vtktypeint8",
        "u1": "unsigned_char vtktypeuint8",
        "i2": "short vtktypeint16",
        "u2": "unsigned_short vtktypeuint16",
        "i4": "int vtkidtype vtktypeint32",
        "u4": "unsigned_int vtktypeuint32",
        "i8": "long vtktypeint64",
        "u8": "unsigned_long vtktypeuint64",
        "f4": "float vtktypefloat32",
        "f8": "double vtktypefloat64",
    }.items()
    for name in names.split()
}
_POLYDATA = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLYDATA_TYPES, strict=True))
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}


def read(data: bytes) -> Content:
    stream = Stream(data)
    stream.line()
    while (line := stream.line().upper()) and not (line in ("ASCII", "BINARY") and _peek(stream) == "DATASET"):
        pass
    if not line:
        raise TruncatedError("within its header")
    stream.byte_order = ">" if line == "BINARY" else None
    dataset = stream.line().upper().split()[1]
    if dataset not in ("POLYDATA", "UNSTRUCTURED_GRID", "STRUCTURED_GRID"):
        raise ReadError(f"it holds a VTK {tidied(dataset)}, not a surface. Apply ParaView's Extract Surface")
    content = Content(f"VTK {dataset.lower().replace('_', ' ')}")

    points, types, lists = np.zeros((0, 3)), None, {}
    while (key := _peek(stream)) not in ("", "POINT_DATA", "CELL_DATA"):
        words = stream.line().split()
        if key == "POINTS":
            points = stream.take(3 * int(words[1]), _TYPES[words[2].lower()]).reshape(-1, 3)
        elif key == "CELLS" or key in _POLYDATA:
            lists[key] = _cell_list(stream, int(words[1]), int(words[2]))
        elif key == "CELL_TYPES":
            types = stream.take(int(words[1]), "i4")
        elif key == "DIMENSIONS":
            types, lists["CELLS"] = _structured([int(word) for word in words[1:4]])
        elif key == "FIELD":
            _field(stream, int(words[2]))
        elif key == "METADATA":
            _skip_metadata(stream)
        else:
            raise ReadError(f"it has {tidied(key, 30)!r} where a VTK keyword belongs; it may be truncated")
    if "CELLS" in lists:
        if types is None:
            raise TruncatedError("before its CELL_TYPES")
        nodes, sizes = lists["CELLS"]
    else:
        empty = np.zeros(0, dtype=int)
        parts = [lists.get(name, (empty, empty)) for name in _POLYDATA]
        nodes, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        types = np.repeat(POLYDATA_TYPES, [len(part[1]) for part in parts])
        content.sign_of_cut = None if key or stream.byte_order else may_be_cut(data, len(points))
    add_cells(content, types, nodes, sizes, _cell_arrays(stream))
    content.set_points(points)
    return content


def _peek(stream: Stream) -> str:
    """The first word of the next line, in capitals."""
    position = stream.position
    words = stream.line().upper().split()
    stream.position = position
    return words[0] if words else ""


def _cell_list(stream: Stream, count: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    if _peek(stream) != "OFFSETS":
        return unpack(stream.take(length, "i4"), count)
    offsets = stream.take(count, _TYPES[stream.line().split()[1].lower()])
    _skip_metadata_if_any(stream)
    return stream.take(length, _TYPES[stream.line().split()[1].lower()]), np.diff(offsets)


def _structured(dimensions: list[int]) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The cells of a grid as VTK pixels or voxels."""
    if np.prod(dimensions, dtype=float) > 1e8:
        raise ReadError("its grid has more than 100 million points. Export a coarser one")
    index = np.arange(np.prod(dimensions)).reshape(dimensions[::-1]).squeeze()
    cells = np.lib.stride_tricks.sliding_window_view(index, (2,) * index.ndim).reshape(-1, 2**index.ndim)
    code = {1: 3, 2: 8, 3: 11}[index.ndim]
    return np.full(len(cells), code), (cells.ravel(), np.full(len(cells), cells.shape[1]))


def _skip_metadata(stream: Stream) -> None:
    while stream.line(skip_blank=False):
        pass


def _skip_metadata_if_any(stream: Stream) -> None:
    if _peek(stream) == "METADATA":
        stream.line()
        _skip_metadata(stream)


def _field(stream: Stream, count: int) -> dict[str, np.ndarray]:
    arrays = {}
    for _ in range(count):
        name, *layout = stream.line().split()
        if name == "NULL_ARRAY":
            continue
        size, code = int(layout[0]) * int(layout[1]), layout[2].lower()
        if code in ("string", "utf8_string"):
            _skip_strings(stream, size)
        else:
            arrays[unquote(name)] = stream.take(size, _TYPES[code])
        _skip_metadata_if_any(stream)
    return arrays


def _skip_strings(stream: Stream, count: int) -> None:
    for _ in range(min(count, len(stream.data))):
        if not stream.byte_order:
            stream.line(skip_blank=False)
            continue
        # The top two bits of a binary string's length say how many bytes that length takes.
        width = (8, 4, 2, 1)[stream.data[stream.position] >> 6]
        length = int.from_bytes(stream.data[stream.position : stream.position + width]) % 2 ** (8 * width - 2)
        stream.position += width + length


def _cell_arrays(stream: Stream) -> dict[str, np.ndarray]:
    """The cell data, as far as it can be followed. The shape does not depend on it."""
    found: dict[str, dict[str, np.ndarray]] = {"CELL_DATA": {}, "POINT_DATA": {}}
    arrays, count = found["POINT_DATA"], 0
    try:
        while words := stream.line().split():
            key = words[0].upper()
            if key in found:
                arrays, count = found[key], int(words[1])
            elif key == "FIELD":
                arrays.update(_field(stream, int(words[2])))
            elif key == "SCALARS":
                if _peek(stream) == "LOOKUP_TABLE":
                    stream.line()
                arrays[unquote(words[1])] = stream.take(count * int([*words, "1"][3]), _TYPES[words[2].lower()])
            elif key == "TEXTURE_COORDINATES":
                stream.take(count * int(words[2]), _TYPES[words[3].lower()])
            elif key in ("COLOR_SCALARS", "LOOKUP_TABLE"):
                stream.take(
                    int(words[2]) * (4 if key == "LOOKUP_TABLE" else count),
                    "u1" if stream.byte_order else "f4",
                )
            else:
                stream.take(count * _COMPONENTS[key], _TYPES[words[2].lower()])
            _skip_metadata_if_any(stream)
    except (LookupError, ValueError):
        pass
    return found["CELL_DATA"]
