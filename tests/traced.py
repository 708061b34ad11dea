"""Small problems with gradients and analytic Pareto sets, for the tests of `trace`."""

import moocore
import numpy as np

import moidist


class Bowls:
    """k tilted bowls. The optimum for any weights solves a linear system."""

    def __init__(self, n=20, k=2, seed=0, tilt=0.0):
        rng = np.random.default_rng(seed)
        turns = [np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(k)]
        self.hessians = np.array([turn * np.geomspace(1, 10, n) @ turn.T for turn in turns])
        self.centres = rng.uniform(-1, 1, (k, n))
        tilts = rng.normal(size=(k, n))
        self.tilts = tilt * tilts / np.linalg.norm(tilts, axis=1, keepdims=True)
        self.bounds = {"u": {"bounds": (-2, 2), "size": n}}
        self.calls = []

    def values(self, x):
        offsets = np.asarray(x)[..., None, :] - self.centres
        return np.einsum("...ki,kij,...kj->...k", offsets, self.hessians, offsets) / 2

    def slopes(self, x):
        return np.einsum("kij,kj->ki", self.hessians, x - self.centres) + self.tilts

    def problem(self, fails=lambda x: False, **options):
        calls = self.calls
        values = self.values
        slopes = self.slopes

        def model(x):
            calls.append(tuple(x))
            if fails(x):
                raise ArithmeticError("no convergence")
            return moidist.Evaluation(values(x), jacobian=slopes(x))

        return moidist.Problem(model, self.bounds, **options)

    def optima(self):
        k = len(self.centres)
        weights = np.r_[np.eye(k), np.random.default_rng(1).dirichlet([0.7] * k, 100)]
        pulls = np.einsum("kij,kj->ki", self.hessians, self.centres)
        return np.array(
            [np.linalg.solve(np.tensordot(w, self.hessians, 1), w @ pulls) for w in weights]
        )


def trace(problem, budget=None, **options):
    return moidist.solve(problem, method="trace", max_evaluations=budget, progress=False, **options)


def held(result, points):
    return float((result.contains(points) & result.may_be_optimal(points)).mean())


def moved(points, distance):
    return points + distance * np.random.default_rng(0).normal(size=points.shape)


def front_share(found, true):
    low = true.min(axis=0)
    span = np.ptp(true, axis=0)
    reference = np.full(true.shape[1], 1.1)
    reached, whole = (moocore.hypervolume((f - low) / span, ref=reference) for f in (found, true))
    return reached / whole
