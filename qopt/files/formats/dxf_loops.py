"""The closed outlines that single lines and arcs form. Points are (n, 2), and areas and lines are shapely's."""

import heapq
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from qopt.geometry.planar import inside_of
from qopt.geometry.repair.common import label_groups

SAME_CURVE = 10
"""Two chains along one curve have different chords, and stay within this many gaps of each other."""


class Loops(NamedTuple):
    """What a set of chains encloses."""

    areas: list[Any]
    """The inside of each outline."""
    loose: Any
    """The lines that are part of none."""
    forks: list[Any]
    """Points where lines branch, so that they could form other outlines too."""


class _Stroke(NamedTuple):
    """An open chain, with the numbers of its two ends."""

    start: int
    end: int
    points: np.ndarray

    def reversed(self) -> "_Stroke":
        return _Stroke(self.end, self.start, self.points[::-1])


def closed_loops(chains: list[np.ndarray], gap: float) -> Loops:
    """The outlines of chains that may come in any order and direction, and more than once.

    Ends meet if they are within `gap`. Outlines are followed from end to end, so they may overlap as closed
    polylines may. Only the lines that are left are cut where they cross.
    """
    import shapely

    strokes = _with_ends_joined(chains, gap)
    closed = [inside_of(stroke.points) for stroke in strokes if stroke.start == stroke.end]
    in_order, rest = _rings_in_order([stroke for stroke in strokes if stroke.start != stroke.end], gap)
    shortest, rest, forks = _shortest_rings(rest, gap)
    rings = [inside_of(np.vstack([stroke.points for stroke in ring])) for ring in in_order + shortest]
    lines = [shapely.LineString(stroke.points) for stroke in rest]
    cells, loose, crossings = _cells(_without_repeats(lines, closed + rings, gap), rings, gap)
    return Loops(closed + rings + cells, loose, forks + crossings)


def _with_ends_joined(chains: list[np.ndarray], gap: float) -> list[_Stroke]:
    ends = np.array([chain[[0, -1]] for chain in chains]).reshape(-1, 2)
    group = label_groups(len(ends), KDTree(ends).query_pairs(gap, output_type="ndarray"))
    joined = ends[np.unique(group, return_index=True)[1]]
    return [
        _Stroke(start, end, np.vstack([joined[start], chain[1:-1], joined[end]]))
        for chain, (start, end) in zip(chains, group.reshape(-1, 2).tolist(), strict=True)
    ]


def _rings_in_order(strokes: list[_Stroke], gap: float) -> tuple[list[list[_Stroke]], list[_Stroke]]:
    """The rings of strokes that follow each other in the file, as an exploded polyline does, and the others."""
    rings: list[list[_Stroke]] = []
    rest: list[_Stroke] = []
    run: list[_Stroke] = []
    passed: set[int] = set()
    for stroke in strokes:
        if len(run) == 1 and run[0].end not in (stroke.start, stroke.end):
            run = [run[0].reversed()]
        if run and stroke.end == run[-1].end:
            stroke = stroke.reversed()
        follows = bool(run) and stroke.start == run[-1].end and not _turns_back(run[-1], stroke, gap)
        if follows and stroke.end == run[0].start:
            rings.append([*run, stroke])
            run = []
        elif follows and stroke.end not in passed:
            run.append(stroke)
            passed.add(stroke.end)
        else:
            rest += run
            run, passed = [stroke], {stroke.start, stroke.end}
    return rings, rest + run


def _turns_back(first: _Stroke, second: _Stroke, gap: float) -> bool:
    """Whether the second stroke is just the first, drawn again."""
    if second.end != first.start:
        return False
    between = inside_of(np.vstack([first.points, second.points]))
    return bool(between.area <= SAME_CURVE * gap * between.length)


def _identity(stroke: _Stroke, gap: float) -> tuple[int, ...]:
    """What a stroke shares with its copies: its ends, and the mean of its points to within the gap."""
    x, y = stroke.points.mean(axis=0) / gap
    return (*sorted((stroke.start, stroke.end)), round(x), round(y))


def _shortest_rings(strokes: list[_Stroke], gap: float) -> tuple[list[list[_Stroke]], list[_Stroke], list[Any]]:
    """The rings of strokes in any order, the strokes that are left, and the forks at which a way was chosen."""
    if not strokes:
        return [], [], []
    import networkx as nx
    import shapely

    identities = [_identity(stroke, gap) for stroke in strokes]
    copies, distinct = Counter(identities), dict(zip(identities, strokes, strict=True))
    # Each stroke is a node between those of its ends, since two strokes may have the same ends.
    graph, places = nx.Graph(), {}
    for key, stroke in distinct.items():
        length = np.linalg.norm(np.diff(stroke.points, axis=0), axis=1).sum()
        graph.add_edges_from([(stroke.start, key), (key, stroke.end)], weight=length / 2)
        places[stroke.start], places[stroke.end] = stroke.points[[0, -1]]
    graph.remove_edges_from(list(nx.bridges(graph)))

    rings, forks = [], []
    for nodes in nx.connected_components(graph):
        if len(nodes) == 1:
            continue
        part = graph.subgraph(nodes).copy()
        keys = sorted(node for node in nodes if node in distinct)
        own_forks = [shapely.Point(places[node]) for node, degree in part.degree if degree > 2]
        if _has_odd_fork(part):  # outlines that abut have each drawn their common side
            part.remove_nodes_from([key for key in keys if copies[key] % 2 == 0])
        if _has_odd_fork(part) or not part.number_of_edges():
            continue
        for path in _cycles(part, [key for key in keys if key in part]):
            ring = [distinct.pop(key) for key in path[1::2]]
            rings.append([s if s.start == start else s.reversed() for s, start in zip(ring, path[::2], strict=True)])
        forks += own_forks
    return rings, list(distinct.values()), forks


def _has_odd_fork(graph: Any) -> bool:
    return any(degree % 2 for _, degree in graph.degree)


def _cycles(graph: Any, strokes: list[Any]) -> list[list[Any]]:
    """Take a graph of even degrees apart into cycles, the shortest first. Each lists ends and strokes in turn."""
    import networkx as nx

    def shortest_through(stroke: Any) -> tuple[float, Any, list[Any]]:
        start, end = graph[stroke]
        length, path = nx.bidirectional_dijkstra(nx.restricted_view(graph, [stroke], []), start, end)
        return length + graph.degree(stroke, weight="weight"), stroke, [*path, stroke]

    # Every cycle passes a fork, unless it stands alone.
    seeds = [stroke for stroke in strokes if any(graph.degree[end] > 2 for end in graph[stroke])]
    queue = sorted(map(shortest_through, seeds))
    cycles = []
    while queue:
        _, stroke, path = heapq.heappop(queue)
        if all(node in graph for node in path):
            cycles.append(path)
            graph.remove_nodes_from(path[1::2])
        elif stroke in graph:
            heapq.heappush(queue, shortest_through(stroke))
    for stroke in strokes:
        if stroke in graph:
            cycles.append(shortest_through(stroke)[2])
            graph.remove_nodes_from(cycles[-1][1::2])
    return cycles


def _without_repeats(lines: list[Any], areas: list[Any], gap: float) -> list[Any]:
    """The lines that do not just retrace an outline."""
    import shapely

    if not lines or not areas:
        return lines
    rims = shapely.buffer(shapely.boundary(areas), gap, quad_segs=1)
    repeats = set(shapely.STRtree(lines).query(rims, "covers")[1].tolist())
    return [line for i, line in enumerate(lines) if i not in repeats]


def _cells(lines: list[Any], rings: list[Any], gap: float) -> tuple[list[Any], Any, list[Any]]:
    """The areas that lines enclose by crossing each other or the rings, the loose lines, and points of doubt."""
    import shapely

    if not lines:
        return [], shapely.MultiLineString(), []
    tree = shapely.STRtree(lines)
    group = label_groups(len(lines), tree.query(lines, "intersects").T)
    host, touching = tree.query(shapely.boundary(np.array(rings, dtype=object)), "intersects")
    is_attached = np.isin(group, group[touching])

    cells, loose = _polygonized(list(tree.geometries[~is_attached]))
    # Cells that share a side are all filled, though one of them may be a window.
    pairs = shapely.STRtree(cells).query(np.array(cells, dtype=object), "touches").T
    forks = [cells[first].intersection(cells[second]).representative_point() for first, second in pairs[:1]]
    if not is_attached.any():
        return cells, loose, forks

    # Lines that are attached to a ring add what they enclose outside it. Within it they only divide it.
    hosts = [rings[i] for i in np.unique(host)]
    attached, taken = shapely.union_all(tree.geometries[is_attached]), shapely.union_all(hosts)
    joint_cells, still_loose = _polygonized([attached, *shapely.boundary(hosts)])
    for cell in joint_cells:
        sides = attached.intersection(cell.exterior.buffer(gap / 100, quad_segs=1))
        if sides.length > gap:
            forks.append(sides.representative_point())
            if not taken.covers(cell.representative_point()):
                cells.append(cell)
    return cells, shapely.MultiLineString([*shapely.get_parts([loose, still_loose])]), forks


def _polygonized(lines: list[Any]) -> tuple[list[Any], Any]:
    import shapely

    cells, bridges, dangling, invalid = shapely.polygonize_full(shapely.get_parts(shapely.union_all(lines)))
    loose = shapely.MultiLineString([*bridges.geoms, *dangling.geoms, *invalid.geoms])
    return [shapely.Polygon(cell.exterior) for cell in cells.geoms], shapely.line_merge(loose)
