"""Published problems, each with its true Pareto set."""

import sys
from pathlib import Path

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize as evolve
from pymoo.problems import get_problem
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known import Known


def standard(name, n):
    """ZDT and DTLZ: the last variables are constant on the set."""
    problem = get_problem(name, n_var=n)
    lead = np.linspace(0, 1, 4001)[:, None]
    if name.startswith("dtlz"):
        lead = np.indices((81, 81)).reshape(2, -1).T / 80
    x = np.c_[lead, np.full((len(lead), n - lead.shape[1]), 0.5 * name.startswith("dtlz"))]
    x = x[moocore.is_nondominated(problem.evaluate(x).round(12), keep_weakly=True)]
    return Known(problem.evaluate, None, np.c_[problem.xl, problem.xu].tolist(), x)


def constrained(name, least=-np.inf):
    """One of pymoo's. Its set comes from 100,000 evaluations of NSGA-II, polished by SLSQP."""
    problem = get_problem(name)
    problem.xl = np.maximum(problem.xl, least)
    low, span = problem.xl, problem.xu - problem.xl

    def objectives(x):
        return problem.evaluate(x, return_values_of=["F"])

    def constraints(x):
        return problem.evaluate(x, return_values_of=["G"])

    found = evolve(problem, NSGA2(pop_size=400), ("n_gen", 250), seed=0)
    extent = np.ptp(found.F, axis=0)
    size = np.abs(constraints(low + span * np.random.default_rng(0).random((99, len(low)))))
    size = np.median(size, axis=0)

    def polished(x, weights, limit):
        def margins(unit):
            f, g = problem.evaluate(low + span * unit, return_values_of=["F", "G"])
            return np.r_[np.minimum((limit - f) / extent, 1e3), -g / size]

        best = minimize(
            lambda unit: objectives(low + span * unit) / extent @ weights,
            (x - low) / span,
            method="SLSQP",
            bounds=[(0, 1)] * len(x),
            constraints={"type": "ineq", "fun": margins},
            options={"ftol": 1e-12},
        )
        return [low + span * best.x] if margins(best.x).min() > -1e-7 else []

    points = [p for x, f in zip(found.X, found.F, strict=True) for p in polished(x, [1, 1], f)]
    for i, end in enumerate(found.F.argmin(axis=0)):
        points += polished(found.X[end], np.eye(2)[i] + 1e-5, np.inf)
    x = np.array(points)
    x = x[moocore.is_nondominated(objectives(x))]
    bounds = np.c_[problem.xl, problem.xu].tolist()
    return Known(objectives, None, bounds, x, {"constraints": constraints})
