"""How much of the front's hypervolume further evaluations may still add."""

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.selection.dominance import front_of
from moidist.space.columns import Array

from .hypervolume import Hypervolume


def remaining_gain(predictor: Predictor, candidates: Array) -> float:
    """Estimate the share of the hypervolume that the designs lack, from (m, n) candidate points.

    The whole is the front that the candidates would give if each turned out somewhat better than
    predicted, in its objectives and in its constraints.
    """
    k = predictor.answer_form.k
    observations = predictor.observations
    designs = observations.values[predictor.feasible, :k]
    if not len(designs):
        return 1.0
    forecast = predictor.forecast(candidates)
    settled = predictor.forecast(candidates, caution=Caution.DECLARED)
    # Only the part of a bound counts that evaluations can remove, and not that of declared errors.
    hope = const.HOPED_SHARE * np.maximum(settled.low - forecast.low, 0)[..., 0]
    mean = forecast.mean[..., 0]
    excess = np.where(predictor.equality, np.abs(mean[:, k:]), mean[:, k:]) - hope[:, k:]
    may_be_feasible = (excess <= const.CANDIDATE_VIOLATION).all(axis=1)
    hoped = predictor.unwarped((mean - hope)[may_be_feasible, :k])
    if not np.isfinite(hoped).all():  # as beside a formula's pole
        return 1.0

    answers = observations.values[~observations.failed, :k]
    hypervolume = Hypervolume(front_of(hoped, designs), answers, np.random.default_rng(0))
    hypervolume.add(hypervolume.volumes(designs))
    return hypervolume.missing_share()
