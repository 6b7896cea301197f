"""The files in a 3MF archive, and the objects and build items in each of its model files."""

import io
import posixpath
import zipfile
import zlib
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from qopt.files.content import ReadError, TruncatedError, tidied
from qopt.files.limits import require_few, require_small
from qopt.geometry.mesh import Mesh

_SUFFIXES = (".model", ".rels", ".config")
_USUAL_ROOT = "/3d/3dmodel.model"
_UNITS = {"micron": "um", "millimeter": "mm", "centimeter": "cm", "inch": "in", "foot": "ft", "meter": "m"}
_OTHER_SHAPES = ("beam", "booleanshape", "levelset", "displacementmesh", "mirrormesh")
"""The elements with which extensions give an object a shape that its triangles do not show."""
_KNOWN_EXTENSIONS = (
    *("core", "production", "material", "slice", "trianglesets", "securecontent"),
    *("beamlattice", "booleanoperations", "volumetric", "implicit", "displacement", "mirroring"),
)
"""Words in the namespaces of the extensions that leave shapes alone, or that use those elements."""
_CURA_HELPERS = ("anti_overhang_mesh", "support_mesh", "infill_mesh", "cutting_mesh")

Address = tuple[str, int]
"""The path of a model file, and the number of an object in it."""


@dataclass(frozen=True, eq=False)
class Use:
    """A build item or a component."""

    target: Address
    matrix: np.ndarray
    """(4, 3) the images of the three axes and of the origin."""
    printable: bool


@dataclass(eq=False)
class Object:
    """A mesh, or a list of components."""

    name: str
    is_helper: bool
    """Whether it only steers a print, as a support does."""
    coordinates: "array[float]" = field(default_factory=lambda: array("d"))
    corners: "array[int]" = field(default_factory=lambda: array("q"))
    components: list[Use] = field(default_factory=list)
    has_other_shape: bool = False

    def mesh(self) -> Mesh:
        """Its own triangles."""
        nodes, faces = np.array(self.coordinates).reshape(-1, 3), np.array(self.corners).reshape(-1, 3)
        if len(faces) and not 0 <= faces.min() <= faces.max() < len(nodes):
            raise ReadError("a triangle uses a vertex that its object does not have. Export it again")
        return Mesh(nodes, faces)


class Model:
    """One model file. It is parsed as a stream, since a tree of its vertices would take ten times the memory."""

    def __init__(self, path: str, text: bytes) -> None:
        self.path = path
        self.unit: str | None = None
        self.objects: dict[int, Object] = {}
        self.items: list[Use] = []
        self._namespaces: dict[str, str] = {}
        self._core: str | None = None
        self._object = Object("", False)
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartNamespaceDeclHandler = self._namespaces.__setitem__
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        with valid(path):
            self._parser.Parse(text.lstrip(b" \t\r\n"), True)

    def _refuse_doctype(self, *_: object) -> None:
        raise ValueError("3MF allows no DOCTYPE")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        namespace, _, name = tag.rpartition(" ")
        if self._core is None:
            self._core = namespace
            self._start_model(attributes)
        elif namespace != self._core:
            self._object.has_other_shape |= name in _OTHER_SHAPES
        elif name == "triangle":
            self._object.corners.extend((int(attributes["v1"]), int(attributes["v2"]), int(attributes["v3"])))
        elif name == "vertex":
            self._object.coordinates.extend((float(attributes["x"]), float(attributes["y"]), float(attributes["z"])))
        elif name == "object":
            self._start_object(attributes)
        elif name == "component":
            self._object.components.append(self._use(attributes))
        elif name == "item":
            self.items.append(self._use(attributes))
        elif name == "metadata" and attributes.get("name", "").removeprefix("cura:") in _CURA_HELPERS:
            self._read_helper_flag()

    def _start_model(self, attributes: dict[str, str]) -> None:
        if "unit" in attributes:
            self.unit = _UNITS.get(attributes["unit"].strip().lower().removesuffix("s"))
            if self.unit is None:
                raise ReadError(f"its unit is none of those of 3MF ({', '.join(_UNITS)}). Export it again")
        for prefix in attributes.get("requiredextensions", "").split():
            namespace = self._namespaces.get(prefix, prefix)
            if not set(namespace.split("/")).intersection(_KNOWN_EXTENSIONS):
                raise ReadError(f"it needs the extension {tidied(namespace)}, which is not read. Export it as STL")

    def _start_object(self, attributes: dict[str, str]) -> None:
        number = int(attributes["id"])
        if number in self.objects:
            raise ValueError(f"object {number} is defined twice")
        is_helper = attributes.get("type") in ("support", "solidsupport", "other")
        self._object = self.objects[number] = Object(attributes.get("name", ""), is_helper)

    def _read_helper_flag(self) -> None:
        """Take the text of the element that has just begun for the object's `is_helper`."""
        pieces: list[str] = []

        def end(_: str) -> None:
            self._object.is_helper |= "".join(pieces).strip().lower() == "true"
            self._parser.CharacterDataHandler = self._parser.EndElementHandler = None

        self._parser.CharacterDataHandler, self._parser.EndElementHandler = pieces.append, end

    def _use(self, attributes: dict[str, str]) -> Use:
        paths = [value for key, value in attributes.items() if "/production/" in key and key.endswith(" path")]
        path = _absolute(paths[0]) if paths and paths[0] else self.path
        numbers = [float(word) for word in attributes.get("transform", "").split()]
        if len(numbers) not in (0, 12):
            raise ValueError(f"a transform has {len(numbers)} numbers instead of 12")
        matrix = np.reshape(numbers, (4, 3)) if numbers else np.eye(4, 3)
        printable = attributes.get("printable", "1").strip().lower() not in ("0", "false")
        return Use((path, int(attributes["objectid"])), matrix, printable)


class Package:
    """A 3MF archive. A model file is parsed when an object in it is first asked for."""

    def __init__(self, data: bytes) -> None:
        self._members = _members(data)
        require_few(sum(text.count(b"<triangle ") for text in self._members.values()))
        path = self._root_path()
        self.root = Model(path, self._members[path])
        self.models = {path: self.root}

    def object_at(self, address: Address) -> Object:
        path, number = address
        if path not in self.models and path in self._members:
            self.models[path] = Model(path, self._members[path])
        if path not in self.models or number not in self.models[path].objects:
            raise ReadError(f"it places an object that it does not hold ({number} of {tidied(path)}). Export it again")
        return self.models[path].objects[number]

    def tree(self, path: str) -> ElementTree.Element:
        """A small XML file, or an empty element if the archive has none of that path."""
        with valid(path):
            return ElementTree.fromstring(self._members.get(path, b"<none/>").lstrip(b" \t\r\n"))

    def _root_path(self) -> str:
        links = self.tree("/_rels/.rels")
        targets = [_absolute(link.get("Target", "")) for link in links if link.get("Type", "").endswith("/3dmodel")]
        models = [path for path in self._members if path.endswith(".model")]
        for path in targets or (models if len(models) == 1 else [_USUAL_ROOT]):
            if path in self._members:
                return path
        raise ReadError("it lacks its main model file. Export it again")


@contextmanager
def valid(path: str) -> Iterator[None]:
    """Turn a fault in the XML or in the values of this file into a ReadError."""
    try:
        yield
    except (expat.ExpatError, ElementTree.ParseError, ValueError, LookupError, OverflowError) as error:
        cause = f"an element lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ReadError(f"it is not valid 3MF (in {tidied(path)}: {tidied(cause)}). Export it again") from error


def _absolute(name: str) -> str:
    """The path of a file in the archive, in which neither letter case nor percent escapes make a difference."""
    return posixpath.normpath("/" + unquote(name).replace("\\", "/").lstrip("/")).lower()


def _members(data: bytes) -> dict[str, bytes]:
    """The files in the archive that describe its shapes."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            wanted = [item for item in archive.infolist() if item.filename.lower().endswith(_SUFFIXES)]
            require_small(sum(item.file_size for item in wanted))
            return {_absolute(item.filename): archive.read(item) for item in wanted}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise TruncatedError("within its compressed data") from None
