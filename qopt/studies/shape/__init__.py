"""Shape studies: the optimiser, and the shape gradient as a density."""

from qopt.studies.shape.optimize import optimize_shape
from qopt.studies.shape.study import ShapeStudy

__all__ = ["ShapeStudy", "optimize_shape"]
