"""Values that the others cannot explain, found by backward elimination on the likelihood."""

import numpy as np
from scipy.linalg import cho_solve
from scipy.spatial import KDTree

from moidist.methods.gp import constants as const
from moidist.space.columns import Array
from moidist.space.domain import spacing

from .hyperparameters import Fit
from .output import Output
from .posterior import cholesky

LEAST_NUGGET = 1e-11  # as the updates of the precision matrix must keep some digits


class Outliers:
    """Finds the values of a scalar output that are unlikely, and measures how far off they are.

    Attributes:
        unlikely: a mask of the voters without which the others are far more probable.
    """

    def __init__(self, output: Output, fit: Fit, voters: Array) -> None:
        """Only the points in the mask `voters` are used to predict.

        Of points that lie together only one may be a voter, or bad values would hide each other.
        """
        self._points = output.unit * spacing(fit.unordered)
        z = fit.scaled(output.unit)
        warped = fit.output_warp(output.value)
        self._values = warped - np.median(warped)
        self._declared_errors = fit.output_warp(output.value + output.value_error) - warped
        self._covariance = fit.kernel.between(z, z)
        self._noise = fit.kernel.variances[0] * (fit.nuggets[0] + LEAST_NUGGET)
        self.unlikely = self._eliminated(np.flatnonzero(voters))
        self._trusted = np.flatnonzero(voters & ~self.unlikely)

    def errors(self) -> Array:
        """How far each value lies above what the trusted voters predict, in units of what is allowed.

        The result is 0 for those voters themselves. Allowed is the larger of some standard deviations
        and the worst leave-one-out miss among the nearest voters, plus twice the declared error and
        a small share of the range.
        """
        trusted = self._trusted
        errors = np.zeros(len(self._values))
        tested = np.setdiff1d(np.arange(len(errors)), trusted)
        if not len(tested):
            return errors

        factor = (self._cholesky(trusted), True)
        y = self._values[trusted]
        cross = self._covariance[np.ix_(trusted, tested)]
        precision = cho_solve(factor, np.eye(len(trusted)))
        prediction_weights = cho_solve(factor, cross)
        solved = cho_solve(factor, y)
        explained = (cross * prediction_weights).sum(axis=0)
        variances = self._covariance[tested, tested] + self._noise - explained
        # The square of the best amplitude is y' K^-1 y over the number of values.
        deviations = np.sqrt(np.abs(variances * (y @ solved)) / len(trusted))

        neighbour_count = min(2 * self._points.shape[1] + 2, len(trusted))
        ranks = list(range(1, neighbour_count + 1))
        _, nearby = KDTree(self._points[trusted]).query(self._points[tested], ranks)
        leave_one_out_misses = np.abs(solved / precision.diagonal())
        allowed = np.maximum(
            leave_one_out_misses[nearby].max(axis=1), const.DEVIATIONS * deviations
        )
        allowed = allowed + 2 * self._declared_errors[tested] + const.NOTABLE_ERROR * np.ptp(y)
        errors[tested] = (self._values[tested] - y @ prediction_weights) / (allowed + 1e-300)
        return errors

    def _eliminated(self, rows: Array) -> Array:
        """A mask, over all points, of those among the `rows` that the likelihood is better without.

        With the precision matrix P and a = P y, leaving out value i lowers Q = y' P y by a_i^2 / P_ii.
        At the best amplitude, that raises the log likelihood of m values by m/2 times the log of Q's
        ratio. The value with the largest gain is left out, again and again. The result is the first
        so many of them, for which the gains exceed by most what chance would give.
        """
        y = self._values[rows]
        precision = cho_solve((self._cholesky(rows), True), np.eye(len(rows)))
        left_out: list[int] = []
        net_gains = [0.0]  # the first is that of leaving out none
        while len(left_out) < const.MOST_OUTLIERS * len(rows):
            solved = precision @ y
            quadratic_form = y @ solved
            drops = solved**2 / np.where(precision.diagonal() > 0, precision.diagonal(), np.inf)
            drops[left_out] = 0
            worst = int(drops.argmax())
            if not (drops[worst] > 0 and quadratic_form > 0):
                break
            gain = -len(rows) / 2 * np.log(max(1 - drops[worst] / quadratic_form, 1e-6))
            if gain < const.LEAST_OUTLIER_GAIN:
                break
            # This Schur complement is the precision matrix of the remaining values.
            precision -= np.outer(precision[worst], precision[worst] / precision[worst, worst])
            left_out.append(worst)
            by_chance = np.log(len(rows))  # what the largest of so many gains would be
            net_gains.append(gain - const.LEAST_OUTLIER_GAIN - by_chance)
        count = np.cumsum(net_gains).argmax()
        return np.isin(np.arange(len(self._values)), rows[left_out[:count]])

    def _cholesky(self, rows: Array) -> Array:
        """The lower Cholesky factor of the covariance of these values, with their noise."""
        return cholesky(self._covariance[np.ix_(rows, rows)], np.full(len(rows), self._noise))
