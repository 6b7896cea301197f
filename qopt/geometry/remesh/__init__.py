"""Turn any surface mesh into few, well-shaped, curved faces that describe the same shape."""

from qopt.geometry.remesh.driver import Remeshed, remesh

__all__ = ["Remeshed", "remesh"]
