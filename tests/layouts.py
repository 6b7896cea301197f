"""Small boards of 40 × 20 × 1 mm, whose ground ends at x = 30."""

from dataclasses import replace

import shapely
from shapely import affinity, box

from qopt.geometry.artwork import Artwork, Component, Layer, Pad, Via

PLANE = box(0, 0, 30, 20)
STITCHES = tuple(Via(x, y, 0.3, 0, 1) for x in (2, 15, 29) for y in (2, 18))
GAP = 0.2


def track(*points, width=0.5):
    return shapely.LineString(points).buffer(width / 2, cap_style="square", join_style="mitre")


def part(reference, value, *middles, footprint="", fitted=True):
    pads = (
        Pad(str(n), (0,), box(x - 0.25, y - 0.25, x + 0.25, y + 0.25), "GND") for n, (x, y) in enumerate(middles, 1)
    )
    return Component(reference, value, footprint, tuple(pads), fitted)


def board(lines, grounded=(), components=(), vias=(), bottom=PLANE, thickness=1.0, **others):
    """The pour on top keeps clear of `lines`, and not of what is `grounded`."""
    lines = shapely.union_all(lines)
    top = shapely.union_all([PLANE - lines.buffer(GAP, join_style="mitre"), lines, *grounded])
    layers = Layer("F.Cu", thickness, 0.035, top), Layer("B.Cu", 0.0, 0.035, bottom)
    vias = *STITCHES, *vias
    return Artwork("trial", "KiCad 8", box(0, 0, 40, 20), layers, 4.4, 0.02, vias=vias, components=components, **others)


ARM = track((36, 15), (36, 2))
SHORT = track((29.5, 15), (36, 15))
LINE = track((24, 10), (36, 10))
RADIO = track((15, 10), (23, 10))
MATCH = (
    part("L1", "2.2nH", (24, 10), (23, 10)),
    part("C1", "0.9pF/50V", (26, 10), (26, 11)),
    part("C2", "no idea", (20, 10), (20, 11)),
    part("C9", "100n", (5, 5), (5, 6)),
    part("U1", "radio", (15, 10), (15, 11), (15, 9)),
)


def inverted_f(components=MATCH, **others):
    """Its line runs from L1 past the shunt C1. Behind L1 lie C2 and the radio."""
    return board([LINE, RADIO], [ARM, SHORT], components, **others)


def moved(artwork, angle, shift):
    def move(shape):
        return affinity.translate(affinity.rotate(shape, angle, origin=(0, 0)), *shift)

    def via_at(via):
        point = move(shapely.Point(via.x, via.y))
        return via._replace(x=point.x, y=point.y)

    def placed(part):
        return part._replace(pads=tuple(pad._replace(shape=move(pad.shape)) for pad in part.pads))

    return replace(
        artwork,
        outline=move(artwork.outline),
        layers=tuple(layer._replace(copper=move(layer.copper)) for layer in artwork.layers),
        vias=tuple(map(via_at, artwork.vias)),
        components=tuple(map(placed, artwork.components)),
    )
