"""Values that the others cannot explain, by backward elimination on the likelihood.

With the precision matrix P and a = P y, leaving out observation i lowers Q = y' P y by a_i^2 / P_ii.
At the best amplitude, that raises the log likelihood of m observations by m/2 log of Q's ratio.
"""

import numpy as np
from scipy.linalg import cho_solve
from scipy.spatial import KDTree

from moidist.space.columns import Array
from moidist.space.domain import spacing

from .hyperparameters import Fit
from .output import Output
from .process import DEVIATIONS, cholesky

MOST = 0.15  # of the observations; more are how the model behaves
LEAST_GAIN = 3.0  # in log likelihood: what each gains while the most there may be hide one another
LEAST_NUGGET = 1e-11  # as the updates of P must keep some digits
NOTABLE = 2e-3  # of the range; a smaller error harms no bound much


class Outliers:
    def __init__(self, output: Output, fit: Fit, voters: Array) -> None:
        """Only the `voters` predict. Of points that lie together one must be, or they hide each other."""
        self._unit = output.unit * spacing(fit.unordered)
        z, y = fit.scaled(output.unit), fit.output_warp(output.value)
        self._y, self._matrix = y - np.median(y), fit.kernel.between(z, z)
        self._noise = fit.kernel.variances[0] * (fit.nuggets[0] + LEAST_NUGGET)
        self._declared = fit.output_warp(output.value + output.value_error) - y
        self.unlikely = self._eliminated(np.flatnonzero(voters))
        self._rest = np.flatnonzero(voters & ~self.unlikely)

    def errors(self) -> Array:
        """Each one's error as a multiple of what its neighbours and its deviation allow; signed."""
        rest, n, errors = self._rest, self._unit.shape[1], np.zeros(len(self._y))
        others = np.setdiff1d(np.arange(len(errors)), rest)
        if not len(others):
            return errors
        root, y, cross = self._root(rest), self._y[rest], self._matrix[np.ix_(rest, others)]
        precision = cho_solve((root, True), np.eye(len(rest)))
        shares = cho_solve((root, True), cross)
        weights = cho_solve((root, True), y)
        variances = self._matrix[others, others] + self._noise - (cross * shares).sum(axis=0)
        deviations = np.sqrt(np.abs(variances * (y @ weights)) / len(rest))
        nearest = [*range(1, min(2 * n + 2, len(rest)) + 1)]
        nearby = KDTree(self._unit[rest]).query(self._unit[others], nearest)[1]
        allowed = np.abs(weights / precision.diagonal())[nearby].max(axis=1)
        allowed = np.maximum(allowed, DEVIATIONS * deviations) + 2 * self._declared[others]
        errors[others] = (self._y[others] - y @ shares) / (allowed + NOTABLE * np.ptp(y) + 1e-300)
        return errors

    def _eliminated(self, rows: Array) -> Array:
        y, order, gains = self._y[rows], list[int](), [0.0]
        precision = cho_solve((self._root(rows), True), np.eye(len(rows)))
        while len(order) < MOST * len(rows):
            weights = precision @ y
            drops = weights**2 / np.where(precision.diagonal() > 0, precision.diagonal(), np.inf)
            drops[order], total = 0, y @ weights
            if not (drop := drops[i := int(drops.argmax())]) > 0 < total:
                break
            gain = -len(rows) / 2 * np.log(max(1 - drop / total, 1e-6))
            if gain < LEAST_GAIN:
                break
            precision -= np.outer(precision[i], precision[i] / precision[i, i])
            order.append(i)
            gains.append(gain - LEAST_GAIN - np.log(len(rows)))  # the largest of m gains log m
        return np.isin(np.arange(len(self._y)), rows[order[: np.cumsum(gains).argmax()]])

    def _root(self, rows: Array) -> Array:
        return cholesky(self._matrix[np.ix_(rows, rows)], np.full(len(rows), self._noise))
