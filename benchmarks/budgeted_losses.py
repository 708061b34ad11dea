"""How often `gp` loses a Pareto point, with 50 evaluations per variable, on random problems.

    python benchmarks/budgeted_losses.py drawn|wild|sheet FIRST LAST [SAFEGUARD ...]

Each seed gives one problem of tests/drawn.py or tests/wild.py. With `sheet`, the latter gets random
points instead of choosing them. A point is lost if `may_be_optimal` denies it. The safeguards of
benchmarks/ablation.py that are named are switched off.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ablation import without
from drawn import drawn
from traced import front_share
from wild import wild

PER_VARIABLE = 50


def of_drawn(seed):
    known, levels, name = drawn(seed)
    budget = PER_VARIABLE * len(known.bounds)
    result = known.solve(levels=levels, method="gp", max_evaluations=budget)
    optima = known.pareto_set[:: len(known.pareto_set) // 500 + 1]
    is_lost = (
        known.covered(result) < 1 or (result.contains(optima) > result.may_be_optimal(optima)).any()
    )
    return outcome("drawn", seed, name, "rough" in name, is_lost, result)


def of_wild(seed):
    problem = wild(seed)
    result = problem.solve(method="gp", max_evaluations=PER_VARIABLE * problem.n)
    is_lost = len(problem.lost(result, sharp=True)) > 0
    return outcome(
        "wild", seed, problem.name, problem.rough, is_lost, result, gains(problem, result)
    )


def gains(problem, result):
    """For each cover: its `remaining_gain`, and the share of the hypervolume that was truly missing."""
    near = problem.near_optimal(np.random.default_rng(0), result.x)
    front = problem.objectives(problem.nondominated(near))
    runs = result.to_pandas("evaluations")
    values = runs[["f1", "f2"]].to_numpy()
    is_feasible = (runs.filter(like="constraint") <= 0).all(axis=1).to_numpy()
    if np.ptp(front, axis=0).min() < 1e-6:  # a single point has no hypervolume
        return []
    return [
        (line.remaining_gain, 1 - front_share(values[:count][is_feasible[:count]], front))
        for line in result.history
        if (count := line.evaluations) and line.remaining_gain is not None
    ]


def of_sheet(seed):
    problem = wild(seed)
    x = np.random.default_rng(seed).random((PER_VARIABLE * problem.n, problem.n))
    names = [*(f"x{j + 1}" for j in range(problem.n)), "f1", "f2"]
    rows = [dict(zip(names, row, strict=True)) for row in np.c_[x, problem.objectives(x)]]
    result = problem.solve(method="gp", max_evaluations=0, reuse=rows)
    is_lost = len(problem.lost(result, sharp=True)) > 0
    return outcome("sheet", seed, problem.name, problem.rough, is_lost, result)


def trial(seed):
    with without(*sys.argv[4:]):
        return {"drawn": of_drawn, "wild": of_wild, "sheet": of_sheet}[sys.argv[1]](seed)


def outcome(generator, seed, name, rough, lost, result, estimates=()):
    volume, word = result.history[-1].volume, "LOST" if lost else "kept"
    print(f"{word} {generator} {seed} ({name}): {volume:.2%} left", file=sys.stderr, flush=True)
    held, tested = np.sum(list(result.bounds_held.values()), axis=0)
    return (generator, "rough" if rough else "smooth"), (lost, volume, held, tested), estimates


if __name__ == "__main__":
    seeds, groups = range(*map(int, sys.argv[2:4])), {}
    estimates = []
    with ProcessPoolExecutor() as pool:
        for group, figures, of_problem in pool.map(trial, seeds):
            groups.setdefault(group, []).append(figures)
            estimates += of_problem
    print("| Generator | Kind | Problems | Lost a point | Cover: quartiles | Bounds held |")
    print("|---|---|--:|--:|---|--:|")
    for (generator, kind), figures in sorted(groups.items()):
        lost, volumes, held, tested = np.transpose(figures)
        quartiles = ", ".join(f"{100 * q:.2g}%" for q in np.quantile(volumes, [0.25, 0.5, 0.75]))
        share = f"{held.sum() / tested.sum():.1%}" if tested.any() else "untested"
        print(f"| {generator} | {kind} | {len(lost)} | {lost.sum():.0f} | {quartiles} | {share} |")
    if estimates:
        stated, true = np.transpose(estimates)
        is_small = stated <= 0.02
        print(
            f"remaining_gain was at least the truth at {np.mean(stated >= true):.0%} of {len(true)} covers, "
            f"and at least half of it at {np.mean(stated >= true / 2):.0%}. Its median is "
            f"{np.median(stated):.1%}, and the truth's {np.median(true):.1%}. Where it was at most 2%, "
            f"the truth was over 4% at {np.sum(true[is_small] > 0.04)} of {is_small.sum()}."
        )
