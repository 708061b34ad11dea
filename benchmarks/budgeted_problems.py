"""The problems of `budgeted.py`, each with its true Pareto set."""

import sys
from pathlib import Path

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize as evolve
from pymoo.problems import get_problem
from scipy.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from compare import standard
from known import Known, paraboloids, production, three_objectives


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


PROBLEMS = {
    "(17)": lambda: paraboloids().blind(),
    "(18)": lambda: three_objectives().blind(),
    "(19)": lambda: production().blind(),
    "ZDT3": lambda: standard("zdt3", 4),
    "DTLZ2": lambda: standard("dtlz2", 4),
    "TNK": lambda: constrained("tnk", least=1e-9),
    "OSY": lambda: constrained("osy"),
    "Two-bar truss": lambda: constrained("truss2d", least=1e-5),  # no bar may vanish
    "Welded beam": lambda: constrained("welded_beam"),
}
