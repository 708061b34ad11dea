"""Numbers as people and spreadsheets round them."""

from decimal import Decimal

import numpy as np

from moidist.space.columns import Array
from moidist.space.domain import Domain

SINGLE = 2e-7  # relative: what single precision keeps, whatever digits it shows
COARSEST = 0.02  # of the gap to the next allowed value; further off, another value is meant
# A point that was asked for may come back with three digits, or fewer up to this share of a range.
THREE_DIGITS, FARTHEST = 5e-3, 0.05


def half_unit(values: Array) -> Array:
    """Of each number's last digit: the most by which it may have been rounded."""
    digits = (Decimal(repr(v)).normalize().as_tuple().exponent for v in values.ravel().tolist())
    powers = np.array([min(d, 0) if isinstance(d, int) else np.nan for d in digits], float)
    return np.maximum(0.5 * 10 ** powers.reshape(values.shape), SINGLE * np.abs(values))


def as_allowed(x: Array, domain: Domain, was_asked: Array) -> Array:
    """The points, with what is only a rounded bound or allowed value put right.

    A row that `was_asked` for is known to mean an allowed point, so its rounding may be coarse.
    """
    x = x.copy()
    rows = ~domain.holds(x) & np.isfinite(x).all(axis=1)
    given = x[rows]
    meant = np.clip(given, domain.low, domain.high)
    gaps = np.tile(np.subtract(domain.high, domain.low) / 20, (len(given), 1))
    gaps = np.where(gaps > 0, gaps, np.abs(meant) / 20)
    for axis, values in domain.discrete.items():
        j = domain.free[axis]
        beside = np.clip(
            values.index(given[:, j]) + np.array([[-1], [0], [1]]), 0, values.count - 1
        )
        distances = np.abs(values.value(beside) - given[:, j])
        meant[:, j] = values.value(np.choose(distances.argmin(axis=0), beside))
        others = np.abs(values.value(beside) - meant[:, j])
        gaps[:, j] = np.where(others > 0, others, np.inf).min(axis=0)
    share = np.where(was_asked[rows], 1.0, COARSEST)[:, None]
    close = np.abs(meant - given) <= np.minimum(1.01 * half_unit(given), share * gaps)
    x[rows] = np.where(close | (np.abs(meant - given) <= 1e-12 * gaps), meant, given)
    return x + 0.0


def matched(
    x: Array, exact: Array, domain: Domain, relative: float | None = None
) -> dict[int, int]:
    """For some of the `exact` points, the row of x that is that point rounded. The nearest go first.

    The digits of x say by how much, unless a `relative` bound does.
    """
    from scipy.spatial import KDTree

    rows, span = np.flatnonzero(np.isfinite(x).all(axis=1)), np.subtract(domain.high, domain.low)
    if not (len(rows) and len(exact)):
        return {}
    span = np.r_[span, np.zeros(x.shape[1] - len(span))]  # a fidelity is never rounded
    scale = span + (span == 0)
    distances, nearest = KDTree(x[rows] / scale).query(
        exact / scale, [*range(1, min(3, len(rows)) + 1)]
    )
    points, rows = np.indices(nearest.shape)[0].ravel(), rows[nearest.ravel()]
    allowed = np.abs(x[rows]) * (relative or THREE_DIGITS)
    if relative is None:
        allowed = np.minimum(np.maximum(allowed, 1.01 * half_unit(x[rows])), FARTHEST * span)
        allowed[:, domain.free[~domain.continuous]] = 0
    close = (np.abs(x[rows] - exact[points]) <= allowed).all(axis=1)
    found = dict[int, int]()
    taken = set[int]()
    for pair in np.flatnonzero(close)[np.argsort(distances.ravel()[close], kind="stable")]:
        if points[pair] not in found and rows[pair] not in taken:
            found[int(points[pair])] = int(rows[pair])
            taken.add(int(rows[pair]))
    return found
