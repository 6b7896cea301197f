"""What is joined to what on a board, by its copper and its vias. The names of nets play no part.

An inverted-F is one piece of copper with the ground. So the ground's copper is cut along the edge of its pour, and what
then hangs together within the pour is the ground. All other copper falls into nodes.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely import Geometry

from qopt.errors import InputError
from qopt.geometry.artwork import Artwork, Component, Pad
from qopt.scene.boards.pour import DETAIL, TRACK, grown, opened, polygons, pour_of, united

GROUND = 0
"""The number of the ground's node."""
NOTHING = -1

MARGIN = 1.5 * DETAIL
"""The cut lies this far outside the pour, so that it leaves no slivers."""

_STUB = 1.5
"""In mm. Grounded copper that reaches no farther from the pour is a ragged edge of it."""
_RIM = 3.0
"""In mm, how far over the pour the legs of an antenna may part."""


class _Pieces(NamedTuple):
    shapes: np.ndarray
    layers: np.ndarray


class Copper:
    """The pieces of copper of a board, each with its layer and its node."""

    def __init__(self, artwork: Artwork) -> None:
        self.artwork = artwork
        self.sheets = [layer.copper for layer in artwork.layers]
        by_layer = [*map(polygons, self.sheets)]
        pieces = np.concatenate(by_layer)
        if not len(pieces):
            raise InputError(f"{artwork.name} has no copper. Give a board with its tracks and filled zones.")
        layers = np.repeat(np.arange(len(by_layer)), [*map(len, by_layer)])
        joined = _groups(len(pieces), _through_vias(artwork, pieces, layers))
        is_earthed = joined == np.bincount(joined, shapely.area(pieces)).argmax()

        planes = [pieces[is_earthed & (layers == layer)] for layer in range(len(by_layer))]
        self.pour: Geometry = pour_of(planes, pieces[~is_earthed])
        self._within = grown(self.pour, MARGIN)
        shapely.prepare(self._within)
        earthed = _Pieces(pieces[is_earthed], layers[is_earthed])
        inner = _apart(shapely.intersection(earthed.shapes, self._within), earthed.layers)
        outer = _apart(shapely.difference(earthed.shapes, self._within), earthed.layers)
        rest = _Pieces(pieces[~is_earthed], layers[~is_earthed])
        self._join(inner, outer, rest)
        if len((legs := self._legs(len(inner.shapes))).shapes):
            cuts = [united(legs.shapes[legs.layers == layer]) for layer in range(len(by_layer))]
            inner = _apart(shapely.difference(inner.shapes, np.array(cuts)[inner.layers]), inner.layers)
            self._join(inner, _Pieces(*map(np.concatenate, zip(outer, legs, strict=True))), rest)

    def _join(self, inner: _Pieces, outer: _Pieces, rest: _Pieces) -> None:
        self.pieces, self.layers = map(np.concatenate, zip(inner, outer, rest, strict=True))
        self.is_earthed = np.arange(len(self.pieces)) < len(inner.shapes) + len(outer.shapes)
        """Whether a piece is joined to the ground at all, as an inverted-F is."""
        shapely.prepare(self.pieces)
        self._tree = shapely.STRtree(self.pieces)
        self.nodes = self._nodes(len(inner.shapes), len(outer.shapes))
        self._exposed: dict[int, Geometry] = {}

    def _legs(self, inner: int) -> _Pieces:
        """The narrow copper by which a grounded antenna goes on over the rim of the pour.

        That is a track that ends on a via. But the line and the short of some antennas part only over the rim, so that
        the first cut leaves them without a line. Of those, it is all narrow copper up to where it widens.
        """
        shapes: list[Geometry] = []
        layers: list[int] = []
        for node in set(self.nodes[self.is_earthed].tolist()) - {GROUND}:
            exposed, has_line = self.exposed(node), node in self.nodes[:inner]
            if self.exposure(node) < max(2 * _RIM, 0 if has_line else exposed.area / 2):
                continue
            window = grown(exposed.envelope, 2 * _RIM)
            rim = window - grown(self.pour, -_RIM)
            for layer in set(self.layers[self.nodes == node].tolist()):
                own = grown(self.shape_of({node}, layer), 1e-6)
                met = self.near(own, layer)
                touched = self.pieces[met[(met < inner) & (self.nodes[met] == GROUND)]]
                if has_line:
                    touched = touched[shapely.covers(rim.buffer(2 * MARGIN), touched)]
                    shapes += [*touched[shapely.is_empty(grown(touched, -TRACK))]]
                else:
                    ground = united(polygons(united(touched) & window))
                    narrow = polygons((ground - grown(opened(ground, TRACK), DETAIL)) & rim)
                    shapes += [*narrow[shapely.intersects(own, narrow)]]
                layers += [layer] * (len(shapes) - len(layers))
        return _Pieces(np.array(shapes, object), np.array(layers, int))

    def _nodes(self, inner: int, outer: int) -> np.ndarray:
        count = len(self.pieces)
        links = _through_vias(self.artwork, self.pieces, self.layers)
        within = _groups(count, links[:, (links < inner).all(axis=0)])
        is_ground = np.zeros(count, bool)
        if inner:
            areas = np.bincount(within[:inner], shapely.area(self.pieces[:inner]))
            is_ground[:inner] = (areas >= 0.2 * areas.max())[within[:inner]]

        first, second = self._tree.query(grown(self.pieces[inner : inner + outer], 1e-6))
        cuts = np.array([first + inner, second])
        cuts = cuts[:, (self.layers[cuts[0]] == self.layers[second]) & ~is_ground[second]]
        cuts = cuts[:, shapely.dwithin(self.pieces[cuts[1]], self.pieces[cuts[0]], 1e-6)]
        links = np.hstack([links, cuts])
        nodes = _groups(count, links[:, ~is_ground[links].any(axis=0)]) + 1

        far = inner + np.flatnonzero(~shapely.covers(grown(self.pour, _STUB), self.pieces[inner : inner + outer]))
        return np.where(self.is_earthed & ~np.isin(nodes, nodes[far]), GROUND, nodes)

    def near(self, shape: Geometry, layer: int) -> np.ndarray:
        """The numbers of the pieces of a layer that meet a shape."""
        found = self._tree.query(shape)
        found = found[self.layers[found] == layer]
        return np.asarray(found[shapely.intersects(self.pieces[found], shape)])

    def node_at(self, point: Geometry, layer: int) -> int:
        found = self.near(point.buffer(1e-4, quad_segs=1), layer)
        return int(self.nodes[found].max(initial=NOTHING))

    def node_of(self, pad: Pad) -> int:
        """A pad that is partly ground and partly not, as an antenna may be, counts as what is not."""
        return max((int(self.nodes[self.near(pad.shape, n)].max(initial=NOTHING)) for n in pad.layers), default=NOTHING)

    @cached_property
    def _pads(self) -> tuple[list[tuple[Component, Pad]], shapely.STRtree]:
        pads = [(part, pad) for part in self.artwork.components for pad in part.pads]
        return pads, shapely.STRtree([pad.shape for _, pad in pads])

    def pads_on(self, node: int) -> list[tuple[Component, Pad]]:
        pads, tree = self._pads
        own = np.flatnonzero(self.nodes == node)
        pairs = tree.query(self.pieces[own], "intersects").T
        return [pads[n] for n in sorted({n for piece, n in pairs if self.layers[own[piece]] in pads[n][1].layers})]

    def shape_of(self, nodes: set[int], layer: int | None = None) -> Geometry:
        """The copper of some nodes on a layer, or on all layers from above."""
        chosen = np.isin(self.nodes, list(nodes))
        return united(self.pieces[chosen if layer is None else chosen & (self.layers == layer)])

    def exposed(self, node: int) -> Geometry:
        """The copper of a node that lies clear of the pour, from above."""
        if node not in self._exposed:
            self._exposed[node] = (self.shape_of({node}) - self._within) if node > GROUND else shapely.Polygon()
        return self._exposed[node]

    def exposure(self, node: int) -> float:
        """About the length of that copper, in mm."""
        return float(self.exposed(node).length / 2)

    @cached_property
    def outlying(self) -> list[int]:
        """The nodes that have copper clear of the pour."""
        nodes = self.nodes[~shapely.covers(self._within, self.pieces)]
        return [int(node) for node in np.unique(nodes) if node != GROUND]

    def is_grounded(self, node: int) -> bool:
        """Whether a direct current could flow from a node to the ground."""
        return node == GROUND or bool(self.is_earthed[self.nodes == node].any())


@lru_cache(maxsize=4)
def copper_of(artwork: Artwork) -> Copper:
    return Copper(artwork)


def _apart(shapes: np.ndarray, layers: np.ndarray) -> _Pieces:
    pieces, owners = shapely.get_parts(shapes, return_index=True)
    has_area = shapely.area(pieces) > 1e-8
    return _Pieces(pieces[has_area], layers[owners[has_area]])


def _through_vias(artwork: Artwork, pieces: np.ndarray, layers: np.ndarray) -> np.ndarray:
    """(2, n) pairs of pieces that a via joins."""
    x, y, diameter, first, last = np.array(artwork.vias, float).reshape(-1, 5).T
    barrels = shapely.buffer(shapely.points(x, y), diameter / 2, quad_segs=2)
    piece, via = shapely.STRtree(barrels).query(pieces, "intersects")
    is_met = (first[via] <= layers[piece]) & (layers[piece] <= last[via])
    order = np.argsort(via[is_met], kind="stable")
    piece, via = piece[is_met][order], via[is_met][order]
    return np.array([piece[:-1], piece[1:]])[:, via[:-1] == via[1:]]


def _groups(count: int, links: np.ndarray) -> np.ndarray:
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])
