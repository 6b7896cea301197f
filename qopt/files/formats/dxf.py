"""DXF through ezdxf: flat outlines, or else 3D faces. Layers are regions."""

import io
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qopt.files.content import Content, ReadError, TruncatedError, tidied
from qopt.files.formats import dxf_faces, dxf_sheet
from qopt.files.formats.dxf_curves import CURVES, has_width
from qopt.files.formats.dxf_scene import ANNOTATIONS, Drawn, shown
from qopt.files.formats.dxf_text import conforming
from qopt.files.quiet import logged_by
from qopt.files.scan import decode

BINARY = b"AutoCAD Binary DXF"
_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 9: "mil", 12: "nm", 13: "um"}
_ACIS = re.compile(r"3DSOLID|BODY|REGION|.*SURFACE")
_TEXT_BOX = 8
"""The flag of a boundary that a hatch draws round text."""


def read(data: bytes, region: str | Sequence[str] | None = None) -> Content:
    """With a `region`, faults on other layers do not matter."""
    content = Content("DXF")
    with logged_by("ezdxf"):
        document = _document(data)
        drawn, content.warnings = shown(document, _asked_for(region))
        drawn = _picked(drawn, region)
        faces = [item for item in drawn if dxf_faces.is_faces(item.entity)]
        used = faces or [item for item in drawn if item.entity.dxftype() in CURVES]
        _account_for_the_rest(drawn, used, content)
        if faces:
            dxf_faces.add_faces(content, faces)
        else:
            dxf_sheet.add_outlines(content, used)
            content.warnings += _simplified(used)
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


def _asked_for(region: str | Sequence[str] | None) -> set[str]:
    names = [] if region is None else [region] if isinstance(region, str | int) else region
    return {tidied(part).casefold() for name in map(str, names) for part in (name, *name.split(","))}


def _picked(drawn: list[Drawn], region: str | Sequence[str] | None) -> list[Drawn]:
    """The layers that are asked for and those of holes, or all if some name is not that of a layer."""
    layers = {item.layer: tidied(item.layer).casefold() for item in drawn}
    wanted = _asked_for(region)
    if not wanted or not {name for name in wanted if "," not in name} <= set(layers.values()):
        return drawn
    return [item for item in drawn if layers[item.layer] in wanted or dxf_sheet.holds_holes(item.layer)]


def _account_for_the_rest(drawn: list[Drawn], used: list[Drawn], content: Content) -> None:
    """Refuse solids, and warn of anything else that is neither used nor an annotation."""
    rest = Counter(item.entity.dxftype() for item in drawn) - Counter(item.entity.dxftype() for item in used)
    if solid := next(filter(_ACIS.fullmatch, rest), None):
        raise ReadError(f"it holds ACIS geometry ({tidied(solid)}). Export solids as STEP, or explode flat regions")
    if not used and content.warnings:
        raise ReadError(f"its model shows no outlines or faces. {' '.join(content.warnings)} Make the shape visible")
    if not used:
        raise ReadError("its model holds no outlines or faces. Draw the shape with closed curves in model space")
    if rest.pop("WIPEOUT", 0):
        content.warnings.append("Kept what a WIPEOUT masks on the screen. If that is a hole, draw its outline instead.")
    ignored = [f"{count} {tidied(kind)}" for kind, count in rest.items() if not ANNOTATIONS.fullmatch(kind)]
    if ignored:
        content.warnings.append(f"Ignored these entities: {', '.join(ignored)}.")


def _simplified(curves: list[Drawn]) -> list[str]:
    """Warnings about what the curves show beyond a flat outline."""
    notes = []
    if any(item.entity.dxf.is_supported("thickness") and item.entity.dxf.thickness for item in curves):
        notes.append("Ignored the thickness of curves, so the sheet is flat. If it is a solid, export it as STEP.")
    if any(item.is_dashed and has_width(item.entity) for item in curves):
        notes.append("Left out dashed polylines that have a width. If they are traces, give them a continuous line.")
    paths = (path for item in curves if item.entity.dxftype() == "HATCH" for path in item.entity.paths)
    if any(path.path_type_flags & _TEXT_BOX for path in paths):
        notes.append("A hatch has a boundary round text. If that is no hole, move the text away and hatch again.")
    return notes
