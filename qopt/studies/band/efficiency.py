"""The highest radiation efficiency of a current on metal, by how it is tuned.

With δ the loss over the radiated power, the efficiency is 1/(1 + δ), and

    δ = (Rs ∫ |J|² dS + |Iᴴ X I| / Q_c) / Iᴴ R I

where the second term is the loss in a coil or a capacitor of quality Q_c that cancels the net reactance.
A lossless circuit has Q_c = ∞. With no circuit, Q_c = 0, the current must be self-resonant.
"""

import math
from contextlib import suppress
from typing import Any

from qopt.bounds.shape_bound import ShapeBound
from qopt.errors import NoBoundError
from qopt.messages import progress
from qopt.runtime.threads import threads_for
from qopt.scene.posing import resistances
from qopt.studies.metal import Metal

DEFAULT_COMPONENT_Q = 50.0
"""That of a good chip inductor."""

_ON_THIS_MESH = (
    "The efficiencies hold for this mesh only. The current induced on passive metal crowds at its edges, "
    "where its loss converges slowly, and at the rim of a sheet of no thickness it grows without limit."
)


def highest_efficiencies(bound: ShapeBound, component_q: float) -> tuple[dict[str, Any], list[str]]:
    """The fields of a `Coverage` about efficiency, and warnings. They are solved on the last mesh of a bound."""
    progress.report("Finding the highest efficiencies")
    metal = Metal.of(bound)
    found = _on_mesh(metal, component_q)
    errors, warnings = None, []
    if "self_resonant" not in found:
        warnings.append("No current on this mesh is self-resonant. Use a finer mesh, or leave out --as-meshed.")
    if bound.mesh.labels.has_passive:
        warnings += [] if metal.scene.board else [_ON_THIS_MESH]  # The bound of a board says so itself.
    elif bound.error is not None:
        # A free current of least loss stays finite at edges. The second order errs by less than it gains on the first.
        coarse = _on_mesh(metal.at_first_order(), component_q)
        errors = {name: abs(e - coarse.get(name, 0.0)) + bound.error * e * (1 - e) for name, e in found.items()}
    fields = {f"efficiency_{tuning}": value for tuning, value in found.items()}
    resistance = float(resistances(metal.scene, metal.frequency).max())
    return fields | {"efficiency_errors": errors, "surface_resistance": resistance}, warnings


def _on_mesh(metal: Metal, component_q: float) -> dict[str, float]:
    with threads_for(len(metal.free)):
        tuning = metal.tuning(metal.loss)
        losses = {"tuned": tuning.cheapest(0.0).value, "with_components": tuning.cheapest(1 / component_q).value}
        with suppress(NoBoundError):
            losses["self_resonant"] = tuning.cheapest(math.inf).value
            # Components need not be used. This keeps rounding from saying otherwise.
            losses["with_components"] = min(losses["with_components"], losses["self_resonant"])
    return {name: 1 / (1 + max(loss, losses["tuned"])) for name, loss in losses.items()}
