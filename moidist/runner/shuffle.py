"""The part of a level's graph that takes descent steps' images to the chunks they landed in.

An *image* is the cell that a descent step reaches. The chunks are in the order of their cells' keys,
so a run of chunks, an *owner*, has a range of keys. Each chunk sorts its images by those ranges, and
each owner finds which of the images that it is sent are among its own cells.
"""

import math
from operator import getitem
from typing import Any

import numpy as np

from moidist.clusters.scheduler import Graph
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.lattice import Lattice, among

from .replay import Attempt

OWNERS = 8  # at most; the number of tasks grows with the chunks times the owners


def shuffle_images(
    graph: Graph, attempts: list[Any], chunks: list[Cover]
) -> tuple[list[Any], list[Any]]:
    """Add the shuffle to a graph, in which `attempts` give the findings of the `chunks`.

    Returns:
        Two lists of tasks. For each chunk, one that gives the keys of its owner's cells that an
        image has reached. For each owner, one that gives the images that lie in no box.
    """
    lattice = chunks[0].lattice
    chunks_each = math.ceil(len(chunks) / OWNERS)
    first_chunks = range(0, len(chunks), chunks_each)
    first_cells = np.array([chunks[first].cells[0] for first in first_chunks])
    cuts = lattice.keys(first_cells)[1:]
    by_owner = [graph.add("sort-images", _by_owner, found, lattice, cuts) for found in attempts]

    reached = []
    strays = []
    for owner, first in enumerate(first_chunks):
        images = [graph.add("send-images", getitem, parts, owner) for parts in by_owner]
        own_attempts = attempts[first : first + chunks_each]
        own_keys = [graph.add("chunk-keys", _keys, found) for found in own_attempts]
        received = graph.add("receive-images", _receive, lattice, len(own_keys), *own_keys, *images)
        reached += [graph.add("reached", getitem, received, 0)] * len(own_attempts)
        strays.append(graph.add("strays", getitem, received, 1))
    return reached, strays


def _by_owner(found: Attempt, lattice: Lattice, cuts: Array) -> list[Array]:
    """Split a chunk's images, which are sorted, at the keys where the owners' ranges meet."""
    images = found.output.images
    return np.split(images, np.searchsorted(lattice.keys(images), cuts))


def _keys(found: Attempt) -> Array:
    """Return the keys of a chunk's cells."""
    boxes = found.output.boxes
    return boxes.lattice.keys(boxes.cells)


def _receive(lattice: Lattice, chunk_count: int, *parts: Array) -> tuple[Array, Array]:
    """Return the keys of an owner's cells that were reached, and the images that are none of them.

    The first `chunk_count` parts are the keys of its chunks, and the others are images.
    """
    own_keys = np.concatenate(parts[:chunk_count])
    images = lattice.distinct(np.concatenate(parts[chunk_count:]))
    image_keys = lattice.keys(images)
    is_own = among(image_keys, own_keys)
    return image_keys[is_own], images[~is_own]
