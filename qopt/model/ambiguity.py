"""How far a stored energy depends on which currents Table I is applied to.

Table I is the energy of the fields, less that of the radiated wave, plus a term that belongs to the sources:

    Q = Q of the fields + Im(Fᴴ k ∂F/∂k) / |F|²

where the far field F is differentiated with the currents held fixed. In air the sources are the currents in the
metal. With bodies they are J and M on the outside, whose term differs even if the bodies are nearly air. On a sphere
the difference is 2(ka)³/9.
"""

import numpy as np

from qopt.geometry import element
from qopt.model.building import Model
from qopt.model.reduced import source_currents
from qopt.model.substrate import substrate_radiation
from qopt.model.table_one import Pair
from qopt.operators.basis import sample
from qopt.operators.waves import sphere_rule

_WITH_A_NEW_OPTIMUM = 1.1
"""The other definition has an optimum of its own, which adds a little to what is found for the same currents."""


def _term_of_sources(model: Model, plain: Pair) -> float:
    mesh, k, (uv, weights) = model.layout.mesh, float(model.setting.k), element.triangle_rule(4)
    points = (element.shape_functions(mesh.degree, uv) @ model.setting.nodes[mesh.faces]).reshape(-1, 3)
    directions, areas = sphere_rule(model.rule.l_max)
    phase = k * directions @ points.T
    waves = np.exp(1j * phase) * np.array([np.ones_like(phase), 1j * phase])
    samples = {kind: sample(mesh, model.layout.order, np.asarray(x), uv)[0] for kind, x in plain.present().items()}
    sums = {kind: waves @ (values * weights[:, None]).reshape(-1, 3) for kind, values in samples.items()}
    field, slope = np.cross(directions, np.cross(directions, sums["j"]) + sums.get("m", 0))
    return float(areas @ (field.conj() * slope).imag.sum(axis=1) / (areas @ (abs(field) ** 2).sum(axis=1)))


def _of_polarisation(model: Model, currents: Pair) -> float:
    """A substrate radiates by a series in k², of which two terms are kept. The rest is taken as half the last.

    That changes the power by up to twice its share of the waves.
    """
    (nodes, k, materials, _), current = model.setting, np.asarray(currents.electric)[:, 0]
    assert materials.substrates is not None
    _, last = substrate_radiation(
        model.layout, model.rule.quadrature, materials.substrates, (model.rule.l_max, nodes, k)
    )
    return float(np.linalg.norm(last @ current) / np.linalg.norm(np.asarray(model.system.air.s) @ current))


def ambiguity(model: Model, currents: Pair, ka: float) -> float:
    """By how much the radiation Q of a current differs with the term of the currents in the metal, relative to it.

    With bound charges, it is what their model leaves open instead. No mesh lowers either.
    """
    layout = model.layout
    if layout.mesh.labels.interfaces is not None:
        return _of_polarisation(model, currents)
    if not model.system.has_bodies:
        return 0.0
    column = currents.map(lambda block: np.asarray(block)[: len(layout.functions), 0])
    outer, inner = (_term_of_sources(model, column.map(to.dot)) for to in (layout.plain_in_air, layout.plain_in_metal))
    # The paper puts such terms below ka, which also holds where the metal alone would hardly radiate.
    difference = min(_WITH_A_NEW_OPTIMUM * abs(outer - inner), ka)
    source = source_currents(model.system, currents)
    q = float(source.energies.max() / source.radiated[0])
    return difference / max(q - difference, q / 2)
