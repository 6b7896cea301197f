"""A picture of a scene, in which dielectrics and housings let the eye through."""

from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qopt.geometry import element, templates
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas
from qopt.geometry.surface import Surface, mesh_of
from qopt.inputs.boxes import Box
from qopt.messages import display
from qopt.plotting import meshes, raster
from qopt.plotting.board import board_figure
from qopt.plotting.figures import label, new_figure
from qopt.plotting.scene_paint import GROUND, LUMPED, PORT, VOLUME, Ink, Paint
from qopt.plotting.views import html, with_remarks
from qopt.scene.boards.survey import board_rows, survey_of
from qopt.scene.parts import Gap
from qopt.scene.scene import Scene
from qopt.scene.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 720
_LIGHT = np.array([-0.35, 0.6, 0.72])
_MARKERS = {PORT: "o", LUMPED: "s"}
_MOST_IN_LEGEND = 12


class _Frame(NamedTuple):
    """From the scene's coordinates to pixels, and back."""

    view: np.ndarray
    middle: np.ndarray
    scale: float

    def pixels(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points @ self.view.T - self.middle) * self.scale + _PIXELS / 2)

    def points(self, pixels: np.ndarray) -> np.ndarray:
        return np.asarray(((pixels - _PIXELS / 2) / self.scale + self.middle) @ self.view)


@display.html.register(Scene)
def scene_html(scene: Scene) -> str:
    title = f"{scene.name} in {scene.unit}" if scene.unit else scene.name
    if scene.board is not None:
        survey = survey_of(scene)
        remarks = [*scene.board.warnings, *survey.circuit.warnings]
        return html(title, with_remarks(board_rows(scene, survey), remarks), board_figure(scene, survey))
    return html(title, with_remarks(summary(scene), scene.surface.warnings), scene_figure(scene))


@display.figure.register(Scene)
def scene_figure(scene: Scene) -> "Figure":
    """From two opposite sides, or if the scene is flat from above. A circuit board is drawn layer by layer."""
    if scene.board is not None:
        return board_figure(scene, survey_of(scene))
    paint = Paint(scene)
    points = paint.mesh.nodes[paint.mesh.faces].reshape(-1, 3)
    added = _added(scene, points)
    everything = np.vstack([points, *(mesh.nodes for mesh in added.values())])
    sizes = np.ptp(everything, axis=0)
    is_flat = sizes.min() <= paint.slack
    if is_flat:
        right, up = np.delete(np.eye(3), sizes.argmin(), axis=0)
        views = [np.stack([right, up, np.cross(right, up)])]
    else:
        camera = meshes.camera_for(paint.mesh)
        views = [camera, camera * ([-1, -1, 1] if scene.ground else np.array([[-1], [1], [-1]]))]

    figure, used = new_figure(7.5 if is_flat else 10, 5), set(added)
    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        seen = everything @ view.T
        low, high = seen.min(axis=0), seen.max(axis=0)
        frame = _Frame(view, (low + high) / 2, 0.94 * _PIXELS / (high - low)[:2].max())
        used |= _draw(axes, paint, added, frame)
        margin = 0.03 * (high - low)[:2].max()
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
        if is_flat:
            names = ("xyz"[row.argmax()] + (f" ({scene.unit})" if scene.unit else "") for row in view[:2])
            axes.set(**dict(zip(("xlabel", "ylabel"), map(label, names), strict=True)))
        else:
            axes.set_axis_off()
            meshes.triad(axes, view)
    size = " × ".join(f"{side:.4g}" for side in np.ptp(points, axis=0) if side > paint.slack)
    figure.suptitle(label(f"{scene.name}: " + (paint.fault or f"{size} {scene.unit or ''}")), size=11, wrap=True)
    inks = [ink for ink in (*paint.inks, *added) if ink in used]
    _legend(figure, sorted(inks, key=paint.bare.__contains__)[:_MOST_IN_LEGEND])
    return figure


def _limits(box: Box, points: np.ndarray) -> np.ndarray:
    """(3, 2) a box whose open ends are those of the points."""
    limits = np.reshape(box, (3, 2))
    return np.where(np.isfinite(limits), limits, np.column_stack([points.min(axis=0), points.max(axis=0)]))


def _added(scene: Scene, points: np.ndarray) -> dict[Ink, Mesh]:
    """What is drawn beside the scene's surface."""
    added = {}
    if isinstance(scene.volume, Surface):
        added[VOLUME] = mesh_of(scene.volume)
    elif scene.volume is not None:
        (low, high), cube = _limits(scene.volume, points).T, templates.box(1, 1, 1)
        added[VOLUME] = Mesh(low + (cube.nodes > 0) * (high - low), cube.faces)
    if scene.ground:
        points = np.vstack([points, *(mesh.nodes for mesh in added.values())])
        margin = 0.25 * np.ptp(points, axis=0).max()
        xs, ys, _ = np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
        # It lies just below z = 0, so that it hides nothing that lies in it.
        added[GROUND] = Mesh(np.array([*product(xs, ys, [-1e-3 * margin])]), np.array([[0, 2, 3], [0, 3, 1]]))
    return added


def _fragments(mesh: Mesh, frame: _Frame) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For the pixels of the faces, and then of their sharp edges: point, face, brightness, and which are of edges."""
    pieces = meshes.facets(mesh) if mesh.degree > 1 else element.CORNERS[None]
    triangles = frame.pixels(mesh.points(pieces.reshape(-1, 2)).reshape(-1, 3, 3))
    normals = doubled_areas(triangles)
    light = 0.62 + 0.38 * np.abs(normals @ _LIGHT) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
    piece, inner = raster.of_triangles(triangles)

    face, side = np.nonzero((sharp_edges(mesh) | (mesh.edges.valence != 2))[mesh.edges.of_face])
    steps = np.linspace(0, 1, 2 if mesh.degree == 1 else 9)[:, None]
    along = element.CORNERS[:, None] + steps * (np.roll(element.CORNERS, -1, axis=0) - element.CORNERS)[:, None]
    chains = frame.pixels(mesh.points(along.reshape(-1, 2)).reshape(-1, 3, len(steps), 3)[face, side])
    line, outer = raster.of_lines(np.stack([chains[:, :-1], chains[:, 1:]], axis=2).reshape(-1, 2, 3))
    return (
        np.vstack([inner, outer]),
        np.concatenate([piece // len(pieces), face[line // (len(steps) - 1)]]),
        np.concatenate([light[piece], np.full(len(line), 0.55)]),
        np.arange(len(piece) + len(line)) >= len(piece),
    )


def _draw(axes: Any, paint: Paint, added: dict[Ink, Mesh], frame: _Frame) -> set[Ink]:
    """Returns the inks that were used."""
    scene, layers = paint.scene, []

    def add(pixels: np.ndarray, colours: np.ndarray, light: np.ndarray, is_edge: np.ndarray) -> None:
        colours[:, :3] *= light[:, None]
        colours[is_edge, 3] = np.maximum(colours[is_edge, 3], 0.4)
        layers.append((pixels + np.outer(is_edge, [0, 0, 2]), colours))  # An edge lies in front of its own faces.

    pixels, face, light, is_edge = _fragments(paint.mesh, frame)
    ink = paint.ink[face]
    colours = np.array([(*each.colour, each.opacity) for each in paint.inks])[ink]
    colours[:, 3] = np.minimum(colours[:, 3], paint.most_opacity[face])
    if isinstance(scene.volume, tuple):
        points, (low, high) = frame.points(pixels), np.reshape(scene.volume, (3, 2)).T
        within = ((points >= low - paint.slack) & (points <= high + paint.slack)).all(axis=1)
        colours[within] = (*VOLUME.colour, VOLUME.opacity / 2)
    add(pixels, colours, light, is_edge)
    for other, mesh in added.items():
        pixels, _, light, is_edge = _fragments(mesh, frame)
        add(pixels, np.tile([*other.colour, other.opacity], (len(pixels), 1)), light, is_edge)

    pixels, colours = map(np.vstack, zip(*layers, strict=True))
    image = raster.blended(pixels, colours, _PIXELS)
    (left, bottom), (right, top) = frame.middle[:2] + (np.array([[-1], [1]]) * _PIXELS - 1) / 2 / frame.scale
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top))

    gaps: list[tuple[Ink, Gap]] = [(PORT, port) for port in scene.ports]
    gaps += [(LUMPED, part) for part in scene.lumped]
    for number, (of_gap, gap) in enumerate(gaps):
        _mark(axes, of_gap, str(gap.name), _middle(gap, paint.gap == number, paint.mesh) @ frame.view.T)
    return {paint.inks[number] for number in np.unique(ink)} | {of_gap for of_gap, _ in gaps}


def _middle(gap: Gap, faces: np.ndarray, mesh: Mesh) -> np.ndarray:
    """That of a gap's faces or, if it has none, of its box."""
    if faces.any():
        points = mesh.nodes[mesh.faces[faces]]
        return np.asarray(points.min(axis=(0, 1)) + points.max(axis=(0, 1))) / 2
    return np.full(3, np.nan) if isinstance(gap.where, str) else np.asarray(_limits(gap.where, mesh.nodes).mean(axis=1))


def _mark(axes: Any, ink: Ink, name: str, point: np.ndarray) -> None:
    """A ring and a name, which show also where the gap is hidden or smaller than a pixel."""
    axes.plot(*point[:2], _MARKERS[ink], color=ink.colour, markerfacecolor="none", markersize=11, clip_on=False)
    backing = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    axes.annotate(label(name), point[:2], (8, 8), textcoords="offset points", size=9, color=ink.colour, bbox=backing)


def _legend(figure: "Figure", inks: list[Ink]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    def handle(ink: Ink) -> Any:
        if ink in _MARKERS:
            return Line2D([], [], marker=_MARKERS[ink], color=ink.colour, markerfacecolor="none", linestyle="none")
        return Patch(facecolor=(*ink.colour, 1 - (1 - ink.opacity) ** 2), edgecolor=ink.colour)

    names = [label(ink.meaning) for ink in inks]
    figure.legend([*map(handle, inks)], names, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
