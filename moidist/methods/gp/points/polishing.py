"""Moving a candidate onto the predicted Pareto set, by SLSQP on the means.

SLSQP needs smooth functions. So a formula with kinks enters as its branches, each of which must
be as good as is asked of the formula. That lands exactly on a kink where the optimum does.
"""

import numpy as np
from scipy.optimize import minimize

from moidist.methods.gp.learning.predictor import Predictor
from moidist.space.columns import Array
from moidist.space.points import uniform

from .branching import Branching

# The weight of the objectives' sum. Among points that tie in what is asked for, it finds the one
# that no other dominates.
AUGMENTATION = 1e-3
# That stops short of a flat end of the set, which is not worth an evaluation. But a range must hold it.
END_AUGMENTATION, END_TOLERANCE = 1e-5, 1e-10
CLEARANCE = 0.3  # of an inequality's bound: about a standard deviation, so most points are feasible
STEPS = 25  # of SLSQP; the start is close, and a mean is not worth more digits
# Of the extents, without and with a drawn error. A point is off by about its root.
TOLERANCE, DRAW_TOLERANCE = 1e-8, 1e-6
MOST_WORSENING = 0.1  # of the extents, for the sake of the clearance
LEEWAY = 1e-3  # a solution that violates its conditions by more is not taken
NEIGHBOURS = np.geomspace(0.003, 0.3, 24)  # distances of the points that show the first branches
ROUNDS = 4  # each adds the branches that the one before it met


def polished(
    predictor: Predictor,
    start: Array,
    extent: Array,
    end: int | None = None,
    error: Array | None = None,
) -> Array:
    """Improves on `start` alike in all objectives, each relative to its `extent`; or in the one `end`.

    A (K, 1 + n) `error` at the start and its slopes are added to the means, in place of a clearance.
    """
    if not predictor.domain.continuous.any():
        return start
    offsets = 2 * uniform(NEIGHBOURS[:, None], 0, len(start)) - 1
    met = np.clip(start + NEIGHBOURS[:, None] * offsets * predictor.domain.continuous, 0, 1)
    for _ in range(ROUNDS):
        branching = Branching(predictor, start, met)
        x, visited = _minimised(predictor, branching, start, extent, end, error)
        if x is None:
            break
        if branching.is_whole(x):
            return predictor.domain.snapped(np.where(np.abs(x - x.round()) < 1e-9, x.round(), x))
        met = np.r_[met, visited]
    return start


def _minimised(
    predictor: Predictor,
    branching: Branching,
    start: Array,
    extent: Array,
    end: int | None,
    error: Array | None,
) -> tuple[Array | None, Array]:
    """Minimises t + AUGMENTATION sum(d) over feasible x and t, where d <= t in the objectives wanted.

    d is the change of the objectives from `start`, over their extent. Returns x, and the way to it.
    """
    k, n, columns, held = len(extent), len(start), branching.columns, ~predictor.domain.continuous
    exact = np.r_[np.zeros(k, bool), predictor.equality][columns]
    limited = np.where(columns < k, end is None or columns == end, ~exact)
    clearance, rates = CLEARANCE * branching.bounds * ~exact, 1.0 * (columns < k)
    tilt = np.zeros((len(columns), n)) if error is None else error[columns, 1:]
    clearance = clearance if error is None else error[columns, 0]
    first = branching.mean(start)[:, 0]
    scale, origin = np.ones(len(predictor.processes)), np.zeros(len(predictor.processes))
    for i, process in enumerate(predictor.processes[:k]):
        scale[i] = 1 / (
            process.warp.slope(process.warp.inverse(first[columns == i].max())) * extent[i]
        )
        origin[i] = (first + clearance)[columns == i].max()
    weight, tolerance = AUGMENTATION, TOLERANCE if error is None else DRAW_TOLERANCE
    if end is not None and error is not None:
        weight, tolerance = END_AUGMENTATION, END_TOLERANCE
    known: dict[bytes, Array] = {}

    def changes(y: Array) -> Array:
        """(branches, 1 + n) d and the constraints, with their slopes."""
        if (key := (x := np.clip(y[:n], 0, 1)).tobytes()) not in known:
            mean = branching.mean(x)
            mean[:, 0] += clearance - origin[columns] + tilt @ (x - start)
            mean[:, 1:] += tilt
            known[key] = mean * scale[columns, None]
        return known[key]

    def cost(y: Array) -> tuple[float, Array]:
        each = (changes(y)[columns == i] for i in range(k))
        total = weight * np.sum([d[d[:, 0].argmax()] for d in each], axis=0)
        return y[n] + total[0], np.append(total[1:], 1)

    def margins(y: Array, rows: Array) -> Array:
        return np.asarray((rates * y[n] - changes(y)[:, 0])[rows])

    def margin_slopes(y: Array, rows: Array) -> Array:
        return np.column_stack([-changes(y)[:, 1:], rates])[rows]

    y = minimize(
        cost,
        np.append(start, 0),
        method="SLSQP",
        jac=True,
        bounds=[
            *zip(np.where(held, start, 0), np.where(held, start, 1), strict=True),
            (None, None),
        ],
        constraints=[
            {"type": kind, "fun": margins, "jac": margin_slopes, "args": (rows,)}
            for kind, rows in (("ineq", limited), ("eq", exact))
            if rows.any()
        ],
        options={"maxiter": STEPS, "ftol": tolerance},
    ).x
    misses = np.r_[-margins(y, limited), np.abs(margins(y, exact))]
    is_good = (misses < LEEWAY).all() and y[n] < MOST_WORSENING
    return np.clip(y[:n], 0, 1) if is_good else None, np.array(
        [np.frombuffer(key) for key in known]
    )
