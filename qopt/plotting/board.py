"""A picture of a circuit board: its layers from above, with what was found on them."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely import Geometry

from qopt.geometry.artwork import Bridge
from qopt.geometry.surface import mesh_of
from qopt.plotting.figures import label, new_figure
from qopt.scene.boards.board import Board
from qopt.scene.boards.pour import polygons, united
from qopt.scene.boards.survey import Survey
from qopt.scene.placing import placed_nodes
from qopt.scene.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "substrate": {"facecolor": "#f1efe6", "edgecolor": "#333333", "linewidth": 0.8},
    "clearance": {"facecolor": "#bfe3c0", "edgecolor": "#3c9a46", "linewidth": 0.8},
    "copper": {"facecolor": "#d9a05b", "linewidth": 0},
    "planes joined": {"facecolor": "#b9803d", "linewidth": 0},
    "antenna's room": {"facecolor": "#bfe3c0", "edgecolor": "#3c9a46", "linewidth": 0.8},
    "copper as drawn": {"facecolor": "none", "edgecolor": "#4d3310", "linewidth": 0.3},
    "antenna and its line": {"facecolor": "#b8372b", "linewidth": 0},
    "via": {"facecolor": "#4a4a4a", "linewidth": 0},
    "rule area": {"facecolor": "none", "edgecolor": "#2b7a78", "linewidth": 1.0, "linestyle": "--"},
    "port": {"facecolor": "#1546c8", "linewidth": 0},
    "part": {"facecolor": "#8e2fb0", "linewidth": 0},
    "other body": {"facecolor": "none", "edgecolor": "#667085", "linewidth": 1.0, "linestyle": ":"},
}
_FEED: dict[str, Any] = {
    "marker": "o",
    "color": "#1546c8",
    "markerfacecolor": "none",
    "markersize": 9,
    "linestyle": "none",
}
_MOST_LAYERS = 12
_MOST_FACES = 3000
_CLOSE_UP = 4.0
"""In mm, round the feeds."""


def board_figure(scene: Scene, survey: Survey) -> "Figure":
    """A panel for each layer, a close-up of the first feed, and with other bodies a view from the side."""
    artwork, circuit = survey.artwork, survey.circuit
    bodies = _outlines(scene, [0, 1])
    left, bottom, right, top = united([artwork.outline.envelope, *bodies.values()]).bounds
    feed = (circuit.ports[0].start, circuit.ports[0].layers[0]) if circuit.ports else None
    feed = feed or next(((likely.point, likely.layer) for likely in survey.feeds), None)
    layers = range(len(artwork.layers))
    shown = [*layers[: _MOST_LAYERS - 1], *layers[_MOST_LAYERS - 1 :][-1:]]

    count, aspect = len(shown) + bool(feed) + bool(bodies), float(np.clip((top - bottom) / (right - left), 0.4, 2))
    rows = math.ceil(count / (5 if aspect > 1.5 else 3 if aspect > 0.7 else 2))
    columns = math.ceil(count / rows)
    width = min(13 / columns, 5.5 / aspect)
    figure = new_figure(max(columns * (width + 0.3), 7), rows * (width * aspect + 0.7) + 0.9)
    panels, used = (figure.add_subplot(rows, columns, n + 1) for n in range(count)), set[str]()

    margin = 0.03 * max(right - left, top - bottom)
    for layer in shown:
        axes = next(panels)
        used |= _draw(axes, survey, layer, bodies)
        _name_regions(axes, survey, layer, bodies)
        for point, _ in _feeds(survey, layer):
            axes.plot(*point, **_FEED)
        axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
        finish(axes, f"{artwork.layers[layer].name}, {artwork.layers[layer].copper.area:.1f} mm²")
    if feed:
        (x, y), layer = feed
        axes, reach = next(panels), _CLOSE_UP * np.array([max(1 / aspect, 1), max(aspect, 1)])
        _draw(axes, survey, layer, {})
        _name_feeds(axes, survey, layer)
        axes.set(xlim=(x - reach[0], x + reach[0]), ylim=(y - reach[1], y + reach[1]))
        finish(axes, f"the {'feed' if circuit.ports else 'likeliest feed'} on {artwork.layers[layer].name}")
    if bodies:
        _from_the_side(next(panels), scene, survey)
    figure.suptitle(label(f"{scene.name}, from above"), size=11)
    legend(figure, used, "feed" if circuit.ports else "likely feed" if survey.feeds else None)
    return figure


def _draw(axes: Any, survey: Survey, layer: int, bodies: dict[str, Geometry]) -> set[str]:
    """Returns the styles that were used."""
    artwork, circuit = survey.artwork, survey.circuit
    vias = np.array([via[:3] for via in artwork.vias if via.first <= layer <= via.last]).reshape(-1, 3)
    shapes = {
        "substrate": [artwork.outline],
        "clearance": [survey.chosen[0]] if survey.chosen else [],
        "copper": [artwork.layers[layer].copper],
        "antenna and its line": [circuit.antenna[layer]],
        "via": shapely.buffer(shapely.points(vias[:, :2]), vias[:, 2] / 2, quad_segs=3),
        "rule area": [area.shape for area in survey.areas.values() if layer in area.layers],
        "port": [_strip(port) for port in circuit.ports if layer in port.layers],
        "part": [_strip(part.bridge) for part in circuit.parts if layer in part.bridge.layers],
        "other body": list(bodies.values()),
    }
    return {style for style, each in shapes.items() if fill(axes, each, style)}


def fill(axes: Any, shapes: Any, style: str) -> bool:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    rings = shapely.get_rings(shapely.orient_polygons(polygons(np.array(shapes, object))))
    if len(rings):
        path = Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
        axes.add_artist(PathPatch(path, **_STYLES[style]))
    return bool(len(rings))


def _strip(bridge: Bridge) -> Geometry:
    """One that stands upright is drawn as a thick line."""
    width = bridge.width if bridge.layers[0] == bridge.layers[1] else 0.15
    return shapely.LineString([bridge.start, bridge.end]).buffer(width / 2, cap_style="flat")


def _middle(bridge: Bridge) -> np.ndarray:
    return np.mean([bridge.start, bridge.end], axis=0)


def _feeds(survey: Survey, layer: int) -> list[tuple[Any, str]]:
    """The ports, or without any the likely feeds."""
    if survey.circuit.ports:
        return [(_middle(port), port.name) for port in survey.circuit.ports if port.layers[0] == layer]
    return [(likely.point, likely.feed) for likely in survey.feeds if likely.layer == layer]


def _name_feeds(axes: Any, survey: Survey, layer: int) -> None:
    """The names go to alternate sides, since the parts of a matching network lie close together."""
    named = [(point, name, "port") for point, name in _feeds(survey, layer)]
    bridges = [part.bridge for part in survey.circuit.parts if layer in part.bridge.layers]
    named += [(_middle(bridge), bridge.name, "part") for bridge in bridges]
    for n, (point, name, style) in enumerate(sorted(named, key=lambda item: item[0][1])):
        colour, offset = _STYLES[style]["facecolor"], (40 * (-1) ** n, 14 * (n - (len(named) - 1) / 2) + 10)
        line = {"arrowstyle": "-", "color": colour, "shrinkB": 0, "linewidth": 0.8}
        _name(axes, name, point, colour, offset, ha="right" if n % 2 else "left", arrowprops=line)


def _name_regions(axes: Any, survey: Survey, layer: int, bodies: dict[str, Geometry]) -> None:
    named = [
        (name, area.shape, "rule area") for name, area in survey.areas.items() if layer == min(area.layers, default=-1)
    ]
    for name, shape, style in [*named, *((name, shape, "other body") for name, shape in bodies.items() if layer == 0)]:
        _name(axes, name, shape.bounds[:2], _STYLES[style]["edgecolor"], (3, 4))


def _name(axes: Any, text: str, point: Any, colour: str, offset: tuple[float, float], **style: Any) -> None:
    backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    note = axes.annotate(
        label(text), point, offset, textcoords="offset points", size=8, color=colour, bbox=backing, **style
    )
    note.set_in_layout(False)


def finish(axes: Any, title: str, upward: str = "y") -> None:
    axes.set(aspect="equal", xlabel="x (mm)", ylabel=f"{upward} (mm)")
    axes.set_title(label(title), size=10)
    axes.tick_params(labelsize=8)


def _outlines(scene: Scene, axes: list[int]) -> dict[str, Geometry]:
    """The shadows of the other bodies on the plane of two axes. One of many faces gives its convex hull."""
    shadows = {}
    for body in scene.bodies:
        if not isinstance(body, Board):
            corners = np.asarray(placed_nodes(body.shape, body.at, scene.unit))[mesh_of(body.shape).corners][..., axes]
            faces = polygons(shapely.polygons(corners if len(corners) <= _MOST_FACES else corners[:0]))
            hull = shapely.multipoints(corners.reshape(-1, 2)).convex_hull.buffer(0.01)
            shadows[str(body.name)] = (
                shapely.union_all(shapely.buffer(faces, 0.01, quad_segs=1)) if len(faces) else hull
            )
    return shadows


def _from_the_side(axes: Any, scene: Scene, survey: Survey) -> None:
    assert scene.board is not None
    (left, _, right, _), underside = survey.artwork.outline.bounds, scene.board.at[2]
    slab, bodies = shapely.box(left, underside, right, underside + survey.artwork.thickness), _outlines(scene, [0, 2])
    fill(axes, [slab], "substrate")
    fill(axes, list(bodies.values()), "other body")
    for name, shape in bodies.items():
        _name(axes, name, shape.bounds[:2], _STYLES["other body"]["edgecolor"], (3, 4))
    left, bottom, right, top = united([slab, *bodies.values()]).buffer(2).bounds
    axes.set(xlim=(left, right), ylim=(bottom, top))
    finish(axes, "from the side", "z")


def legend(figure: "Figure", used: set[str], feeds: str | None = None) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Any] = [Patch(label=name, **style) for name, style in _STYLES.items() if name in used]
    handles += [Line2D([], [], label=feeds, **_FEED)] if feeds else []
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
