"""Optuna's GPSampler and pymoo's NSGA-II. Each returns its points, and the seconds up to each."""

import time

import numpy as np

POPULATION = 20  # pymoo's default of 100 would leave no generation to evolve in


def violations(known, x):
    constraints = known.arguments.get("constraints")
    return np.zeros((len(x), 0)) if constraints is None else constraints(x)


def gp_sampler(known, calls, seed):
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    points, seconds, began = [], [], time.process_time()

    def objective(trial):
        x = np.array([[trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(known.bounds)]])
        points.append(x[0])
        seconds.append(time.process_time() - began)
        trial.set_user_attr("violations", violations(known, x)[0].tolist())
        return known.objectives(x)[0].tolist()

    sampler = optuna.samplers.GPSampler(
        seed=seed,
        deterministic_objective=True,
        constraints_func=(lambda trial: trial.user_attrs["violations"])
        if known.arguments
        else None,
    )
    k = known.objectives(known.pareto_set[:1]).shape[1]
    optuna.create_study(directions=["minimize"] * k, sampler=sampler).optimize(objective, calls)
    return np.array(points), np.array(seconds)


def nsga2(known, calls, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    points, seconds, began = [], [], time.process_time()

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            points.extend(x)
            seconds.extend([time.process_time() - began] * len(x))
            out["F"], out["G"] = known.objectives(x), violations(known, x)

    (low, high), probe = np.array(known.bounds, float).T, known.pareto_set[:1]
    problem = Wrapped(
        n_var=len(low),
        n_obj=known.objectives(probe).shape[1],
        n_ieq_constr=violations(known, probe).shape[1],
        xl=low,
        xu=high,
    )
    minimize(problem, NSGA2(pop_size=POPULATION), ("n_eval", calls), seed=seed)
    return np.array(points[:calls]), np.array(seconds[:calls])
