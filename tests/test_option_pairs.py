"""No option changes the meaning of another: all pairs, against a known set."""

import os
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from moidist import Evaluation, Problem, solve

CENTRES = np.array([[1.0, 1.0], [3.0, 2.0]])
SEGMENT = np.linspace(*CENTRES, 101)
METHODS = ("gp", "sampling")
FEATURES = (
    *("maximize", "log", "fixed", "vectorized", "jacobian", "linear", "nonlinear", "errors"),
    *("lipschitz", "failures", "clashing names", "resume", "start", "reuse", "csv", "retry"),
    "stated errors",
    *METHODS,
)


def problem_with(features):
    signs = np.array([1, -1 if "maximize" in features else 1])

    def one(x):
        x = x[-2:]
        if ("failures" in features and x[0] < 0.7) or (os.getenv("DOWN") and x[1] > 1.4):
            return Evaluation([np.nan] * 2, np.zeros((2, n)) if slopes else None, 0, 0, [0])
        jacobian = np.pad(2 * (x - CENTRES) * signs[:, None], [(0, 0), (n - 2, 0)])
        limit = x[1] ** 2 - 1.8**2 if "nonlinear" in features else -1
        values = signs * ((x - CENTRES) ** 2).sum(axis=1)
        return Evaluation(values, jacobian if slopes else None, error, error, [limit])

    def many(points):
        fields = zip(*(list(vars(one(x)).values())[:5] for x in points), strict=True)
        f, jacobian, xi, eps, g = map(np.array, fields)
        return Evaluation(f, jacobian if slopes else None, np.c_[xi, xi], np.c_[eps, eps], g)

    names = ["f2", "constraint1"] if "clashing names" in features else ["a", "b"]
    bounds = {"c": (7, 7)} if "fixed" in features else {}
    bounds |= {names[0]: (0.5, 4, "log" if "log" in features else "linear"), names[1]: (0, 4)}
    n, slopes, error = len(bounds), "jacobian" in features, 1e-3 * ("errors" in features)
    stated = [1e-3, 2e-3] if "stated errors" in features else 0
    return signs, Problem(
        many if "vectorized" in features else one,
        bounds,
        maximize=(signs < 0).tolist(),
        vectorized="vectorized" in features,
        constraints=LinearConstraint([0, 1, 0][-n:], lb=1.3) if "linear" in features else None,
        lipschitz=9 if "lipschitz" in features else None,
        value_error=stated,
        gradient_error=stated,
    )


@pytest.mark.parametrize(
    "pair", [p for p in combinations(FEATURES, 2) if p != METHODS], ids=" ".join
)
def test_a_pair_of_options(pair, tmp_path, monkeypatch):
    signs, problem = problem_with(pair)
    options = {"method": next((name for name in METHODS if name in pair), "auto")}
    options["retry_failures"] = "retry" in pair
    learning = {"max_evaluations": 24} if "gp" in pair else {}
    if "retry" in pair:  # whatever comes before the last run fails on half of the set
        monkeypatch.setenv("DOWN", "1")
        learning |= {"max_evaluations": 56} if learning else {}
        if not {"start", "reuse", "csv"} & set(pair):
            options["store"] = tmp_path / "store"
            assert solve(
                problem, levels=7, **options, max_evaluations=24 if learning else None
            ).failures
    if {"start", "reuse", "csv"} & set(pair):
        earlier = solve(problem, levels=6, store=tmp_path / "earlier")
        earlier.export(tmp_path / "known.csv", "evaluations")
        sources = {"reuse": earlier.store, "csv": tmp_path / "known.csv"}
        options["reuse"] = [source for name, source in sources.items() if name in pair]
        options["start"] = earlier if "start" in pair else None
    if "resume" in pair:
        options["store"] = tmp_path / "store"
        solve(problem, levels=7, max_evaluations=12, **options)
    monkeypatch.delenv("DOWN", raising=False)
    result = solve(problem, levels=8, **options, **learning)
    assert all("failures" in pair and failure.x[-2] < 0.7 for failure in result.failures)

    low, high = 1.3 * ("linear" in pair), 1.8 if "nonlinear" in pair else 4
    optimal = SEGMENT[(SEGMENT[:, 0] >= low) & (SEGMENT[:, 1] <= high)]
    assert result.contains(np.c_[np.full((len(optimal), int("fixed" in pair)), 7), optimal]).all()
    assert result.history[-1].volume < (0.95 if "lipschitz" in pair else 0.65)
    x = result.x[:, -2:]
    assert len(x) > 3 and (x[:, 0] >= low).all() and (x[:, 1] <= high).all()
    np.testing.assert_allclose(result.f, signs * ((x[:, None] - CENTRES) ** 2).sum(axis=2))
