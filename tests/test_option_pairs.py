"""No option changes the meaning of another: every pair meets in some run, against a known set."""

import os
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from moidist import Evaluation, Problem, solve

CENTRES = np.array([[1.0, 1.0], [3.0, 2.0]])
SEGMENT = np.linspace(*CENTRES, 101)
FEATURES = (
    *("maximize", "log", "fixed", "vectorized", "jacobian", "linear", "nonlinear", "errors"),
    *("lipschitz", "failures", "clashing names", "resume", "start", "reuse", "csv", "retry"),
    "stated errors",
)
# The shifts of this set modulo 21 are the lines of a projective plane, in which any two of the 21
# points share one line. So 21 groups hold all pairs of up to 20 features, and one point is spare.
LINE = (0, 1, 4, 14, 16)
POINTS = 21
SPARE = POINTS - 1


def covering_design():
    """List runs, each a method and its features, in which any two of all those meet.

    `auto` runs every line. The five lines through the spare point hold each feature once, and the
    other methods run those.
    """
    runs = []
    for shift in range(POINTS):
        line = sorted((point + shift) % POINTS for point in LINE)
        features = [FEATURES[point] for point in line if point < len(FEATURES)]
        methods = ("auto", "gp", "sampling") if SPARE in line else ("auto",)
        runs += [(method, *features) for method in methods]
    return runs


def problem_with(features):
    """Two bowls, stated with these features, and the signs of their objectives."""
    signs = np.array([1, -1 if "maximize" in features else 1])
    names = ["f2", "constraint1"] if "clashing names" in features else ["a", "b"]
    bounds = {"c": (7, 7)} if "fixed" in features else {}
    bounds |= {names[0]: (0.5, 4, "log" if "log" in features else "linear"), names[1]: (0, 4)}
    n = len(bounds)
    has_slopes = "jacobian" in features
    answered_error = 1e-3 if "errors" in features else 0.0
    stated_error = [1e-3, 2e-3] if "stated errors" in features else 0

    def answer(x):
        """The objectives, the Jacobian and the constraint at one point."""
        x = x[-2:]
        if ("failures" in features and x[0] < 0.7) or (os.getenv("DOWN") and x[1] > 1.4):
            return [np.nan] * 2, np.zeros((2, n)), [0]
        jacobian = np.pad(2 * (x - CENTRES) * signs[:, None], [(0, 0), (n - 2, 0)])
        limit = x[1] ** 2 - 1.8**2 if "nonlinear" in features else -1
        return signs * ((x - CENTRES) ** 2).sum(axis=1), jacobian, [limit]

    def one(x):
        f, jacobian, limit = answer(x)
        return Evaluation(
            f, jacobian if has_slopes else None, answered_error, answered_error, limit
        )

    def many(points):
        f, jacobian, limit = map(np.array, zip(*map(answer, points), strict=True))
        errors = np.full(f.shape, answered_error)
        return Evaluation(f, jacobian if has_slopes else None, errors, errors, limit)

    problem = Problem(
        many if "vectorized" in features else one,
        bounds,
        maximize=(signs < 0).tolist(),
        vectorized="vectorized" in features,
        constraints=LinearConstraint([0, 1, 0][-n:], lb=1.3) if "linear" in features else None,
        lipschitz=9 if "lipschitz" in features else None,
        value_error=stated_error,
        gradient_error=stated_error,
    )
    return problem, signs


def options_after_earlier_runs(problem, method, features, folder):
    """Make the runs that these features go on from, and return the options that refer to them."""
    options = {"method": method, "retry_failures": "retry" in features}
    if {"start", "reuse", "csv"} & set(features):
        earlier = solve(problem, levels=6, store=folder / "earlier")
        earlier.export(folder / "known.csv", "evaluations")
        sources = {"reuse": earlier.store, "csv": folder / "known.csv"}
        options["reuse"] = [source for name, source in sources.items() if name in features]
        options["start"] = earlier if "start" in features else None
    elif "retry" in features:
        options["store"] = folder / "store"
        budget = 24 if method == "gp" else None
        assert solve(problem, levels=7, max_evaluations=budget, **options).failures
    if "resume" in features:
        options["store"] = folder / "store"
        solve(problem, levels=7, max_evaluations=12, **options)
    return options


@pytest.mark.quick
def test_the_runs_hold_every_pair():
    met = {frozenset(pair) for run in covering_design() for pair in combinations(run, 2)}
    for method in ("auto", "gp", "sampling"):
        assert set(map(frozenset, combinations((method, *FEATURES), 2))) <= met


@pytest.mark.parametrize("run", covering_design(), ids=", ".join)
def test_options_together(run, tmp_path, monkeypatch):
    method, *features = run
    problem, signs = problem_with(features)
    with monkeypatch.context() as environment:
        if "retry" in features:  # whatever comes before the last run fails on half of the set
            environment.setenv("DOWN", "1")
        options = options_after_earlier_runs(problem, method, features, tmp_path)
    if method == "gp":
        options["max_evaluations"] = 56 if "retry" in features else 24
        options["batch_size"] = 8
    result = solve(problem, levels=8, **options)
    assert all("failures" in features and failure.x[-2] < 0.7 for failure in result.failures)

    least_a = 1.3 if "linear" in features else 0
    most_b = 1.8 if "nonlinear" in features else 4
    optima = SEGMENT[(SEGMENT[:, 0] >= least_a) & (SEGMENT[:, 1] <= most_b)]
    if "fixed" in features:
        optima = np.insert(optima, 0, 7, axis=1)
    assert result.contains(optima).all()
    assert result.history[-1].volume < (0.95 if "lipschitz" in features else 0.65)
    x = result.x[:, -2:]
    assert len(x) > 3 and (x[:, 0] >= least_a).all() and (x[:, 1] <= most_b).all()
    np.testing.assert_allclose(result.f, signs * ((x[:, None] - CENTRES) ** 2).sum(axis=2))
