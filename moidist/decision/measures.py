"""Figures by which results are described and compared. SciPy is slow to import, so that waits."""

from itertools import combinations_with_replacement
from typing import Any

import moocore
import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.space.uneven import UnevenCover, touching
from moidist.study.snapshot import Snapshot

from .picking import per_objective


def pieces(result: Snapshot) -> Array:
    """A label for each box, from 0 for the piece of largest volume. Boxes that touch are joined."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    cover, pairs = result.cover, [np.empty((2, 0), int)]
    if is_uneven := isinstance(cover, UnevenCover):
        corners = cover.cells / cover.sizes(), (cover.cells + 1) / cover.sizes()
        pairs += map(np.array, touching(corners, corners))
    levels = [] if is_uneven else list(cover.by_level())
    for (first, rows), (second, others) in combinations_with_replacement(levels, 2):
        # In these units, two boxes touch where their centres are at most 1 apart on every axis.
        reach = (first.width + second.width) / 2
        ours = KDTree((cover.cells[rows] + 0.5) * first.width / reach)
        theirs = KDTree((cover.cells[others] + 0.5) * second.width / reach)
        near = ours.sparse_distance_matrix(theirs, 1 + 1e-9, p=np.inf, output_type="ndarray")
        pairs.append(np.array([rows[near["i"]], others[near["j"]]]))
    edges = np.hstack(pairs)
    graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(len(cover),) * 2)
    labels = connected_components(graph, directed=False)[1]
    volumes = np.bincount(labels, cover.volumes(result.domain))
    return np.asarray(np.argsort(np.argsort(-volumes, kind="stable"))[labels])


def hypervolume(result: Snapshot, reference: Any) -> float:
    point, signs = per_objective(result, "reference", reference), result.formulas.signs
    return float(moocore.hypervolume(result.f * signs, ref=point * signs)) if len(result.f) else 0.0


def hausdorff(ours: Snapshot, theirs: Snapshot, space: str) -> float:
    from scipy.spatial import KDTree

    if space not in ("decision", "objective"):
        raise InputError(f'space must be "decision" or "objective", not {space!r}.')
    a, b = ((r.lower + r.upper) / 2 if space == "decision" else r.f for r in (ours, theirs))
    if not len(a) or not len(b):
        return np.inf if len(a) or len(b) else 0.0
    if a.shape[1] != b.shape[1]:
        raise InputError(
            f"The results have {a.shape[1]} and {b.shape[1]} dimensions in {space} space."
        )
    return float(max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max()))
