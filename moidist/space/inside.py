"""Points that meet the linear constraints: drawn, moved there, or all of them listed."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .columns import Array
from .points import uniform
from .region import ROUNDING, SLACK, TINY, Region

MOST_LISTED = 200_000  # points, which take some tens of megabytes
MOST_SOLVED = 10_000  # points whose continuous variables must be solved for, which takes a second
RARE = 32  # if fewer than one point in so many is inside, drawing by chance takes too long
FARTHEST = 1e3  # ranges; the distance to a constraint is cut to this, which keeps a fit well scaled


class Inside:
    """Finds points in a region. They are in the user's units, and left outside if none is found."""

    def __init__(self, region: Region) -> None:
        self._region = region.merged
        self.domain = region.domain
        self._low = np.array(self.domain.low)
        self._high = np.array(self.domain.high)
        matrix = self._region.matrix
        limits = self._region.limits
        equality = self._region.equality
        self._equalities = (matrix[equality], limits[equality])
        self._inequalities = (matrix[~equality], limits[~equality])
        self._all_as_inequalities = (
            np.r_[matrix, -matrix[equality]],
            np.r_[limits, -limits[equality]],
        )

    def drawn(self, unit: Array) -> Array:
        """Return those of some evenly spread points of the unit cube that are inside.

        If they are too few, each point is instead turned into one inside.
        """
        x = self.domain.place(unit)
        is_inside = self._region.satisfies(x)
        are_enough = is_inside.sum() * RARE >= len(x)
        # Listed points with continuous variables must always come with the same last digits.
        if are_enough and (self.listed is None or not self.domain.continuous.any()):
            return x[is_inside]
        chance = uniform(unit, 0, 1)
        if self.listed is not None and len(self.listed):
            return np.asarray(self.listed[(chance[:, 0] * len(self.listed)).astype(int)])
        x = self.nearest(self._spread_inside(x, chance))
        is_inside = self._region.satisfies(x)
        return x[is_inside] if is_inside.any() else x

    def _spread_inside(self, x: Array, chance: Array) -> Array:
        """Return points of the domain moved onto the region, and from there towards its middle.

        `chance` holds (m, 1) random numbers, which say how far.
        """
        whole = (self._low[None], self._high[None])
        low, high = np.concatenate([self._reach(j, *whole) for j in range(x.shape[1])], axis=1)
        span = self._high - self._low
        movable = span > 0
        squeezed = low + (x - self._low) * (high - low) / np.where(movable, span, 1)
        x = self._projected(squeezed, movable)
        ends = self._projected(np.array([low, high]), movable)
        middle = (x.mean(axis=0) + ends.sum(axis=0)) / 3
        radius = chance ** (1 / self.domain.n)  # which spreads the points evenly by volume
        return middle + radius * (x - middle)

    def nearest(self, x: Array) -> Array:
        """Return the points, with each that is outside moved to a nearby allowed one inside."""
        domain = self.domain
        x = x.copy()
        is_moved = ~(self._region.satisfies(x) & domain.holds(x))
        listed = self.listed
        if listed is not None and len(listed) and len(self._region.limits):
            if domain.continuous.any():  # or the same point might come with other last digits
                is_moved[:] = True
            unit = domain.unit(np.clip(x[is_moved], self._low, self._high))
            _, rows = self._tree.query(unit)
            x[is_moved] = listed[rows]
            return x
        movable = self._high > self._low
        moved = x[is_moved]
        if domain.discrete and is_moved.any():
            moved = self._rounded(self._projected(moved, movable))
            movable[domain.free[~domain.continuous]] = False
        x[is_moved] = self._projected(moved, movable)
        return x

    def _rounded(self, x: Array) -> Array:
        """Round each discrete variable in turn, in place, to a value that leaves the rest a way in."""
        low = np.tile(self._low, (len(x), 1))
        high = np.tile(self._high, (len(x), 1))
        for axis, values in self.domain.discrete.items():
            j = self.domain.free[axis]
            first, last = self._indices(axis, low, high)
            index = np.clip(values.index(x[:, j]), first, last)
            index = np.clip(index, 0, values.count - 1)
            x[:, j] = low[:, j] = high[:, j] = values.value(index)
        return x

    @cached_property
    def listed(self) -> Array | None:
        """Every allowed point; None if they are too many, or equalities leave a continuous range."""
        domain = self.domain
        continuous = np.isin(np.arange(len(domain.names)), domain.free[domain.continuous])
        most = MOST_LISTED
        if continuous.any():
            planes = self._equalities[0][:, continuous]
            unknowns = continuous.sum()
            if len(planes) < unknowns or np.linalg.matrix_rank(planes) < unknowns:
                return None
            most = MOST_SOLVED

        # Each box is replaced by one for each value that the next discrete variable can have in it.
        low = self._low[None]
        high = self._high[None]
        for axis, values in domain.discrete.items():
            first, last = self._indices(axis, low, high)
            counts = np.maximum(last - first + 1, 0)
            if counts.sum(dtype=float) > most:
                return None
            first_rows = counts.cumsum() - counts
            index = np.arange(counts.sum()) - np.repeat(first_rows - first, counts)
            low = low.repeat(counts, axis=0)
            high = high.repeat(counts, axis=0)
            j = domain.free[axis]
            low[:, j] = high[:, j] = values.value(index)
        x = self._projected(low, continuous)
        return x[self._region.satisfies(x)]

    @cached_property
    def _tree(self) -> Any:
        """A k-d tree of the listed points in the unit cube."""
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self.domain.unit(np.asarray(self.listed)))

    def _reach(self, j: int, low: Array, high: Array) -> Array:
        """Return the (2, m) range that the constraints, one by one, leave variable j in m boxes."""
        least = low[:, j]
        most = high[:, j]
        matrix, limits = self._all_as_inequalities
        for i in np.flatnonzero(matrix[:, j]):
            row = matrix[i]
            others = np.delete(np.minimum(row * low, row * high), j, axis=1)
            slack = SLACK * (abs(limits[i]) + np.abs(others).sum(axis=1))
            room = limits[i] - others.sum(axis=1) + slack
            if row[j] < 0:
                least = np.maximum(least, room / row[j])
            else:
                most = np.minimum(most, room / row[j])
        return np.array([least, most])

    def _indices(self, axis: int, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the indices of a discrete variable's first and last value within its `_reach`."""
        values = self.domain.discrete[axis]
        least, most = self._reach(self.domain.free[axis], low, high)
        first = values.index(least)
        first = np.where(values.value(first) < least, first + 1, first)
        last = values.index(most)
        last = np.where(values.value(last) > most, last - 1, last)
        return first, last

    def _projected(self, x: Array, movable: Array) -> Array:
        """Return the nearest points within the constraints and bounds, with each range scaled to 1.

        Only the `movable` variables change. Each point goes onto the planes of the equalities, and
        then takes the shortest step along them that meets the inequalities.
        """
        if not (len(x) and movable.any()):
            return x
        from scipy.linalg import null_space  # slow to import

        scale = np.diag(self._high - self._low)[:, movable]
        planes, levels = self._equalities
        plane_norms = np.maximum(np.linalg.norm(planes @ scale, axis=1), TINY)
        planes = planes / plane_norms[:, None]
        levels = levels / plane_norms
        x = x + (levels - x @ planes.T) @ (scale @ np.linalg.pinv(planes @ scale)).T
        along_planes = scale @ null_space(planes @ scale) if len(planes) else scale

        sides, limits = self._inequalities
        bounds = np.eye(len(movable))[movable]
        sides = np.r_[sides, bounds, -bounds]
        limits = np.r_[limits, self._high[movable], -self._low[movable]]
        # This is sides @ scale, without the time that takes in thousands of variables.
        scaled_sides = (sides * (self._high - self._low)).compress(movable, axis=1)
        side_norms = np.maximum(np.linalg.norm(scaled_sides, axis=1), TINY)
        rates = (sides @ along_planes if len(planes) else scaled_sides) / side_norms[:, None]
        for point in x:
            room = np.clip((limits - sides @ point) / side_norms, -FARTHEST, FARTHEST)
            if (room < -ROUNDING).any():
                point -= _shortest_retreat(along_planes, rates, room + ROUNDING)
            self._correct(point, movable)
        return x

    def _correct(self, point: Array, movable: Array) -> None:
        """Undo the projection's rounding, in place: onto the planes, and just inside the rest."""
        region = self._region
        span = self._high - self._low
        for bound in (self._low, self._high):
            np.copyto(point, bound, where=movable & (np.abs(point - bound) < SLACK * span))
        np.clip(point, self._low, self._high, out=point)
        if region.satisfies(point[None])[0]:
            return
        size = np.maximum(np.abs(region.matrix) @ (np.abs(point) + span), TINY)
        margin = np.where(region.equality, 0, ROUNDING)
        miss = (region.matrix @ point - region.limits) / size + margin
        binding = region.equality | (miss > 0)
        scale = np.where(movable & (point > self._low) & (point < self._high), span, 0)
        rates = region.matrix * scale / size[:, None]
        point -= scale * np.linalg.lstsq(rates[binding], miss[binding])[0]
        np.clip(point, self._low, self._high, out=point)


def _shortest_retreat(directions: Array, rates: Array, room: Array) -> Array:
    """Return -directions @ w, for the shortest w with rates @ w <= room.

    Lawson and Hanson (1974, chapter 23) find w from the residual r of the nonnegative fit of
    -[rates, room]' to (0, ..., 0, 1): it is -r[:-1] / r[-1].
    """
    from scipy.optimize import nnls  # slow to import

    system = -np.c_[rates, room].T
    goal = np.zeros(len(system))
    goal[-1] = 1
    weights, _ = nnls(system, goal, maxiter=100 * len(room))
    residual = system @ weights - goal
    return np.asarray(directions @ residual[:-1] / min(residual[-1], -SLACK))


@lru_cache(maxsize=2)
def inside(region: Region) -> Inside:
    """Return the region's `Inside`, which is kept because listing its points takes a while."""
    return Inside(region)


def starting_points(region: Region, seed: int, count: int) -> Iterator[Array]:
    """Yield the middle of the domain, then random points, each within the linear constraints."""
    domain = region.domain
    random = np.random.default_rng(seed)
    unit = np.full((1, domain.n), 0.5)
    for _ in range(count):
        x = domain.place(unit)
        yield (x if region.satisfies(x)[0] else inside(region.merged).nearest(x))[0]
        unit = random.random(unit.shape)
