"""Pictures of a circuit board as it is solved, from above: its simplified copper, and the currents on that."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from qopt.geometry.artwork import Artwork
from qopt.geometry.boards.simplified import Simplified
from qopt.geometry.surface import mesh_of
from qopt.model.currents import Currents
from qopt.plotting import meshes
from qopt.plotting.board import fill, finish, legend
from qopt.plotting.currents import currents_figure, strongest_phase
from qopt.plotting.figures import label, new_figure
from qopt.refinement.boards import ROOM, gap_tag
from qopt.refinement.domain import domain_of
from qopt.scene.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RANGE = 60
"""Of the colours, in dB."""
_ARROWS = 18
"""Along the board's longer side."""


def _panels(artwork: Artwork, count: int) -> tuple["Figure", list[Any]]:
    left, bottom, right, top = artwork.outline.bounds
    aspect, margin = float(np.clip((top - bottom) / (right - left), 0.25, 3)), 0.03 * max(right - left, top - bottom)
    columns = min(count, 4 if aspect > 1.2 else 2)
    rows, width = math.ceil(count / columns), min(12 / max(columns, 1.5), 6 / aspect)
    figure = new_figure(max(columns * (width + 0.5), 7), rows * (width * aspect + 0.7) + 0.8)
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(count)]
    for axes in panels:
        axes.set(xlim=(left - margin, right + margin), ylim=(bottom - margin, top + margin))
    return figure, panels


def simplified_figure(scene: Scene, is_fed: bool) -> "Figure":
    """Each layer that keeps any copper, under the outline of the copper as it is drawn."""
    solved = domain_of(scene, None if is_fed else "electric").board
    assert solved is not None and scene.board is not None
    artwork, board = scene.board.placed, solved.simplified(0)
    layers = [number for number, sheet in enumerate(board.sheets) if sheet.area]
    (figure, panels), used = _panels(artwork, len(layers)), set[str]()
    styles = {gap_tag(n): "port" for n in range(len(scene.ports))} | {ROOM: "antenna's room", None: "via"}
    for axes, layer in zip(panels, layers, strict=True):
        shapes: dict[str, list[Any]] = {
            "substrate": [artwork.outline],
            "copper": [board.sheets[layer]],
            "planes joined": [board.slab],
            "antenna's room": [],
            "copper as drawn": [artwork.layers[layer].copper],
        }
        for tag, shape in _marks(board, layer):
            shapes.setdefault(styles.get(tag, "part"), []).append(shape)
        used |= {style for style, each in shapes.items() if fill(axes, each, style)}
        finish(axes, artwork.layers[layer].name)
    figure.suptitle(label(f"{scene.name}, simplified for {'its feed' if is_fed else 'a bound'}, from above"), size=11)
    legend(figure, used)
    return figure


def _marks(board: Simplified, layer: int) -> list[tuple[str | None, Any]]:
    """The vias, ports, parts and room on a layer, by their tags. What stands upright is drawn as a thick line."""
    upright = [ribbon for ribbon in board.ribbons if min(ribbon.layers) <= layer <= max(ribbon.layers)]
    return [
        *((ribbon.tag, ribbon.line.buffer(0.12, cap_style="flat")) for ribbon in upright),
        *((patch.tag, patch.shape) for patch in board.patches if layer in patch.layers),
    ]


def currents_in(scene: Scene | None, currents: Currents, title: str = "") -> "Figure":
    """On a board, those of each layer from above. Of any other scene, the usual picture."""
    if scene is None or scene.board is None:
        return currents_figure(currents, title)
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LogNorm

    artwork, mesh = scene.board.placed, mesh_of(currents.surface)
    pieces = meshes.facets(mesh, 4000)
    points, density, _ = currents.density(pieces.mean(axis=1))
    corners, sizes = (
        mesh.points(pieces.reshape(-1, 2)).reshape(*points.shape[:2], 3, 3),
        np.linalg.norm(density, axis=-1),
    )
    arrows, heights = strongest_phase(density, mesh.areas), corners[..., 2] - scene.board.at[2]
    on_layer = {layer.name: (np.abs(heights - layer.z) < 1e-5).all(axis=(1, 2)) for layer in artwork.layers}
    on_layer = {name: faces for name, faces in on_layer.items() if faces.any()}
    figure, panels = _panels(artwork, len(on_layer))
    top = float(np.quantile(sizes, 0.99))
    scale = LogNorm(top * 10 ** (-_RANGE / 20), top, clip=True)
    spacing = np.ptp(shapely.get_coordinates(artwork.outline), axis=0).max() / _ARROWS
    for axes, (name, faces) in zip(panels, on_layer.items(), strict=True):
        fill(axes, [artwork.outline], "substrate")
        paint = PolyCollection(
            corners[faces, :, :, :2].reshape(-1, 3, 2),  # type: ignore[arg-type]
            array=sizes[faces].ravel(),
            norm=scale,
            antialiased=False,
            linewidths=0,
            zorder=2,
        )
        axes.add_collection(paint, autolim=False)
        _draw_arrows(axes, points[faces, :, :2].reshape(-1, 2), arrows[faces, :, :2].reshape(-1, 2), spacing)
        finish(axes, name)
    figure.colorbar(paint, ax=panels, shrink=0.8, label="A/m at 1 W radiated", extend="both")
    figure.suptitle(label(f"{title or scene.name}; current in the copper, from above"), size=11)
    return figure


def _draw_arrows(axes: Any, points: np.ndarray, vectors: np.ndarray, spacing: float) -> None:
    """Of one length, at the strongest currents that lie well apart."""
    from scipy.spatial import KDTree

    sizes, tree = np.linalg.norm(vectors, axis=1), KDTree(points)
    free, chosen = sizes > 0, []
    for index in np.argsort(-sizes):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(points[index], spacing)] = False
    ways = 0.6 * spacing * vectors[chosen] / sizes[chosen, None]
    style = {"color": "white", "edgecolor": "0.2", "linewidth": 0.4, "pivot": "middle", "zorder": 3}
    axes.quiver(*points[chosen].T, *ways.T, units="xy", scale=1, width=0.06 * spacing, **style)
