"""The bound over sizes, frequencies and the parameters of a shape."""

from qopt.studies.sweep.run import sweep

__all__ = ["sweep"]
