"""Published black boxes for benchmarks/budgeted.py. Never tune on them, or its figures mean nothing.

All but Kursawe's come from BoTorch's collection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from botorch.test_functions import multi_objective
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem


@dataclass
class BlackBox:
    """Objectives to minimise and constraints that are met at 0 or below, both of (m, n) points."""

    bounds: np.ndarray  # (n, 2)
    objectives: Callable[[np.ndarray], np.ndarray]
    constraints: Callable[[np.ndarray], np.ndarray] = lambda x: np.zeros((len(x), 0))

    def for_pymoo(self, points: list[np.ndarray] | None = None) -> Problem:
        """Return this as pymoo's problem, which adds all that it evaluates to `points`."""
        box = self

        class Wrapped(Problem):
            def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray]) -> None:
                if points is not None:
                    points.extend(x)
                out["F"] = box.objectives(x)
                out["G"] = box.constraints(x)

        centre = self.bounds.mean(axis=1)[None]
        return Wrapped(
            n_var=len(self.bounds),
            n_obj=self.objectives(centre).shape[1],
            n_ieq_constr=self.constraints(centre).shape[1],
            xl=self.bounds[:, 0],
            xu=self.bounds[:, 1],
        )


def of_botorch(name: str) -> BlackBox:
    problem = getattr(multi_objective, name)()
    bounds = problem.bounds.numpy().T

    def inside(x: np.ndarray) -> torch.Tensor:  # BoTorch refuses a point that rounding put outside
        return torch.tensor(np.clip(x, *bounds.T))

    box = BlackBox(bounds, lambda x: problem.evaluate_true(inside(x)).numpy())
    if hasattr(problem, "num_constraints"):
        box.constraints = lambda x: -problem.evaluate_slack_true(inside(x)).numpy()
    return box


def of_pymoo(name: str) -> BlackBox:
    problem = get_problem(name)
    return BlackBox(np.c_[problem.xl, problem.xu], problem.evaluate)


PROBLEMS = {
    "Branin-Currin": of_botorch("BraninCurrin"),
    "Gaussian mixtures": of_botorch("GMM"),
    "Kursawe": of_pymoo("kursawe"),
    "Disc brake": of_botorch("DiscBrake"),
    "Vehicle safety": of_botorch("VehicleSafety"),
    "Penicillin": of_botorch("Penicillin"),
}


@cache
def reference_front(name: str) -> np.ndarray:
    """Return the front that NSGA-II reaches with 50,000 evaluations."""
    return minimize(PROBLEMS[name].for_pymoo(), NSGA2(pop_size=500), ("n_gen", 100), seed=0).F
