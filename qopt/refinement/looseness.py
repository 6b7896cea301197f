"""How much higher the bound of a part may be than that of its envelope.

Pushing a surface inward by d frees the volume in which the optimal fields then store more energy. To first order

    δQ/Q = ∫ s d dS,

where s is proportional to the energy density just outside the surface. Its scale follows from a uniform shrinking,
for which d = x · n and δQ/Q is at most 3. Deep in a hollow the fields die away, so there this errs high.
"""

import numpy as np

from qopt.geometry import element
from qopt.geometry.envelope.soup import Soup
from qopt.geometry.surface import mesh_of
from qopt.geometry.vectors import dot, norm
from qopt.inputs.units import ETA0
from qopt.model.currents import Currents
from qopt.operators.basis import sample
from qopt.refinement.domain import Envelope

_POINTS = 12_000


def envelope_effect(envelope: Envelope, currents: Currents) -> float | None:
    """That integral, with d the distance from the envelope to the part. A sheet has no such estimate."""
    mesh = mesh_of(currents.surface)
    if (mesh.edges.valence == 1).any():
        return None
    # Many points on each face, since the slots that an envelope covers are narrower than its faces.
    uv = element.subdivision(int(np.clip(np.sqrt(_POINTS / len(mesh.faces)), 2, 12))).mean(axis=1)
    points, normals = mesh.points(uv), mesh.normals(uv)
    seen = np.where(currents.ground & (points[..., 2:] < 0), points * [1, 1, -1], points).reshape(-1, 3)
    gaps = Soup.of(envelope.part).distance(seen) - Soup.of(envelope.mesh).distance(seen)
    gaps = np.maximum(gaps, 0).reshape(points.shape[:2])

    # The currents are the tangential fields, and their charges are the normal ones.
    j, div_j = sample(mesh, currents.order, currents.electric, uv)
    m, div_m = sample(mesh, currents.order, currents.magnetic / ETA0, uv)
    electric = abs(div_j / currents.k) ** 2 + (abs(m) ** 2).sum(axis=-1)
    magnetic = abs(div_m / currents.k) ** 2 + (abs(j) ** 2).sum(axis=-1)
    jacobian = norm(normals)
    heights = dot(points - currents.surface.center, normals) / jacobian
    effects = [3 * (w / jacobian * gaps).sum() / (w / jacobian * heights).sum() for w in (electric, magnetic)]
    return float(max(effects)) if min(effects) >= 0 else None
