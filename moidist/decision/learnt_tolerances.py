"""What tolerances do to a design, by the learnt model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from moidist.formulas.program import batches
from moidist.methods.gp.observations import Suspicion
from moidist.space.columns import Array

from .prediction import Forecaster
from .tolerances import Tolerances


class LearntTolerances(Tolerances):
    """Judges designs by the predicted outputs and their bounds."""

    basis = "Predicted"

    def __init__(self, forecaster: Forecaster, steps: Array, limits: Mapping[str, Any]) -> None:
        self._named = forecaster.named
        self.extras = self._named.extras
        self._axes = np.flatnonzero(steps.any(axis=0))
        super().__init__(
            forecaster, steps, limits, self._named.names, list(self._named.constraints)
        )

    def extremes(self, name: str, x: Array) -> tuple[Array, Array]:
        from moidist.methods.gp.answers.extremes import extremes  # SciPy is slow to import

        return extremes(self._named, name, *(x + self._steps))

    def is_exact(self, name: str) -> bool:
        return self._named.is_exact(name)

    def why_failing(self, x: Array) -> str:
        reason = super().why_failing(x)
        if not reason and self._share_failing(x[None])[0]:
            return "the model is likely to fail within the tolerances, as it did close by"
        return reason

    def violations(self, x: Array) -> Array:
        """Try a few points of each box."""
        overreach = self._overreach(x).max(axis=1)
        is_known = overreach <= 0
        known = x[is_known]
        checks = [self._holds_failures(known).sum(axis=1) + self._share_failing(known)]
        checks += [self.excess(name, known) for name in self.limits]
        found = np.full((len(x), len(checks)), np.inf)
        found[is_known] = np.column_stack(checks)
        return np.c_[overreach, found]

    def excess(self, name: str, x: Array) -> Array:
        """Try the design, both ends of each tolerance, and the corner of all the worse ends."""
        nominal = self._excess_at(name, x)
        if not len(self._axes):
            return nominal
        moves = np.eye(x.shape[1])[self._axes] * self._steps[:, None]
        faces = (x[:, None, None] + moves).reshape(-1, x.shape[1])
        at_faces = self._excess_at(name, faces).reshape(len(x), 2, len(self._axes))
        corners = x.copy()
        corners[:, self._axes] += self._steps[at_faces.argmax(axis=1), self._axes]
        return np.max([nominal, at_faces.max(axis=(1, 2)), self._excess_at(name, corners)], axis=0)

    def _excess_at(self, name: str, x: Array) -> Array:
        """Return the most by which an entry's bounds exceed a limit; infinite where undefined."""
        found = np.full(len(x), -np.inf)
        for rows in batches(len(x), self._named.width(name)):
            band = self._named.band(name, x[rows])
            for limit in self.limits[name]:
                excess = limit.excess(band.upper if limit.sign > 0 else band.lower)
                excess = np.where(np.isnan(band.value), np.inf, excess)
                found[rows] = np.maximum(found[rows], excess.max(axis=1))
        return found

    @cached_property
    def _failures(self) -> Array:
        """The points at which the model is recorded to have failed, or answered with a penalty."""
        result = self._forecaster.result
        seen = self._forecaster.predictor.observations.finest.attempted
        learnt = result.domain.place(seen.unit[seen.failed & (seen.suspicion == Suspicion.NONE)])
        return np.vstack([*(failure.x for failure in result.failures), learnt])

    def _share_failing(self, x: Array) -> Array:
        """Return the share of each design's box in which the nearest evaluation is a failure."""
        from moidist.methods.gp.answers.extremes import sample_offsets

        if not len(self._failures) or not len(x):
            return np.zeros(len(x))
        offsets = sample_offsets(len(self._axes))
        moves = np.tile(self._steps[0], (len(offsets), 1))
        moves[:, self._axes] += offsets * np.ptp(self._steps, axis=0)[self._axes]
        unit = self._domain.clipped_unit((x[:, None] + moves).reshape(-1, x.shape[1]))
        return np.asarray(self._forecaster.predictor.fails(unit).reshape(len(x), -1).mean(axis=1))
