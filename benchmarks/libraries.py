"""Why qopt has mesh readers and a remesher of its own: print how libraries do on the same input.

    python benchmarks/libraries.py [readers] [large] [remeshers] [MESH OR CAD FILE ...]

Files are remeshed in place of the built-in parts. The remeshers need: pip install mmgpy gmsh
"""

import io
import logging
import multiprocessing
import resource
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial import KDTree

from qopt.errors import QoptError
from qopt.files.detect import read_content
from qopt.files.read import read_mesh
from qopt.files.scan import normalised
from qopt.geometry import element, templates
from qopt.geometry.features import sharp_edges
from qopt.geometry.mesh import Mesh
from qopt.geometry.remesh import remesh
from qopt.geometry.remesh.arrays import across
from qopt.geometry.surface import mesh_of
from qopt.geometry.vectors import unit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import parts
from files import writers
from run import heading, row
from test_remesh import joined, revolved

DEVIATION, SIZE = 2e-3, 0.85
"""In radii of the part."""


def apart(function: Callable[..., Any], *arguments: Any, timeout: int = 60) -> tuple[Any, float, float]:
    """The result, processor seconds and peak GB of a call in a process of its own.

    A call that fails, or takes more than `timeout` seconds, gives the reason as its result.
    """
    receiver, sender = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (timeout, timeout))
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        try:
            result = function(*arguments)
        except Exception as error:
            result = f"fails: {str(error)[:40]}"
        sender.send((result, time.process_time(), (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e6))

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        process.join()
        is_late = process.exitcode in (-signal.SIGXCPU, -signal.SIGKILL)
        return f"takes over {timeout} s" if is_late else "crashes", np.nan, np.nan
    finally:
        process.join()


def _by_trimesh(data: bytes, suffix: str) -> trimesh.Trimesh:
    """With qopt's decoding of text, which any use of trimesh could keep."""
    return trimesh.load_mesh(io.BytesIO(normalised(data)), file_type=suffix, process=False)


def _areas(path: Path, data: bytes) -> list[float | None]:
    """What qopt and trimesh find in a file, or None where one refuses it or warns that it is cut."""
    path.write_bytes(data)
    try:
        mesh, reading = read_mesh(path)
        ours = None if any("truncated" in text for text in reading.warnings) else mesh.areas.sum()
    except QoptError:
        ours = None
    try:
        return [ours, _by_trimesh(data, path.suffix[1:]).area or None]
    except Exception:
        return [ours, None]


def _sound_files() -> Iterator[tuple[str, bytes, float]]:
    """Name, content and area."""
    for name, data in writers.ALL.items():
        if name.endswith((".stl", ".obj", ".ply", ".off")):
            yield name, data, 6
    corners = writers.table([(2, 1, 0), (1, 1, 0), (1, 2, 0), (0, 2, 0), (0, 0, 0), (2, 0, 0)])
    header = "ply\nformat ascii 1.0\nelement vertex 6\n" + "".join(f"property float {axis}\n" for axis in "xyz")
    header += "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    yield "L-shaped face.obj", ("".join(f"v {line}\n" for line in corners.splitlines()) + "f 1 2 3 4 5 6\n").encode(), 3
    yield "L-shaped face.off", f"OFF\n6 1 0\n{corners}6 0 1 2 3 4 5\n".encode(), 3
    yield "L-shaped face.ply", f"{header}{corners}6 0 1 2 3 4 5\n".encode(), 3
    two = "".join(writers.table([(0, 0, z), (z, 0, z), (0, z, z)], "v ") + "f -3 -2 -1\n" for z in (1, 2))
    yield "relative indices.obj", two.encode(), 2.5
    binary = writers.ALL["binary.stl"]
    yield "count of zero.stl", binary[:80] + bytes(4) + binary[84:], 6
    yield "padded with zeros.stl", binary + bytes(100), 6
    solids = writers.stl() + writers.stl(writers.CUBE_NODES + 2, name="other")
    yield "two solids.stl", solids.encode(), 12


def readers(folder: Path) -> None:
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    heading("file", "qopt", "trimesh", "cut short and misread in silence: qopt", "trimesh")
    for name, data, area in _sound_files():
        whole = [
            "refused" if found is None else "right" if np.isclose(found, area) else f"area {found:g}, not {area:g}"
            for found in _areas(folder / name, data)
        ]
        cuts = [_areas(folder / name, data[:length]) for length in np.linspace(1, len(data) - 1, 50).astype(int)]
        wrong = [sum(found is not None and not np.isclose(found, area) for found in one) for one in np.transpose(cuts)]
        row(name, *whole, *(f"{count} of 50" if name in writers.ALL else "" for count in wrong))


def large(folder: Path) -> None:
    ball = trimesh.creation.icosphere(7)
    heading(f"parsing {len(ball.faces):,} triangles", "qopt", "trimesh")
    for name, options in {
        "binary.stl": {},
        "text.stl": {"file_type": "stl_ascii"},
        "text.obj": {},
        "binary.ply": {},
        "text.ply": {"encoding": "ascii"},
        "text.off": {},
    }.items():
        apart(lambda name=name, options=options: bool(ball.export(folder / name, **options)))
        runs = [
            apart(lambda path: len(read_content(path).blocks), folder / name),
            apart(lambda path: len(trimesh.load_mesh(path, process=False).faces), folder / name),
        ]
        row(name, *(found if isinstance(found, str) else f"{s:.2f} s, {gb:.2f} GB" for found, s, gb in runs))


class Part:
    """A mesh of unit radius, and the points on it that are nearest to others."""

    def __init__(self, mesh: Mesh) -> None:
        nodes = mesh.nodes - (mesh.nodes.min(axis=0) + mesh.nodes.max(axis=0)) / 2
        self.mesh = mesh = Mesh(nodes / np.linalg.norm(nodes, axis=1).max(), mesh.faces)
        # Points spread by area, and as many on every face, so that narrow faces are found too.
        by_area, owners = trimesh.sample.sample_surface(trimesh.Trimesh(mesh.nodes, mesh.faces), 200_000, seed=0)
        by_face = mesh.points(element.subdivision(8).mean(axis=1))
        self._samples = [
            (KDTree(by_area), owners),
            (KDTree(by_face.reshape(-1, 3)), np.repeat(np.arange(len(mesh.faces)), by_face.shape[1])),
        ]
        start, end = mesh.nodes[mesh.edges.ends[sharp_edges(mesh)]].swapaxes(0, 1)
        self._on_creases = np.linspace(start, end, 200).reshape(-1, 3)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        near = np.hstack([owners[tree.query(points, k=16)[1]] for tree, owners in self._samples])
        triangles = self.mesh.nodes[self.mesh.faces[near.ravel()]]
        feet = trimesh.triangles.closest_point(triangles, np.repeat(points, 32, axis=0)).reshape(-1, 32, 3)
        return feet[np.arange(len(points)), np.linalg.norm(feet - points[:, None], axis=-1).argmin(axis=1)]

    def curved(self, flat: Mesh) -> Mesh:
        """Six-node faces with their mid-side nodes on the part, and on its creases where a side follows one."""
        ends = flat.nodes[flat.edges.ends]
        middles, along = ends.mean(axis=1), unit(ends[:, 1] - ends[:, 0])
        feet = self.nearest(middles)
        if len(self._on_creases):
            creases = KDTree(self._on_creases)
            follows = sharp_edges(flat) & (creases.query(ends)[0].max(axis=1) < 0.02)
            feet[follows] = (middles + across(self._on_creases[creases.query(middles)[1]] - middles, along))[follows]
        return Mesh(np.r_[flat.nodes, feet], np.c_[flat.faces, len(flat.nodes) + flat.edges.of_face])

    def deviation(self, mesh: Mesh) -> float:
        points = mesh.points(element.lattice(4)).reshape(-1, 3)
        return float(np.linalg.norm(self.nearest(points) - points, axis=1).max())


def _ours(part: Part) -> list[Mesh]:
    return [remesh(part.mesh, deviation=DEVIATION, size=SIZE, max_faces=800).mesh]


def _mmg(part: Part) -> list[Mesh]:
    """MMG's faces are flat. So it also gets looser tolerances, and its faces are tried both flat and curved."""
    import mmgpy

    def run(looser: int, anisotropic: int) -> Mesh:
        work = mmgpy._mmgpy.MmgMeshS(part.mesh.nodes, part.mesh.faces.astype(np.int32))
        work.remesh(hausd=looser * DEVIATION, hmax=SIZE, hgrad=10, ar=30, anisosize=anisotropic, verbose=-1)
        return Mesh(work.get_vertices(), work.get_triangles().astype(int))

    runs = [apart(run, *setting, timeout=3)[0] for setting in product((1, 3, 10, 30), (0, 1))]
    flat = [mesh for mesh in runs if isinstance(mesh, Mesh) and len(mesh.faces) < 5000]
    return flat + [part.curved(mesh) for mesh in flat]


def _gmsh(part: Part) -> list[Mesh]:
    """Gmsh gives each patch a parametrisation, and meshes that."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    mesh, tag = gmsh.model.mesh, gmsh.model.addDiscreteEntity(2)
    mesh.addNodes(2, tag, 1 + np.arange(len(part.mesh.nodes)), part.mesh.nodes.ravel())
    mesh.addElementsByType(tag, 2, [], 1 + part.mesh.faces.ravel())
    mesh.classifySurfaces(np.radians(30), True, True, np.radians(30))
    mesh.createGeometry()
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    meshes = []
    for size in SIZE / np.array([1, 2, 4, 8, 16]):
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        mesh.generate(2)
        tags, nodes, _ = mesh.getNodes()
        order = np.argsort(tags)
        faces = order[np.searchsorted(tags[order], mesh.getElementsByType(2)[1])].reshape(-1, 3)
        meshes.append(part.curved(Mesh(nodes.reshape(-1, 3), faces)))
    return meshes


def _best(remesher: Callable[[Part], list[Mesh]], part: Part) -> str:
    """The fewest faces that keep the rims and junctions and come within twice the deviation, or the closest."""
    valences = set(part.mesh.edges.valence)
    meshes = sorted(remesher(part), key=lambda mesh: len(mesh.faces))
    seconds = f", {time.process_time():.1f} s" if remesher is _ours else ""
    tried = []
    for mesh in (mesh for mesh in meshes if set(mesh.edges.valence) == valences):
        tried.append((part.deviation(mesh), len(mesh.faces)))
        if tried[-1][0] < 2 * DEVIATION:
            break
    if not tried:
        return "breaks the topology" if meshes else "none of under 5,000 faces"
    deviation, faces = min(tried)
    return f"{faces:,} within {deviation:.2%}{seconds}"


def _generated_parts() -> Iterator[tuple[str, Mesh]]:
    yield "ball", templates.sphere(12, 1)
    for name, solid in {
        "cylinder": parts.post(10, 40, (0, 0, 0), 96),
        "board, 100 × 50 × 1": parts.block(100, 50, 1),
        "rounded block with a hole": parts.rounded_block(60, 40, 20, 5) - parts.post(6, 30, (10, 0, -5), 48),
        "housing with a slot": parts.housing(),
        "meander of 35 µm copper": parts.trace(0.035, turns=4),
    }.items():
        yield name, mesh_of(parts.surface(solid))
    disc, fin = revolved([(0, 0), (0.5, 0), (1, 0)], 120), revolved([(0.5, 0), (0.5, 0.4)], 120)
    yield "disc with a fin, which makes a junction", joined(disc, fin)


def remeshers(files: list[str]) -> None:
    heading("part", "faces", "qopt", "MMG", "Gmsh")
    given = ((Path(file).name, read_mesh(file, mesher="facets")[0]) for file in files)
    for name, mesh in given if files else _generated_parts():
        part = Part(Mesh(mesh.nodes, mesh.corners).compacted())
        row(name, f"{len(mesh.faces):,}", *(apart(_best, remesher, part)[0] for remesher in (_ours, _mmg, _gmsh)))


if __name__ == "__main__":
    tables = {"readers", "large", "remeshers"}
    files = [word for word in sys.argv[1:] if word not in tables]
    chosen = tables & set(sys.argv[1:]) or ({"remeshers"} if files else tables)
    with tempfile.TemporaryDirectory() as scratch:
        for table in (readers, large):
            if table.__name__ in chosen:
                table(Path(scratch))
    if "remeshers" in chosen:
        remeshers(files)
