"""Random problems that nobody designed: `python tests/wild.py 1000` tries that many.

No formula gives their Pareto sets, so a second solver looks for them: a dense search for good points
outside the cover, each of which is then improved until it is optimal.
"""

import sys
from dataclasses import dataclass

import moocore
import numpy as np
from known import Known, perturbed


def hills(rng, n):
    centres, heights = rng.random((8, n)), rng.normal(size=8)
    widths = rng.uniform(0.08, 0.4, (8, n))
    return lambda x: (np.exp(-(((x[:, None] - centres) / widths) ** 2).sum(axis=2)) * heights).sum(
        1
    )


def swell(rng, n):
    waves, phases = rng.normal(size=(6, n)) * rng.uniform(2, 10), rng.uniform(0, 7, 6)
    return lambda x: np.cos(dot(x, waves) + phases).sum(axis=1) / 3


def bowl(rng, n):
    centre, shape = rng.uniform(-0.1, 1.1, n), rng.normal(size=(n, n))
    return lambda x: (dot(x - centre, shape) ** 2).sum(axis=1)


def cusp(rng, n):
    square, power = bowl(rng, n), rng.choice([0.25, 0.5, 0.75])
    return lambda x: square(x) ** power


def facets(rng, n):
    normals, offsets = rng.normal(size=(6, n)), rng.normal(size=6) / 4
    return lambda x: (dot(x - 0.5, normals) + offsets).max(axis=1)


def envelope(rng, n):
    parts, lifts = [bowl(rng, n) for _ in range(3)], rng.uniform(0, 0.2, (3, 1))
    pick = [np.min, np.max][rng.integers(2)]
    return lambda x: pick(np.array([part(x) for part in parts]) + lifts, axis=0)


def power_law(rng, n):
    powers, floor = rng.integers(-3, 4, (2, n)), 10 ** rng.uniform(-1.5, 0)
    return lambda x: ((x[:, None] + floor) ** powers).prod(axis=2).sum(axis=1)


def cliff(rng, n):
    smooth, edge, height = bowl(rng, n), bowl(rng, n), rng.normal() / 2
    level, sharpness = np.median(edge(rng.random((99, n)))), 10 ** rng.uniform(1, 4)
    return lambda x: smooth(x) + height * np.tanh(sharpness * (edge(x) - level))


def terraces(rng, n):
    smooth, ramp, steps = bowl(rng, n), rng.normal(size=(1, n)), rng.uniform(1, 4)
    return lambda x: smooth(x) + np.floor(steps * dot(x, ramp)[:, 0]) / 10


def plateau(rng, n):
    shape = hills(rng, n)
    level = np.quantile(shape(rng.random((99, n))), rng.uniform(0.05, 0.5))
    return lambda x: np.maximum(shape(x), level)


def crease(rng, n):
    smooth, fold, weight = bowl(rng, n), swell(rng, n), rng.uniform(0.1, 2)
    return lambda x: smooth(x) + weight * np.abs(fold(x))


def dot(x, rows):
    """Not a matrix product, whose rounding depends on the size of the batch."""
    return (x[:, None] * rows).sum(axis=2)


KINDS = [hills, swell, bowl, cusp, facets, envelope, power_law, cliff, terraces, plateau, crease]

SMOOTH = [hills, swell, bowl, power_law]


@dataclass
class Wild:
    n: int
    parts: list
    limit: object
    with_jacobian: bool
    error: float  # as a share of each objective's spread
    name: str

    @property
    def rough(self):
        return any(kind.__name__ in self.name for kind in KINDS if kind not in SMOOTH)

    def objectives(self, x):
        return np.column_stack([part(x) for part in self.parts])

    def jacobian(self, x):
        """By differences; where one straddles a jump, the other side's is the slope."""
        f, steps = self.objectives(x), 1e-8 * np.eye(self.n)
        ahead = np.stack([self.objectives(x + h) - f for h in steps], 2) / 1e-8
        behind = np.stack([f - self.objectives(x - h) for h in steps], 2) / 1e-8
        return np.where(np.abs(ahead) > 1e6, behind, ahead)

    def solve(self, **options):
        x = np.random.default_rng(0).random((99, self.n))
        jacobian = self.jacobian if self.with_jacobian else None
        known = Known(self.objectives, jacobian, [(0, 1)] * self.n, x, {"constraints": self.limit})
        if self.error:
            xi = self.error * np.subtract(*np.quantile(self.objectives(x), [0.75, 0.25], axis=0))
            known = perturbed(known, xi, 10 * xi)
        return known.solve(levels={2: 14, 3: 15, 4: 14}[self.n], **options)

    def nondominated(self, x):
        x = x if self.limit is None else x[self.limit(x) <= 0]
        return x[moocore.is_nondominated(self.objectives(x))] if len(x) else x

    def lost(self, result, sharp=False):
        """Pareto points outside the cover; if `sharp`, also those that `may_be_optimal` denies."""
        rng = np.random.default_rng(0)
        near = self.near_optimal(rng, result.x)
        keeps = result.may_be_optimal if sharp else result.contains
        kept = result.contains(near)
        if sharp:  # which costs far more
            kept[:: len(near) // 500 + 1] = keeps(near[:: len(near) // 500 + 1])
        suspects = near[~kept]
        if not len(suspects):
            return suspects
        optima = self.optima(rng, rng.choice(suspects, 30), near)
        if sharp and len(
            result.lower
        ):  # the evolution can miss a better branch, which the boxes hold
            rows = rng.integers(len(result.lower), size=200_000)
            shares = rng.uniform(-0.2, 1.2, (len(rows), self.n)).clip(0, 1)
            inside = result.lower[rows] + shares * (result.upper - result.lower)[rows]
            if len(inside := self.nondominated(inside)):
                better = self.objectives(inside) < self.objectives(optima)[:, None]
                if not len(optima := optima[~better.all(axis=2).any(axis=1)]):
                    return optima
        margins = [np.maximum(result.lower - x, x - result.upper).max(axis=1) for x in optima]
        return optima[
            (np.min(margins, axis=1, initial=1) > 1e-6) | (result.contains(optima) & ~keeps(optima))
        ]

    def near_optimal(self, rng, designs):
        side = round(60_000 ** (1 / self.n))
        grid = np.indices((side,) * self.n).reshape(self.n, -1).T / (side - 1)
        best = self.nondominated(np.r_[grid, designs])
        for reach in np.geomspace(0.1, 3e-4, 10) if len(best) else ():
            best = best[self.objectives(best)[:, 0].argsort()][:: len(best) // 5000 + 1]
            rows = rng.integers(len(best), size=8000)
            moved = best[rows] + reach * rng.normal(size=(8000, self.n)) * rng.random((8000, 1))
            others = best[np.minimum(rows + rng.integers(1, 30, 8000), len(best) - 1)]
            between = best[rows] + rng.uniform(-1, 2, (8000, 1)) * (others - best[rows])
            best = self.nondominated(np.r_[best, moved, between].clip(0, 1))
        return self.nondominated(np.r_[best, designs])

    def optima(self, rng, suspects, near):
        """For each suspect, the point that improves on it most, by differential evolution."""
        targets, known = self.objectives(suspects)[:, None], self.objectives(near)
        scale = np.ptp(known, axis=0) + 1e-9

        def miss(values):
            gaps = (values - targets) / scale
            return gaps.max(axis=-1) + 1e-6 * gaps.sum(axis=-1)

        def score(x):
            flat = x.reshape(-1, self.n)
            violation = 0 if self.limit is None else self.limit(flat).reshape(x.shape[:-1])
            values = self.objectives(flat).reshape(*x.shape[:-1], 2)
            return np.where(violation > 0, 1e6 + violation, miss(values))

        # One population starts around the suspect, and one around the points of similar values.
        rivals = near[miss(known).argsort(axis=1)[:, np.arange(40) % len(near)]]
        x = np.array([np.broadcast_to(suspects[:, None], rivals.shape), rivals])
        x[:, :, 1::2] = (x + 0.01 * rng.normal(size=x.shape))[:, :, 1::2].clip(0, 1)
        scores = score(x)
        for _ in range(120 * self.n):
            a, b, c = (x[:, :, rng.permutation(40)] for _ in range(3))
            trial = (a + rng.uniform(0.4, 1) * (b - c)).clip(0, 1)
            better = (new := score(trial)) < scores
            x[better], scores[better] = trial[better], new[better]
        return np.hstack(x)[np.arange(len(suspects)), np.hstack(scores).argmin(axis=1)]


def wild(seed):
    rng = np.random.default_rng([seed, 1])
    n, constrained = int(rng.choice([2] * 6 + [3] * 5 + [4])), rng.random() < 0.35
    kinds = [KINDS[i] for i in rng.integers(len(KINDS), size=2 + constrained)]
    parts, limit = [kind(rng, n) for kind in kinds], None
    if constrained:
        shape = parts.pop()
        level = np.quantile(shape(rng.random((999, n))), rng.uniform(0.1, 0.8))

        def limit(x):
            return shape(x) - level

    with_jacobian = rng.random() < 0.5
    name = f"n={n} {', '.join(kind.__name__ for kind in kinds)}"
    error = 10 ** rng.uniform(-4, -2) if rng.random() < 0.3 else 0.0
    name += ", no Jacobian" * (not with_jacobian) + ", inexact" * bool(error)
    return Wild(n, parts, limit, with_jacobian, error, name)


if __name__ == "__main__":
    seeds, losers = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        problem = wild(seed)
        if len(lost := problem.lost(problem.solve())):
            losers += 1
            print(f"seed {seed} ({problem.name}): lost {lost[0]}", flush=True)
    print(f"{losers} of {len(seeds)} problems lost a point")
    sys.exit(bool(losers))
