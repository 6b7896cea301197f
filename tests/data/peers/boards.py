"""Three circuit boards as rectangles and vias. Run it to write their KiCad files; openems_boards.py solves them.

Lengths are in mm. x and y start at a corner of the board, y points up, and z = 0 is the underside. The ground fills
the board up to some x, and the rest is the clearance. In KiCad, that corner lies at (100, 100).
"""

from pathlib import Path
from typing import NamedTuple

PERMITTIVITY, LOSS_TANGENT = 4.4, 0.02
GAP, WIDTH, DRILL = 0.5, 1.0, 0.5
FOIL = 0.035  # In the KiCad files only: the copper in openEMS is perfect, and has no thickness.


class Part(NamedTuple):
    """A port or a capacitor on the top layer. It bridges the gap from x to x + GAP, between y and y + WIDTH."""

    reference: str
    x: float
    y: float
    nets: tuple[str, str]
    picofarads: float | None = None

    @property
    def gap(self):
        return (self.x, self.y, self.x + GAP, self.y + WIDTH)


class Board(NamedTuple):
    size: tuple[float, float, float]
    ground_end: float
    ground_layers: tuple[str, ...]
    traces: list[tuple[float, float, float, float]]
    """On the top layer, each as (x0, y0, x1, y1)."""
    parts: list[Part]
    vias: list[tuple[float, float]]
    frequency: float
    """Near the series resonance, in Hz. The substrate has LOSS_TANGENT here."""

    @property
    def ground(self):
        return (0, 0, self.ground_end, self.size[1])


def meander():
    """A monopole of nine legs at a pitch of 4 mm."""
    near, far, rows = 60.5, 69, [3.5 + 4 * leg for leg in range(9)]
    legs = [(near if leg else 54 + GAP, y, far, y + WIDTH) for leg, y in enumerate(rows)]
    turns = [(x, y, x + WIDTH, y + 4 + WIDTH) for x, y in zip([far - WIDTH, near] * 4, rows[:-1], strict=True)]
    fence = [(52.5, y) for y in (4, 12, 20, 28, 36)]
    field = [(x, y) for x in (2, 19, 36) for y in (4, 20, 36)]
    port = Part("P1", 54, rows[0], ("GND", "ANT"))
    return Board((70, 40, 1.6), 54, ("F.Cu", "B.Cu"), legs + turns, [port], fence + field, 868e6)


def loaded():
    """A hooked inverted L with a capacitor in series, beside a ground on the top layer only."""
    traces = [(28.5, 3, 32, 4), (32.5, 3, 39, 4), (38, 3, 39, 23), (34, 22, 39, 23)]
    parts = [Part("P1", 28, 3, ("GND", "FEED")), Part("C1", 32, 3, ("FEED", "ANT"), picofarads=1.0)]
    return Board((40, 25, 1.0), 28, ("F.Cu",), traces, parts, [], 2.15e9)


def pair():
    """Two hooked inverted Ls, each the mirror image of the other."""
    first = [(28.5, 10.5, 39, 11.5), (38, 1, 39, 11.5), (32, 1, 39, 2)]
    second = [(x0, 30 - y1, x1, 30 - y0) for x0, y0, x1, y1 in first]
    ports = [Part("P1", 28, 10.5, ("GND", "ANT1")), Part("P2", 28, 18.5, ("GND", "ANT2"))]
    fence = [(26.5, y) for y in (1.5, 6, 11, 15, 19, 24, 28.5)]
    field = [(x, y) for x in (2, 14) for y in (1.5, 15, 28.5)]
    return Board((40, 30, 0.8), 28, ("F.Cu", "B.Cu"), first + second, ports, fence + field, 2.4e9)


BOARDS = {"meander": meander(), "loaded": loaded(), "pair": pair()}


def at(x, y):
    return f"{100 + x:g} {100 - y:g}"


def corners(rectangle, place=at):
    x0, y0, x1, y1 = rectangle
    return "(pts " + " ".join(f"(xy {place(x, y)})" for x, y in [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]) + ")"


def footprint(name, x, y, reference, value, items):
    labels = [
        f'(property "{key}" "{text}" (at 0 {shift} 0) (layer "F.Fab") (effects (font (size 1 1) (thickness 0.15))))'
        for key, text, shift in [("Reference", reference, -1.5), ("Value", value, 1.5)]
    ]
    return "\n    ".join([f'(footprint "{name}" (layer "F.Cu") (at {at(x, y)})', *labels, "(attr smd)", *items]) + ")"


def kicad(board):
    """The text of a board's file, in the syntax of KiCad 8."""
    length, width, thickness = board.size
    nets = ["", *dict.fromkeys(net for part in board.parts for net in part.nets)]
    items = [
        f"(general (thickness {thickness + 2 * FOIL:g}))",
        '(paper "A4")',
        '(layers (0 "F.Cu" signal) (31 "B.Cu" signal) (44 "Edge.Cuts" user) (49 "F.Fab" user))',
        f'(setup (stackup\n    (layer "F.Cu" (type "copper") (thickness {FOIL}))\n'
        f'    (layer "dielectric 1" (type "core") (thickness {thickness:g}) (material "FR4")'
        f" (epsilon_r {PERMITTIVITY}) (loss_tangent {LOSS_TANGENT}))\n"
        f'    (layer "B.Cu" (type "copper") (thickness {FOIL})))\n    (pad_to_mask_clearance 0))',
        *(f'(net {number} "{net}")' for number, net in enumerate(nets)),
    ]
    for part in board.parts:
        pads = [
            f'(pad "{number}" smd rect (at {x:g} 0) (size {GAP:g} {WIDTH:g}) (layers "F.Cu")'
            f' (net {nets.index(net)} "{net}"))'
            for number, x, net in zip((1, 2), (-GAP, GAP), part.nets, strict=True)
        ]
        value = f"{part.picofarads:g}pF" if part.picofarads else "port"
        items.append(footprint("gap", part.x + GAP / 2, part.y + WIDTH / 2, part.reference, value, pads))
    polygons = [
        f"(fp_poly {corners(trace, lambda x, y: f'{x - board.ground_end:g} {-y:g}')}"
        ' (stroke (width 0) (type solid)) (fill solid) (layer "F.Cu"))'
        for trace in board.traces
    ]
    items.append(footprint("antenna", board.ground_end, 0, "AE1", "antenna", polygons))
    items.append(
        f"(gr_rect (start {at(0, width)}) (end {at(length, 0)})"
        ' (stroke (width 0.05) (type solid)) (fill none) (layer "Edge.Cuts"))'
    )
    items += [f'(via (at {at(*via)}) (size 0.8) (drill {DRILL}) (layers "F.Cu" "B.Cu") (net 1))' for via in board.vias]
    items += [
        f'(zone (net 1) (net_name "GND") (layer "{layer}") (hatch edge 0.5) (connect_pads yes (clearance 0.2))\n'
        "    (min_thickness 0.2) (filled_areas_thickness no) (fill yes (thermal_gap 0.5) (thermal_bridge_width 0.5))\n"
        f'    (polygon {corners(board.ground)})\n    (filled_polygon (layer "{layer}") {corners(board.ground)}))'
        for layer in board.ground_layers
    ]
    items.append(
        '(zone (net 0) (net_name "") (layers "F.Cu" "B.Cu") (name "antenna") (hatch edge 0.5)\n'
        "    (keepout (tracks allowed) (vias allowed) (pads allowed) (copperpour not_allowed) (footprints allowed))\n"
        f"    (polygon {corners((board.ground_end, 0, length, width))}))"
    )
    return "\n  ".join(['(kicad_pcb (version 20240108) (generator "boards_py")', *items]) + "\n)\n"


if __name__ == "__main__":
    for name, board in BOARDS.items():
        Path(__file__).with_name(f"{name}.kicad_pcb").write_text(kicad(board), encoding="utf-8")
