"""Moving a candidate onto the predicted Pareto set, by SLSQP on the posterior means.

SLSQP needs smooth functions. So a formula with kinks, such as max(a, b), enters as its smooth
*branches* a and b, each of which must be as good as is asked of the formula. The solution then
lies exactly on a kink where the optimum does.
"""

import numpy as np
from scipy.optimize import minimize

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.space.columns import Array
from moidist.space.points import uniform

from .taken import Taken

ON_BOUND = 1e-9  # a coordinate this near to 0 or 1 is put exactly there
PROBE_DISTANCES = np.geomspace(const.LEAST_MUTATION, const.MOST_STEP, const.BRANCH_PROBES)
TIE = 1e-9  # in the predictor's scale; a branch that exceeds its formula by less equals it


def polished(
    predictor: Predictor,
    start: Array,
    extent: Array,
    end: int | None = None,
    error: Array | None = None,
) -> Array:
    """Return a point of the predicted Pareto set near `start`, or `start` if none is found.

    Only continuous variables move. A first solve uses the formulas' branches that are active
    around the start. If another branch turns out to be greater at the solution, the solve is
    repeated with all branches that were met on the way.

    Args:
        start: an (n,) point of the unit cube.
        extent: the (k,) ranges of the front. All objectives improve by the same share of these.
        end: the one objective to minimise instead, which finds an end of the front.
        error: (K, 1 + n) errors of all outputs' values and slopes at the start, as drawn from the
            posterior. They are added to the means. Without them, the point keeps one standard
            deviation inside the inequalities, so that it mostly turns out feasible.
    """
    domain = predictor.domain
    if not predictor.movable.any():
        return start
    directions = 2 * uniform(PROBE_DISTANCES[:, None], 0, len(start)) - 1
    offsets = np.where(predictor.movable, PROBE_DISTANCES[:, None] * directions, 0)
    probes = np.clip(start + offsets, 0, 1)
    for _ in range(const.POLISHING_ROUNDS):
        branches = _Branches(predictor, start, probes)
        subproblem = _Subproblem(predictor, branches, start, extent, end, error)
        solution = subproblem.solve()
        if solution is None:
            break
        if branches.are_complete_at(solution):
            nearest_bound = solution.round()
            is_on_bound = np.abs(solution - nearest_bound) < ON_BOUND
            return domain.snapped(np.where(is_on_bound, nearest_bound, solution))
        probes = np.r_[probes, subproblem.visited_points()]
    return start


def polished_if_new(
    predictor: Predictor, start: Array, extent: Array, taken: Taken, end: int | None = None
) -> Array | None:
    """Return the `polished` point, or `start` if the model is likely to fail at that.

    Returns None if it is likely to fail at both, or if the point is all but `taken` already.
    """
    for point in (polished(predictor, start, extent, end), start):
        if not predictor.failures.likely(point[None])[0]:
            return point if taken.are_new(point[None])[0] else None
    return None


class _Branches:
    """The objectives and constraints near a point, each as the maximum of smooth branches.

    An output that is no formula is its own single branch. A formula has one for each way in which
    `start` and the `probes` go through its maxima.

    Attributes:
        columns: for each branch, the index of its objective or constraint.
        deviations: for each branch, the standard deviation of its value at `start`.
    """

    def __init__(self, predictor: Predictor, start: Array, probes: Array) -> None:
        self._predictor = predictor
        unit = start[None]
        forecast = predictor.forecast(unit, caution=Caution.TYPICAL)
        self.columns = np.arange(forecast.mean.shape[1])
        self.deviations = forecast.bound[0, :, 0]
        composite = predictor.composite
        if composite is None:
            return

        # The formulas at the start, along each way: (ways, formulas, 1 + n). Way 0 is its own.
        self._ways = composite.branches(np.r_[unit, probes])
        inputs = composite.input_forecast(unit, slopes=True, caution=Caution.TYPICAL)
        mean = composite.mean(unit, inputs.mean, dict(self._ways))
        low, high = composite.ends(
            unit, unit, inputs.low[..., :1], inputs.high[..., :1], dict(self._ways)
        )
        # Even an exactly known branch is aimed a little inside, which SLSQP's tolerance needs.
        has_slope = mean[..., 1:].any(axis=2)
        deviations = (high - low)[..., 0] / 2 + np.where(has_slope, const.LEAST_BOUND, 0)

        # From here on there is one row for each pair of a way and a formula.
        columns = np.broadcast_to(composite.columns, deviations.shape).ravel()
        signatures = np.c_[columns, mean.reshape(len(columns), -1)]
        _, distinct_rows = np.unique(signatures, axis=0, return_index=True)
        # A branch of a minimum can lie above its formula, and must then not be constrained.
        is_below_formula = (mean[..., 0] <= mean[:1, :, 0] + TIE).ravel()
        self._formula_rows = distinct_rows[is_below_formula[distinct_rows]]
        self._plain_columns = np.setdiff1d(self.columns, columns)
        of_formulas = np.minimum(deviations.ravel()[self._formula_rows], 1)
        self.columns = np.r_[self._plain_columns, columns[self._formula_rows]]
        self.deviations = np.r_[self.deviations[self._plain_columns], of_formulas]

    def mean(self, point: Array) -> Array:
        """Return each branch's predicted value and slopes at an (n,) point, as (branches, 1 + n)."""
        composite = self._predictor.composite
        learnt = self._predictor.learnt_mean(point[None], slopes=True)
        if composite is None:
            return learnt[0]
        inputs = learnt[:, self._predictor.width :]
        formulas = composite.mean(point[None], inputs, dict(self._ways))
        formula_rows = formulas.reshape(-1, formulas.shape[2])
        return np.r_[learnt[0, self._plain_columns], formula_rows[self._formula_rows]]

    def are_complete_at(self, point: Array) -> bool:
        """Return whether no output exceeds the greatest of its known branches at this point.

        If one does, a branch that is missing here is the active one.
        """
        if self._predictor.composite is None:
            return True
        greatest_branch = np.full(self._predictor.width, -np.inf)
        np.maximum.at(greatest_branch, self.columns, self.mean(point)[:, 0])
        outputs = self._predictor.mean(point[None])[0, :, 0]
        return bool((outputs <= greatest_branch + const.LEAST_BOUND / 10).all())


class _Subproblem:
    """The smooth problem that SLSQP solves, in the unknowns y = (x, t):

        minimise    t + augmentation * (sum over objectives i of d_i(x))
        subject to  d_b(x) <= t    for each branch b of the objectives that are to improve,
                    g_b(x) <= 0    for each branch of an inequality,
                    h_b(x)  = 0    for each branch of an equality.

    d is an objective's change from the start, as a share of the front's extent, and d_i is that of
    its greatest branch. So -t is the improvement that they all make: this is an augmented
    Chebyshev scalarisation. The arguments are those of `polished`.
    """

    def __init__(
        self,
        predictor: Predictor,
        branches: _Branches,
        start: Array,
        extent: Array,
        end: int | None,
        error: Array | None,
    ) -> None:
        self._branches = branches
        self._start = start
        self._movable = predictor.movable
        self._k = len(extent)
        self._evaluated: dict[bytes, Array] = {}

        columns = branches.columns
        is_objective = columns < self._k
        must_improve = is_objective if end is None else columns == end
        self._is_equality = np.r_[np.zeros(self._k, bool), predictor.equality][columns]
        self._is_inequality = np.where(is_objective, must_improve, ~self._is_equality)
        self._t_coefficients = np.where(is_objective, 1.0, 0.0)

        # Each branch's mean gets the linear term shift + tilt . (x - start).
        if error is None:
            shifts = np.where(self._is_equality, 0, branches.deviations)
            self._tilts = np.zeros((len(columns), len(start)))
        else:
            shifts = error[columns, 0]
            self._tilts = error[columns, 1:]

        # An objective is measured from its value at the start. The slope of its warp there turns
        # the extent, which is in the objective's own units, into the predictor's scale.
        at_start = branches.mean(start)[:, 0]
        scales = np.ones(len(predictor.processes))
        origins = np.zeros(len(predictor.processes))
        for i, process in enumerate(predictor.processes[: self._k]):
            start_value = process.warp.inverse(at_start[columns == i].max())
            scales[i] = 1 / (process.warp.slope(start_value) * extent[i])
            origins[i] = (at_start + shifts)[columns == i].max()
        self._offsets = shifts - origins[columns]
        self._scales = scales[columns, None]

        if error is None:
            self._augmentation = const.AUGMENTATION
            self._tolerance = const.POLISHING_TOLERANCE
        elif end is None:
            self._augmentation = const.AUGMENTATION
            self._tolerance = const.DRAW_TOLERANCE
        else:
            self._augmentation = const.END_AUGMENTATION
            self._tolerance = const.END_TOLERANCE

    def solve(self) -> Array | None:
        """Run SLSQP from the start with t = 0, and return the (n,) point x that it reaches.

        Returns None if that point misses a constraint, or is much worse than the start.
        """
        lower = np.where(self._movable, 0, self._start)
        upper = np.where(self._movable, 1, self._start)
        bounds = [*zip(lower, upper, strict=True), (None, None)]  # t is free
        constraints = [
            {"type": kind, "fun": self._slacks, "jac": self._slack_gradients, "args": (rows,)}
            for kind, rows in (("ineq", self._is_inequality), ("eq", self._is_equality))
            if rows.any()
        ]
        y = minimize(
            self._cost,
            np.append(self._start, 0),
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=constraints,
            options={"maxiter": const.SLSQP_STEPS, "ftol": self._tolerance},
        ).x
        violations = np.r_[
            -self._slacks(y, self._is_inequality), np.abs(self._slacks(y, self._is_equality))
        ]
        worsening = y[-1]
        if (violations < const.POLISHED_VIOLATION).all() and worsening < const.MOST_WORSENING:
            return np.clip(y[:-1], 0, 1)
        return None

    def visited_points(self) -> Array:
        """Return all (m, n) points x at which SLSQP has asked for the means."""
        return np.clip([np.frombuffer(key) for key in self._evaluated], 0, 1)

    def _functions(self, y: Array) -> Array:
        """Return each branch's function at y = (x, t) with its slopes in x, as (branches, 1 + n).

        That is the scaled change d for an objective, and the shifted mean for a constraint. The
        result is cached, since SLSQP asks for the cost and for each kind of constraint separately.
        """
        key = y[:-1].tobytes()
        if key not in self._evaluated:
            x = np.clip(y[:-1], 0, 1)
            mean = self._branches.mean(x)
            mean[:, 0] += self._offsets + self._tilts @ (x - self._start)
            mean[:, 1:] += self._tilts
            self._evaluated[key] = mean * self._scales
        return self._evaluated[key]

    def _cost(self, y: Array) -> tuple[float, Array]:
        """Return t + augmentation * (sum of the objectives' changes), and its gradient in (x, t)."""
        functions = self._functions(y)
        changes = []
        for objective in range(self._k):
            branches = functions[self._branches.columns == objective]
            changes.append(branches[branches[:, 0].argmax()])
        weighted_sum = self._augmentation * np.sum(changes, axis=0)  # its value, then its slopes
        return y[-1] + weighted_sum[0], np.append(weighted_sum[1:], 1)

    def _slacks(self, y: Array, rows: Array) -> Array:
        """Return the slack at y = (x, t) of the branches that `rows` marks, which must be >= 0.

        It is t - d(x) for a branch of an objective, and -g(x) for one of a constraint.
        """
        slacks = self._t_coefficients * y[-1] - self._functions(y)[:, 0]
        return np.asarray(slacks[rows])

    def _slack_gradients(self, y: Array, rows: Array) -> Array:
        """Return the Jacobian of `_slacks` with respect to y = (x, t), as (rows, n + 1)."""
        return np.column_stack([-self._functions(y)[:, 1:], self._t_coefficients])[rows]
