"""Stanford PLY, text or binary in either byte order."""

from dataclasses import dataclass, field

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.scan import Numbers, Stream, may_be_cut, whole

_TYPES = {
    name: code
    for code, names in {
        "i1": "char int8",
        "u1": "uchar uint8",
        "i2": "short int16",
        "u2": "ushort uint16",
        "i4": "int int32",
        "u4": "uint uint32",
        "i8": "int64",
        "u8": "uint64",
        "f4": "float float32",
        "f8": "double float64",
    }.items()
    for name in names.split()
}
_BYTE_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_Column = tuple[np.ndarray, np.ndarray]
"""The values of a property, and how many of them belong to each row."""


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str | None, str]] = field(default_factory=list)
    """Name, type of the length if it is a list, and type of the values."""


def read(data: bytes) -> Content:
    stream, elements = Stream(data), []
    while (words := stream.line().split()) != ["end_header"]:
        if not words:
            raise TruncatedError("within its header")
        if words[0] == "format":
            stream.byte_order = _BYTE_ORDERS[words[1]]
        elif words[0] == "element":
            elements.append(_Element(words[1], int(words[2])))
        elif words[0] == "property":
            elements[-1].properties.append(
                (words[-1], _TYPES[words[2]] if words[1] == "list" else None, _TYPES[words[-2]])
            )
    content = Content("PLY binary" if stream.byte_order else "PLY text")
    source = stream if stream.byte_order else Numbers(data[stream.position :])
    tables = {element.name: _table(source, element) for element in elements if element.count and element.properties}
    if isinstance(source, Numbers) and source.position < len(source.values):
        raise ReadError("it holds more numbers than its header announces. Correct the header")

    for name in tables.keys() & {"face", "tristrips"}:
        nodes, sizes = tables[name].get("vertex_indices") or tables[name]["vertex_index"]
        if name == "face":
            content.add_polygons(whole(nodes), sizes)
            continue
        for row in np.split(whole(nodes), np.cumsum(sizes)):
            for strip in np.split(row, np.flatnonzero(row < 0)):
                content.add_strip(strip[strip >= 0])
    content.set_points(np.stack([tables["vertex"][axis][0] for axis in "xyz" if axis in tables["vertex"]], axis=1))
    content.sign_of_cut = None if stream.byte_order else may_be_cut(data, len(content.points))
    return content


def _table(source: Stream | Numbers, element: _Element) -> dict[str, _Column]:
    """All rows at once if their lists are as long as those of the first; otherwise row by row."""
    start = source.position
    first = _row(source, element)
    source.position = start
    uniform = _uniform_table(source, element, [len(values) for values in first])
    if uniform is not None:
        return uniform
    rows = [_row(source, element) for _ in range(element.count)]
    return {
        name: (np.concatenate(column), np.array([len(values) for values in column]))
        for (name, _, _), column in zip(element.properties, zip(*rows, strict=True), strict=True)
    }


def _row(source: Stream | Numbers, element: _Element) -> list[np.ndarray]:
    return [source.take(source.take(1, length)[0] if length else 1, code) for _, length, code in element.properties]


def _uniform_table(source: Stream | Numbers, element: _Element, sizes: list[int]) -> dict[str, _Column] | None:
    def stored(code: str) -> str:
        return f"{source.byte_order}{code}" if isinstance(source, Stream) else "f8"

    fields = []
    for i, ((_, length, code), size) in enumerate(zip(element.properties, sizes, strict=True)):
        fields += [(f"n{i}", stored(length), (1,))] if length else []
        fields.append((f"v{i}", stored(code), (size,)))
    layout = np.dtype(fields)
    step, buffer = (1, memoryview(source.data)) if isinstance(source, Stream) else (8, source.values.data.cast("B"))
    body = buffer[source.position * step :][: element.count * layout.itemsize]
    if len(body) < element.count * layout.itemsize:
        return None
    rows = np.frombuffer(body, layout)
    if any(length and (rows[f"n{i}"] != sizes[i]).any() for i, (_, length, _) in enumerate(element.properties)):
        return None
    source.position += len(body) // step
    return {
        name: (rows[f"v{i}"].ravel(), np.full(len(rows), sizes[i])) for i, (name, _, _) in enumerate(element.properties)
    }
