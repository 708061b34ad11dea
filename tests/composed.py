"""Random problems of smooth outputs and random formulas: `python tests/composed.py FIRST LAST`.

Each formula comes with the same thing in NumPy, on which the second solver of `wild` works.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from wild import SMOOTH, Wild

import moidist

PER_VARIABLE, LEVELS = 30, 12
# Of the outputs p and q, an array v, the variable a, and constants c and w. All are of order 1.
FORMS = {
    "{p}": lambda p, q, v, a, c, w: p,
    "max({v})": lambda p, q, v, a, c, w: v.max(axis=1),
    "min({v}) + {p}": lambda p, q, v, a, c, w: v.min(axis=1) + p,
    "max(abs({v}[1:] - {c}))": lambda p, q, v, a, c, w: np.abs(v[:, 1:] - c).max(axis=1),
    "{p} + {w} * sum(max({v} - {c}, 0))": lambda p, q, v, a, c, w: (
        p + w * np.maximum(v - c, 0).sum(axis=1)
    ),
    "norm({v} - {c})": lambda p, q, v, a, c, w: np.linalg.norm(v - c, axis=1),
    "abs({p} - {c}) + {q}**2 / {w}": lambda p, q, v, a, c, w: np.abs(p - c) + q**2 / w,
    "max({p}, {c})": lambda p, q, v, a, c, w: np.maximum(p, c),
    "max({p}, {w} * {q}) + a": lambda p, q, v, a, c, w: np.maximum(p, w * q) + a,
    "{p} / (0.1 + {q}**2)": lambda p, q, v, a, c, w: p / (0.1 + q**2),
    "sqrt(abs({p})) * exp(-a) + mean({v})": lambda p, q, v, a, c, w: (
        np.abs(p) ** 0.5 * np.exp(-a) + v.mean(axis=1)
    ),
    "a**2 + {w} * sin(3 * b)": None,
}


def composed(seed):
    """A problem with formulas, and the same as a `Wild` one."""
    rng = np.random.default_rng([seed, 2])
    n, constrained = int(rng.choice([2, 2, 3])), rng.random() < 0.4
    sample, outputs, formulas, parts = rng.random((999, n)), {}, {}, []

    def smooth(kind):
        shape = kind(rng, n)
        middle, spread = np.median(shape(sample)), np.ptp(np.quantile(shape(sample), [0.1, 0.9]))
        return lambda x: (shape(x) - middle) / (spread or 1)

    def part(i):
        text = list(FORMS)[rng.integers(len(FORMS))]
        c, w = round(rng.uniform(-0.3, 0.3), 2), round(10 ** rng.uniform(-0.5, 1.5), 2)
        p, q = (smooth(SMOOTH[j]) for j in rng.integers(len(SMOOTH), size=2))
        kind = SMOOTH[rng.integers(len(SMOOTH))]
        entries = [smooth(kind) for _ in range(rng.choice([3, 6, 10]))]

        def v(x):
            return np.column_stack([entry(x) for entry in entries])

        outputs.update(
            {
                f"{name}{i}": f
                for name, f in zip("pqv", (p, q, v), strict=True)
                if f"{{{name}}}" in text
            }
        )
        formulas[f"f{i}"] = text.format(p=f"p{i}", q=f"q{i}", v=f"v{i}", c=c, w=w)
        if FORMS[text] is None:
            return lambda x: x[:, 0] ** 2 + w * np.sin(3 * x[:, 1])
        return lambda x: FORMS[text](p(x), q(x), v(x) if "{v}" in text else None, x[:, 0], c, w)

    parts, limits, limit = [part(1), part(2)], None, None
    if constrained:
        shape = part(3)
        limits = {"f3": float(np.quantile(shape(sample), rng.uniform(0.2, 0.8))) + 1e-3}

        def limit(x):
            return shape(x) - limits["f3"]

    problem = moidist.Problem(
        lambda x: {name: output(x) for name, output in outputs.items()},
        dict.fromkeys("abc"[:n], (0, 1)),
        formulas=formulas,
        objective_names=["f1", "f2"],
        limits=limits,
        vectorized=True,
    )
    return problem, Wild(n, parts, limit, False, 0.0, f"n={n} {'; '.join(formulas.values())}")


def trial(seed, **options):
    """The points that are lost, the share of the domain that may be optimal, and the problem."""
    problem, truth = composed(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", moidist.MoidistWarning)
        usual = {"method": "gp", "max_evaluations": PER_VARIABLE * truth.n, "levels": LEVELS}
        result = moidist.solve(problem, **usual | options)
    np.testing.assert_allclose(result.f, truth.objectives(result.x), atol=1e-9)
    left = result.may_be_optimal(np.random.default_rng(0).random((500, truth.n))).mean()
    return truth.lost(result, sharp=True), left, truth.name


if __name__ == "__main__":
    seeds, shares, losers = range(*map(int, sys.argv[1:])), [], 0
    with ProcessPoolExecutor() as pool:
        for seed, (lost, left, name) in zip(seeds, pool.map(trial, seeds), strict=True):
            shares.append(left)
            losers += len(lost) > 0
            print(f"{'LOST' if len(lost) else 'kept'} {seed} ({name}): {left:.2%} left", flush=True)
    quartiles = ", ".join(f"{q:.2%}" for q in np.quantile(shares, [0.25, 0.5, 0.75]))
    print(f"{losers} of {len(seeds)} problems lost a point. Quartiles of what is left: {quartiles}")
