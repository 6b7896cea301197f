import pytest

from qopt.files.read import read_mesh


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file of the given name, and read it as a mesh."""

    def write_and_read(name, data, **options):
        path = tmp_path / name
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_mesh(path, **options)

    return write_and_read
