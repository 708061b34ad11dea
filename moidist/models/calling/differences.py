"""Gradients of a cheap constraint function, by finite differences within the bounds."""

import numpy as np

from moidist.space.columns import Array
from moidist.space.points import uniform

from .reader import Reader

EPSILON = np.finfo(float).eps
STEP = EPSILON ** (1 / 3)  # as a share of the range; it balances truncation against rounding
ROUNDINGS = 8  # of its size, by which a value may be off after the function's few operations


def differenced(reader: Reader, i: int) -> tuple[Array, Array]:
    """Difference the problem's constraint function number i at the reader's m points.

    Along each axis, the slope is that of the parabola through three points: the given one and one
    on each side, or two on one side beside a bound. If the derivative is monotone over them, it is
    off by no more than the two secants differ. That and the rounding make the error bound.

    Returns:
        The (m, entries, free variables) gradients, and (m, entries) bounds on their errors' norms.
        The slopes along discrete variables are 0. All are NaN if the function ignores x.
    """
    domain = reader.model.domain
    x = reader.x
    values = reader.constraint(i)
    gradients = np.zeros((*values.shape, domain.n))
    errors = np.zeros(gradients.shape)
    steps = STEP * domain.stretch(domain.clipped_unit(x))

    for axis in np.flatnonzero(domain.continuous):
        j = domain.free[axis]
        step = np.maximum(steps[:, axis], 4 * np.spacing(np.abs(x[:, j])))
        has_room_above = x[:, j] + step <= domain.high[j]
        has_room_below = x[:, j] - step >= domain.low[j]
        first_offset, first_values = _moved(reader, i, j, np.where(has_room_above, step, -2 * step))
        second_offset, second_values = _moved(
            reader, i, j, np.where(has_room_below, -step, 2 * step)
        )
        first_secant = (first_values - values) / first_offset
        second_secant = (second_values - values) / second_offset
        curvature = (second_secant - first_secant) / (second_offset - first_offset)
        gradients[..., axis] = first_secant - curvature * first_offset
        rounding = ROUNDINGS * EPSILON * np.abs(values) / step[:, None]
        errors[..., axis] = np.abs(second_secant - first_secant) + rounding

    if not gradients.any() and _ignores_x(reader, i, values):
        gradients[:] = np.nan
    return gradients, np.nan_to_num(np.linalg.norm(errors, axis=2))


def _moved(reader: Reader, i: int, j: int, offsets: Array) -> tuple[Array, Array]:
    """Move variable j by about `offsets`; return the true (m, 1) moves and constraint i's values."""
    x = reader.x.copy()
    x[:, j] += offsets
    return (x - reader.x)[:, [j]], Reader(reader.model, x, lenient=True).constraint(i)


def _ignores_x(reader: Reader, i: int, values: Array) -> bool:
    """Tell whether constraint function i has its present `values` at other points, far away, too.

    Such a function reads what the last call of the model left behind, so its differences mean nothing.
    """
    domain = reader.model.domain
    for trial in range(2):
        far_away = domain.place(uniform(reader.x, trial, domain.n))
        if not np.array_equal(Reader(reader.model, far_away, lenient=True).constraint(i), values):
            return False
    return True
