"""Triangles and lines as pixels with a depth. Sorting whole faces by depth would get long CAD facets wrong."""

from typing import NamedTuple

import numpy as np


class Fragments(NamedTuple):
    """One entry for each pixel that each triangle or line covers."""

    source: np.ndarray
    """Which triangle or line it comes from."""
    points: np.ndarray
    """(n, 3) column, row and height toward the eye, in pixels."""


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count says, and 0, 1, 2 ... along each of those runs."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def of_triangles(triangles: np.ndarray) -> Fragments:
    """Of corners (triangles, 3, 3) in pixels. A pixel on an edge belongs to one of the triangles that share it."""
    low, middle, high = np.take_along_axis(triangles, np.argsort(triangles[..., 1])[..., None], axis=1).swapaxes(0, 1)
    face, step = _counted((np.ceil(high[:, 1]) - np.ceil(low[:, 1])).astype(int))
    low, middle, high = low[face], middle[face], high[face]
    row = np.ceil(low[:, 1]) + step

    def crossing(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.asarray(start + (end - start) * ((row - start[:, 1]) / (end[:, 1] - start[:, 1]))[:, None])

    start, end = np.where((row < middle[:, 1])[:, None], [low, middle], [middle, high])
    long, short = crossing(low, high), crossing(start, end)
    left, right = np.where((long[:, 0] < short[:, 0])[:, None], [long, short], [short, long])
    span, step = _counted((np.ceil(right[:, 0]) - np.ceil(left[:, 0])).astype(int))
    left, right = left[span], right[span]
    column = np.ceil(left[:, 0]) + step
    depth = left[:, 2] + (right[:, 2] - left[:, 2]) * (column - left[:, 0]) / (right[:, 0] - left[:, 0])
    return Fragments(face[span], np.column_stack([column, row[span], depth]))


def of_lines(lines: np.ndarray) -> Fragments:
    """Of ends (lines, 2, 3) in pixels."""
    start, run = lines[:, 0], lines[:, 1] - lines[:, 0]
    counts = np.ceil(np.abs(run[:, :2]).max(axis=1)).astype(int) + 1
    line, step = _counted(counts)
    return Fragments(line, start[line] + run[line] * ((step + 0.5) / counts[line])[:, None])


def pixel_of(points: np.ndarray, size: int) -> np.ndarray:
    """The place of each point in a flattened square image."""
    column, row = np.clip(np.rint(points[:, :2]), 0, size - 1).astype(int).T
    return np.asarray(row * size + column)


def blended(points: np.ndarray, colours: np.ndarray, size: int) -> np.ndarray:
    """(size, size, 3) the image of fragments with colours (n, 4), the nearer over the farther, on white."""
    pixel = pixel_of(points, size)
    order = np.lexsort((-points[:, 2], pixel))
    pixel, colours = pixel[order], colours[order]
    # The light that passes all nearer fragments of a pixel is a product, which is summed here as logarithms.
    dimming = np.log(np.maximum(1 - colours[:, 3], 1e-4))
    before, counts = np.cumsum(dimming) - dimming, np.bincount(pixel, minlength=size**2)
    share = colours[:, 3] * np.exp(before - before[(np.cumsum(counts) - counts)[pixel]])
    ink = [np.bincount(pixel, share * (1 - colours[:, channel]), size**2) for channel in range(3)]
    return np.clip(1 - np.stack(ink, axis=1), 0, 1).reshape(size, size, 3)
