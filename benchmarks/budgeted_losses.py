"""How often `gp` loses a Pareto point, with 50 evaluations per variable, on random problems.

    python benchmarks/budgeted_losses.py FIRST LAST

Each seed in that range gives one problem of tests/drawn.py and one of tests/wild.py.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn import drawn
from wild import wild

PER_VARIABLE = 50


def of_drawn(seed):
    known, levels, name = drawn(seed)
    budget = PER_VARIABLE * len(known.bounds)
    result = known.solve(levels=levels, method="gp", max_evaluations=budget)
    return outcome("drawn", seed, name, "rough" in name, known.covered(result) < 1, result)


def of_wild(seed):
    problem = wild(seed)
    result = problem.solve(method="gp", max_evaluations=PER_VARIABLE * problem.n)
    return outcome("wild", seed, problem.name, problem.rough, len(problem.lost(result)) > 0, result)


def outcome(generator, seed, name, rough, lost, result):
    volume, word = result.history[-1].volume, "LOST" if lost else "kept"
    print(f"{word} {generator} {seed} ({name}): {volume:.2%} left", file=sys.stderr, flush=True)
    held, tested = np.sum(list(result.bounds_held.values()), axis=0)
    return (generator, "rough" if rough else "smooth"), (lost, volume, held, tested)


if __name__ == "__main__":
    seeds, groups = range(*map(int, sys.argv[1:])), {}
    with ProcessPoolExecutor() as pool:
        for run in [pool.submit(of, seed) for seed in seeds for of in (of_drawn, of_wild)]:
            group, figures = run.result()
            groups.setdefault(group, []).append(figures)
    print("| Generator | Kind | Problems | Lost a point | Cover: quartiles | Bounds held |")
    print("|---|---|--:|--:|---|--:|")
    for (generator, kind), figures in sorted(groups.items()):
        lost, volumes, held, tested = np.transpose(figures)
        quartiles = ", ".join(f"{100 * q:.2g}%" for q in np.quantile(volumes, [0.25, 0.5, 0.75]))
        print(
            f"| {generator} | {kind} | {len(lost)} | {lost.sum():.0f} | {quartiles} "
            f"| {held.sum() / tested.sum():.1%} |"
        )
