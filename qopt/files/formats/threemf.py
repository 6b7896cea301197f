"""3MF: the shape that its build would print. Each placed mesh is a region."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, tidied
from qopt.files.formats.threemf_package import Address, Package, Use
from qopt.files.formats.threemf_slicers import Role, Settings, Volume, filled_plates, settings_of
from qopt.files.limits import require_few
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.boolean import difference
from qopt.geometry.repair.boxes import boxes_meet
from qopt.geometry.repair.common import counted
from qopt.geometry.repair.solid import solid_of
from qopt.inputs.units import metres_per
from qopt.messages.text import Note

_DEEPEST = 100
"""The most levels of components. Only an object that holds itself has more."""


@dataclass(frozen=True, eq=False)
class _Piece:
    mesh: Mesh
    names: tuple[str, ...]
    role: Role

    def placed(self, matrix: np.ndarray) -> "_Piece":
        faces = self.mesh.faces[:, ::-1] if np.linalg.det(matrix[:3]) < 0 else self.mesh.faces
        return replace(self, mesh=Mesh(self.mesh.nodes @ matrix[:3] + matrix[3], faces))

    def within(self, volume: Volume) -> "_Piece":
        """With the name of the volume or object that it belongs to, and its role unless that is the usual one."""
        return _Piece(self.mesh, (*self.names, volume.name), self.role if volume.role == "part" else volume.role)

    @property
    def box(self) -> np.ndarray:
        return np.stack([self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)])


def is_package(data: bytes) -> bool:
    """Whether this is a ZIP archive with a 3MF model, by the names in its first entries or in its directory."""
    ends = data[:10_000] + data[-100_000:]
    model = rb"(?i)\.model" if b"_rels/.rels" in ends else rb"(?i)3D[/\\][^\0]{1,200}\.model"
    return data.startswith(b"PK\x03\x04") and re.search(model, ends) is not None


def read(data: bytes) -> Content:
    package = Package(data)
    build, items = _Build(package), package.root.items
    if not items:
        raise ReadError("its build places no object. Export it again")
    printed = [item for item in items if item.printable]
    if not printed:
        raise ReadError("all of its objects are marked as not printable. Make the part printable and save it again")
    require_few(sum(build.triangles(item.target) for item in printed))
    pieces = [piece for item in printed for piece in build.placed(item, package.root.path)]
    parts = [piece for piece in pieces if piece.role == "part"]
    if not parts:
        held = "only supports, modifiers or what negative volumes remove" if pieces else "no object with triangles"
        raise ReadError(f"its build holds {held}. Export the part itself")

    content, count = Content("3MF", unit=build.unit), 0
    for number, part in enumerate(parts, 1):
        names = [name for name in part.names if not name.strip().isdigit()]  # A number would pass for that of a part.
        content.add(kinds.polygon(3), count + part.mesh.faces, content.tag(*names, number))
        count += len(part.mesh.nodes)
    content.set_points(np.concatenate([part.mesh.nodes for part in parts]))
    content.warnings += _remarks(package, [piece.role for piece in pieces], len(items) - len(printed))
    return content


class _Build:
    """Resolves the objects of a package into pieces, each object once."""

    def __init__(self, package: Package) -> None:
        self.package, self.unit = package, package.root.unit or "mm"
        self._settings = {(package.root.path, number): own for number, own in settings_of(package).items()}
        self._triangles: dict[Address, int] = {}
        self._pieces: dict[Address, list[_Piece]] = {}

    def triangles(self, address: Address, depth: int = 0) -> int:
        """How many an object has with all its components, which is known before any is copied."""
        if depth > _DEEPEST:
            raise ReadError("an object is a component of itself. Export it again")
        if address not in self._triangles:
            entry = self.package.object_at(address)
            below = sum(self.triangles(use.target, depth + 1) for use in entry.components)
            self._triangles[address] = len(entry.corners) // 3 + below
        return self._triangles[address]

    def placed(self, use: Use, path: str) -> list[_Piece]:
        """The pieces of an item or a component, in the frame and unit of the model file at `path`."""
        if use.target not in self._pieces:
            self._pieces[use.target] = _carved(list(self._pieces_of(use.target)))
        scale = self._metres(use.target[0]) / self._metres(path)
        matrix = use.matrix * np.array([[scale], [scale], [scale], [1]])
        return [piece.placed(matrix) for piece in self._pieces[use.target]]

    def _metres(self, path: str) -> float:
        return metres_per(self.package.models[path].unit or self.unit)

    def _pieces_of(self, address: Address) -> Iterator[_Piece]:
        entry, settings = self.package.object_at(address), self._settings.get(address, Settings())
        if entry.has_other_shape:
            raise ReadError("it holds a beam lattice or another shape that is not triangles. Export it as STL")
        pieces = []
        for mesh, volume in _volumes(entry.mesh(), settings, address[1]):
            pieces.append(_Piece(mesh, (), "helper" if entry.is_helper else "part").within(volume))
        for position, use in enumerate(entry.components):
            volume = settings.part(position, use.target[1])
            pieces += [piece.within(volume) for piece in self.placed(use, address[0])]
        for piece in pieces:
            yield piece.within(Volume(entry.name)).within(Volume(settings.name))


def _volumes(mesh: Mesh, settings: Settings, number: int) -> list[tuple[Mesh, Volume]]:
    """An object's own triangles, divided as a slicer's project says."""
    volumes, is_left = [], np.ones(len(mesh.faces), dtype=bool)
    for triangles, volume in settings.ranges:
        if not 0 <= triangles.start <= triangles.stop <= len(mesh.faces):
            raise ReadError("its slicer's settings name triangles that their object does not have. Export it again")
        own = slice(triangles.start, triangles.stop)
        volumes.append((Mesh(mesh.nodes, mesh.faces[own]), volume))
        is_left[own] = False
    volumes.append((mesh.select(is_left), settings.part(0, number)))
    return [(own.compacted(), volume) for own, volume in volumes if len(own.faces)]


def _carved(pieces: list[_Piece]) -> list[_Piece]:
    """The pieces of one object, with its negative volumes taken out of its parts and marked as spent."""
    negatives = [piece for piece in pieces if piece.role == "negative"]
    carved = [replace(piece, role="spent") for piece in negatives]
    for piece in pieces:
        if piece.role == "part" and (near := [other for other in negatives if boxes_meet(piece.box, other.box)]):
            carved.append(replace(piece, mesh=_cut(piece, near)))
        elif piece.role != "negative":
            carved.append(piece)
    return [piece for piece in carved if len(piece.mesh.faces)]


def _cut(part: _Piece, negatives: list[_Piece]) -> Mesh:
    solids = [solid_of(piece.mesh) for piece in (part, *negatives)]
    closed = [solid for solid in solids if solid is not None]
    rest = difference(closed[0], closed[1:]) if len(closed) == len(solids) else None
    if rest is None:
        name = next((repr(tidied(name)) for name in part.names if name), "a part")
        raise ReadError(
            f"a negative volume cannot be taken out of {name}, since one of them is not a closed solid. "
            "Repair it in the slicer, or delete the negative volume"
        )
    return rest


def _remarks(package: Package, roles: list[Role], unprinted: int) -> list[str]:
    remarks = []
    if unprinted:
        remarks.append(f"Left out {counted(unprinted, 'object')} that the file marks as not printable.")
    if helpers := roles.count("helper"):
        remarks.append(Note(f"Left out {counted(helpers, 'volume')} for the printer (supports, blockers, modifiers)."))
    if negatives := roles.count("spent"):
        remarks.append(Note(f"Subtracted {counted(negatives, 'negative volume')}, as a slicer does."))
    if (plates := filled_plates(package)) > 1:
        remarks.append(
            f"The objects lie on {plates} print plates, and are taken as one shape as they are laid out. "
            "Pick one as the region, or export them assembled."
        )
    unit = package.root.unit or "mm"
    if others := {model.unit or unit for model in package.models.values()} - {unit}:
        remarks.append(f"Some objects are in {' and '.join(sorted(others))}. They were converted to {unit}.")
    return remarks
