"""Several bodies as one conforming surface, whose tags say which faces bound what."""

from qopt.geometry.arrangement.bodies import combined
from qopt.geometry.arrangement.flat import flat_mesh
from qopt.geometry.arrangement.precedence import boundary_tag

__all__ = ["boundary_tag", "combined", "flat_mesh"]
