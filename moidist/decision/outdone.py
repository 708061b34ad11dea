"""Which points of a tube the gradients show to be infeasible or dominated.

A tube is as wide in every direction as in its flattest, while a Pareto point has no room at all across
an active constraint or a bound. Tangents show that: a function lies above its tangent at the nearest
evaluation, less its errors and whatever downward curvature it has.
"""

import numpy as np

from moidist.formulas.expansions import CURVATURE_SAFETY, Expansions
from moidist.methods.selection.dominance import dominated
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot

from .tangents import Tangents

ROUNDING = 1e-3  # of each range: a point stands for all so near, so that a rounded optimum passes
UNSEEN_SHARE = (
    0.03  # of a function's usual curvature; it may curve down so much where no secant went
)


def outdone(result: Snapshot, tangents: Tangents, points: Array) -> Array:
    """Return which (m, n) points of the unit cube break a constraint, or are beaten by a design."""
    found = np.zeros(len(points), bool)
    nearest = tangents.nearest(points)
    for number in np.unique(nearest):
        rows = np.flatnonzero(nearest == number)
        functions = tangents.near(result.domain.place(points[rows[0]])).functions
        at = Expansions.of(functions, result.domain)
        if at is None:
            continue
        least = _least(at, points[rows], sign=1)
        most = -_least(at, points[rows], sign=-1)
        is_broken = ((least > 0) & (functions.objective < 0)) | ((most < 0) & functions.equality)
        objectives = [
            least[:, functions.objective == i].max(axis=1) for i in range(result.formulas.k)
        ]
        is_beaten = dominated(np.column_stack(objectives), result.stage.front)
        found[rows] = is_broken.any(axis=1) | is_beaten
    return found


def _least(at: Expansions, points: Array, sign: int) -> Array:
    """Estimate the (m, p) least values that the functions times `sign` can have at these points."""
    steps = points - at.point
    distances = np.linalg.norm(steps, axis=1, keepdims=True)
    along_secants = sign * np.einsum("spn,sn->sp", at.turns, at.directions)
    usual_curvature = np.median(np.linalg.norm(at.turns, axis=2), axis=0)
    downward = np.maximum(-along_secants.min(axis=0), UNSEEN_SHARE * usual_curvature)

    doubt = at.value_error + ROUNDING * np.abs(at.gradients).sum(axis=1)
    doubt = doubt + np.where(distances > 0, at.gradient_error, 0.0) * distances
    doubt += CURVATURE_SAFETY * downward * distances**2 / 2
    return np.asarray(sign * (at.values + steps @ at.gradients.T) - doubt)
