"""DXF through ezdxf: flat outlines, or else 3D faces. Layers are regions."""

import io
import re
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats import dxf_sheet
from qopt.files.formats.dxf_curves import CURVES, Drawn
from qopt.files.formats.dxf_text import conforming
from qopt.files.quiet import logged_by
from qopt.files.regions import listing
from qopt.files.scan import decode

BINARY = b"AutoCAD Binary DXF"
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 9: "mil", 12: "nm", 13: "um"}
_ANNOTATIONS = re.compile(r".*(TEXT|DIMENSION|LEADER|UNDERLAY|TABLE)|ATT(RIB|DEF)|POINT|TOLERANCE|VIEWPORT|XLINE|RAY")
_ACIS = re.compile(r"3DSOLID|BODY|REGION|.*SURFACE")
_MOST_ENTITIES, _DEEPEST = 200_000, 30


def read(data: bytes, region: str | Sequence[str] | None = None) -> Content:
    """With a `region`, faults on other layers do not matter."""
    content = Content("DXF")
    with logged_by("ezdxf"):
        document = _document(data)
        drawn = _picked(_visible(_flattened(document), document, region, content), region)
        faces = [item for item in drawn if _is_faces(item.entity)]
        used = faces or [item for item in drawn if item.entity.dxftype() in CURVES]
        _account_for_the_rest(drawn, used, content)
        if faces:
            _add_faces(content, faces)
        else:
            dxf_sheet.add_outlines(content, used)
    code = document.header.get("$INSUNITS", 0) if b"$INSUNITS" in data else 0
    content.unit = _UNITS.get(code)
    if code and content.unit is None:
        content.warnings.append("The file's length unit is not a common one. Lengths are given as they stand.")
    return content


def _document(data: bytes) -> Any:
    import ezdxf

    if not re.search(rb"EOF[\s\0]*\Z", data[-1000:]):
        raise TruncatedError("without EOF")
    try:
        if not data.startswith(BINARY):
            return ezdxf.read(io.StringIO(ezdxf.decode_dxf_unicode(decode(conforming(data)))))
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "drawing.dxf").write_bytes(data)
            return ezdxf.readfile(Path(folder, "drawing.dxf"))
    except (ezdxf.DXFError, AttributeError) as error:
        cause = f" ({tidied(str(error)).rstrip('.')})" if isinstance(error, ezdxf.DXFStructureError) else ""
        raise ReadError(f"it is not valid DXF{cause}; it may be damaged. Export it again") from error


def _flattened(document: Any) -> list[Drawn]:
    """The entities of the model, with blocks in place of their inserts."""
    drawn = []
    for item in _expanded(document.modelspace(), "0", np.eye(4), 0):
        drawn.append(item)
        if len(drawn) > _MOST_ENTITIES:
            raise ReadError(f"it has more than {_MOST_ENTITIES:,} entities. Export only the layers that matter")
    return drawn


def _expanded(entities: Iterable[Any], outer_layer: str, matrix: np.ndarray, depth: int) -> Iterator[Drawn]:
    if depth > _DEEPEST:
        raise ReadError("a block inserts itself. Explode the blocks and export it again")
    for entity in entities:
        layer = entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        layer = outer_layer if layer == "0" else layer  # within a block, layer 0 stands for that of the insert
        if entity.dxftype() != "INSERT":
            yield Drawn(entity, layer, matrix)
            continue
        block = entity.block()
        if block is None or block.block.is_xref:
            name = tidied(entity.dxf.name or "")
            raise ReadError(f"its block {name!r} is missing or in another file. Bind it and export again")
        for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _expanded(block, layer, np.array(list(insert.matrix44().rows())) @ matrix, depth + 1)


def _asked_for(region: str | Sequence[str] | None) -> set[str]:
    names = [] if region is None else [region] if isinstance(region, str | int) else region
    return {tidied(part).casefold() for name in map(str, names) for part in (name, *name.split(","))}


def _visible(drawn: list[Drawn], document: Any, region: str | Sequence[str] | None, content: Content) -> list[Drawn]:
    """Leave out the layers that are switched off or frozen, unless they are asked for."""
    off = {layer.dxf.name.casefold() for layer in document.layers if layer.is_off() or layer.is_frozen()}
    off -= _asked_for(region)
    hidden = sorted({tidied(item.layer) for item in drawn if item.layer.casefold() in off})
    if hidden:
        content.warnings.append(f"Left out the layers that are switched off: {listing(hidden)}.")
    return [item for item in drawn if item.layer.casefold() not in off | {"defpoints"}]


def _picked(drawn: list[Drawn], region: str | Sequence[str] | None) -> list[Drawn]:
    """The layers that are asked for and those of holes, or all if some name is not that of a layer."""
    layers = {item.layer: tidied(item.layer).casefold() for item in drawn}
    wanted = _asked_for(region)
    if not wanted or not {name for name in wanted if "," not in name} <= set(layers.values()):
        return drawn
    return [item for item in drawn if layers[item.layer] in wanted or dxf_sheet.holds_holes(item.layer)]


def _is_faces(entity: Any) -> bool:
    if entity.dxftype() == "POLYLINE":
        return bool(entity.is_poly_face_mesh or entity.is_polygon_mesh)
    return entity.dxftype() in ("3DFACE", "MESH")


def _account_for_the_rest(drawn: list[Drawn], used: list[Drawn], content: Content) -> None:
    """Refuse solids, and warn of anything else that is neither used nor an annotation."""
    rest = Counter(item.entity.dxftype() for item in drawn) - Counter(item.entity.dxftype() for item in used)
    if solid := next(filter(_ACIS.fullmatch, rest), None):
        raise ReadError(f"it holds ACIS geometry ({tidied(solid)}). Export solids as STEP, or explode flat regions")
    if not used:
        raise ReadError("its model holds no outlines or faces. Draw the shape with closed curves in model space")
    ignored = [f"{count} {tidied(kind)}" for kind, count in rest.items() if not _ANNOTATIONS.fullmatch(kind)]
    if ignored:
        content.warnings.append(f"Ignored these entities: {', '.join(ignored)}.")


def _add_faces(content: Content, drawn: list[Drawn]) -> None:
    from ezdxf.render import MeshBuilder

    points: list[Any] = []
    sizes: list[int] = []
    tags: list[int] = []
    for item in drawn:
        entity = item.entity
        if entity.dxftype() == "3DFACE":
            faces = [entity.wcs_vertices()]
        else:
            mesh = MeshBuilder.from_mesh(entity) if entity.dxftype() == "MESH" else MeshBuilder.from_polyface(entity)
            faces = list(mesh.faces_as_vertices())
        points += list(item.placed(corner for face in faces for corner in face))
        sizes += map(len, faces)
        tags += [content.tag(item.layer)] * len(faces)
    content.add_polygons(np.arange(len(points)), np.array(sizes, dtype=int), np.array(tags, dtype=int))
    content.set_points(points)
