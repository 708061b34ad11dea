"""What the evaluation of a point may add to the designs: its expected hypervolume improvement."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.learning.projection import worst_violation
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.selection.constants import TINY
from moidist.space.columns import Array, Columns

from .hypervolume import Hypervolume


@dataclass
class Prospects(Columns):
    """Points of the unit cube, with what each would dominate if it turned out to be feasible."""

    unit: Array  # (m, n)
    # (m, rays) as from `Hypervolume`; 0 for a point that is expected to be no design.
    volumes: Array
    chance: Array  # (m,) that the point meets all constraints

    @classmethod
    def at(cls, unit: Array, predictor: Predictor, hypervolume: Hypervolume) -> Self:
        """Predict the prospects of (m, n) points, with normal and independent errors in the columns."""
        k = predictor.answer_form.k
        forecast = predictor.forecast(unit, caution=Caution.TYPICAL)
        mean = forecast.mean[..., 0]
        # A formula's pole or floor stretches only one side, which is then no standard deviation.
        deviation = np.minimum(forecast.mean - forecast.low, forecast.high - forecast.mean)[..., 0]

        drawn_objectives = [
            process.warp.inverse(mean[:, [i]] + deviation[:, [i]] * hypervolume.normal_draws[i])
            for i, process in enumerate(predictor.processes[:k])
        ]
        violation = worst_violation(mean[:, k:], predictor.equality)
        is_viable = (violation <= const.POLISHED_VIOLATION) & ~predictor.failures.likely(unit)
        volumes = np.where(is_viable[:, None], hypervolume.drawn_volumes(drawn_objectives), 0)

        chances = ndtr(-mean[:, k:] / np.maximum(deviation[:, k:], TINY))
        chances[:, predictor.equality] = const.EQUALITY_CHANCE
        return cls(unit, volumes, chances.prod(axis=1))

    def gains(self, hypervolume: Hypervolume) -> Array:
        """Return the share of the hypervolume that each point is expected to add to the designs."""
        return self.chance * hypervolume.gains(self.volumes)
