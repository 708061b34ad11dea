"""Which safeguards of `gp`'s bounds earn their cost: `python tests/gp_safeguards.py 0 100 [NAME ...]`.

As in safeguards.py, on the problems of wild.py in two variables. `SEARCH` has the switches for the
choice of points.
"""

import sys
import warnings
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
from safeguards import needed
from wild import wild

BUDGET = 48


def nothing(*_):
    return None


# What to replace under `moidist`, to do without each.
BOUNDS = {
    "tail_margin": {"surrogate.process.TAIL_MARGIN": 0},
    "residual_margin": {"surrogate.process.RESIDUAL_MARGIN": 0},
    "few_observations": {"surrogate.process.FEW_OBSERVATIONS": 0},
    "jumps": {"surrogate.process.STEEP": 1e30},
    "bends": {"surrogate.process.Process._curvature": lambda _, gradient, *__: 0 * gradient[:, 0]},
    "pieces": {"surrogate.partition.NOTABLE": np.inf},
    "explained": {"surrogate.piecewise.EXPLAINED": 0},
    "shielding": {"surrogate.piecewise.SHIELDING": 0.75},
    "widening": {"methods.gp.learning.calibration.MOST_WIDENING": 1},
}
SEARCH = {
    "corrections": {"methods.gp.points.acquisition.MOST_CORRECTION": 0},
    "retest": {"methods.gp.points.acquisition.Acquisition._retest": nothing},
    "least_violating": {"methods.gp.points.acquisition.Acquisition._least_violating": nothing},
    "large_gain": {"methods.gp.points.acquisition.LARGE_GAIN": np.inf},
    "augmentation": {"methods.gp.points.polishing.AUGMENTATION": 0},
    "ignored": {
        "surrogate.process.Process._ignored": lambda _, unit: np.zeros(unit.shape[1], bool)
    },
    "values_alone": {"methods.gp.learning.calibration.CLEARLY_NARROWER": np.inf},
}


@contextmanager
def without(*names):
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name in names:
            for target, value in (BOUNDS | SEARCH)[name].items():
                stack.enter_context(patch(f"moidist.{target}", value))
        yield


def loses(seed, budget=BUDGET):
    problem = wild(seed)
    return len(problem.lost(problem.solve(method="gp", max_evaluations=budget), sharp=True)) > 0


if __name__ == "__main__":
    unproven = sys.argv[3:] or list(BOUNDS)
    for seed in (seed for seed in range(int(sys.argv[1]), int(sys.argv[2])) if wild(seed).n == 2):
        groups = needed(lambda seed=seed: loses(seed), unproven, without) if unproven else []
        with without():
            if groups and loses(seed):
                print(f"seed {seed} is lost anyway", flush=True)
                continue
        for group in groups:
            print(f"seed {seed} needs {' or '.join(group)}", flush=True)
            if len(group) == 1:
                unproven.remove(group[0])
    print(f"Nothing was lost without any one of: {' '.join(unproven)}")
