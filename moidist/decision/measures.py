"""Figures by which results are described and compared. SciPy is slow to import, so that waits."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import moocore
import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.space.tube import Tube
from moidist.space.uneven import UnevenCover, touching
from moidist.study.snapshot import Snapshot

from .wishes import per_objective


class ShareLeft(NamedTuple):
    """The share of the domain that may still be optimal, from random points of the cover."""

    share: float
    is_estimate: bool  # or else an upper bound, as none of those points may be optimal


def share_left(result: Snapshot) -> ShareLeft | None:
    """Return the share of the domain that may still be optimal; None if that was not measured."""
    learnt = result.learnt
    if learnt is None or learnt.left is None:
        return None
    kept, drawn = learnt.left
    if kept:
        return ShareLeft(result.volume * kept / drawn, is_estimate=True)
    # If none of m is kept, the share is below 3 / m with 95% confidence.
    return ShareLeft(result.volume * 3 / drawn, is_estimate=False)


def pieces(result: Snapshot) -> Array:
    """Return the number of each box's piece, from 0 for the largest. Boxes that touch are one piece."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    cover = result.cover
    edges = np.hstack([np.empty((2, 0), int), *_touching_pairs(result)])
    graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(len(cover),) * 2)
    labels = connected_components(graph, directed=False)[1]
    # In many variables, the volumes around a tube's stretches all round to zero.
    sizes = cover.volumes(result.domain) if result.tube is None else result.tube.lengths()
    ranks = np.argsort(np.argsort(-np.bincount(labels, sizes), kind="stable"))
    return np.asarray(ranks[labels])


def hypervolume(result: Snapshot, reference: Any) -> float:
    """Return the volume that the designs dominate, up to the reference point."""
    point = per_objective(result, "reference", reference)
    signs = result.formulas.signs
    if not len(result.f):
        return 0.0
    return float(moocore.hypervolume(result.f * signs, ref=point * signs))


def hausdorff(ours: Snapshot, theirs: Snapshot, space: str) -> float:
    """Return the Hausdorff distance between the centres of two covers' boxes, or between two fronts."""
    from scipy.spatial import KDTree

    if space not in ("decision", "objective"):
        raise InputError(f'space must be "decision" or "objective", not {space!r}.')
    a = _points(ours, space)
    b = _points(theirs, space)
    if not len(a) or not len(b):
        return np.inf if len(a) or len(b) else 0.0
    if a.shape[1] != b.shape[1]:
        raise InputError(
            f"The results have {a.shape[1]} and {b.shape[1]} dimensions in {space} space."
        )
    return float(max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max()))


def _points(result: Snapshot, space: str) -> Array:
    """Return the boxes' centres or points along a tube's middle; in objective space, the front."""
    if space == "objective":
        return result.f
    if result.tube is not None:
        return result.domain.place(result.tube.skeleton()[0])
    return (result.lower + result.upper) / 2


def _touching_pairs(result: Snapshot) -> Iterator[Array]:
    """Yield the rows of the boxes that touch, in (2, pairs) batches."""
    from scipy.spatial import KDTree

    if isinstance(result.cover, Tube):
        corners = (result.lower, result.upper)
        yield from map(np.array, touching(corners, corners))
        return
    cover = result.stage.boxes
    if isinstance(cover, UnevenCover):
        corners = (cover.cells / cover.sizes(), (cover.cells + 1) / cover.sizes())
        yield from map(np.array, touching(corners, corners))
        return
    for (first, rows), (second, others) in combinations_with_replacement(cover.by_level(), 2):
        # In these units, two boxes touch where their centres are at most 1 apart on every axis.
        reach = (first.width + second.width) / 2
        ours = KDTree((cover.cells[rows] + 0.5) * first.width / reach)
        theirs = KDTree((cover.cells[others] + 0.5) * second.width / reach)
        near = ours.sparse_distance_matrix(theirs, 1 + 1e-9, p=np.inf, output_type="ndarray")
        yield np.array([rows[near["i"]], others[near["j"]]])
