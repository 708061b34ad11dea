"""Problems with gradients in 10 to 1,000 variables, for `tracing.py`, and SciPy's way to solve them.

A model's `answer` maps x to its outputs and their gradients, each by name.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import moocore
import numpy as np
from scipy.optimize import minimize

import moidist
from moidist.space.columns import Array

Outputs = dict[str, Array]
Limits = dict[str, tuple[float | None, float]]


@dataclass
class Sloped:
    """A model whose `outputs` take (..., n) complex points, so complex steps give exact gradients."""

    low: Array
    high: Array
    objectives: tuple[str, ...] = ("f1", "f2")
    limits: Limits = field(default_factory=dict)

    def outputs(self, x: Array) -> Outputs:
        raise NotImplementedError

    def answer(self, x: Array) -> tuple[Outputs, Outputs]:
        step = 1e-30
        outputs = self.outputs(x + step * 1j * np.eye(len(x)))
        values = {name: output[0].real for name, output in outputs.items()}
        return values, {name: output.imag.T / step for name, output in outputs.items()}

    def values(self, points: Array) -> Array:
        answers = [self.answer(x)[0] for x in points]
        return np.array([[answer[name] for name in self.objectives] for answer in answers])

    def problem(self) -> moidist.Problem:
        def model(x: Array) -> moidist.Evaluation:
            values, gradients = self.answer(np.asarray(x))
            return moidist.Evaluation(values, jacobian=gradients)

        bounds = list(zip(self.low, self.high, strict=True))
        return moidist.Problem(model, bounds, objective_names=self.objectives, limits=self.limits)

    def truth(self) -> Array:
        """Return points of the Pareto set."""
        points, _ = epsilon_constraint(self, count=41, tolerance=1e-11)
        # A point that gains no more than the solver's tolerance is only weakly optimal.
        values = self.values(points)
        values /= np.ptp(values, axis=0)
        is_proper = moocore.is_nondominated(values + 1e-6 * values.sum(axis=1, keepdims=True))
        return np.asarray(points[is_proper])


class Spar(Sloped):
    """A swept, flexible wing by lifting-line theory: drag against mass at a given lift.

    Its stresses are limited through one smooth maximum, which is what makes such problems hard.
    """

    STATIONS = 16

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        twists, walls = random.integers(5, 10), random.integers(4, 9)
        super().__init__(
            low=np.r_[[-5.0] * twists, [0.05] * walls, 0],
            high=np.r_[[8.0] * twists, [1.0] * walls, 8],
            objectives=("drag", "mass"),
            limits={"lift": (0.5, 0.5), "failure": (None, 0)},
        )
        self.angles = (np.arange(self.STATIONS) + 0.5) / self.STATIONS * np.pi / 2
        self.span = np.cos(self.angles)  # from the tip to the root
        self.widths = np.sin(self.angles) * np.pi / 2 / self.STATIONS
        self.chord = 1 - random.uniform(0.4, 0.75) * self.span
        self.twist_shapes = self._hats(twists)
        self.wall_shapes = self._hats(walls)
        self.sharpness = random.choice([30, 100])
        self.strength = random.uniform(0.15, 0.3)
        self.washout = random.uniform(0.02, 0.1)

    def _hats(self, count: int) -> Array:
        knots = np.linspace(0, 1, count)
        return np.array([np.interp(self.span, knots, row) for row in np.eye(count)])

    def outputs(self, x: Array) -> Outputs:
        twists = len(self.twist_shapes)
        incidence = np.pi / 180 * (x[:, :twists] @ self.twist_shapes + x[:, -1:])
        wall = x[:, twists:-1] @ self.wall_shapes
        orders = 2 * np.arange(self.STATIONS) + 1
        modes = np.sin(np.outer(self.angles, orders))
        influence = modes * (4 / self.chord[:, None] + orders / np.sin(self.angles)[:, None])
        load_by_incidence = modes @ np.linalg.inv(influence)
        arms = np.maximum(self.span - self.span[:, None], 0) * self.widths * 30
        inboard = (self.span <= self.span[:, None]) * self.widths
        compliance = self.washout / (wall * self.chord**3)
        coupling = inboard @ (compliance[:, :, None] * (arms @ load_by_incidence))
        incidence = np.linalg.solve(np.eye(self.STATIONS) + coupling, incidence[..., None])[..., 0]

        amplitudes = incidence @ np.linalg.inv(influence).T
        moment = incidence @ (arms @ load_by_incidence).T
        usage = np.sqrt(moment**2 + 1e-8) / (wall * self.chord**2 * self.strength) - 1
        highest = usage.real.max(axis=1)
        terms = np.exp(self.sharpness * (usage - highest[:, None]))
        return {
            "drag": 100 + 3e5 * amplitudes**2 @ orders,
            "mass": 50 * (wall * self.chord) @ self.widths,
            "lift": 30 * amplitudes[:, 0],
            "failure": highest + np.log(terms.sum(axis=1)) / self.sharpness,
        }


class Zdt(Sloped):
    """Zitzler, Deb and Thiele's problems 1 to 3: convex, concave and broken fronts along an edge."""

    def __init__(self, number: int, n: int = 30) -> None:
        super().__init__(np.r_[1e-6, np.zeros(n - 1)], np.ones(n))
        self.number = number

    def outputs(self, x: Array) -> Outputs:
        distance = 1 + 9 * x[:, 1:].mean(axis=1)
        ratio = x[:, 0] / distance
        shape = 1 - (ratio**2 if self.number == 2 else np.sqrt(ratio))
        if self.number == 3:
            shape -= ratio * np.sin(10 * np.pi * x[:, 0])
        return {"f1": x[:, 0], "f2": distance * shape}

    def truth(self) -> Array:
        points = np.linspace(self.low, self.high, 401) * np.eye(len(self.low))[0]
        return np.asarray(points[moocore.is_nondominated(self.values(points))])


class Dtlz2(Sloped):
    """Deb, Thiele, Laumanns and Zitzler's concave front of three objectives."""

    def __init__(self, n: int = 30) -> None:
        super().__init__(np.zeros(n), np.ones(n), ("f1", "f2", "f3"))

    def outputs(self, x: Array) -> Outputs:
        radius = 1 + ((x[:, 2:] - 0.4) ** 2).sum(axis=1)
        up, around = np.pi / 2 * x[:, :2].T
        return {
            "f1": radius * np.cos(up) * np.cos(around),
            "f2": radius * np.cos(up) * np.sin(around),
            "f3": radius * np.sin(up),
        }

    def truth(self) -> Array:
        points = np.full((300, len(self.low)), 0.4)
        points[:, :2] = np.random.default_rng(0).random((300, 2))
        return points


class Fonseca(Sloped):
    """Fonseca and Fleming's two wells, whose front is concave."""

    def __init__(self, n: int = 20) -> None:
        self.centre = np.full(n, n**-0.5)
        super().__init__(-2 * self.centre, 3 * self.centre)

    def outputs(self, x: Array) -> Outputs:
        return {
            "f1": 1 - np.exp(-((x - self.centre) ** 2).sum(axis=1)),
            "f2": 1 - np.exp(-((x + self.centre) ** 2).sum(axis=1)),
        }

    def truth(self) -> Array:
        return np.linspace(-self.centre, self.centre, 101)


class Valley(Sloped):
    """Rosenbrock's curved valley, made milder, against the distance from a point."""

    def __init__(self, n: int = 20) -> None:
        super().__init__(np.full(n, -1.0), np.full(n, 2.0))

    def outputs(self, x: Array) -> Outputs:
        terms = 10 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2
        return {"f1": terms.sum(axis=1), "f2": (x**2).sum(axis=1)}


class Column(Sloped):
    """A mast of n tubes in the wind: sway against mass, with a limit on each of n stresses."""

    def __init__(self, n: int = 60) -> None:
        limits: Limits = {"stress": (None, 1)}
        super().__init__(np.full(n, 0.2), np.full(n, 2.0), ("sway", "mass"), limits)
        self.arm = (np.arange(n) + 0.5) / n  # from the top

    def outputs(self, x: Array) -> Outputs:
        moment = self.arm + np.cumsum(np.cumsum(x, axis=1), axis=1) / len(self.arm) ** 2
        return {
            "sway": (moment * self.arm / x**3).mean(axis=1),
            "mass": x.mean(axis=1),
            "stress": (moment + 0.1) / x**2,
        }


def epsilon_constraint(model: Sloped, count: int, tolerance: float) -> tuple[Array, int]:
    """Return designs by SLSQP, each started from the one before, and the calls that they took."""
    span = model.high - model.low
    at = lru_cache(None)(lambda key: model.answer(model.low + span * np.frombuffer(key)))

    def scaled(name: str, scale: float, level: float = 0.0) -> dict[str, object]:
        return {
            "fun": lambda unit: scale * (at(unit.tobytes())[0][name] - level),
            "jac": lambda unit: scale * at(unit.tobytes())[1][name] * span,
        }

    limits = [
        {"type": "eq" if low == high else "ineq", **scaled(name, -1, high)}
        for name, (low, high) in model.limits.items()
    ]
    middle = np.full(len(span), 0.5)
    scales = {
        name: np.sqrt(len(span)) / np.linalg.norm(at(middle.tobytes())[1][name] * span)
        for name in model.objectives
    }

    def least(name: str, start: Array, *more: dict[str, object]) -> Array:
        found = minimize(
            x0=start,
            method="SLSQP",
            bounds=[(0, 1)] * len(span),
            constraints=[*limits, *more],
            options={"ftol": tolerance, "maxiter": 300},
            **scaled(name, scales[name]),
        )
        return np.asarray(found.x)

    first, second = model.objectives
    units = [least(second, middle)]
    far_end = least(first, middle)
    ends = [at(unit.tobytes())[0][second] for unit in (units[0], far_end)]
    for level in np.linspace(*ends, count)[1:-1]:
        cap = {"type": "ineq", **scaled(second, -scales[second], level)}
        units.append(least(first, units[-1], cap))
    return model.low + span * np.array([*units, far_end]), at.cache_info().misses
