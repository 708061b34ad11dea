"""Recognising numbers and points that people and spreadsheets have rounded."""

from decimal import Decimal

import numpy as np

from moidist.space.columns import Array
from moidist.space.domain import Domain

from .queries import Queries

SINGLE = 2e-7  # relative: what single precision keeps, whatever digits it shows
MARGIN = 1.01  # on half a unit, so that a number rounded by exactly that much still counts

# A variable's *gap* is the distance from an allowed value to the nearest other. A continuous one has
# no such distance, and its range is taken to hold this many gaps.
GAPS_PER_RANGE = 20
COARSEST = 0.02  # of the gap; a number that is further off means another value
NEGLIGIBLE = 1e-12  # of the gap; so little is an error of arithmetic, whatever digits it shows

# A point that was asked for may come back with three digits, or fewer up to a share of each range.
THREE_DIGITS = 5e-3
FARTHEST = 0.05
CANDIDATES = 3  # the nearest rows that are tried for each point


def half_unit(values: Array) -> Array:
    """Return the most by which each number may have been rounded: half a unit of its last digit.

    The last digit is that of its shortest decimal form, with whole numbers exact to the ones. The
    result is at least the error of single precision, and NaN for a number that is not finite.
    """
    exponents = np.array([_last_digit_exponent(value) for value in values.ravel().tolist()], float)
    half_units = 0.5 * 10 ** exponents.reshape(values.shape)
    return np.maximum(half_units, SINGLE * np.abs(values))


def _last_digit_exponent(value: float) -> float:
    """Return the power of ten of a number's last digit: -2 for 1.25, 0 for 300, NaN if not finite."""
    exponent = Decimal(repr(value)).normalize().as_tuple().exponent
    return min(exponent, 0) if isinstance(exponent, int) else np.nan


def as_allowed(x: Array, domain: Domain, was_asked: Array) -> Array:
    """Return the (m, n) points with rounded bounds and rounded discrete values made exact.

    Only points that the domain does not hold change. A coordinate moves to the nearest allowed value
    if its digits can be that value rounded, and the move is small against the gap between values.
    A row that `was_asked` for is known to mean an allowed point, so it may move by a whole gap.
    """
    x = x.copy()
    rows = ~domain.holds(x) & np.isfinite(x).all(axis=1)
    given = x[rows]
    nearest, gaps = _nearest_allowed(given, domain)
    distances = np.abs(nearest - given)

    share_of_gap = np.where(was_asked[rows], 1.0, COARSEST)[:, None]
    is_rounded = distances <= np.minimum(MARGIN * half_unit(given), share_of_gap * gaps)
    is_negligible = distances <= NEGLIGIBLE * gaps
    x[rows] = np.where(is_rounded | is_negligible, nearest, given)
    return x + 0.0  # turns -0.0 into 0.0


def _nearest_allowed(x: Array, domain: Domain) -> tuple[Array, Array]:
    """Return the allowed value nearest to each coordinate of the (m, n) points, and the gap there.

    For a discrete variable, the gap is the distance from that value to the closest other one. For a
    continuous variable it is a share of its range, and for a fixed one that share of its value.
    """
    nearest = np.clip(x, domain.low, domain.high)
    ranges = np.subtract(domain.high, domain.low)
    gaps = np.where(ranges > 0, ranges, np.abs(nearest)) / GAPS_PER_RANGE
    offsets = np.array([[-1], [0], [1]])
    for axis, discrete in domain.discrete.items():
        variable = domain.free[axis]
        coordinates = x[:, variable]
        indices = np.clip(discrete.index(coordinates) + offsets, 0, discrete.count - 1)  # (3, m)
        neighbours = discrete.value(indices)
        closest = np.abs(neighbours - coordinates).argmin(axis=0)
        nearest[:, variable] = discrete.value(np.choose(closest, indices))
        spacings = np.abs(neighbours - nearest[:, variable])
        gaps[:, variable] = np.where(spacings > 0, spacings, np.inf).min(axis=0)
    return nearest, gaps


def matched(
    rounded: Queries, originals: Queries, domain: Domain, relative: float | None = None
) -> dict[int, int]:
    """Find the queries that are `originals` rounded, and return {original's index: rounded's row}.

    The matching is one to one, and the nearest pairs are matched first. Each coordinate may be off
    by what its digits suggest or, if `relative` is given, by that share of its size. The conditions
    must be equal.
    """
    from scipy.spatial import KDTree

    x = rounded.as_numbers()
    exact = originals.as_numbers()
    finite_rows = np.flatnonzero(np.isfinite(x).all(axis=1))
    if not (len(finite_rows) and len(exact)):
        return {}
    ranges = np.zeros(x.shape[1])  # a condition is never rounded, so it keeps the range 0
    ranges[: len(domain.names)] = np.subtract(domain.high, domain.low)
    scale = np.where(ranges == 0, 1.0, ranges)

    # Pair each exact point with its few nearest rows. The arrays below have one entry per pair.
    ranks = list(range(1, min(CANDIDATES, len(finite_rows)) + 1))
    distances, neighbours = KDTree(x[finite_rows] / scale).query(exact / scale, ranks)
    distances = distances.ravel()
    points = np.repeat(np.arange(len(exact)), len(ranks))
    rows = finite_rows[neighbours.ravel()]

    tolerances = np.abs(x[rows]) * (relative or THREE_DIGITS)
    if relative is None:
        tolerances = np.maximum(tolerances, MARGIN * half_unit(x[rows]))
        tolerances = np.minimum(tolerances, FARTHEST * ranges)
        tolerances[:, domain.free[~domain.continuous]] = 0  # a discrete value must be exact
    is_close = (np.abs(x[rows] - exact[points]) <= tolerances).all(axis=1)

    row_by_point: dict[int, int] = {}
    taken_rows: set[int] = set()
    nearest_first = np.argsort(distances[is_close], kind="stable")
    for pair in np.flatnonzero(is_close)[nearest_first]:
        point = int(points[pair])
        row = int(rows[pair])
        if point not in row_by_point and row not in taken_rows:
            row_by_point[point] = row
            taken_rows.add(row)
    return row_by_point
