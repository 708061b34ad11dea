"""An output that is smooth in pieces, so that a cliff or a kink spoils only its surroundings.

A point may lie in each piece that has an observation among its Gabriel neighbours: those that no
other stands in the way of. Beside a *loose* observation, which is in no piece, the *whole fit* to all
observations may hold too.

The mean is the pieces'. But a point's piece can be mistaken, so the bounds are the whole fit's,
widened to hold the pieces' means. They are the pieces' own only where that fit is of little use,
or the output is the maximum of its pieces.
"""

from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from moidist.space.columns import Array
from moidist.space.domain import spacing

from .forecast import Forecast
from .hyperparameters import Fit
from .kernel import prediction_width
from .output import Output
from .partition import LOOSE, Partition
from .process import Process, ProcessWrapper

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
    """The model of a scalar output. If `cautious`, any smooth pieces only widen its bounds."""
    if not fit.pieces:
        return Process(output, fit, widening)
    if cautious:
        return Cautious(output, fit, widening)
    return Piecewise(output, fit, widening)


class Piecewise(ProcessWrapper):
    """Predicts an output by its smooth pieces. All else, such as scale and noise, is the whole fit's.

    On a first axis of the length 1 + pieces, the whole fit comes first.

    Attributes:
        narrows: whether the bounds are the pieces' own, and so may be narrower than the whole fit's.
    """

    def __init__(self, output: Output, fit: Fit, widening: float) -> None:
        whole = Process(output, fit, widening)
        super().__init__(whole)
        self.is_rough = True
        self._spacing = spacing(fit.unordered)
        output = fit.usable(output)
        partition = Partition(output, fit)
        self._usual_error = partition.usual_error

        labels = partition.labels()
        is_unlabelled = labels == LOOSE
        used_labels = np.unique(labels[~is_unlabelled])
        memberships = labels == used_labels[:, None]  # (pieces, observations)
        training_data = [output[members] for members in memberships]
        pieces = [
            Process(data, fit.pieces[label], MARGIN * widening)
            for data, label in zip(training_data, used_labels, strict=True)
        ]
        self._processes = [whole, *pieces]
        self._kinks = _kinks(pieces, training_data)

        for members, piece in zip(memberships, pieces, strict=True):
            members[is_unlabelled] = self._explains(piece, output[is_unlabelled])
        self._is_loose = ~memberships.any(axis=0)
        # For the loose observations and for each piece: a tree of all, and one of the well-spread.
        points = whole.tree.data
        separated = output.separated
        self._member_trees = [
            (KDTree(points[members]), KDTree(points[members & separated]))
            for members in (self._is_loose, *memberships)
        ]
        # A maximum is nowhere below any of its pieces, so a mistaken one only errs towards hope.
        is_maximum = len(pieces) > 1 and (self._kinks + np.eye(len(pieces)) == 1).all()
        self.narrows = is_maximum or self._usual_error > USELESS

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """The mean of the piece that each point most likely lies in: (m, 1), or (m, 1 + n)."""
        means, possible = self._means(unit, slopes)
        return means[self._likeliest(unit, means, possible)]

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        """The `mean`, with the pieces' own bounds if it `narrows`, and else the whole fit's, widened.

        With `trust`, only the declared errors count for the bounds, and no piece is doubted.
        """
        if self.narrows:
            return self._forecast_of_pieces(unit, slopes, trust)
        whole, mean = self._widened_whole(unit, slopes, trust)
        if trust:
            return Forecast.around(mean, whole.bound)
        return Forecast(mean, whole.low, whole.high)

    def may_jump(self, centre: Array, radius: Array) -> Array:
        """Whether the mean may jump within each ball, because several pieces border on it."""
        bordering_pieces = self._bordering(centre, radius)[1:]
        return np.asarray(bordering_pieces.sum(axis=0) > 1)

    def _forecast_of_pieces(self, unit: Array, slopes: bool, trust: bool) -> Forecast:
        """The likeliest piece's mean at each point, within the hull of all possible pieces' bounds.

        With `trust`, the bounds are those of the likeliest piece alone.
        """
        possible = self._possible(unit)
        needed = _needed(possible)
        mean, low, high = np.zeros((3, *possible.shape, prediction_width(unit.shape[1], slopes)))
        # The whole fit comes last, as it is also needed wherever a piece's bounds prove wide.
        for i, process in reversed(list(enumerate(self._processes))):
            rows = needed[i]
            if rows.any():
                forecast = process.posterior(unit[rows], slopes, trust)
                mean[i, rows] = self._in_whole_scale(process, forecast.mean)
                low[i, rows] = self._in_whole_scale(process, forecast.low, forecast.mean)
                high[i, rows] = self._in_whole_scale(process, forecast.high, forecast.mean)
                needed[0] |= high[i, :, 0] - low[i, :, 0] > self._usual_error
        possible = self._split_at_kinks(mean, possible)
        likeliest = self._likeliest(unit, mean, possible)
        if trust:
            return Forecast(mean[likeliest], low[likeliest], high[likeliest])

        # The whole fit's bounds count where they are narrower, but not against a piece's mean.
        has_whole = needed[0, :, None]
        np.maximum(low, np.minimum(low[0], mean), out=low, where=has_whole)
        np.minimum(high, np.maximum(high[0], mean), out=high, where=has_whole)
        least = low.min(axis=0, where=possible[..., None], initial=np.inf)
        greatest = high.max(axis=0, where=possible[..., None], initial=-np.inf)
        return Forecast(mean[likeliest], least, greatest)

    def _explains(self, piece: Process, outsiders: Output) -> Array:
        """A mask of the `outsiders` that lie within a piece's bounds, and close to its mean.

        These count as the piece's, though it does not learn from them. A piece learns only from what
        it predicts closely, or a stranger would bend it. But one loose observation can leave a third
        of the domain to the whole fit. The piece's bounds stay as wide around these as they were.
        """
        forecast = piece.posterior(outsiders.unit)
        predicted = forecast.map(lambda part: self._in_whole_scale(piece, part)[:, 0])
        values = self.warp(outsiders.value)
        is_near = np.abs(values - predicted.mean) < EXPLAINED * self._usual_error
        return np.asarray((predicted.low <= values) & (values <= predicted.high) & is_near)

    def _widened_whole(self, unit: Array, slopes: bool, trust: bool) -> tuple[Forecast, Array]:
        """The whole fit's forecast, widened to hold the pieces' means; and the likeliest piece's mean.

        With `trust`, the forecast is not widened.
        """
        whole = self._plain.posterior(unit, slopes, trust)
        means, possible = self._means(unit, slopes)
        likeliest_mean = means[self._likeliest(unit, means, possible)]
        if trust:
            return whole, likeliest_mean
        # Every possible value counts. Every possible slope would leave no descent near a jump.
        is_value = np.arange(means.shape[2]) == 0
        to_hold = np.where(possible[..., None] & is_value, means, likeliest_mean)
        low = np.minimum(whole.low, to_hold.min(axis=0))
        high = np.maximum(whole.high, to_hold.max(axis=0))
        return Forecast(whole.mean, low, high), likeliest_mean

    def _means(self, unit: Array, slopes: bool) -> tuple[Array, Array]:
        """The means of the whole fit and of each piece at m points, and where each of them may hold.

        The means are (1 + pieces, m, 1 or 1 + n), in the whole fit's scale, and 0 where they are not
        needed. The mask is (1 + pieces, m).
        """
        possible = self._possible(unit)
        means = np.zeros((*possible.shape, prediction_width(unit.shape[1], slopes)))
        for mean, process, rows in zip(means, self._processes, _needed(possible), strict=True):
            if rows.any():
                mean[rows] = self._in_whole_scale(process, process.mean(unit[rows], slopes))
        return means, self._split_at_kinks(means, possible)

    def _likeliest(self, unit: Array, means: Array, possible: Array) -> tuple[Array, Array]:
        """An index into the `means` that picks, for each point, the possible one nearest the whole fit's.

        The whole fit rounds a cliff or a kink off, but is mostly on the right side of its middle. It
        is itself picked only where the nearest observation is loose.
        """
        gaps = np.where(possible, np.abs(means - means[0])[..., 0], np.inf)
        beside_loose = np.flatnonzero(possible[0])
        if len(beside_loose):
            _, nearest = self._plain.tree.query(unit[beside_loose] * self._spacing)
            gaps[0, beside_loose[~self._is_loose[nearest]]] = np.inf
        return gaps.argmin(axis=0), np.arange(len(unit))

    def _split_at_kinks(self, means: Array, possible: Array) -> Array:
        """The (1 + pieces, m) mask `possible`, without the pieces that lie beyond a kink at a point.

        Where the output is the greater of two possible pieces, the one with the lesser mean cannot
        hold, and the other way round. A point that would be left with no piece keeps all that it had.
        """
        values = means[1:, :, 0]
        pieces = possible[1:]
        loses_to = self._kinks[..., None] * (values[:, None] - values) < 0  # (pieces, pieces, m)
        remaining = pieces & ~(loses_to & pieces).any(axis=1)
        return np.r_[possible[:1], np.where(remaining.any(axis=0), remaining, pieces)]

    def _possible(self, unit: Array) -> Array:
        """A (1 + pieces, m) mask of where the whole fit and each piece may hold, by the neighbours."""
        return self._bordering(unit, np.zeros(len(unit)))

    def _bordering(self, centre: Array, radius: Array) -> Array:
        """A (1 + pieces, m) mask: whether a loose observation, and one of each piece, borders on each ball.

        Two points are neighbours if no other lies well within the ball that has them at the ends of
        a diameter. Moving one by r changes both its radius and its middle by at most r / 2.
        """
        points = centre * self._spacing
        bordering = np.zeros((len(self._member_trees), len(centre)), bool)
        for borders, trees in zip(bordering, self._member_trees, strict=True):
            for members, count in zip(trees, NEAREST, strict=True):
                undecided = np.flatnonzero(~borders)
                if not members.n or not len(undecided):
                    break
                ranks = list(range(1, min(count, members.n) + 1))
                gaps, nearest = members.query(points[undecided], ranks)
                midpoints = (members.data[nearest] + points[undecided, None]) / 2
                clearances, _ = self._plain.tree.query(midpoints)
                clearances += radius[undecided, None]
                borders[undecided] = (clearances >= SHIELDING * gaps / 2 - 1e-12).any(axis=1)
        return bordering

    def _in_whole_scale(self, piece: Process, predicted: Array, mean: Array | None = None) -> Array:
        """A piece's (m, 1 or 1 + n) values and slopes, taken from its own warp to the whole fit's.

        If they are the ends of bounds, the slopes are converted at the values of the `mean`.
        """
        if piece is self._plain:
            return predicted
        if mean is None:
            mean = predicted
        unwarped_mean = piece.warp.inverse(mean[:, :1])
        rates = self.warp.slope(unwarped_mean) / piece.warp.slope(unwarped_mean)
        values = self.warp(piece.warp.inverse(predicted[:, 0]))
        return np.c_[values, rates * predicted[:, 1:]]


class Cautious(Piecewise):
    """Predicts by the whole fit, which has no jump. The pieces only widen its bounds."""

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        return self._plain.mean(unit, slopes)

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        forecast, _ = self._widened_whole(unit, slopes, trust)
        return forecast

    def may_jump(self, centre: Array, radius: Array) -> Array:
        return self._plain.may_jump(centre, radius)


def _kinks(pieces: list[Process], training_data: list[Output]) -> Array:
    """A (pieces, pieces) matrix: 1 where the output is the greater of two, -1 the lesser, or else 0.

    At a kink each piece's observations lie on the same side of the other piece. Across a jump, the
    same piece is above on both sides.
    """
    sides = np.zeros((len(pieces), len(pieces)), int)
    for i, j in permutations(range(len(pieces)), 2):
        forecast = pieces[j].posterior(training_data[i].unit)
        values = pieces[j].warp(training_data[i].value)
        some_above = (values > forecast.high[:, 0]).any()
        some_below = (values < forecast.low[:, 0]).any()
        if some_above != some_below:
            sides[i, j] = 1 if some_above else -1
    return np.where(sides == sides.T, sides, 0)


def _needed(possible: Array) -> Array:
    """Where the whole fit and each piece must be predicted, from the mask of where they may hold.

    The whole fit, in the first row, is also needed to decide between several possible pieces.
    """
    is_ambiguous = possible.sum(axis=0) > 1
    return np.r_[possible[:1] | is_ambiguous, possible[1:]]
