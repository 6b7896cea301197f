"""Pictures of currents and of their radiation."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from qopt.geometry.surface import mesh_of
from qopt.model.currents import Currents
from qopt.plotting import meshes
from qopt.plotting.figures import label, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def strongest_phase(density: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The real current at the instant of the cycle when it is largest."""
    return np.asarray((density * np.exp(-0.5j * np.angle(areas @ (density**2).sum(axis=(1, 2))))).real)


def paint_current(axes: Any, currents: Currents, which: int, title: str, in_metal: bool = False) -> None:
    """The magnitude of J (0) or M (1) in colour, and its direction as arrows.

    Of a current `in_metal`, the faces without any are bare, and let the eye through.
    """
    mesh = mesh_of(currents.surface)
    pieces = meshes.facets(mesh)
    points, *densities = currents.density(pieces.mean(axis=1))
    shown = points[..., 2].mean(axis=1) > (0 if currents.ground else -np.inf)
    bare = shown & in_metal & ~densities[which].any(axis=(1, 2))
    density, around, mesh = densities[which][shown & ~bare], mesh.select(bare), mesh.select(shown & ~bare)
    if bare.any():
        meshes.ghost(axes, around, meshes.camera_for(mesh))
    arrows, unit = strongest_phase(density, mesh.areas), ("A/m", "V/m")[which]
    meshes.paint(axes, mesh, pieces, np.linalg.norm(density, axis=-1), title, f"{unit} at 1 W radiated", arrows)


def currents_figure(currents: Currents, title: str = "") -> "Figure":
    in_metal = currents.metal is not None
    names = "current in the metal" if in_metal else "electric current J", "magnetic current M"
    currents = currents.in_metal
    present = [which for which, coefficients in enumerate((currents.electric, currents.magnetic)) if coefficients.any()]
    figure = new_figure(1.4 + 4.4 * len(present), 4.2)
    for axes, which in zip(figure.subplots(1, len(present), squeeze=False)[0], present, strict=True):
        paint_current(axes, currents, which, names[which], in_metal)
    if title:
        figure.suptitle(label(title), size=11)
    return figure


@lru_cache(maxsize=1)  # The table and the picture of a result share it.
def pattern(currents: Currents, step: float = 5.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Angles θ and φ in degrees, and the directivity (θ, φ) on their grid."""
    theta, phi = np.arange(0, 180 + step / 2, step), np.arange(0, 360 + step / 2, step)
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    return (
        theta,
        phi,
        currents.directivity(np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1)),
    )


def pattern_figure(currents: Currents, title: str = "") -> "Figure":
    theta, phi, values = pattern(currents)
    figure = new_figure(10, 3.9)
    grid = figure.add_gridspec(1, 2, width_ratios=(1.6, 1))
    axes = figure.add_subplot(grid[0])
    figure.colorbar(axes.pcolormesh(phi, theta, values, shading="gouraud", vmin=0), label="directivity")
    axes.set(
        xlabel="φ (degrees)",
        ylabel="θ (degrees)",
        ylim=(180, 0),
        xticks=range(0, 361, 90),
        yticks=range(0, 181, 45),
    )
    polar, angles = figure.add_subplot(grid[1], projection="polar"), np.linspace(0, 2 * np.pi, 181)
    for (first, second), style in zip(((0, 1), (0, 2), (1, 2)), ("-", "--", ":"), strict=True):
        directions = np.outer(np.cos(angles), np.eye(3)[first]) + np.outer(np.sin(angles), np.eye(3)[second])
        polar.plot(angles, currents.directivity(directions), style, label=f"from {'xyz'[first]} to {'xyz'[second]}")
    polar.set_ylim(0, 1.05 * values.max())
    polar.set_yticks(polar.get_yticks()[1:-1:2])
    polar.set(rlabel_position=67)
    polar.tick_params(labelsize=8)
    polar.legend(loc="upper left", bbox_to_anchor=(1.02, 1.08), frameon=False, fontsize=9)
    figure.suptitle(
        label(f"{title}: peak directivity {values.max():.3g} ({10 * np.log10(values.max()):.2f} dBi)"),
        size=11,
    )
    return figure
