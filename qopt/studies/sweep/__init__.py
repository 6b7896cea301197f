"""The bound over sizes, frequencies and the parameters of a shape."""

from qopt.plotting.sweep import plot_sweep
from qopt.studies.sweep.run import sweep

__all__ = ["plot_sweep", "sweep"]
