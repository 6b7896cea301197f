"""From a domain and one of its meshes to the model, and from the model's currents back to SI units."""

from functools import partial
from typing import Any

import jax
import numpy as np

from qopt.errors import MeshError
from qopt.geometry.labels import Labels, Role
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.inputs.units import ETA0
from qopt.model import dense
from qopt.model.building import Materials, Model, Rule, Setting, build_model, prepare_medium_from
from qopt.model.currents import Currents
from qopt.model.impedance import prepare_lu
from qopt.model.layout import Layout, layout_of
from qopt.model.ohmic import LossBlocks, loss_blocks, ohmic_matrix
from qopt.model.reduced import SourceCurrents
from qopt.model.system import Medium
from qopt.model.table_one import Pair
from qopt.operators.change import Sparse
from qopt.operators.memory import require_memory, require_room
from qopt.operators.waves import l_max_for
from qopt.refinement.domain import Domain
from qopt.runtime.arrays import Nodes, Real
from qopt.runtime.threads import in_background
from qopt.runtime.tracing import checked, is_traced, namespace
from qopt.scene.posing import has_lossy_bodies, has_lossy_metal, resistances
from qopt.scene.scene import Scene
from qopt.scene.values import RANGES, material_value

_LONGEST = {1: 1.3, 2: 2.6}
"""The longest side that each order of the basis can follow, in radians of the wave."""


def materials_of(scene: Scene, labels: Labels) -> Materials:
    """Those of the media of a mesh. The scene's values may be traced."""
    fills = [*labels.fills, *([] if labels.interfaces is None else range(labels.interfaces.body.max() + 1))]
    values = [(1.0, 1.0, 0.0) if fill < 0 else scene.materials[fill][1:] for fill in fills]
    table = namespace(values).array(values, float)

    def check(known: np.ndarray) -> None:
        for row in known:
            list(map(material_value, RANGES, row))

    table = checked(table, check, table) if is_traced(table) else table
    if labels.interfaces is not None:
        return Materials(substrates=table[1:, ::2])
    permittivity, permeability, loss_tangent = table.T
    refraction, impedance = (permittivity * permeability) ** 0.5, (permeability / permittivity) ** 0.5
    return Materials(refraction, impedance, loss_tangent if has_lossy_bodies(scene) else None)


def too_long(mesh: Mesh, materials: Materials, k: float, radians: float) -> np.ndarray:
    """Mask of the faces that are longer than so many radians of the wave in their medium."""
    refraction = np.r_[materials.refraction, 1][mesh.labels.sides].max(axis=1)
    return np.asarray(k * refraction * mesh.longest_sides > radians)


def require_fine_enough(mesh: Mesh, materials: Materials, order: int, k: float) -> None:
    if (count := too_long(mesh, materials, k, _LONGEST[order]).sum()) > 0:
        raise MeshError(
            f"The mesh is too coarse for the wavelength: {count} faces are longer than "
            f"{_LONGEST[order] / 2 / np.pi:.1f} of that in their medium. Use a finer one, or let qopt refine it."
        )


def checked_layout(mesh: Mesh, order: int) -> Layout:
    """The layout of a labelled mesh, once its matrices are known to fit in memory."""
    labels = mesh.labels
    require_memory(mesh, order, labels.currents == "equivalent" and not labels.has_bodies)
    layout = layout_of(mesh, order)
    if labels.has_bodies:
        require_room(layout.count, coupled=True)
    return layout


def assemble_model(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> Model:
    layout = checked_layout(mesh, order)
    in_background(partial(_prepare_programs, layout))
    setting = Setting(mesh.nodes - domain.centre, np.float64(k), materials_of(domain.scene, mesh.labels))
    return build_model(layout, Rule(quadrature, l_max_for(k * domain.radius)), setting)


def _prepare_programs(layout: Layout) -> None:
    """Those that are compiled for each size of mesh, in the order in which a round needs them."""
    for boundary in layout.boundaries:
        prepare_medium_from(boundary)
    if layout.mesh.labels.has_bodies or (layout.mesh.labels.role == Role.GAP).any():
        return
    for own in [layout.first_order, layout] if layout.order == 2 else [layout]:
        matrix: Any = jax.ShapeDtypeStruct((own.size, own.size), float)
        unknowns = own.unknowns(own.masks[1]) or (own.unknowns(own.masks[0]) if own is not layout else None)
        if unknowns is not None:
            prepare_lu(Medium(matrix, matrix, matrix), unknowns)
        dense.prepare(own.size, with_lu=unknowns is not None, coupled=own.boundaries[0].coupled)


def metal_loss(scene: Scene, layout: Layout, nodes: Nodes, frequency: Real | None) -> LossBlocks | None:
    """That on each face, if the scene's metal has any. A gap takes the scene's own metal."""
    labels = layout.mesh.labels
    conductor = np.where(labels.role == Role.GAP, -1, labels.part)
    return loss_blocks(layout, nodes, resistances(scene, frequency)[conductor]) if has_lossy_metal(scene) else None


def ohmic_of(scene: Scene, layout: Layout, frequency: float | None) -> Sparse | None:
    blocks = metal_loss(scene, layout, layout.mesh.nodes, frequency)
    return None if blocks is None else ohmic_matrix(layout, blocks)


def surface_of(domain: Domain, mesh: Mesh) -> Surface:
    """A mesh of a domain as users see it, with its roles as the regions "antenna" or "feed", "passive" and "bare"."""
    regions, labels = {name: mask for name, mask in mesh.regions.items() if mask.dtype == bool}, mesh.labels
    if labels.has_bodies:
        regions["bare"] = labels.bare
    if domain.drive.antenna or domain.drive.gaps:
        regions.setdefault("feed" if domain.drive.gaps else "antenna", labels.driven)
        regions["passive"] = labels.metal
    sphere = domain.centre, domain.radius
    return wrap(Mesh(mesh.nodes, mesh.faces, regions), Origin(domain.surface.name), sphere=sphere)


def to_one_watt(waves: Any, ground: bool) -> Any:
    """The factor with which a current that radiates these waves radiates 1 W. Half of them may be the image's."""
    return np.sqrt(2 * (1 + ground) / ETA0) / namespace(waves).linalg.norm(waves)


def currents_from(domain: Domain, layout: Layout, k: float, metres: float, amperes: Pair) -> Currents:
    """From one column of coefficients: the currents that radiate in the air and, with bodies, that in the metal."""
    count = len(layout.functions)
    j, m = (np.zeros(count, complex) if block is None else np.asarray(block)[:count] for block in amperes)
    metal = layout.plain_in_metal @ j if layout.mesh.labels.has_bodies else None
    electric, magnetic = layout.plain_in_air @ j, ETA0 * (layout.plain_in_air @ m)
    return Currents(surface_of(domain, layout.mesh), layout.order, k, electric, magnetic, metres, domain.ground, metal)


def currents_of(
    domain: Domain, layout: Layout, k: float, metres: float, source: SourceCurrents, column: int = 0
) -> Currents:
    """One column of the solver's currents, scaled to radiate 1 W with the phase of their strongest wave as zero."""
    waves = np.asarray(source.waves)[:, column]
    scale = to_one_watt(waves, domain.ground) * np.exp(-1j * np.angle(waves[np.abs(waves).argmax()]))
    return currents_from(domain, layout, k, metres, source.currents.map(lambda block: scale * block[:, column]))
