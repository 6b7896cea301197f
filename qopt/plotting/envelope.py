"""A picture of a part inside its envelope."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.geometry import element
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.common import doubled_areas, flat_pieces
from qopt.geometry.vectors import unit
from qopt.plotting import meshes, raster
from qopt.plotting.figures import label, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 560
_PART, _ENVELOPE = np.array([0.66, 0.72, 0.8]), np.array([0.96, 0.55, 0.12])
_LIGHT = np.array([-0.35, 0.6, 0.72])


def envelope_figure(part: Mesh, envelope: Mesh, title: str, ground: bool = False) -> "Figure":
    """The part in grey and the envelope as a tinted film over it, from two opposite sides."""
    if ground:
        envelope = envelope.select(envelope.nodes[envelope.faces, 2].mean(axis=1) > 0)
    figure = new_figure(10, 5.2)
    camera = meshes.camera_for(envelope)
    for axes, view in zip(figure.subplots(1, 2), (camera, camera * [[-1], [1], [-1]]), strict=True):
        _draw(axes, part, envelope, view)
    figure.suptitle(label(title), size=11)
    figure.supxlabel("grey: the part;  orange: where the envelope stands off it;  lines: the envelope's edges", size=9)
    return figure


def _draw(axes: Any, part: Mesh, envelope: Mesh, view: np.ndarray) -> None:
    """Each pixel shows what is nearest to the eye, which sorting long CAD facets by depth would get wrong."""
    seen = envelope.nodes[envelope.faces].reshape(-1, 3) @ view.T
    middle, scale = (seen.min(axis=0) + seen.max(axis=0)) / 2, 0.94 * _PIXELS / np.ptp(seen[:, :2], axis=0).max()

    def in_pixels(points: np.ndarray) -> np.ndarray:
        return np.asarray((points @ view.T - middle) * scale + _PIXELS / 2)

    part_depth, part_light = _nearest(in_pixels(flat_pieces(part, 3).reshape(-1, 3, 3)))
    film_depth, film_light = _nearest(in_pixels(flat_pieces(envelope, 4).reshape(-1, 3, 3)))
    image = np.where(np.isfinite(part_depth)[..., None], part_light[..., None] * _PART, 1.0)
    stands_off = film_depth > part_depth + _PIXELS / 200
    image[stands_off] = 0.55 * image[stands_off] + 0.45 * film_light[stands_off, None] * _ENVELOPE

    steps = np.linspace(0, 1, _PIXELS)[:, None]
    for side, on_edge in enumerate(sharp_edges(envelope)[envelope.edges.of_face].T):
        uv = element.CORNERS[side] + steps * (element.CORNERS[(side + 1) % 3] - element.CORNERS[side])
        x, y, z = in_pixels(envelope.select(on_edge).points(uv).reshape(-1, 3)).T
        row, column = np.rint([y, x]).astype(int)
        visible = z > film_depth[row, column] - _PIXELS / 100
        image[row[visible], column[visible]] = 0.6 * _ENVELOPE
    axes.imshow(image, origin="lower")
    axes.set_axis_off()
    meshes.triad(axes, view)


def _nearest(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the height toward the eye and the brightness of the nearest triangle (triangles, 3, 3)."""
    normals = unit(doubled_areas(triangles))
    brightness = 0.5 + 0.5 * np.abs(normals @ _LIGHT)
    depth, light = np.full(_PIXELS**2, -np.inf), np.ones(_PIXELS**2)
    face, points = raster.of_triangles(triangles)
    pixel = raster.pixel_of(points, _PIXELS)
    np.maximum.at(depth, pixel, points[:, 2])
    front = points[:, 2] == depth[pixel]
    light[pixel[front]] = brightness[face[front]]
    return depth.reshape(_PIXELS, _PIXELS), light.reshape(_PIXELS, _PIXELS)
