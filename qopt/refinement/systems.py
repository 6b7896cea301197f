"""From a domain and one of its meshes to the solver's matrices, and from the solver's currents back to SI units."""

from functools import partial

import numpy as np

from qopt.energy import dense
from qopt.energy.currents import Currents
from qopt.energy.operators import scheme_for
from qopt.energy.reduced import SourceCurrents
from qopt.energy.system import (
    PASSIVE,
    System,
    build_system,
    by_duality,
    layout_of,
    prepare_system_from,
    require_free_currents,
)
from qopt.errors import MeshError
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.materials.bodies import BARE, BODY, WITHIN, marks
from qopt.materials.media import Frame
from qopt.materials.reduction import reduction_of
from qopt.materials.structure import build_structure, currents_from
from qopt.materials.unknowns import unknowns_of
from qopt.operators.basis import count_unknowns
from qopt.operators.waves import l_max_for
from qopt.refinement.domain import Domain
from qopt.threads import in_background
from qopt.tracing import padded_size
from qopt.units import ETA0


def assemble_system(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
    if BODY in mesh.regions:
        return _with_bodies(domain, mesh, order, quadrature, k)
    scheme = scheme_for(mesh, order, quadrature, domain.coupled)
    require_free_currents(mesh, order)
    in_background(partial(_prepare_programs, mesh, order, domain.coupled))
    system = build_system(mesh, scheme, l_max_for(k * domain.radius), mesh.nodes - domain.centre, np.float64(k))
    return by_duality(system) if domain.by_duality else system


def _prepare_programs(mesh: Mesh, order: int, coupled: bool) -> None:
    """Those that are compiled for each size of mesh, in the order in which a round needs them."""
    layout = layout_of(mesh, order)
    prepare_system_from(layout, coupled)
    if order == 2:
        dense.prepare(padded_size(count_unknowns(mesh, 1)), with_lu=True, coupled=coupled)
    dense.prepare(len(layout.loop), with_lu=coupled or bool(layout.passive.any()) or order == 1, coupled=coupled)


def _with_bodies(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
    if mesh.regions[WITHIN].any():
        raise MeshError("A bound is for metal on a body and around it, and this one has metal inside. Remove that.")
    frame = Frame(domain.centre, l_max_for(k * domain.radius))
    return reduction_of(build_structure(mesh, order, quadrature, frame, k)).system()


def surface_of(domain: Domain, mesh: Mesh) -> Surface:
    """A mesh of a domain as users see it, with its passive metal as the region "passive", and likewise "bare"."""
    masks = {name: mask for name, mask in mesh.regions.items() if mask.dtype == bool}
    regions = {{PASSIVE: "passive", BARE: "bare"}.get(name, name): mask for name, mask in masks.items()}
    if PASSIVE in masks:
        regions.setdefault("feed" if domain.fed else "antenna", ~masks[PASSIVE])
        regions["passive"] = masks[PASSIVE] & ~marks(mesh, BARE)
    sphere = domain.centre, domain.radius
    return wrap(Mesh(mesh.nodes, mesh.faces, regions), Origin(domain.surface.name), sphere=sphere)


def currents_of(
    domain: Domain, mesh: Mesh, order: int, k: float, metres: float, source: SourceCurrents, column: int = 0
) -> Currents:
    """One column of the solver's currents in the plain basis and in SI units, scaled to radiate 1 W."""
    waves = np.asarray(source.waves)[:, column]
    # Over a ground plane, half of the power belongs to the image.
    to_one_watt = np.sqrt(2 * (1 + domain.ground) / ETA0) / np.linalg.norm(waves)
    phase = np.exp(-1j * np.angle(waves[np.abs(waves).argmax()]))
    if BODY in mesh.regions:
        x = to_one_watt * phase * np.asarray(source.currents.j)[:, column]
        return currents_from(unknowns_of(mesh, order), x, surface_of(domain, mesh), k, metres, domain.ground)
    functions = layout_of(mesh, order).split.functions

    def plain(block: np.ndarray | None) -> np.ndarray:
        if block is None:
            return np.zeros(functions.shape[0], complex)
        return np.asarray(to_one_watt * phase * (functions @ block[: functions.shape[1], column]))

    electric, magnetic = (plain(None if block is None else np.asarray(block)) for block in source.currents)
    if domain.by_duality:
        electric, magnetic = 1j * magnetic, -1j * electric
    return Currents(surface_of(domain, mesh), order, k, electric, ETA0 * magnetic, metres, domain.ground)
