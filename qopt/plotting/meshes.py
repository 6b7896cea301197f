"""Drawing meshes, and values on them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.geometry import element
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.plotting.figures import label, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ELEVATION, _AZIMUTH = np.radians(28), np.radians(-58)
_EYE = np.array([np.cos(_ELEVATION) * np.cos(_AZIMUTH), np.cos(_ELEVATION) * np.sin(_AZIMUTH), np.sin(_ELEVATION)])


def facets(mesh: Mesh, count: int = 12_000) -> np.ndarray:
    """(n, 3, 2) reference coordinates of the flat pieces in which each face is drawn."""
    return element.subdivision(int(np.clip(np.sqrt(count / len(mesh.faces)), 1, 8)))


def camera_for(mesh: Mesh) -> np.ndarray:
    """Rows right, up and toward the eye; the eye moves if it would see a sheet edge on."""
    normals = mesh.normals(np.array([[1 / 3, 1 / 3]]))[:, 0]
    eyes = [_EYE, _EYE[[2, 0, 1]], _EYE[[1, 2, 0]]]
    eye = eyes[int(np.argmax([np.abs(normals @ e).sum() * bias for e, bias in zip(eyes, (3, 1, 1), strict=True)]))]
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    return np.stack([right, np.cross(eye, right), eye])


def draw(
    axes: Any,
    mesh: Mesh,
    pieces: np.ndarray,
    colours: np.ndarray | None = None,
    arrows: np.ndarray | None = None,
) -> None:
    """Paint a mesh back to front, in colours (faces, facets, 4) and with arrows (faces, facets, 3) if given."""
    from matplotlib.collections import PolyCollection

    camera = camera_for(mesh)
    corners = mesh.points(pieces.reshape(-1, 2)).reshape(-1, 3, 3) @ camera.T
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    normals *= np.where(normals[:, 2:] < 0, -1, 1) / areas[:, None]
    paint = np.tile([0.72, 0.78, 0.86, 1], (len(corners), 1)) if colours is None else colours.reshape(-1, 4).copy()
    paint[:, :3] *= 0.68 + 0.32 * np.clip(normals @ [-0.35, 0.6, 0.72], 0, 1)[:, None]
    polygons, depth = list(corners[..., :2]), corners[..., 2].mean(axis=1)
    fills, strokes, widths = paint, paint, np.full(len(paint), 0.4)
    extent = np.ptp(corners.reshape(-1, 3), axis=0).max()

    extra = np.empty((0, 2, 3))
    if arrows is not None:
        extra = _arrows(corners.mean(axis=1), arrows.reshape(-1, 3) @ camera.T, extent)
    elif colours is None and len(mesh.faces) < 5000:
        steps = np.linspace(0, 1, 7)[:, None, None]
        outline = element.CORNERS + steps * (np.roll(element.CORNERS, -1, axis=0) - element.CORNERS)
        extra = mesh.points(np.stack([outline[:-1], outline[1:]], axis=2).reshape(-1, 2)).reshape(-1, 2, 3) @ camera.T
    if len(extra):
        extra = extra[_visible(extra.mean(axis=1), corners, extent)]
    order = np.argsort(depth)
    axes.add_collection(
        PolyCollection(
            [polygons[i] for i in order],
            facecolors=fills[order],
            edgecolors=strokes[order],
            linewidths=widths,
        )
    )
    if len(extra):
        from matplotlib.collections import LineCollection

        for colour, width in [("0.25", 0.35)] if arrows is None else [((0, 0, 0, 0.45), 1.9), ("white", 0.9)]:
            axes.add_collection(LineCollection(list(extra[..., :2]), colors=[colour], linewidths=width))
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()
    triad(axes, camera)


def ghost(axes: Any, mesh: Mesh, camera: np.ndarray) -> None:
    """A faint mesh with its sharp edges, which hides nothing that is drawn after it."""
    from matplotlib.collections import LineCollection, PolyCollection

    polygons = mesh.points(facets(mesh).reshape(-1, 2)).reshape(-1, 3, 3) @ camera[:2].T
    edges = mesh.nodes[mesh.edges.ends[sharp_edges(mesh)]] @ camera[:2].T
    axes.add_collection(PolyCollection(list(polygons), facecolors="0.4", alpha=0.06, linewidths=0))
    axes.add_collection(LineCollection(list(edges), colors="0.6", linewidths=0.5, zorder=1))


def _visible(points: np.ndarray, corners: np.ndarray, extent: float) -> np.ndarray:
    """Which points no facet hides from the eye."""
    from scipy.spatial import KDTree

    centres = corners.mean(axis=1)[:, :2]
    reach = np.linalg.norm(corners[..., :2] - centres[:, None], axis=-1).max(axis=1)
    found = KDTree(points[:, :2]).query_ball_point(centres, reach)
    facet, point = (
        np.repeat(np.arange(len(found)), [len(f) for f in found]),
        np.concatenate(found).astype(int),
    )
    spokes = corners[facet] - points[point, None]
    after, before = np.roll(spokes, -1, axis=1), np.roll(spokes, 1, axis=1)
    weights = after[..., 0] * before[..., 1] - after[..., 1] * before[..., 0]
    weights /= np.where(weights.sum(axis=1) == 0, np.inf, weights.sum(axis=1))[:, None]
    covers = (weights > -1e-9).all(axis=1) & ((weights * spokes[..., 2]).sum(axis=1) > 2e-3 * extent)
    return np.bincount(point[covers], minlength=len(points)) == 0


def _arrows(centres: np.ndarray, vectors: np.ndarray, extent: float) -> np.ndarray:
    """(n, 2, 3) strokes of arrows of one length, evenly spread, wherever the vectors are not negligible."""
    from scipy.spatial import KDTree

    spacing, sizes = extent / 13, np.linalg.norm(vectors, axis=1)
    tree, free, chosen = KDTree(centres), sizes > 0.15 * np.median(sizes), []
    for index in np.argsort(-centres[:, 2]):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(centres[index], spacing)] = False
    half = vectors[chosen] / sizes[chosen, None] * 0.3 * spacing
    lifted = centres[chosen] + [0, 0, 0.01 * extent]
    tip, side = lifted + half, np.cross(half, [0, 0, 0.35])
    strokes = [(lifted - half, tip), (tip - 0.7 * half + side, tip), (tip - 0.7 * half - side, tip)]
    return np.concatenate([np.stack(stroke, axis=1) for stroke in strokes])


def triad(axes: Any, camera: np.ndarray) -> None:
    for name, (dx, dy, _) in zip("xyz", camera.T, strict=True):
        where = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
        line = {"arrowstyle": "-", "color": "0.45", "lw": 0.7, "shrinkA": 0, "shrinkB": 0}
        axes.annotate(
            name,
            (0, 0),
            (22 * dx, 22 * dy),
            ha="center",
            va="center",
            size=8,
            color="0.35",
            arrowprops=line,
            **where,
        )


def surface_figure(mesh: Mesh) -> "Figure":
    figure = new_figure(4.5, 4)
    draw(figure.subplots(), mesh, facets(mesh))
    return figure


def paint(
    axes: Any,
    mesh: Mesh,
    pieces: np.ndarray,
    values: np.ndarray,
    title: str,
    unit: str,
    arrows: np.ndarray | None = None,
    signed: bool = False,
) -> None:
    """Colour the facets by values (faces, facets), with a scale that the peaks at sharp edges do not set."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    weights = np.repeat(mesh.areas, values.shape[1])
    top = float(np.quantile(np.abs(values).ravel(), 0.97, weights=weights, method="inverted_cdf")) or 1.0
    scale = ScalarMappable(Normalize(-top if signed else 0, top), "RdBu_r" if signed else "viridis")
    draw(axes, mesh, pieces, scale.to_rgba(values), arrows)
    axes.set_title(label(title), size=11)
    axes.figure.colorbar(scale, ax=axes, shrink=0.7, label=unit, extend="both" if signed else "max")
