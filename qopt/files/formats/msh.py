"""Gmsh MSH 2, 4.0 and 4.1, text or binary. Physical groups are regions; without any, the entities are."""

import re

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.formats.msh_cells import cell_type
from qopt.files.kinds import Kind
from qopt.files.scan import Numbers, Stream, decode, whole
from qopt.geometry.repair.common import row_labels

_Source = Stream | Numbers


def read(data: bytes) -> Content:
    return _Reader(data).read()


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.stream = Stream(data)
        self.version, self.size = 2.2, "u8"
        self.names: dict[tuple[int, int], str] = {}
        self.groups: dict[tuple[int, int], list[int]] = {}
        """The physical groups of each entity, by dimension and number."""
        self.parents: dict[tuple[int, int], tuple[int, int]] = {}
        """In a partitioned mesh, the entity of the model that each entity was cut from."""
        self.partitions = 0
        self.owners: dict[tuple[int, int], list[int]] = {}
        """The partitions that each entity belongs to."""
        self.numbers: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.cells: list[tuple[Kind, np.ndarray, np.ndarray]] = []
        """Kind, nodes, and for each cell its entity and then its physical groups (0 for none)."""

    def read(self) -> Content:
        stream, seen = self.stream, set()
        while line := stream.line():
            if line.startswith("$"):
                seen.add(line)
                self._section(line[1:])
        if "$Elements" not in seen:
            raise TruncatedError("before its $Elements section")
        self._require_all_partitions()
        content = Content(f"Gmsh {self.version:g} {'binary' if stream.byte_order else 'text'}")
        grouped = any(
            kind.dimension >= 2 and (tags[:, 1:].any() or self.groups.get((kind.dimension, tags[0, 0])))
            for kind, _, tags in self.cells
        )
        for kind, nodes, tags in self.cells:

            def names(row: list[int], dimension: int = kind.dimension) -> list[object]:
                if not grouped:
                    return [self.parents.get((dimension, row[0]), (dimension, ""))[1], row[0] or ""]
                groups = [group for group in row[1:] if group] or self.groups.get((dimension, row[0]), [])
                return [name for g in map(abs, groups) for name in (self.names.get((dimension, g), ""), g)]

            content.add(kind, nodes, content.tags(tags, names))
        content.set_points(np.concatenate([np.zeros((0, 3)), *self.points]), np.concatenate([[], *self.numbers]))
        return content

    def _section(self, name: str) -> None:
        if name == "NOD":
            raise ReadError("it has Gmsh's obsolete format 1. Save it as version 2 or 4")
        stream = self.stream
        end = stream.data.find(f"$End{name}".encode(), stream.position)
        if end < 0:
            raise TruncatedError("within a section")
        body = stream.data[stream.position : end]
        stream.position = end
        stream.line()
        if name == "MeshFormat":
            self._format(body)
        elif name == "PhysicalNames":
            for dimension, number, text in re.findall(r"(?m)^\s*(\d)[ \t]+(\d+)[ \t]+(.*)", decode(body)):
                self.names[int(dimension), int(number)] = text.strip().strip('"')
        elif name in ("Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"):
            source = Stream(body, stream.byte_order) if stream.byte_order else Numbers(body)
            if name.endswith("Entities"):
                self._entities(source, partitioned=name != "Entities")
            elif name == "Elements":
                (self._elements_2 if self.version < 3 else self._elements_4)(source)
            elif self.version < 3:
                self._nodes_2(source, parametric=name != "Nodes")
            else:
                self._nodes_4(source)
            if isinstance(source, Numbers) and source.position < len(source.values):
                raise ReadError(f"its ${name} section holds more than it announces. Correct the count")

    def _format(self, body: bytes) -> None:
        header = Stream(body)
        version, binary, size = header.line().split()[:3]
        self.version = float(version)
        if int(self.version) not in (2, 4):
            raise ReadError(f"it has Gmsh format {self.version:g}. Save it as version 2 or 4")
        if binary != "0":
            self.stream.byte_order = "<" if body[header.position] == 1 else ">"
            self.size = f"u{size}"

    def _entities(self, source: _Source, partitioned: bool) -> None:
        if partitioned:
            self.partitions = source.take(1, self.size)[0]
            source.take(2 * source.take(1, self.size)[0], "i4")
        for dimension, count in enumerate(source.take(4, self.size)):
            for _ in range(count):
                number = source.take(1, "i4")[0]
                if partitioned:
                    parent_dimension, parent = source.take(2, "i4").tolist()
                    self.parents[dimension, number] = parent_dimension, parent
                    self.owners[dimension, number] = source.take(source.take(1, self.size)[0], "i4").tolist()
                source.take(3 if dimension == 0 and self.version > 4 else 6, "f8")
                self.groups[dimension, number] = source.take(source.take(1, self.size)[0], "i4").tolist()
                if dimension:
                    source.take(source.take(1, self.size)[0], "i4")

    def _require_all_partitions(self) -> None:
        entities = [(kind.dimension, int(tags[0, 0])) for kind, _, tags in self.cells if kind.dimension >= 2]
        present = {partition for entity in entities for partition in self.owners.get(entity, [])}
        if self.partitions > 1 and len(present) == 1:
            raise ReadError(
                f"it holds only one of {self.partitions} partitions. Save it with Mesh.PartitionSplitMeshFiles = 0"
            )

    def _is_partition_wall(self, dimension: int, group: int) -> bool:
        """Version 2 can list the boundaries between partitions as groups with names like _part{1,2}_physical{0}."""
        return bool(re.match(r"_part\{\d+,", self.names.get((dimension, group), "")))

    def _numbered_points(self, source: _Source, count: int, width: int) -> None:
        """Rows of a node number and `width` coordinates."""
        if isinstance(source, Numbers):
            rows = source.take(count * (1 + width), "f8").reshape(count, 1 + width)
            numbers, points = rows[:, 0], rows[:, 1:]
        else:
            layout = np.dtype([("n", f"{source.byte_order}i4"), ("x", f"{source.byte_order}f8", width)])
            rows = np.frombuffer(source.data, layout, count, source.position)
            source.position += rows.nbytes
            numbers, points = rows["n"], rows["x"]
        self.numbers.append(whole(numbers))
        self.points.append(points[:, :3])

    def _nodes_2(self, source: _Source, parametric: bool) -> None:
        count = _count(source)
        if not parametric:
            self._numbered_points(source, count, 3)
            return
        for _ in range(count):
            self._numbered_points(source, 1, 3)
            source.take(source.take(2, "i4")[0] % 3, "f8")

    def _nodes_4(self, source: _Source) -> None:
        for _ in range(source.take(4 if self.version > 4 else 2, self.size)[0]):
            dimension, _, parametric, count = self._block_header(source)
            width = 3 + (dimension if parametric else 0)
            if self.version > 4:
                self.numbers.append(source.take(count, self.size))
                self.points.append(source.take(count * width, "f8").reshape(count, width)[:, :3])
            else:
                self._numbered_points(source, count, width)

    def _block_header(self, source: _Source) -> tuple[int, int, int, int]:
        first, second, third = source.take(3, "i4").tolist()
        dimension, entity = (first, second) if self.version > 4 else (second, first)
        return dimension, entity, third, int(source.take(1, self.size)[0])

    def _elements_4(self, source: _Source) -> None:
        for _ in range(source.take(4 if self.version > 4 else 2, self.size)[0]):
            dimension, entity, code, count = self._block_header(source)
            kind, width = cell_type(code)
            rows = source.take(count * (1 + width), self.size if self.version > 4 else "i4")
            # The boundaries between partitions are cut from entities of a higher dimension, and are not in the model.
            is_boundary = self.parents.get((dimension, entity), (dimension, 0))[0] > dimension
            if count and not is_boundary:
                self.cells.append((kind, rows.reshape(count, -1)[:, 1:], np.full((count, 1), entity)))

    def _elements_2(self, source: _Source) -> None:
        count, binary = _count(source), isinstance(source, Stream)
        left = (
            len(source.values) - source.position
            if isinstance(source, Numbers)
            else (len(source.data) - source.position) // 4
        )
        values = source.take(left, "i4")
        listed, at = values.tolist(), 0
        starts: dict[tuple[int, int], list[int]] = {}
        while count > 0 and at + 3 <= left:
            code, run, tags = listed[at : at + 3] if binary else (listed[at + 1], 1, listed[at + 2])
            # Each binary run has one header, and each of its cells starts with its number.
            step = tags + cell_type(code)[1] + binary
            if run < 1 or tags < 0 or at + 3 + run * step > left:
                break
            starts.setdefault((code, tags), []).extend(range(at + 3 + binary, at + 3 + run * step, step))
            at, count = at + 3 + run * step, count - run
        if count or at != left:
            raise ReadError("its $Elements section does not hold as many cells as it announces. Export it again")
        for (code, tags), where in starts.items():
            kind, width = cell_type(code)
            rows = values[np.array(where)[:, None] + np.arange(tags + width)]
            walls = [group for _, group in self.names if self._is_partition_wall(kind.dimension, group)]
            rows = rows[~np.isin(rows[:, 0], walls)] if tags else rows
            group, entity = np.pad(rows[:, :tags], ((0, 0), (0, 2)))[:, :2].T
            if len(rows):
                self.cells.append((kind, *_merge_copies(rows[:, tags:], group, entity)))


def _merge_copies(nodes: np.ndarray, group: np.ndarray, entity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Version 2 repeats a cell for each of its groups. Returns each once, with its entity and all groups."""
    label, first = row_labels(nodes)
    order, copies = np.argsort(label, kind="stable"), np.bincount(label)
    groups = np.zeros((len(first), copies.max()), dtype=int)
    groups[label[order], np.arange(len(order)) - np.repeat(np.cumsum(copies) - copies, copies)] = group[order]
    keep = np.sort(first)
    return nodes[keep], np.column_stack([entity[keep], groups[label[keep]]])


def _count(source: _Source) -> int:
    """The count that opens a version 2 section, which is text even in a binary file."""
    return int(source.line() if isinstance(source, Stream) else source.take(1, "i4")[0])
