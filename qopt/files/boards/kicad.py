"""A board from a `.kicad_pcb` file. Shapes are gathered with y pointing down, and mirrored at the end."""

import re
from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from qopt.files.boards import kicad_setup, sexpr, shapes
from qopt.files.boards.kicad_drawings import NAMES, Frame, drawn, frame_of, path_of, points_of
from qopt.files.boards.kicad_pads import copper_of, hole_of
from qopt.files.boards.outline import plated, substrate
from qopt.files.boards.sexpr import Node
from qopt.files.boards.stack import layer_names, stacked
from qopt.files.content import ReadError, tidied
from qopt.geometry.artwork import Area, Artwork, Component, Pad, Via
from qopt.messages.text import Note

_TEXTS = ("gr_text", "fp_text", "gr_text_box", "fp_text_box", "property", "dimension", "table", "target", "barcode")
_NOT_DRAWN = ("pad", "net", "model", "generated", "group", "image", "point")
_FIRST_WITHOUT_STROKED_ZONES = 20250210
_MOST_UNFILLED = 0.02
"""The share of the board that zones without a fill may leave bare."""


def begins(text: str) -> bool:
    return bool(re.match(r"\s*\(\s*kicad_pcb\b", text))


def read(text: str, path: Path) -> Artwork:
    if not begins(text):
        raise ReadError("it is not a KiCad board, which begins with '(kicad_pcb'. Save it again from the PCB editor")
    if "\n<<<<<<< " in text:
        raise ReadError("it holds the marks of a merge conflict. Resolve that, or check out one version")
    root = sexpr.parse(text.replace(")filter_ratio ", ")(filter_ratio "))  # some versions leave out this bracket
    board = _Board(root)
    board.add(root, Frame())
    warnings: list[str] = []
    copper = [shapes.mirrored(board.copper_on(layer)) for layer in range(len(board.names))]
    outline = substrate([edge.conj() for edge in board.edges], copper, warnings)
    _check_fills(board, outline, copper, warnings)
    if board.texts:
        warnings.append(Note(f"Text in copper is left out ({board.texts} in all). The Gerber files would hold it."))
    if board.has_hatches:
        warnings.append("A hatched drawing in copper is taken as solid. The Gerber files would hold its lines.")
    if (version := kicad_setup.format_of(board.version)) == kicad_setup.NEWER:
        warnings.append(f"The file's format, {board.version}, is newer than those known. Look over the drawn layers.")
    if board.unknown:
        warnings.append(f"Left out what is not known on copper or the outline: {', '.join(sorted(board.unknown))}.")
    stack = stacked(copper, kicad_setup.sheets_of(root), root.get("general").number("thickness"), warnings)
    return Artwork(
        name=tidied(path.stem),
        format=version,
        outline=outline - shapes.mirrored(shapes.united(board.holes)),
        vias=tuple(dict.fromkeys(board.vias)),
        components=tuple(board.components),
        areas=tuple(board.areas),
        least_feature=kicad_setup.least_feature(root, path),
        warnings=tuple(warnings),
        **stack,
    )


class _Board:
    """The items of a board, sorted by kind and by layer."""

    def __init__(self, root: Node) -> None:
        self.version = int(root.word("version"))
        self.names = kicad_setup.copper_layers(root, self.version)
        self.standard_names = layer_names(len(self.names))
        every = tuple(range(len(self.names)))
        self.numbers: dict[str, tuple[int, ...]] = {
            name: (i,) for names in (self.standard_names, self.names) for i, name in enumerate(names)
        }
        self.numbers |= {"*.Cu": every, "F&B.Cu": (0, every[-1]), "*In.Cu": every[1:-1]}
        self.drawings: list[list[tuple[Node, Frame]]] = [[] for _ in every]
        self.solids: list[list[Geometry]] = [[] for _ in every]
        self.rings_if_joined: list[list[tuple[Geometry, Geometry]]] = [[] for _ in every]
        self.edges: list[np.ndarray] = []
        self.holes: list[Geometry] = []
        self.vias: list[Via] = []
        self.components: list[Component] = []
        self.areas: list[Area] = []
        self.empty_zones: list[tuple[Node, Frame]] = []
        self.has_fills = False
        self.has_hatches = False
        self.usual_drill = root.get("setup").number("via_drill")
        self.texts = 0
        self.unknown: set[str] = set()

    def layers_of(self, node: Node) -> tuple[int, ...]:
        names = (node.get("layer") or node.get("layers")).words
        return tuple(sorted({i for name in names for i in self.numbers.get(name, ())}))

    def add(self, owner: Node, frame: Frame) -> None:
        """The items of the board itself, or of a footprint."""
        for node in owner.nodes:
            if (name := node[0]) in _NOT_DRAWN:
                continue
            layers, is_edge = self.layers_of(node), node.word("layer") == "Edge.Cuts"
            if name in NAMES:
                for layer in layers:
                    self.drawings[layer].append((node, frame))
                    self.has_hatches |= "hatch" in node.word("fill")
                if is_edge and len(path := path_of(node)):
                    self.edges.append(frame.origin + frame.turn * path)
            elif name in ("footprint", "module"):
                self._add_footprint(node)
            elif name == "via":
                self._add_via(node)
            elif name == "zone":
                self._add_zone(node, layers, frame if owner.get("transform") else Frame())
            elif name in _TEXTS:
                self.texts += bool(layers) and not (node.flag("hide") or node.get("effects").flag("hide"))
            elif layers or is_edge:
                self.unknown.add(tidied(str(name), 30))

    def copper_on(self, layer: int) -> Geometry:
        parts = self.solids[layer] + drawn(self.drawings[layer])
        if self.rings_if_joined[layer]:
            rings, holes = zip(*self.rings_if_joined[layer], strict=True)
            _, joined = shapely.STRtree(holes).query(np.array(parts, dtype=object), predicate="intersects")
            parts += [rings[i] for i in np.unique(joined)]
        return shapes.united(parts)

    def _add_footprint(self, node: Node) -> None:
        frame = frame_of(node)
        self.add(node, frame)
        texts = {item[1].lower(): item[2] for item in node.all("fp_text", "property") if len(item.words) > 1}
        pads = [pad for item in node.all("pad") if (pad := self._add_pad(item, frame))]
        reference, value = (tidied(texts.get(key, "")) for key in ("reference", "value"))
        fitted = not (node.get("attr").flag("dnp") or node.flag("dnp"))
        self.components.append(Component(reference, value, tidied(node[1]), tuple(pads), fitted))

    def _add_pad(self, node: Node, footprint: Frame) -> Pad | None:
        layers = self.layers_of(node)
        if not layers and not node.get("drill"):
            return None
        # A pad's place is relative to its footprint, but its angle is not.
        place, turn = frame_of(node)
        frame = Frame(footprint.origin + footprint.turn * place, turn)
        reach, diameter = hole_of(node)
        ends = (frame.origin - turn * reach, frame.origin + turn * reach)
        if node[2] == "np_thru_hole" and diameter > 0:
            self.holes.append(shapes.slot(*ends, diameter))
            size = node.point("size") - 2 * reach
            if max(size.real, size.imag) <= diameter + 1e-6 and node[3] in ("circle", "oval"):
                return None
        else:
            self.vias += plated(ends[0].conjugate(), ends[1].conjugate(), diameter, 0, len(self.names) - 1)
        if not layers:
            return None
        shape = self._add_rings(node, frame, layers, diameter)
        net = node.get("net").words
        return Pad(tidied(node[1]), layers, shapes.mirrored(shape), tidied(net[-1]) if net else "")

    def _add_via(self, node: Node) -> None:
        ends = self.layers_of(node)
        is_partial = len(ends) == 2 and {"blind", "buried", "micro"}.intersection(node.words)
        first, last = ends if is_partial else (0, len(self.names) - 1)
        centre = node.point("at")
        diameter = node.number("drill")
        if diameter <= 0:  # old files leave out the usual one
            diameter = self.usual_drill if 0 < self.usual_drill < node.number("size") else node.number("size") / 2
        self._add_rings(node, Frame(centre), tuple(range(first, last + 1)), diameter)
        self.vias += plated(centre.conjugate(), centre.conjugate(), diameter, first, last)

    def _add_rings(self, node: Node, frame: Frame, layers: tuple[int, ...], drill: float) -> Geometry:
        """Put a pad or a via on its layers, and return its shape on the first."""
        first = shapes.placed(copper_of(node, self.standard_names[layers[0]]), *frame)
        kept = set(layers)
        if drill > 0 and (node.flag("remove_unused_layers") or node.flag("start_end_only")):
            kept = {i for name in node.get("zone_layer_connections").words for i in self.numbers.get(name, ())}
            if node.flag("keep_end_layers") or node.flag("start_end_only"):
                kept |= {layers[0], layers[-1]}
        differs = bool(node.get("padstack"))
        for layer in layers:
            shape = shapes.placed(copper_of(node, self.standard_names[layer]), *frame) if differs else first
            if layer in kept:
                self.solids[layer].append(shape)
            else:
                self.rings_if_joined[layer].append((shape, shapes.disc(drill, frame.origin)))
        return first

    def _add_zone(self, node: Node, layers: tuple[int, ...], frame: Frame) -> None:
        """Up to KiCad 10, a zone has the board's coordinates even within a footprint."""
        if node.get("keepout") or node.get("placement"):
            keeps_pour_out = node.get("keepout").word("copperpour") == "not_allowed"
            self.areas.append(Area(tidied(node.word("name")), _border(node, frame), layers, keeps_pour_out))
            return
        fills = node.all("filled_polygon")
        self.has_fills |= bool(fills and layers)
        if layers and not fills:
            self.empty_zones.append((node, frame))
        # Old versions store the path of a pen as wide as the least thickness, and not the edge of the copper.
        is_stroked = self.version < _FIRST_WITHOUT_STROKED_ZONES and node.word("filled_areas_thickness") != "no"
        radius = node.number("min_thickness") / 2 if is_stroked else 0.0
        for fill in fills:
            for layer in self.layers_of(fill) if fill.get("layer") else layers[:1]:
                shape = shapes.filled(frame.origin + frame.turn * points_of(fill))
                self.solids[layer].append(shapes.grown(shape, radius) if radius > 0 else shape)


def _border(zone: Node, frame: Frame) -> Geometry:
    """What is drawn of a zone, with y pointing up. Polygons within the first are its holes."""
    shape = shapes.NOTHING
    for polygon in zone.all("polygon"):
        shape = shape ^ shapes.filled((frame.origin + frame.turn * points_of(polygon)).conj())
    return shape


def _check_fills(board: _Board, outline: Geometry, copper: list[Geometry], warnings: list[str]) -> None:
    """Refuse a board that lacks its pours. A zone that KiCad filled with nothing is no fault."""
    for zone, frame in board.empty_zones:
        if board.has_fills and "yes" in zone.get("fill").words:
            continue
        layers = board.layers_of(zone)
        bare = max(((_border(zone, frame) & outline) - copper[layer]).area for layer in layers)
        net = tidied(zone.word("net_name") or zone.word("net").lstrip("0123456789")) or "no net"
        what = f"zone of {net} on {board.standard_names[layers[0]]} was never filled"
        remedy = "Open the board in KiCad, press B to fill all zones, and save it"
        if bare > _MOST_UNFILLED * outline.area:
            raise ReadError(f"its {what}, so the file lacks that copper. {remedy}")
        if bare > 0:
            warnings.append(f"A {what}, and up to {bare:.2g} mm² of copper may be missing. {remedy}.")
