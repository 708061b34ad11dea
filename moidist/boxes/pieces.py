"""The connected pieces of a cover."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .cover import Cover
from .table import Array


def pieces(cover: Cover) -> Array:
    """A label for each box, from 0 for the piece of largest volume. Boxes that touch are joined."""
    pairs = [np.empty((2, 0), int)]
    for (first, rows), (second, others) in combinations_with_replacement(list(cover.by_level()), 2):
        # In these units, two boxes touch where their centres are at most 1 apart on every axis.
        reach = (first.width + second.width) / 2
        ours = KDTree((cover.cells[rows] + 0.5) * first.width / reach)
        theirs = KDTree((cover.cells[others] + 0.5) * second.width / reach)
        near = ours.sparse_distance_matrix(theirs, 1 + 1e-9, p=np.inf, output_type="ndarray")
        pairs.append(np.array([rows[near["i"]], others[near["j"]]]))
    edges = np.hstack(pairs)
    graph = coo_array((np.ones(edges.shape[1], bool), tuple(edges)), shape=(len(cover),) * 2)
    labels = connected_components(graph, directed=False)[1]
    volumes = np.bincount(labels, np.exp2(-cover.level.astype(float)))
    return np.asarray(np.argsort(np.argsort(-volumes, kind="stable"))[labels])
