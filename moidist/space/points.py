"""Sample points, and hashes of points. Offsets in a box are in cell widths from its lower corner."""

from dataclasses import replace

import numpy as np

from .columns import Array
from .cover import Cover
from .lattice import Lattice, depths_at

FEW = 6  # up to this many variables, 2^n samples per box are affordable


def corners(n: int) -> Array:
    """Return the (2^n, n) offsets of a box's corners, with the last axis changing fastest."""
    return (np.arange(2**n)[:, None] >> np.arange(n - 1, -1, -1)) & 1


def inner(n: int, seed: int) -> Array:
    """Return the offsets of the paper's grid of two points per axis.

    In many variables, they are only n random pairs of opposite points of that grid.
    """
    if n <= FEW:
        return 0.25 + 0.5 * corners(n)
    sides = uniform(np.arange(n)[:, None], seed, n) < 0.5
    return np.where(np.r_[sides, ~sides], 0.75, 0.25)


def star(n: int) -> Array:
    """Return the offsets of the centre, the centres of the n lower faces, and those of the upper."""
    return 0.5 + 0.5 * np.r_[np.zeros((1, n)), -np.eye(n), np.eye(n)]


def steps(n: int) -> Array:
    """Return the steps to a cell's neighbours across faces; in up to three variables, edges too."""
    if n > 3:
        return np.r_[-np.eye(n, dtype=int), np.eye(n, dtype=int)]
    all_steps = np.indices((3,) * n).reshape(n, -1).T - 1
    axes_moved = np.count_nonzero(all_steps, axis=1)
    return all_steps[np.isin(axes_moved, (1, 2))]


def probes(boxes: Cover, seed: int) -> tuple[Cover, Array]:
    """Return the boxes with the origin of their probe noted, and the (m, n) probes.

    A probe is a box's one sample off the lattice. A half that holds its parent's probe inherits it.
    That saves an evaluation, and a surprising value is followed down the levels until the lattice
    explains it.
    """
    inherited = _probes_of_origins(boxes, seed)
    holds_inherited = (boxes.lattice.locate(inherited) == boxes.cells).all(axis=1)
    boxes = replace(boxes, origin=np.where(holds_inherited, boxes.origin, boxes.level))
    return boxes, _probes_of_origins(boxes, seed)


def _probes_of_origins(boxes: Cover, seed: int) -> Array:
    """Return the random point of each box's ancestor at its `origin`, a tenth clear of the faces."""
    origin = boxes.origin[:, None].astype(np.int64)
    depth = depths_at(origin, boxes.n)
    ancestors = boxes.cells >> (boxes.lattice.depth - depth)
    offsets = 0.1 + 0.8 * uniform(np.c_[ancestors, origin], seed, boxes.n)
    return (ancestors + offsets) / (1 << depth)


def representatives(unit: Array, optimal: Array, most: int) -> Array:
    """Return the rows of at `most` so many points, each the farthest from those before it.

    Up to half are taken from the `optimal` ones first.
    """
    if len(unit) <= most:
        return np.arange(len(unit))
    optimal_count = min(optimal.sum(), most // 2)
    gaps = np.full(len(unit), np.inf)  # the squared distance to the nearest point taken
    rows: list[int] = []
    while len(rows) < most:
        scores = np.where(optimal, gaps, -1) if len(rows) < optimal_count else gaps
        farthest = int(scores.argmax())
        rows.append(farthest)
        gaps = np.minimum(gaps, ((unit - unit[farthest]) ** 2).sum(axis=1))
    return np.unique(rows)


def families(lattice: Lattice, cells: Array, generations: int) -> Array:
    """Return the first row of each run of cells with a common ancestor, `generations` levels up.

    The cells are in the order of their keys.
    """
    ancestors = lattice.ancestors(cells, max(lattice.level - generations, 0))
    changes = (ancestors[1:] != ancestors[:-1]).any(axis=1)
    return np.flatnonzero(np.r_[True, changes])


def family_maximum(values: Array, starts: Array) -> Array:
    """Return the largest value in each row's family. `starts` is from `families`."""
    sizes = np.diff(np.r_[starts, len(values)])
    return np.repeat(np.maximum.reduceat(values, starts), sizes, axis=0)


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the distinct points of an (..., n) array, and the row of each point among those."""
    flat = points.reshape(-1, points.shape[-1])
    keys, where = np.unique(digest(flat), return_inverse=True)
    chosen = np.empty(len(keys), np.intp)
    chosen[where] = np.arange(len(flat))
    return flat[chosen], where.reshape(points.shape[:-1])


def uniform(rows: Array, seed: int, count: int) -> Array:
    """Return (m, count) numbers in [0, 1) that look random but depend on the row and seed alone."""
    streams = _scramble(np.arange(count, dtype=np.uint64) + np.uint64(seed * 1000 % 2**63))
    if rows.itemsize != 8:
        rows = rows.astype(np.int64)
    bits = _scramble(digest(rows)[:, None] ^ streams)
    return (bits >> np.uint64(11)) * 2.0**-53  # a float holds 53 of the 64 bits


def digest(rows: Array) -> Array:
    """Return a 64-bit hash of each row of 8-byte numbers."""
    hashed = np.zeros(len(rows), np.uint64)
    for column in rows.view(np.uint64).T:
        hashed = _scramble(hashed ^ column)
    return hashed


def digests_without_each(rows: Array) -> Array:
    """Return, for each entry of (m, n) 8-byte numbers, a hash of the other entries of its row."""
    salts = _scramble(np.arange(rows.shape[1], dtype=np.uint64))
    terms = _scramble(np.ascontiguousarray(rows).view(np.uint64) ^ salts)
    return np.asarray(terms.sum(axis=1, keepdims=True) - terms)


def _scramble(z: Array) -> Array:
    """Return 64-bit numbers with their bits mixed by the finaliser of SplitMix64."""
    z = z + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
