"""The electrical size of a surface, from ka or from a frequency and a unit."""

from dataclasses import dataclass
from typing import Any

from qopt.errors import InputError
from qopt.geometry.surface import Surface, mesh_of, origin_of, unit_warnings
from qopt.inputs import checks
from qopt.inputs.units import ka_per_hertz, metres_per, parse_frequency, suggest_unit
from qopt.model.setting import require_in_range


@dataclass(frozen=True)
class Size:
    """The electrical size of one surface."""

    ka: float
    radius: float
    frequency: float | None
    unit: str | None
    warnings: tuple[str, ...] = ()

    @property
    def k(self) -> float:
        return self.ka / self.radius

    @property
    def metres_per_unit(self) -> float:
        return metres_per(self.unit) if self.unit else 1.0


def size_of(surface: Surface, radius: float, ka: Any, frequency: Any, unit: str | None) -> Size:
    mesh_of(surface)
    unit = unit or origin_of(surface).unit
    warnings = unit_warnings(surface, unit)
    if (ka is None) == (frequency is None):
        raise InputError("Give the size once: either ka, or a frequency with the mesh's length unit.")
    if ka is not None:
        ka = checks.positive("ka", ka)
        require_in_range(ka, "Choose another ka.")
        return Size(ka, radius, ka / ka_per_hertz(radius, unit) if unit else None, unit, tuple(warnings))
    hertz = parse_frequency(frequency)
    ka = hertz * ka_per_hertz(radius, unit)
    assert unit is not None
    if hint := suggest_unit(radius, hertz, unit):
        warnings.append(hint)
    require_in_range(ka, " ".join(warnings) or "Check the frequency and the unit.")
    return Size(ka, radius, hertz, unit, tuple(warnings))
