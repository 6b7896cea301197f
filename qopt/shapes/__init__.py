"""The built-in shapes, centred on the origin, on curved faces and graded toward sharp edges.

The topology of a shape depends on `divisions` and `degree` alone, so its sizes can be traced by JAX:

    jax.grad(lambda length: qopt.q_bound(qopt.shapes.cylinder(length=length, diameter=1), k=0.5))(2.0)

`divisions` and `degree` (2 or 4: of the curved faces) set the mesh that `q_bound`, `assemble` and
`as_meshed=True` use. Refinement to a tolerance makes meshes of its own from the exact shape.

`polygon` and `trace` are the exceptions: flat sheets with any outline, where their corners put them.
"""

from qopt.shapes.by_sizes import box, cylinder, disc, ellipsoid, hemisphere, plate, sphere, torus
from qopt.shapes.outlines import polygon, trace

__all__ = ["box", "cylinder", "disc", "ellipsoid", "hemisphere", "plate", "polygon", "sphere", "torus", "trace"]

BY_SIZES = tuple(name for name in __all__ if name not in ("polygon", "trace"))
"""The shapes that a few numbers describe, each with a default, so that a command line can name them."""
