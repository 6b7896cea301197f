"""Turn a mesh as it was saved into one that can carry currents."""

from qopt.geometry.repair.intersections import find_intersections
from qopt.geometry.repair.steps import repair
from qopt.geometry.repair.union import unite

__all__ = ["find_intersections", "repair", "unite"]
