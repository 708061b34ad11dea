"""What `lag` gains in time and costs in evaluations, for `gp` in batches of 16 on 16 slots.

    python benchmarks/lag.py [LAG ...]

The cluster is simulated: evaluations take log-normal times with sigma 1, and choosing takes none.
Time is in mean evaluations. Each run goes on until its cover is resolved.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known import paraboloids, production
from virtual_cluster import MEAN, VirtualCluster, log_normal

PROBLEMS = {"(17)": paraboloids().blind(), "(19)": production().blind()}
DRAWS = 5  # of the evaluations' times; a single long one can decide a run


def simulate(name, lag, draw):
    known = PROBLEMS[name]
    with pytest.MonkeyPatch.context() as patch:
        cluster = VirtualCluster(patch, slots=16, seconds=partial(log_normal, seed=draw))
        result = known.solve(method="gp", batch_size=16, lag=lag, max_evaluations=800)
    assert known.covered(result) == 1 and result.status == "finished", result
    return result.evaluations, cluster.now / MEAN, cluster.busy


def cell(pool, name, lag):
    runs = pool.map(partial(simulate, name, lag), range(DRAWS))
    evaluations, times, busy = np.transpose(list(runs))
    time = f"{np.median(times):.0f} ({times.min():.0f} to {times.max():.0f})"
    return f"{np.median(evaluations):.0f} / {time} / {np.median(busy):.0%}"


def main(lags):
    print(f"| Lag | {' | '.join(PROBLEMS)} |\n|--:{'|---' * len(PROBLEMS)}|")
    with ProcessPoolExecutor() as pool:
        for lag in lags:
            cells = [cell(pool, name, lag) for name in PROBLEMS]
            print(f"| {lag} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [0, 2, 4, 8])
