"""The picture and the summary of a sensitivity map."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.geometry import element
from qopt.geometry.mesh import Mesh
from qopt.geometry.repair.skin import outer_skin
from qopt.geometry.sides import along_sides, rim_sides
from qopt.geometry.surface import mesh_of
from qopt.messages import display
from qopt.plotting import meshes
from qopt.plotting.figures import label, new_figure
from qopt.plotting.views import html, listing
from qopt.studies.sensitivity import Sensitivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_FALL = "fall of Q per {} added (relative, 1/{}{})"


@display.figure.register(Sensitivity)
def sensitivity_figure(mapped: Sensitivity) -> "Figure":
    """How much Q falls where the surface is pushed outward. A flat sheet shows its rim alone."""
    whole, unit = mesh_of(mapped.surface), mapped.unit or "unit"
    shown = whole.nodes[whole.faces, 2].mean(axis=1) > (0 if mapped.ground else -np.inf)
    mesh, rims = whole.select(shown), rim_sides(whole)[shown]
    has_rim = bool(rims.any())
    has_faces = np.abs(mapped.at()) @ whole.areas > 1e-3 * abs(mapped.rim_total)
    figure = new_figure(1.4 + 4.4 * (int(has_faces) + has_rim), 4.2)
    panels = list(figure.subplots(1, int(has_faces) + has_rim, squeeze=False)[0])
    if has_faces:
        pieces = meshes.facets(mesh)
        falls, scale = -mapped.at(pieces.mean(axis=1))[shown], _FALL.format("volume", unit, "³")
        title = "pushing the faces " + ("outward" if outer_skin(whole).side.any() else "along their normal")
        meshes.paint(panels[0], mesh, pieces, falls, title, scale, signed=has_rim)
    if has_rim:
        width = float(mapped.surface.radius) / 14
        _paint_rim(panels[-1], mesh, rims, -mapped._sides[shown], width, _FALL.format("area", unit, "²"))
    figure.suptitle(label(f"{mapped.surface.name}, ka = {mapped.ka:.4g}"), size=11)
    return figure


def _paint_rim(axes: Any, mesh: Mesh, rims: np.ndarray, values: np.ndarray, width: float, scale_label: str) -> None:
    """The sheet in grey, hemmed with a ribbon in the colours of values (faces, 3, 2) at the ends of sides."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    steps = np.linspace(0, 1, 9)
    inner, outward = (array[rims] for array in along_sides(mesh, steps))
    outer = inner + width * outward / np.linalg.norm(outward, axis=-1, keepdims=True)
    quads = np.stack([inner[:, :-1], inner[:, 1:], outer[:, 1:], outer[:, :-1]], axis=2)
    ribbon = quads[:, :, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    middles = (steps[1:] + steps[:-1]) / 2
    shown = values[rims] @ np.stack([1 - middles, middles])
    lengths = np.linalg.norm(np.diff(inner, axis=1), axis=-1)
    top = float(np.quantile(np.abs(shown), 0.97, weights=lengths, method="inverted_cdf"))
    signed = shown.min() < -0.05 * top  # More passive metal can raise Q.
    scale = ScalarMappable(Normalize(-top if signed else 0, top), "RdBu_r" if signed else "viridis")
    sheet = mesh.points(meshes.facets(mesh).reshape(-1, 2)).reshape(-1, 3)
    colours = np.vstack([np.tile([0.88, 0.88, 0.9, 1], (len(sheet) // 3, 1)), scale.to_rgba(shown.repeat(2))])
    both = Mesh(np.vstack([sheet, ribbon]), np.arange(3 * len(colours)).reshape(-1, 3))
    meshes.draw(axes, both, element.subdivision(1), colours)
    axes.set_title("extending the rim", size=11)
    axes.figure.colorbar(scale, ax=axes, shrink=0.7, label=scale_label, extend="both" if signed else "max")


@display.rows.register(Sensitivity)
def sensitivity_rows(mapped: Sensitivity) -> list[tuple[str, str]]:
    """Rows of plain text for people."""
    mesh, radius = mesh_of(mapped.surface), float(mapped.surface.radius)
    has_rim = rim_sides(mesh).any()

    def lowest(values: np.ndarray) -> str:
        best = mesh.points(element.lattice(2)).reshape(-1, 3)[values.argmin()]
        return "(" + ", ".join(f"{round(x / radius, 4) * radius + 0:.3g}" for x in best) + ")"

    places = []
    on_body = outer_skin(mesh).side != 0
    if on_body.any() or not has_rim:
        places.append(("best place", lowest(mapped.at(element.lattice(2)) * on_body[:, None])))
    if has_rim:
        places.append(("best place", lowest(mapped.rim_at(element.lattice(2))) + ", on the rim"))
    pushes = [("faces", mapped.total)] + ([("rim", mapped.rim_total)] if has_rim else [])
    return [
        *((name, f"a push by 1% of a changes Q by {round(x * radius, 4) + 0:+.3g}%") for name, x in pushes),
        *places,
    ]


@display.text.register(Sensitivity)
def _text(mapped: Sensitivity) -> str:
    return listing(f"Sensitivity of {mapped.surface.name}", mapped.summary())


@display.html.register(Sensitivity)
def _html(mapped: Sensitivity) -> str:
    return html(f"Sensitivity of {mapped.surface.name}", mapped.summary(), mapped.plot())
