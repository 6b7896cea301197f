"""Generated parts with the traits of real products, in mm. The benchmarks use them too."""

import numpy as np
from manifold3d import CrossSection, JoinType, Manifold, OpType

import qopt


def block(x, y, z, at=(0, 0, 0)):
    """Centred on `at` in x and y, and standing on it in z."""
    return Manifold.cube((x, y, z)).translate((at[0] - x / 2, at[1] - y / 2, at[2]))


def post(radius, height, at, segments=24):
    return Manifold.cylinder(height, radius, radius, segments).translate(at)


def rounded_block(x, y, z, radius, segments=48):
    outline = CrossSection.square((x - 2 * radius, y - 2 * radius), True).offset(radius, JoinType.Round, 2, segments)
    return outline.extrude(z)


def united(*solids):
    return Manifold.batch_boolean(list(solids), OpType.Add)


def housing(x=60, y=40, z=20, wall=1.5, radius=5, lid=True, ribs=0, bosses=False, vents=0):
    """A hollow box with a slot for a plug, and whatever else is asked for."""
    height = z - 2 * wall if lid else z
    if radius:
        outer, inner = rounded_block(x, y, z, radius), rounded_block(x - 2 * wall, y - 2 * wall, height, radius - wall)
    else:
        outer, inner = block(x, y, z), block(x - 2 * wall, y - 2 * wall, height)
    inside = [block(1, y - wall, 3, (at, 0, wall / 2)) for at in np.linspace(-x / 2, x / 2, ribs + 2)[1:-1]]
    for at in [(a * (x / 2 - 7), b * (y / 2 - 7), wall / 2) for a in (-1, 1) for b in (-1, 1)] * bosses:
        inside.append(post(2.5, z / 2, at) - post(1, z, at) if radius else block(4, 4, z / 2, at))
    openings = [block(3 * wall, 9, 3.5, (x / 2, 0, z / 2))]
    openings += [block(1, 3 * wall, z / 3, (at, y / 2, z / 2)) for at in np.linspace(-x / 4, x / 4, vents)]
    return united(outer - inner.translate((0, 0, wall)), *inside) - united(*openings)


def populated_board(count=40, seed=0):
    """The separate solids of a board, the parts that stand on it, and their pins, which run into both."""
    rng = np.random.default_rng(seed)
    holes = [post(1.5, 5, (a * 26, b * 11, -1)) for a in (-1, 1) for b in (-1, 1)]
    solids = [rounded_block(60, 30, 1.6, 2) - united(*holes)]
    for x, y, length, width, height in rng.uniform([-22, -11, 1, 1, 0.4], [22, 11, 6, 4, 2.5], (count, 5)):
        solids.append(block(length, width, height, (x, y, 1.6)))
        solids += [post(0.2, 1, (x + side * length / 2, y, 1.2), 8) for side in (-1, 1)]
    return solids


def trace(thickness, width=1.0, turns=0):
    """An L of copper, 30 by 20, or with `turns` a meander of that size."""
    if not turns:
        bars = [(30, width, 15, 20 - width / 2), (width, 20, width / 2, 10)]
    else:
        xs = np.linspace(width / 2, 30 - width / 2, turns + 1)
        bars = [(width, 20, x, 10) for x in xs]
        ys = [20 - width / 2, width / 2] * turns
        bars += [(xs[1] - xs[0] + width, width, (a + b) / 2, y) for a, b, y in zip(xs, xs[1:], ys, strict=False)]
    return united(*(block(length, breadth, thickness, (x, y, 0)) for length, breadth, x, y in bars))


def triangles(*solids):
    """(triangles, 3, 3) of solids that are left as they are, overlaps and all."""
    meshes = [solid.as_original().simplify(1e-9).to_mesh64() for solid in solids]
    return np.concatenate([np.asarray(mesh.vert_properties)[:, :3][np.asarray(mesh.tri_verts)] for mesh in meshes])


def write_stl(path, corners):
    facets = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
    facets["corners"] = corners
    path.write_bytes(bytes(80) + len(facets).to_bytes(4, "little") + facets.tobytes())
    return path


def surface(*solids):
    """The solids as one surface, each with nodes of its own."""
    nodes, faces = [], []
    for solid in solids:
        mesh = solid.as_original().simplify(1e-9).to_mesh64()
        faces.append(np.asarray(mesh.tri_verts, int) + sum(map(len, nodes)))
        nodes.append(np.asarray(mesh.vert_properties)[:, :3])
    return qopt.Surface(np.concatenate(nodes), np.concatenate(faces))
