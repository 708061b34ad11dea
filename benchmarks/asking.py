"""The seconds that `ask` takes for 8 points from 200 rows in 6 variables, beside Optuna's GPSampler.

python benchmarks/asking.py
"""

import time
import warnings

import numpy as np
import optuna
import torch

import moidist

NAMES, ROWS, POINTS, SEEDS = list("abcdef"), 200, 8, 3


def sheet(seed):
    rng = np.random.default_rng(seed)
    x, centres = rng.random((ROWS, len(NAMES))), rng.random((2, len(NAMES)))
    a, b, c, d, e, f = x.T
    first = ((x - centres[0]) ** 2).sum(axis=1) + 0.3 * np.sin(3 * a * b)
    second = ((x - centres[1]) ** 4).sum(axis=1) + np.exp(-c) / (0.3 + d) + a * e * f
    return np.c_[x, first, second]


def ours(rows):
    problem = moidist.Problem(None, dict.fromkeys(NAMES, (0, 1)), objective_names=["p", "q"])
    study = moidist.Study(problem)
    study.tell([dict(zip([*NAMES, "p", "q"], row, strict=True)) for row in rows])
    study.ask(POINTS)


def theirs(rows):
    space = dict.fromkeys(NAMES, optuna.distributions.FloatDistribution(0, 1))
    sampler = optuna.samplers.GPSampler(seed=0, deterministic_objective=True)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    for *x, p, q in rows:
        point = dict(zip(NAMES, x, strict=True))
        study.add_trial(optuna.trial.create_trial(params=point, distributions=space, values=[p, q]))
    for _ in range(POINTS):
        study.ask(space)


def seconds(method, rows):
    began = time.process_time()
    method(rows)
    return time.process_time() - began


warnings.simplefilter("ignore")
torch.set_num_threads(1)
optuna.logging.set_verbosity(optuna.logging.ERROR)
for method in (ours, theirs):  # imports must not count as time
    method(sheet(0)[:30])
for seed in range(SEEDS):
    first, second = (seconds(method, sheet(seed)) for method in (ours, theirs))
    print(f"moidist {first:.1f} s, GPSampler {second:.1f} s: {first / second:.2f} times as long")
