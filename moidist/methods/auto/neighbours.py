"""The evidence for taking a box back: a face of a kept box that no rule excludes.

The Pareto set can only leave a box through such a face, so the cell beyond it is inspected.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from moidist.formulas.samples import AnswerForm
from moidist.methods.selection.enclosure import Enclosure
from moidist.methods.selection.exclusion import excluded
from moidist.methods.selection.findings import Neighbours
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent
from moidist.space.lattice import among


def neighbours(
    enclosure: Enclosure,
    nonsmooth: Array,
    boxes: Cover,
    sources: Array,
    on_face: Callable[[Array, Array], Array],
    answer_form: AnswerForm,
) -> Neighbours:
    """Return the cells beyond the faces that no rule excludes, of the boxes in the mask `sources`.

    Beyond one of the (m, n, 2) `nonsmooth` faces, a cell must stay. `on_face` is the stencil's.
    """
    has_neighbour = ~np.stack([enclosure.at_low, enclosure.at_high], axis=2)
    rows, axes, sides = np.nonzero(sources[:, None, None] & has_neighbour)
    binding = nonsmooth[rows, axes, sides]
    cells = boxes.cells[rows]
    cells[np.arange(len(rows)), axes] += np.where(sides, 1, -1)
    is_inspected = among(boxes.lattice.keys(cells), boxes.lattice.keys(boxes.cells))
    undecided = np.flatnonzero(binding | ~is_inspected)

    found = [Neighbours(cells[:0], rows[:0], np.empty((0, answer_form.k)), binding[:0])]
    for first in range(0, len(undecided), len(boxes)):  # no more faces at a time than boxes
        part = undecided[first : first + len(boxes)]
        faces = enclosure.faces(rows[part], axes[part], on_face(axes[part], sides[part]))
        beyond = Neighbours(
            cells[part], rows[part], faces.lower_bound(answer_form.k), binding[part]
        )
        found.append(beyond[~excluded(faces, answer_form, np.ones(len(part), bool))])
    return Neighbours.join(found)


def discrete_neighbours(
    extent: Extent, boxes: Cover, sources: Array, axes: list[int], k: int
) -> Neighbours:
    """Return the cells of the next values along these discrete axes, from the boxes `sources`.

    No face is shared with them, so none is judged.
    """
    found = []
    for j, side in product(axes, (0, 1)):
        positions, exists = extent.beside(j, side)
        rows = np.flatnonzero(sources & exists)
        cells = boxes.cells[rows]
        cells[:, j] = positions[rows]
        no_bound = np.full((len(rows), k), -np.inf)
        found.append(Neighbours(cells, rows, no_bound, binding=np.zeros(len(rows), bool)))
    return Neighbours.join(found)
