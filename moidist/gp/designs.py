"""What a point would add to the designs, and moving it onto the predicted Pareto set."""

import numpy as np
from scipy.optimize import minimize

from moidist.boxes.table import Array
from moidist.selection.dominance import thinning

from .predictor import Predictor

REFERENCE = 1.1  # the usual one, with the front scaled to the unit cube
DIRECTIONS = 1_000
AUGMENTATION = 1e-4  # the weight of the other objectives, so that an end is not weakly optimal
CLEARANCE = 0.3  # of an inequality's bound: about a standard deviation, so most points are feasible
POLISH_STEPS = 25
NOTABLE_GAIN = 1e-3  # of the hypervolume
MOST_WEIGHED = 2_000  # designs; there can be more only among imported evaluations


class Hypervolume:
    """The volume that values dominate, as the mean of radius^k over rays from the reference point.

    Unlike the exact volume, a candidate's gain then costs the same for any number of objectives.
    """

    def __init__(self, front: Array, spread: Array, random: np.random.Generator) -> None:
        """`spread` stands in for the extent of a `front` that is only a point."""
        self._ideal, k = front.min(axis=0), front.shape[1]
        self.extent = np.maximum(np.ptp(front, axis=0), 1e-3 * spread + 1e-300)
        rays = np.abs(random.normal(size=(DIRECTIONS if k > 1 else 1, k))) + 1e-12
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self._whole = self.volumes(front).max(axis=0).sum()
        self._held = np.zeros(len(self._rays))

    def volumes(self, values: Array) -> Array:
        """(m, rays)"""
        gaps = np.maximum(REFERENCE - (values - self._ideal) / self.extent, 0)
        radius = gaps[:, :1] / self._rays[:, 0]
        for gap, ray in zip(gaps.T[1:], self._rays.T[1:], strict=True):
            np.minimum(radius, gap[:, None] / ray, out=radius)
        return radius ** values.shape[1]

    def gains(self, volumes: Array) -> Array:
        """As shares of the whole front's volume."""
        return np.asarray(np.maximum(volumes - self._held, 0).sum(axis=1) / self._whole)

    def add(self, values: Array) -> None:
        self._held = np.maximum(self._held, self.volumes(values).max(axis=0, initial=0))


def indispensable(values: Array, inside: Array) -> Array:
    """The rows outside that the front needs: each best value, and those that add much volume."""
    if not len(values):
        return np.empty(0, int)
    ends = np.where(values == values.min(axis=0), 1 + inside[:, None], 0).argmax(axis=0)
    needed = np.isin(np.arange(len(values)), ends) | inside
    volume = Hypervolume(values, np.ptp(values, axis=0), np.random.default_rng(0))
    rows = np.flatnonzero(~needed)
    if len(rows):
        volume.add(values[needed][thinning(values[needed], MOST_WEIGHED)])
        rows = rows[thinning(values[rows], MOST_WEIGHED)]
        volumes = volume.volumes(values[rows])
        while (gains := volume.gains(volumes)).max() > NOTABLE_GAIN:
            needed[rows[gains.argmax()]] = True
            volume.add(values[rows[[gains.argmax()]]])
    return np.flatnonzero(needed & ~inside)


def polished(predictor: Predictor, start: Array, extent: Array, end: int | None = None) -> Array:
    """A predicted Pareto point that improves on `start` alike in all objectives, or on one `end`.

    Minimises t over (x, t), where each objective's change over its `extent` is at most t.
    """
    k, equality, n = predictor.traits.k, predictor.equality, len(start)
    at = predictor.posterior(start[None])
    origin, clearance = at.mean[0, :, 0], CLEARANCE * at.bound[0, k:, 0] * ~equality
    low, high = (predictor.unwarped(origin[None, :k] + step)[0] for step in (-1e-6, 1e-6))
    scale = np.r_[(high - low) / 2e-6 / extent, np.ones(len(equality))]
    shift = np.r_[origin[:k], -clearance]
    bounded = np.r_[np.ones(k, bool) if end is None else np.arange(k) == end, equality & False]
    limited = bounded | np.r_[np.zeros(k, bool), ~equality]
    exact = np.r_[np.zeros(k, bool), equality]
    known: dict[bytes, tuple[Array, Array]] = {}

    def rows(y: Array) -> tuple[Array, Array]:
        """What must not be positive, and its gradient."""
        if (key := y.tobytes()) not in known:
            mean = predictor.mean(np.clip(y[None, :n], 0, 1), slopes=True)[0]
            known[key] = (
                (mean[:, 0] - shift) * scale - bounded * y[n],
                np.c_[mean[:, 1:] * scale[:, None], -1.0 * bounded],
            )
        return known[key]

    def cost(y: Array) -> tuple[float, Array]:
        values, slopes = rows(y)
        return (
            y[n] + AUGMENTATION * (values + bounded * y[n])[:k].sum(),
            np.r_[AUGMENTATION * slopes[:k, :n].sum(axis=0), 1],
        )

    constraints = [
        {"type": kind, "fun": lambda y, c=c: -rows(y)[0][c], "jac": lambda y, c=c: -rows(y)[1][c]}
        for kind, c in (("ineq", limited), ("eq", exact))
        if c.any()
    ]
    y = minimize(
        cost,
        np.r_[start, 0],
        method="SLSQP",
        jac=True,
        bounds=[(0, 1)] * n + [(None, None)],
        constraints=constraints,
        options={"maxiter": POLISH_STEPS, "ftol": 1e-7},
    ).x
    values = rows(y)[0]
    sound = np.isfinite(y).all() and (values[limited] < 1e-3).all() and y[n] < REFERENCE - 1
    if not sound or (np.abs(values[exact]) > 1e-3).any():
        return start
    x = np.clip(y[:n], 0, 1)
    return np.where(np.abs(x - x.round()) < 1e-9, x.round(), x)
