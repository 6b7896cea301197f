"""The picture and the summary of a shape study."""

from typing import TYPE_CHECKING

import numpy as np

from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import mesh_of
from qopt.messages import display
from qopt.messages.text import remark
from qopt.plotting import meshes
from qopt.plotting.figures import new_figure
from qopt.plotting.scene_paint import ANTENNA, METAL
from qopt.plotting.views import html, listing
from qopt.studies.shape.study import ShapeStudy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ROLES = [ANTENNA.colour, METAL.colour, (0.55, 0.75, 0.6)]
"""The antenna, passive metal and bare dielectric."""


def _colours(mesh: Mesh, pieces: int) -> np.ndarray | None:
    """(faces, pieces, 4) by their roles, if the mesh has an antenna."""
    from matplotlib.colors import to_rgba_array

    if "passive" not in mesh.regions:
        return None
    roles = np.select([mesh.regions["passive"], mesh.regions.get("bare", False)], [1, 2])
    return np.asarray(to_rgba_array(_ROLES)[roles, None].repeat(pieces, axis=1))


@display.figure.register(ShapeStudy)
def study_figure(study: ShapeStudy) -> "Figure":
    """The first and the final shape on one scale, and the course of Q."""
    figure = new_figure(11, 3.6)
    *views, course = figure.subplots(1, 3)
    reach = 1.02 * max(study.start.radius, study.surface.radius)
    for axes, surface, title in zip(views, (study.start, study.surface), ("start", "end"), strict=True):
        mesh = mesh_of(surface.with_nodes(surface.nodes - surface.center))
        if study.result.ground:
            mesh = mesh.select(np.asarray(surface.nodes)[surface.faces, 2].mean(axis=1) > 0)
        pieces = meshes.facets(mesh)
        meshes.draw(axes, mesh, pieces, _colours(mesh, len(pieces)))
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), title=title)
    course.plot(study.history, "o-", markersize=3, label="on the optimiser's mesh")
    course.axhline(study.q, color="0.3", linestyle="--", linewidth=1, label=f"confirmed: {study.q:.4g}")
    course.set(xlabel="step", ylabel="Q", title=study.status)
    course.xaxis.get_major_locator().set_params(integer=True)
    course.legend(frameon=False)
    return figure


@display.rows.register(ShapeStudy)
def study_rows(study: ShapeStudy) -> list[tuple[str, str]]:
    """Rows of plain text for people."""
    shared = dict(study.result.summary())
    rows = [
        ("minimum Q", f"{shared['minimum Q']}, confirmed on {study.result.unknowns:,} unknowns"),
        ("size", shared["size"]),
        ("course", f"from {study.history[0]:.5g} to {study.history[-1]:.5g} in {len(study.history) - 1} steps"),
        ("status", f"{study.status}: {study.message}"),
    ]
    if study.parameters is not None:
        texts = {name: np.array2string(np.asarray(x), precision=4) for name, x in study.parameters.items()}
        scaled = "" if abs(study.scale - 1) < 1e-9 else f"; then scaled by {study.scale:.5g}"
        rows.append(("parameters", ", ".join(f"{name} = {text}" for name, text in texts.items()) + scaled))
    return rows + [remark(text) for text in study.warnings]


@display.text.register(ShapeStudy)
def _text(study: ShapeStudy) -> str:
    return listing("Shape study", study_rows(study))


@display.html.register(ShapeStudy)
def _html(study: ShapeStudy) -> str:
    return html("Shape study", study_rows(study), study_figure(study))
