"""Z and K against bempp-cl. Set QOPT_PEER=1 to run it: it installs bempp-cl into a temporary folder."""

import os
import subprocess
import sys

import numpy as np
import pytest
from samples import potato

import qopt
from qopt.geometry.surface import mesh_of

PEER = """
import sys
import numpy as np
import bempp_cl.api as bempp
data = np.load(sys.argv[1])
bempp.GLOBAL_PARAMETERS.quadrature.regular = bempp.GLOBAL_PARAMETERS.quadrature.singular = 9
grid = bempp.Grid(data["nodes"].T, data["faces"].T)
rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
maxwell = bempp.operators.boundary.maxwell
e, m = (op(rwg, rwg, snc, float(data["k"]), device_interface="numba").weak_form().to_dense()
        for op in (maxwell.electric_field, maxwell.magnetic_field))
np.savez(sys.argv[2], e=e, m=m, dofs=rwg.local2global, signs=rwg.local_multipliers)
"""


@pytest.mark.skipif(not os.environ.get("QOPT_PEER"), reason="set QOPT_PEER=1 to install and run bempp-cl")
def test_z_and_k_match_bempp(tmp_path):
    surface, k = potato(2, 1), 0.6
    np.savez(tmp_path / "mesh.npz", nodes=surface.nodes, faces=surface.faces, k=k)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--target", tmp_path / "peer", "bempp-cl==0.4.2"], check=True
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "peer")}
    subprocess.run(
        [sys.executable, "-c", PEER, tmp_path / "mesh.npz", tmp_path / "peer.npz"], check=True, env=environment
    )
    with np.load(tmp_path / "peer.npz") as archive:
        peer = dict(archive)

    # bempp numbers the sides 01, 20, 12, scales each function by its edge's length, and uses exp(-iωt).
    mesh = mesh_of(surface)
    face, side = np.divmod(mesh.edges.neighbours[:, 0], 3)
    local = np.array([0, 2, 1])[side]
    scale = peer["signs"][face, local] / np.linalg.norm(np.diff(mesh.nodes[mesh.edges.ends], axis=1)[:, 0], axis=1)
    order = np.ix_(peer["dofs"][face, local], peer["dofs"][face, local])
    ops = qopt.assemble(surface, k, quadrature=7)
    for ours, theirs in ((ops.Z, peer["e"]), (ops.K, peer["m"])):
        expected = theirs[order].conj() * np.outer(scale, scale)
        assert np.linalg.norm(np.asarray(ours) - expected) < 1e-5 * np.linalg.norm(expected)
