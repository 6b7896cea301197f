"""3MF through trimesh, with its unit and placements. Each placed object is a region."""

import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np

from qopt.files import kinds
from qopt.files.content import Content, ReadError, TruncatedError
from qopt.files.limits import require_few, require_small
from qopt.files.quiet import logged_by

_UNITS = {"micron": "um", "millimeter": "mm", "centimeter": "cm", "inch": "in", "foot": "ft", "meter": "m"}
_SUFFIXES = (".model", ".rels", ".config")
_HELPERS = re.compile(
    rb"<object\b[^>]*\btype=\"(?:other|support|solidsupport)\""
    rb"|\"(?:negative_part|modifier_part|support_blocker|support_enforcer)\""
    rb"|\"(?:NegativeVolume|ParameterModifier|SupportBlocker|SupportEnforcer)\""
)
"""The volumes with which the standard, Bambu Studio and PrusaSlicer steer a print."""


def is_package(data: bytes) -> bool:
    """Whether this is a ZIP archive with a 3MF model, by the names in its first entries or in its directory."""
    ends = data[:10_000] + data[-100_000:]
    return data.startswith(b"PK\x03\x04") and re.search(rb"(?i)3D/[^\0]{1,200}\.model", ends) is not None


def read(data: bytes) -> Content:
    members = _members(data)
    content = Content("3MF", warnings=_survey(list(members.values())))
    scene = _scene(_archive({name: _without_item_paths(text) for name, text in members.items()}))
    placed = [scene.graph[node] for node in scene.graph.nodes_geometry]
    if not placed:
        raise ReadError("its build holds no object with triangles. Export it again")
    require_few(sum(len(scene.geometry[name].faces) for _, name in placed))

    points, count = [], 0
    for number, (matrix, name) in enumerate(placed, 1):
        nodes, faces = np.asarray(scene.geometry[name].vertices), np.asarray(scene.geometry[name].faces)
        if len(faces) and not 0 <= faces.min() <= faces.max() < len(nodes):
            raise ReadError("a triangle uses a vertex that its object does not have. Export it again")
        faces = faces[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else faces
        content.add(
            kinds.polygon(3), count + faces, content.tag("" if re.fullmatch(r"\d+(_\d+)?", name) else name, number)
        )
        points.append(nodes @ matrix[:3, :3].T + matrix[:3, 3])
        count += len(nodes)
    content.set_points(np.concatenate(points))
    content.unit = _unit(scene.geometry[placed[0][1]].metadata["units"])
    return content


def _unit(name: str) -> str:
    if name.removesuffix("s") not in _UNITS:
        raise ReadError(f"its unit is none of those of 3MF ({', '.join(_UNITS)}). Export it again")
    return _UNITS[name.removesuffix("s")]


def _members(data: bytes) -> dict[str, bytes]:
    """The files in the archive that describe its shapes."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            wanted = [item for item in archive.infolist() if item.filename.lower().endswith(_SUFFIXES)]
            require_small(sum(item.file_size for item in wanted))
            return {item.filename: archive.read(item) for item in wanted}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
        raise TruncatedError("within its compressed data") from None


def _archive(members: dict[str, bytes]) -> io.BytesIO:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    stream.seek(0)
    return stream


def _without_item_paths(model: bytes) -> bytes:
    """The model with each build item from another file wrapped in an object, as only there trimesh follows a path."""
    objects: list[bytes] = []

    def wrapped(item: re.Match[bytes]) -> bytes:
        number = b"%d" % (2**31 + len(objects))  # beyond those that a file may use
        objects.append(b'<object id="%b"><components><component%b/></components></object>' % (number, item[1]))
        return b'<item objectid="%b"%b' % (number, item[2])

    model = re.sub(rb"<item(\s[^>]*:path\s*=[^>]*?)(/?>)", wrapped, model)
    start = re.search(rb"<build\b", model) if objects else None
    if start is None:
        return model
    return b"%b<resources>%b</resources>%b" % (model[: start.start()], b"".join(objects), model[start.start() :])


def _survey(texts: list[bytes]) -> list[str]:
    """Refuse what trimesh would leave out or take too long over, and warn of what it takes for parts."""
    require_few(sum(text.count(b"<triangle ") for text in texts))
    if not any(re.search(rb"<(\w+:)?item\s", text) for text in texts):
        raise ReadError("its build places no object. Export it again")
    if any(re.search(rb":(?:beam|booleanshape|levelset|displacementmesh)\s", text) for text in texts):
        raise ReadError("it holds a beam lattice or another shape that is not triangles. Export it as STL")
    if any(_HELPERS.search(text) for text in texts):
        return [
            "The file holds supports, modifiers or negative volumes for a printer, and they are read as solid "
            "parts. Pick the real parts as regions, or export those alone."
        ]
    return []


def _scene(archive: io.BytesIO) -> Any:
    import trimesh

    with logged_by("trimesh") as complaints:
        try:
            scene = trimesh.load_scene(archive, file_type="3mf", process=False, postprocess=False)
        except Exception as error:  # those of lxml, networkx and NumPy have nothing else in common
            raise ReadError("it is not valid 3MF; it may be damaged. Export it again") from error
    if any("not defined" in complaint for complaint in complaints):
        raise ReadError("it places an object that it does not hold. Export it again")
    return scene
