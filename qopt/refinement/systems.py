"""From a domain and one of its meshes to the solver's matrices, and from the solver's currents back to SI units."""

import numpy as np

from qopt.energy.currents import Currents
from qopt.energy.operators import scheme_for
from qopt.energy.reduced import SourceCurrents
from qopt.energy.system import PASSIVE, System, build_system, by_duality, layout_of, require_free_currents
from qopt.geometry.mesh import Mesh
from qopt.geometry.surface import Origin, Surface, wrap
from qopt.operators.waves import l_max_for
from qopt.refinement.domain import Domain
from qopt.units import ETA0


def assemble_system(domain: Domain, mesh: Mesh, order: int, quadrature: int, k: float) -> System:
    scheme = scheme_for(mesh, order, quadrature, domain.coupled)
    require_free_currents(mesh, order)
    system = build_system(mesh, scheme, l_max_for(k * domain.radius), mesh.nodes - domain.centre, np.float64(k))
    return by_duality(system) if domain.by_duality else system


def surface_of(domain: Domain, mesh: Mesh) -> Surface:
    """A mesh of a domain as users see it, with its passive metal as the region "passive"."""
    masks = {name: mask for name, mask in mesh.regions.items() if mask.dtype == bool}
    regions = {"passive" if name == PASSIVE else name: mask for name, mask in masks.items()}
    if PASSIVE in masks:
        regions.setdefault("antenna", ~masks[PASSIVE])
    sphere = domain.centre, domain.radius
    return wrap(Mesh(mesh.nodes, mesh.faces, regions), Origin(domain.surface.name), sphere=sphere)


def currents_of(
    domain: Domain, mesh: Mesh, order: int, k: float, metres: float, source: SourceCurrents, column: int = 0
) -> Currents:
    """One column of the solver's currents in the plain basis and in SI units, scaled to radiate 1 W."""
    functions = layout_of(mesh, order).split.functions
    waves = np.asarray(source.waves)[:, column]
    # Over a ground plane, half of the power belongs to the image.
    to_one_watt = np.sqrt(2 * (1 + domain.ground) / ETA0) / np.linalg.norm(waves)
    phase = np.exp(-1j * np.angle(waves[np.abs(waves).argmax()]))

    def plain(block: np.ndarray | None) -> np.ndarray:
        if block is None:
            return np.zeros(functions.shape[0], complex)
        return np.asarray(to_one_watt * phase * (functions @ block[: functions.shape[1], column]))

    electric, magnetic = (plain(None if block is None else np.asarray(block)) for block in source.currents)
    if domain.by_duality:
        electric, magnetic = 1j * magnetic, -1j * electric
    return Currents(surface_of(domain, mesh), order, k, electric, ETA0 * magnetic, metres, domain.ground)
