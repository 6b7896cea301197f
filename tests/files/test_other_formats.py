import meshio
import pytest
from samples import coarse_box

import qopt


@pytest.mark.parametrize("suffix", ["inp", "mesh", "meshb", "vol", "xdmf"])
def test_formats_read_through_meshio(tmp_path, suffix, capsys):
    box, path = coarse_box(1, 2, 3), tmp_path / f"box.{suffix}"
    meshio.Mesh(box.nodes, [("triangle", box.faces)]).write(path)
    capsys.readouterr()
    surface = qopt.load(path)
    assert (surface.closed, surface.volume) == (True, pytest.approx(6))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(qopt.QoptError, match="box"):
        qopt.load(path)
    assert capsys.readouterr() == ("", "")
