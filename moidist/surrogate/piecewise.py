"""An output that is smooth in pieces, so that a cliff or a kink spoils only its surroundings.

A point may lie in each piece that has an observation among its Gabriel neighbours: those that no
other stands in the way of. Beside an observation that is in no piece, the whole fit may hold too.

The mean is the pieces'. But a point's piece can be mistaken, so the bounds are the whole fit's,
widened to hold the pieces' means. They are the pieces' own only where that fit is of little use,
or the output is the maximum of its pieces.
"""

import numpy as np
from scipy.spatial import KDTree

from moidist.space.columns import Array

from .forecast import Forecast
from .hyperparameters import Fit
from .output import Output
from .partition import LOOSE, Partition
from .process import Process

USELESS = 0.01  # of the range, as a whole fit's usual error; its bounds are some ten times that
# On a piece's bounds. Its observations were chosen for fitting well, so their residuals flatter it.
MARGIN = 3.0
EXPLAINED = 0.3  # of the whole fit's usual error; a piece that misses by more may miss a cliff
# Of a ball's radius. A cliff that runs aslant passes between a point and an observation farther
# aside, which then shields nothing. At 0.75 that loses optima; at 0.5 the pieces narrow little.
SHIELDING = 0.6
# Of a piece's observations, and of its separated ones, so many are tried as neighbours. The first
# may be one crowd, which would hide a far neighbour on the open side. Trying all doubles a run's time.
NEAREST = 4, 8


def process_for(output: Output, fit: Fit, widening: float, cautious: bool = False) -> Process:
    kind = Cautious if cautious else Piecewise
    return (kind if fit.pieces else Process)(output, fit, widening)


class Piecewise(Process):
    """All that is not a prediction, such as the scale and the noise, is the whole fit's.

    On a first axis of (1 + pieces), the whole fit comes first.
    """

    def __init__(self, output: Output, fit: Fit, widening: float) -> None:
        whole = Process(output, fit, widening)
        vars(self).update(vars(whole))
        output = fit.usable(output)
        partition = Partition(output, fit)
        found, self._usual_error = partition.labels(), partition.usual_error
        labels, loose = np.unique(found[found != LOOSE]), found == LOOSE
        pieces = [Process(output[found == i], fit.pieces[i], MARGIN * widening) for i in labels]
        self._processes, members = [whole, *pieces], found == labels[:, None]
        self._kinks = _kinks(pieces, [output[rows] for rows in members])
        for rows, piece in zip(members, pieces, strict=True):
            rows[loose] = self._explains(piece, output[loose])
        self._is_loose = ~members.any(axis=0)
        subsets = True, output.separated
        self._members = [
            [KDTree(self._tree.data[rows & subset]) for subset in subsets]
            for rows in (self._is_loose, *members)
        ]
        # A maximum is nowhere below any of its pieces, so a mistaken one only errs towards hope.
        is_maximum = len(pieces) > 1 and (self._kinks + np.eye(len(pieces)) == 1).all()
        self.is_rough, self.narrows = True, is_maximum or self._usual_error > USELESS

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        means, possible = self._means(unit, slopes)
        return means[self._chosen(unit, means, possible)]

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        if not self.narrows:
            at, mean = self._widened(unit, slopes, trust)
            return Forecast.around(mean, at.bound) if trust else Forecast(mean, at.low, at.high)
        needed = _needed(possible := self._possible(unit))
        mean, low, high = parts = np.zeros((3, *possible.shape, 1 + slopes * unit.shape[1]))
        for i, process in reversed(list(enumerate(self._processes))):
            if (rows := needed[i]).any():
                at = process.posterior(unit[rows], slopes, trust)
                parts[:, i, rows] = [self._rescaled(process, part, at.mean) for part in at.arrays()]
                needed[0] |= (high - low)[i, :, 0] > self._usual_error
        chosen = self._chosen(unit, mean, possible := self._split_at_kinks(mean, possible))
        if trust:
            return Forecast(mean[chosen], low[chosen], high[chosen])
        # The whole fit's bounds count where they are narrower, but not against a piece's mean.
        for end, inner, outer in ((low, np.maximum, np.minimum), (high, np.minimum, np.maximum)):
            inner(end, outer(end[0], mean), out=end, where=needed[0, :, None])
        least = low.min(axis=0, where=possible[..., None], initial=np.inf)
        most = high.max(axis=0, where=possible[..., None], initial=-np.inf)
        return Forecast(mean[chosen], least, most)

    def may_jump(self, centre: Array, radius: Array) -> Array:
        return np.asarray(self._neighbouring(centre, radius)[1:].sum(axis=0) > 1)

    def _explains(self, piece: Process, others: Output) -> Array:
        """Which of these the piece's bounds hold, and so are no sign of anything else.

        A piece learns only from what it predicts closely, or a stranger would bend it. But one loose
        observation can leave a third of the domain to the whole fit. As the piece does not learn
        from these, its bounds stay as wide around them as they were.
        """
        at, values = piece.posterior(others.unit), self.warp(others.value)
        mean, low, high = (self._rescaled(piece, part)[:, 0] for part in at.arrays())
        is_near = np.abs(values - mean) < EXPLAINED * self._usual_error
        return np.asarray((low <= values) & (values <= high) & is_near)

    def _widened(self, unit: Array, slopes: bool, trust: bool) -> tuple[Forecast, Array]:
        """The whole fit's forecast, and the pieces' mean."""
        at, (means, possible) = (
            self._processes[0].posterior(unit, slopes, trust),
            self._means(unit, slopes),
        )
        chosen = means[self._chosen(unit, means, possible)]
        # Every possible value counts. Every possible slope would leave no descent near a jump.
        means = np.where(possible[..., None] & (np.arange(means.shape[2]) == 0), means, chosen)
        low, high = np.minimum(at.low, means.min(axis=0)), np.maximum(at.high, means.max(axis=0))
        return at if trust else Forecast(at.mean, low, high), chosen

    def _means(self, unit: Array, slopes: bool) -> tuple[Array, Array]:
        """(1 + pieces, m, columns) where they are needed; and where each is possible."""
        possible = self._possible(unit)
        means = np.zeros((*possible.shape, 1 + slopes * unit.shape[1]))
        for own, process, rows in zip(means, self._processes, _needed(possible), strict=True):
            if rows.any():
                own[rows] = self._rescaled(process, process.mean(unit[rows], slopes))
        return means, self._split_at_kinks(means, possible)

    def _chosen(self, unit: Array, means: Array, possible: Array) -> tuple[Array, Array]:
        """The index of those possible means that are nearest the whole fit's.

        That rounds a cliff or a kink off, but is mostly on the right side of its middle. It is
        itself the mean only where the nearest observation is loose.
        """
        gaps = np.where(possible, np.abs(means - means[0])[..., 0], np.inf)
        if len(rows := np.flatnonzero(possible[0])):
            nearest = self._tree.query(unit[rows] * self._spacing)[1]
            gaps[0, rows[~self._is_loose[nearest]]] = np.inf
        return gaps.argmin(axis=0), np.arange(len(unit))

    def _split_at_kinks(self, means: Array, possible: Array) -> Array:
        """Where two pieces meet in a kink, their means show on which side of it a point lies."""
        values, pieces = means[1:, :, 0], possible[1:]
        is_beyond = self._kinks[..., None] * (values[:, None] - values) < 0
        left = pieces & ~(is_beyond & pieces).any(axis=1)
        return np.r_[possible[:1], np.where(left.any(axis=0), left, pieces)]

    def _possible(self, unit: Array) -> Array:
        """(1 + pieces, m) where each may hold. The whole fit stands for the loose observations."""
        return self._neighbouring(unit, np.zeros(len(unit)))

    def _neighbouring(self, centre: Array, radius: Array) -> Array:
        """(1 + pieces, m) whether a loose observation, and one of each piece, borders on each ball.

        Two points are neighbours if no other lies well within the ball that has them at the ends of
        a diameter. Moving one by r changes both its radius and its middle by at most r / 2.
        """
        points, found = centre * self._spacing, np.zeros((len(self._members), len(centre)), bool)
        for own, trees in zip(found, self._members, strict=True):
            for members, count in zip(trees, NEAREST, strict=True):
                if not members.n or not len(open_ := np.flatnonzero(~own)):
                    break
                gaps, rows = members.query(points[open_], [*range(1, min(count, members.n) + 1)])
                clear = self._tree.query((members.data[rows] + points[open_, None]) / 2)[0]
                clear += radius[open_, None]
                own[open_] = (clear >= SHIELDING * gaps / 2 - 1e-12).any(axis=1)
        return found

    def _rescaled(self, piece: Process, part: Array, mean: Array | None = None) -> Array:
        """Values and slopes in the whole fit's warp. The slopes are those at the `mean`."""
        if piece is self._processes[0]:
            return part
        middle = piece.warp.inverse((part if mean is None else mean)[:, :1])
        rates = self.warp.slope(middle) / piece.warp.slope(middle)
        return np.c_[self.warp(piece.warp.inverse(part[:, 0])), rates * part[:, 1:]]


class Cautious(Piecewise):
    """Its mean is the whole fit's, which has no jump, and the pieces only widen its bounds."""

    may_jump = Process.may_jump

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        return self._processes[0].mean(unit, slopes)

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        return self._widened(unit, slopes, trust)[0]


def _kinks(pieces: list[Process], observed: list[Output]) -> Array:
    """(pieces, pieces) 1 where the output is the greater of two, -1 the lesser, and otherwise 0.

    At a kink each piece's observations lie on the same side of the other piece. Across a jump, the
    same piece is above on both sides.
    """
    sides = np.zeros((len(pieces), len(pieces)), int)
    for i, j in zip(*np.nonzero(~np.eye(len(pieces), dtype=bool)), strict=True):
        at, values = pieces[j].posterior(observed[i].unit), pieces[j].warp(observed[i].value)
        sides[i, j] = int((values > at.high[:, 0]).any()) - int((values < at.low[:, 0]).any())
    return np.asarray(sides * (sides == sides.T))


def _needed(possible: Array) -> Array:
    """The whole fit also decides between the pieces."""
    return np.r_[possible[:1] | (possible.sum(axis=0) > 1), possible[1:]]
