"""The outputs of coarse simulations, in the terms of the finest."""

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import Table, point_keys

FEWEST_PAIRS = 4  # points at both fidelities; a line through fewer proves nothing
ALIKE = 0.9  # the correlation from which a coarse output is rescaled to the fine one


def paired_rows(table: Table, level: int) -> tuple[Array, Array]:
    """The rows of the points that have an answer at this fidelity, and at the finest."""
    keys = point_keys(table.x)
    fine = {keys[row]: row for row in np.flatnonzero(table.answered & (table.fidelity == 0))}
    rows = [
        r for r in np.flatnonzero(table.answered & (table.fidelity == level)) if keys[r] in fine
    ]
    return np.array(rows, int), np.array([fine[keys[row]] for row in rows], int)


def aligned(coarse: Array, fine: Array, pairs: tuple[Array, Array]) -> Array:
    """(m, entries of `fine`) each as a + b times an entry of `coarse`, fitted at the pairs of rows.

    On another mesh, that entry is the one that follows it best.
    """
    ours, theirs, width = coarse[pairs[0]], fine[pairs[1]], fine.shape[1]
    usable = np.isfinite(ours).all(axis=1) & np.isfinite(theirs).all(axis=1)
    is_same_mesh = coarse.shape[1] == width
    if usable.sum() < FEWEST_PAIRS:
        return coarse if is_same_mesh else np.full((len(coarse), width), np.nan)
    ours, theirs = ours[usable], theirs[usable]
    sizes = [part.std(axis=0) + 1e-300 for part in (ours, theirs)]
    a, b = ((p - p.mean(axis=0)) / size for p, size in zip((ours, theirs), sizes, strict=True))
    match = np.arange(width)
    if not is_same_mesh:
        blocks = np.array_split(b, width // 500 + 1, axis=1)  # for the sake of memory
        match = np.concatenate([np.abs(a.T @ block).argmax(axis=0) for block in blocks])
    correlation = (a[:, match] * b).mean(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        scores = np.where(a.any(axis=0), (coarse - ours.mean(axis=0)) / sizes[0], 0 * coarse)
    fitted = theirs.mean(axis=0) + scores[:, match] * correlation * sizes[1]
    return np.where((np.abs(correlation) >= ALIKE) | (not is_same_mesh), fitted, coarse[:, match])
