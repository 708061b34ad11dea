"""moidist beside the printed methods, pymoo and Optuna, at equal numbers of calls.

    python benchmarks/compare.py [PROBLEM ...]

`auto` runs to a fixed level, and its calls (values plus Jacobians) are everyone else's budget.
"""

import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import moocore
import numpy as np
import optuna
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known import bowls, hausdorff, paraboloids, production, recorded, three_objectives
from published import standard

SEEDS = (0, 1, 2)
TPE_UP_TO = 2_000  # its cost per trial grows with the trials; beyond, Optuna's NSGA-II stands in


def ten_bowls():
    rng = np.random.default_rng(5)
    return bowls(
        rng.uniform(-1, 1, (2, 10)), rng.random((2, 10)) < 0.3, rng.uniform(0.5, 2, (2, 10))
    )


PROBLEMS = {
    "(17)": (paraboloids, 16),
    "(17), no Jacobian": (lambda: paraboloids().blind(), 14),
    "(18)": (three_objectives, 15),
    "(19)": (production, 15),
    "ZDT3, n=2": (lambda: standard("zdt3", 2), 16),
    "ZDT4, n=2": (lambda: standard("zdt4", 2), 14),
    "DTLZ2, n=4": (lambda: standard("dtlz2", 4), 16),
    "ZDT1, n=5": (lambda: standard("zdt1", 5), 25),
    "ZDT1, n=10": (lambda: standard("zdt1", 10), 30),
    "bowls, n=10": (ten_bowls, 40),
}


@dataclass
class Run:
    guess: np.ndarray  # the method's picture of the Pareto set
    evaluated: np.ndarray
    calls: int
    seconds: float


def subdivide(known, **options):
    counted, values, slopes = recorded(known)
    began = time.perf_counter()
    result = counted.solve(**options)
    seconds = time.perf_counter() - began
    return Run((result.lower + result.upper) / 2, np.array(values), len(values + slopes), seconds)


def printed(known, method, calls):
    """The finest level that fits the budget."""
    best = None
    for levels in range(1, 200):
        run = subdivide(known, levels=levels, method=method, recover=False)
        if run.calls > calls:
            return best
        best = run


def searched(known, search, calls, seed):
    counted, values, _ = recorded(known)
    k = known.objectives(known.pareto_set[:1]).shape[1]
    began = time.perf_counter()
    search(counted, k, calls, seed)
    seconds, x = time.perf_counter() - began, np.array(values[:calls])
    return Run(x[moocore.is_nondominated(known.objectives(x))], x, len(values), seconds)


def evolve(algorithm):
    def search(known, k, calls, seed):
        class Wrapped(Problem):
            def _evaluate(self, x, out):
                out["F"] = known.objectives(x)

        low, high = np.array(known.bounds, float).T
        problem = Wrapped(n_var=len(low), n_obj=k, xl=low, xu=high)
        minimize(problem, algorithm(pop_size=100), ("n_eval", calls), seed=seed)

    return search


def with_optuna(known, k, calls, seed):
    def objective(trial):
        x = [trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(known.bounds)]
        return known.objectives(np.array([x]))[0].tolist()

    sampler = optuna.samplers.TPESampler if calls <= TPE_UP_TO else optuna.samplers.NSGAIISampler
    study = optuna.create_study(directions=["minimize"] * k, sampler=sampler(seed=seed))
    study.optimize(objective, n_trials=calls)


def scores(known, run):
    """Hausdorff distance, share of the true front's hypervolume, and microseconds per call."""
    front = known.objectives(known.pareto_set)
    ideal, extent = front.min(axis=0), np.ptp(front, axis=0)
    found, true = (
        moocore.hypervolume((values - ideal) / extent, ref=1.1)
        for values in (known.objectives(run.evaluated), front)
    )
    return hausdorff(run.guess, known.pareto_set), found / true, 1e6 * run.seconds / run.calls


def compare(known, levels):
    ours = subdivide(known, levels=levels)
    runs = {"auto": [ours], "sampling": [printed(known, "sampling", ours.calls)]}
    runs["gradient"] = [printed(known, "gradient", ours.calls)] if known.jacobian else []
    rivals = {"NSGA-II": evolve(NSGA2), "SMS-EMOA": evolve(SMSEMOA), "Optuna": with_optuna}
    for name, search in rivals.items():
        runs[name] = [searched(known, search, ours.calls, seed) for seed in SEEDS]
    return ours.calls, {
        name: np.median([scores(known, run) for run in group], axis=0) if group else None
        for name, group in runs.items()
    }


def main(names):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    paraboloids().solve(levels=8)  # imports must not count as time per call
    table = {}
    for name in names or PROBLEMS:
        build, levels = PROBLEMS[name]
        table[name] = compare(build(), levels)
        print(f"{name} done", file=sys.stderr)
    measures = [
        ("Hausdorff distance in decision space", "{:.3f}", min),
        ("Hypervolume, as a share of the true front's", "{:.4f}", max),
        ("Microseconds per call", "{:,.0f}", min),
    ]
    for i, (title, form, better) in enumerate(measures):
        methods = list(next(iter(table.values()))[1])
        print(f"\n### {title}\n\n| Problem | Calls | {' | '.join(methods)} |")
        print("|---" + "|--:" * (len(methods) + 1) + "|")
        for name, (calls, row) in table.items():
            best = form.format(better(s[i] for s in row.values() if s is not None))
            cells = ["" if s is None else form.format(s[i]) for s in row.values()]
            print(
                f"| {name} | {calls:,} | "
                + " | ".join(f"**{c}**" if c == best else c for c in cells)
                + " |"
            )


if __name__ == "__main__":
    main(sys.argv[1:])
