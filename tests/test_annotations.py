"""The types and shapes in the annotations of the numerical code hold when it runs."""

import subprocess
import sys

import jax
import jaxtyping
import numpy as np
import pytest

PACKAGES = ["qopt.operators", "qopt.model", "qopt.solver", "qopt.bounds.lagrangian"]

# As in mypy, an int may stand for a float, and a float for a complex number.
CHECKER = "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))"


def trace_with_every_call_checked():
    """Tracing runs all the code of a bound and of its gradient, and compiles none of it."""
    jax.config.update("jax_enable_x64", True)
    jaxtyping.install_import_hook(PACKAGES, CHECKER)
    import qopt
    from qopt.model.dense import times

    with pytest.raises(jaxtyping.TypeCheckError):
        times(np.eye(3), np.ones((4, 1)))

    def trace(function, surface):
        return jax.eval_shape(lambda k: function(surface.with_nodes(k * surface.nodes), k), 0.4)

    def slope(surface, k):
        return jax.grad(lambda nodes: qopt.q_bound(surface.with_nodes(nodes), k))(surface.nodes)

    def matrices(surface, k):
        ops = qopt.assemble(surface, k)
        return ops.Z, ops.Xe, ops.Xm, ops.K, ops.Kc

    # Curved faces and flat ones that carry J and M, and a sheet that carries J alone.
    sphere, box, plate = qopt.shapes.sphere(divisions=1), qopt.shapes.box(), qopt.shapes.plate(divisions=1)
    for surface in (sphere, box, plate):
        assert trace(slope, surface).shape == surface.nodes.shape
    trace(matrices, box)

    # Bodies add media, and a feed has derivatives of its own.
    fed = {"feed": "x=-0.1:0.1,z=0.5:", "metal": "z=0.5:", "unit": "m", "loss_tangent": 0.01, "conductivity": 1e6}
    jax.eval_shape(jax.grad(lambda e: qopt.q_bound(box, 0.4, permittivity=e, antenna="z=0:")), 2.0)
    jax.eval_shape(jax.grad(lambda e: qopt.response(box, 1e7, permittivity=e, **fed).q[0]), 2.0)


@pytest.mark.slow
def test_the_annotated_shapes_hold():
    # The checks are put in as a module is imported, so they need a process of their own.
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-5000:]


if __name__ == "__main__":
    trace_with_every_call_checked()
