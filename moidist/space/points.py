"""Sample points. Offsets in a box are in cell widths from its lower corner."""

from dataclasses import replace

import numpy as np

from .columns import Array
from .cover import Cover
from .lattice import Lattice

FEW = 6  # up to this many variables, 2^n samples per box are affordable


def corners(n: int) -> Array:
    """(2^n, n), with the last axis changing fastest."""
    return (np.arange(2**n)[:, None] >> np.arange(n - 1, -1, -1)) & 1


def inner(n: int, seed: int) -> Array:
    """The paper's grid of two points per axis; in many variables, n opposite pairs from it."""
    if n <= FEW:
        return 0.25 + 0.5 * corners(n)
    half = uniform(np.arange(n)[:, None], seed, n) < 0.5
    return 0.25 + 0.5 * np.r_[half, ~half]


def star(n: int) -> Array:
    """The centre, then the centres of the n lower faces and of the n upper ones."""
    return 0.5 + 0.5 * np.r_[np.zeros((1, n)), -np.eye(n), np.eye(n)]


def steps(n: int) -> Array:
    """To the neighbours across each face and, in up to three variables, across each edge."""
    if n > 3:
        return np.r_[-np.eye(n, dtype=int), np.eye(n, dtype=int)]
    grid = np.indices((3,) * n).reshape(n, -1).T - 1
    return grid[np.isin(np.abs(grid).sum(axis=1), (1, 2))]


def probes(boxes: Cover, seed: int) -> tuple[Cover, Array]:
    """One point off the lattice in each box, and the boxes with its origin noted.

    A half that holds its parent's probe inherits it. That saves an evaluation, and a surprising
    value is followed down the levels until the lattice explains it.
    """
    lattice = boxes.lattice
    held = (lattice.locate(_drawn(boxes, seed)) == boxes.cells).all(axis=1)
    boxes = replace(boxes, origin=np.where(held, boxes.origin, boxes.level))
    return boxes, _drawn(boxes, seed)


def _drawn(boxes: Cover, seed: int) -> Array:
    origin = boxes.origin[:, None].astype(np.int64)
    depth = (origin + boxes.n - 1 - np.arange(boxes.n)) // boxes.n
    ancestors = boxes.cells >> (boxes.lattice.depth - depth)
    offsets = 0.1 + 0.8 * uniform(np.c_[ancestors, origin], seed, boxes.n)
    return (ancestors + offsets) / (1 << depth)


def uniform(rows: Array, seed: int, count: int) -> Array:
    """(m, count) numbers in [0, 1) that look random but depend on the row and seed alone."""
    streams = _scramble(np.arange(count, dtype=np.uint64) + np.uint64(seed * 1000 % 2**63))
    hashed = digest(rows if rows.itemsize == 8 else rows.astype(np.int64))
    return (_scramble(hashed[:, None] ^ streams) >> np.uint64(11)) * 2.0**-53


def digest(rows: Array) -> Array:
    """A 64-bit hash of each row of 8-byte numbers."""
    hashed = np.zeros(len(rows), np.uint64)
    for column in rows.view(np.uint64).T:
        hashed = _scramble(hashed ^ column)
    return hashed


def digests_without_each(rows: Array) -> Array:
    """(m, n) for each column of 8-byte numbers, a hash of each row's other columns."""
    salts = _scramble(np.arange(rows.shape[1], dtype=np.uint64))
    terms = _scramble(np.ascontiguousarray(rows).view(np.uint64) ^ salts)
    return np.asarray(terms.sum(axis=1, keepdims=True) - terms)


def distinct(points: Array) -> tuple[Array, Array]:
    """The distinct points of an (..., n) array, and where each point is found among them."""
    flat = points.reshape(-1, points.shape[-1])
    keys, where = np.unique(digest(flat), return_inverse=True)
    chosen = np.empty(len(keys), np.intp)
    chosen[where] = np.arange(len(flat))
    return flat[chosen], where.reshape(points.shape[:-1])


def representatives(unit: Array, optimal: Array, most: int) -> Array:
    """The rows of at `most` so many points, each the farthest from those before it.

    Up to half are taken from the `optimal` ones first.
    """
    if len(unit) <= most:
        return np.arange(len(unit))
    gaps, rows = np.full(len(unit), np.inf), []
    for i in range(most):
        among = optimal if i < min(optimal.sum(), most // 2) else True
        rows.append(int(np.where(among, gaps, -1).argmax()))
        gaps = np.minimum(gaps, ((unit - unit[rows[-1]]) ** 2).sum(axis=1))
    return np.unique(rows)


def families(lattice: Lattice, cells: Array, generations: int) -> Array:
    """Where each run of cells with a common ancestor begins, for cells in the order of `keys`."""
    ancestors = lattice.ancestors(cells, max(lattice.level - generations, 0))
    return np.flatnonzero(np.r_[True, (ancestors[1:] != ancestors[:-1]).any(axis=1)])


def family_maximum(values: Array, starts: Array) -> Array:
    """For each row, the largest value in its family; `starts` is from `families`."""
    sizes = np.diff(np.r_[starts, len(values)])
    return np.repeat(np.maximum.reduceat(values, starts), sizes, axis=0)


def _scramble(z: Array) -> Array:
    """The SplitMix64 finaliser."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
