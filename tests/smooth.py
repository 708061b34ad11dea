"""Random smooth problems in 10 to 200 variables, with constraints, biased gradients and known sets.

Each is a convex quadratic programme in hidden variables z, which quadprog solves for any weights.
The user's variables map to z through a bend along each axis, and the objectives are bent too, so what
moidist sees is neither quadratic nor convex, and its front may be concave.

    python tests/smooth.py FIRST LAST    # counts the seeds on which the tube holds the whole set
"""

import sys

import numpy as np
import quadprog

import moidist


class Smooth:
    def __init__(self, seed, n=None, k=None):
        rng = np.random.default_rng(seed)
        self.n = n = n or round(np.exp(rng.uniform(np.log(10), np.log(200))))
        self.k = k = k or int(rng.choice([2, 2, 2, 2, 2, 2, 2, 3]))
        self.span = np.exp(rng.uniform(-1, 1, n) * rng.choice([0, 1]))
        self.bends = rng.uniform(0.01, 1, n) * rng.choice([-1, 1], n) * rng.choice([0.01, 0.7, 1.5])
        self.hessians = np.array([self._hessian(rng) for _ in range(k)])
        spread = rng.choice([0.3, 0.7])  # beyond 0.5, some bounds are active
        self.centres = 0.5 + rng.uniform(-spread, spread, (k, n))
        self.sizes = 10 ** rng.uniform(-2, 3, k)
        self.squeezes = rng.choice([0, 0, 5.0, 30.0]) * np.ones(k)

        rows = int(rng.choice([0, 1, 5, n // 2]))
        self.normals = rng.normal(size=(rows, n)) * (rng.random((rows, n)) < rng.choice([0.3, 1]))
        self.normals[:, 0] += ~self.normals.any(axis=1)
        self.normals /= np.linalg.norm(self.normals, axis=1, keepdims=True)
        self.equalities = int(rows > 0 and rng.random() < 0.25)
        inside = rng.uniform(0.35, 0.65, n)
        self.ends = self.normals @ inside + rng.uniform(0, 0.2, rows)
        self.ends[: self.equalities] = self.normals[: self.equalities] @ inside

        slopes = np.linalg.norm(self._objectives(self.span / 2)[1], axis=1)
        self.bias = rng.choice([0, 0, 1e-3, 1e-2]) * slopes
        tilts = rng.normal(size=(k, n))
        self.tilts = self.bias[:, None] * tilts / np.linalg.norm(tilts, axis=1, keepdims=True)
        self.names = [f"f{i + 1}" for i in range(k)]

    def _hessian(self, rng):
        n = self.n
        curvatures = rng.permutation(np.geomspace(1, rng.choice([3, 30, 100]), n))
        match rng.choice(["dense", "diagonal", "few stiff directions"]):
            case "dense":
                turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
                hessian = turn * curvatures @ turn.T
            case "diagonal":
                hessian = np.diag(curvatures)
            case _:
                stiff = rng.normal(size=(5, n)) / np.sqrt(n)
                hessian = np.eye(n) + curvatures.max() * stiff.T @ stiff
        return hessian / np.trace(hessian) * 10

    def _hidden(self, x):
        """z and its derivative by x, both of which act along each axis alone."""
        growth = np.expm1(self.bends * x / self.span)
        full = np.expm1(self.bends)
        return growth / full, self.bends * (growth + 1) / full / self.span

    def _objectives(self, x):
        z, stretch = self._hidden(x)
        slopes = np.einsum("kij,kj->ki", self.hessians, z - self.centres)
        bowls = ((z - self.centres) * slopes).sum(axis=1) / 2
        values = bowls / (1 + self.squeezes * bowls) ** 0.7
        rates = (1 + 0.3 * self.squeezes * bowls) / (1 + self.squeezes * bowls) ** 1.7
        return self.sizes * values, (self.sizes * rates)[:, None] * slopes * stretch

    def values(self, points):
        return np.array([self._objectives(x)[0] for x in points])

    def answer(self, x):
        """The outputs, their gradients and the gradients' error bounds, each by name."""
        objectives, slopes = self._objectives(x)
        values = dict(zip(self.names, objectives, strict=True))
        gradients = dict(zip(self.names, slopes + self.tilts, strict=True))
        z, stretch = self._hidden(x)
        for name, rows in self._limited().items():
            values[name] = self.normals[rows] @ z - self.ends[rows]
            gradients[name] = self.normals[rows] * stretch
        return values, gradients, dict(zip(self.names, self.bias, strict=True))

    def _limited(self):
        rows = np.arange(len(self.ends))
        parts = {"balance": rows[: self.equalities], "load": rows[self.equalities :]}
        return {name: part for name, part in parts.items() if len(part)}

    @property
    def limits(self):
        return {name: (0 if name == "balance" else None, 0) for name in self._limited()}

    def problem(self, **options):
        def model(x):
            values, gradients, errors = self.answer(np.asarray(x))
            return moidist.Evaluation(values, jacobian=gradients, gradient_error=errors)

        bounds = [(0, span) for span in self.span]
        return moidist.Problem(
            model, bounds, objective_names=self.names, limits=self.limits, **options
        )

    def truth(self, count=40):
        """Points of the Pareto set: both ends, and others for weights over many decades."""
        rng = np.random.default_rng(0)
        weights = np.r_[np.eye(self.k), np.exp(1.5 * rng.normal(size=(count, self.k)))]
        pulls = np.einsum("kij,kj->ki", self.hessians, self.centres)
        sides = np.r_[-self.normals, np.eye(self.n), -np.eye(self.n)].T
        ends = np.r_[-self.ends, np.zeros(self.n), -np.ones(self.n)]
        z = [
            quadprog.solve_qp(
                np.tensordot(w, self.hessians, 1), w @ pulls, sides, ends, self.equalities
            )[0]
            for w in weights
        ]
        return self.span * np.log1p(np.clip(z, 0, 1) * np.expm1(self.bends)) / self.bends


def held(seed):
    """The share of a problem's true set that the tube holds, and the result."""
    smooth = Smooth(seed)
    result = moidist.solve(smooth.problem(), method="trace", max_evaluations=120, progress=False)
    optima = smooth.truth()
    return (result.contains(optima) & result.may_be_optimal(optima)).mean(), result


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]), int(sys.argv[2]))
    whole = 0
    for seed in seeds:
        share, result = held(seed)
        whole += share == 1
        print(seed, f"held {share:.3f}", result.status, result.evaluations, flush=True)
    print(f"The whole set is held on {whole} of {len(seeds)} seeds.")
