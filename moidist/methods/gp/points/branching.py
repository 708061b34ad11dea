"""The objectives and constraints near a point, each as the maximum of smooth branches."""

import numpy as np

from moidist.methods.gp.learning.derived import LEAST_BOUND
from moidist.methods.gp.learning.predictor import Predictor
from moidist.space.columns import Array

TIE = 1e-9  # in the predictor's scale


class Branching:
    """The branches are those that the formulas take at `start`, and at the points `met`."""

    def __init__(self, predictor: Predictor, start: Array, met: Array) -> None:
        self._predictor, composite, unit = predictor, predictor.composite, start[None]
        at = predictor.forecast(unit)
        self.columns, self.bounds = np.arange(at.mean.shape[1]), at.bound[0, :, 0]
        if composite is None:
            return
        self._branches = composite.branches(np.r_[unit, met])
        inputs = composite.input_forecast(unit, slopes=True, trust=False)
        mean = composite.mean(unit, inputs.mean, dict(self._branches))
        low, high = composite.ends(
            unit, unit, inputs.low[..., :1], inputs.high[..., :1], dict(self._branches)
        )
        # Even what is known is aimed a little inside, which SLSQP's tolerance needs.
        bounds = (high - low)[..., 0] / 2 + LEAST_BOUND * mean[..., 1:].any(axis=2)
        columns = np.broadcast_to(composite.columns, bounds.shape).ravel()
        is_below = (mean[..., 0] <= mean[:1, :, 0] + TIE).ravel()  # that of a minimum need not be
        branches = np.c_[columns, mean.reshape(len(columns), -1)]
        _, rows = np.unique(branches, axis=0, return_index=True)
        self._rows, self._plain = rows[is_below[rows]], np.setdiff1d(self.columns, columns)
        self.columns = np.r_[self._plain, columns[self._rows]]
        self.bounds = np.r_[self.bounds[self._plain], np.minimum(bounds.ravel()[self._rows], 1)]

    def mean(self, point: Array) -> Array:
        """(branches, 1 + n)"""
        composite = self._predictor.composite
        learnt = self._predictor.learnt_mean(point[None], slopes=True)
        if composite is None:
            return learnt[0]
        inputs = learnt[:, self._predictor.width :]
        mean = composite.mean(point[None], inputs, dict(self._branches))
        return np.r_[learnt[0, self._plain], mean.reshape(-1, mean.shape[2])[self._rows]]

    def is_whole(self, point: Array) -> bool:
        """Whether no other branch is greater there."""
        if self._predictor.composite is None:
            return True
        greatest = np.full(self._predictor.width, -np.inf)
        np.maximum.at(greatest, self.columns, self.mean(point)[:, 0])
        return bool(
            (self._predictor.mean(point[None])[0, :, 0] <= greatest + LEAST_BOUND / 10).all()
        )
