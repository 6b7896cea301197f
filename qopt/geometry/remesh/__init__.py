"""Turn any surface mesh into few, well-shaped, curved faces that describe the same shape."""

from qopt.geometry.remesh.driver import Remeshed, remesh
from qopt.geometry.remesh.outline import faces_needed

__all__ = ["Remeshed", "faces_needed", "remesh"]
