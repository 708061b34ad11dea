"""Published problems, each with its true Pareto set."""

import sys
from pathlib import Path

import moocore
import numpy as np
from pymoo.problems import get_problem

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
