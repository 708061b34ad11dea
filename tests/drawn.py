"""Random problems with known Pareto sets. `python tests/drawn.py 1000` tries that many."""

import sys
from dataclasses import replace

import numpy as np
from known import Known, bowls, disc, perturbed, weights
from quadprog import solve_qp
from scipy.optimize import LinearConstraint, NonlinearConstraint


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def quadratics(rng):
    """Rotated, with condition up to 1e4, cut by bounds and planes: each weighted sum is a QP."""
    n, k = rng.choice([1, 2, 2, 2, 3, 3, 4]), rng.choice([1, 2, 2, 2, 3])
    turns = [rotation(rng, n) for _ in range(k)]
    condition = 10 ** rng.uniform(0, 4)
    hessians = np.array([q * np.geomspace(1, condition, n) @ q.T for q in turns])
    centres = rng.uniform(-1.3, 1.3, (k, n))

    def jacobian(x):
        return 2 * (hessians * (x[:, None] - centres)[:, :, None]).sum(axis=3)

    def objectives(x):
        return (jacobian(x) * (x[:, None] - centres)).sum(axis=2) / 2

    normal, offset = rotation(rng, n)[0], rng.uniform(-0.5, 0.5)
    kind = rng.choice(["free", "half", "plane"], p=[0.5, 0.3, 0.2] if n > 1 else [0.5, 0.5, 0])
    sides, limits, arguments = np.c_[np.eye(n), -np.eye(n)], -np.ones(2 * n), {}
    if kind != "free":
        sides, limits = np.c_[normal, sides], np.r_[offset, limits]
        top = offset if kind == "plane" else np.inf
        arguments = {"constraints": LinearConstraint(normal, offset, top)}
    mix = weights(k, 300) ** rng.choice([1, 3]) + 1e-12
    pulls = np.einsum("kij,kj->ki", hessians, centres)
    points = [
        solve_qp(np.tensordot(a, hessians, 1), a @ pulls, sides, limits, int(kind == "plane"))[0]
        for a in mix / mix.sum(axis=1, keepdims=True)
    ]
    return Known(objectives, jacobian, [(-1, 1)] * n, np.clip(points, -1, 1), arguments)


def quartics(rng):
    n, k = rng.choice([2, 3, 4]), rng.choice([2, 2, 3])
    shape = (k, n)
    return bowls(rng.uniform(-2.3, 2.3, shape), rng.random(shape) < 0.5, rng.uniform(0.2, 3, shape))


def trade_off(rng, jump=False):
    """Two functions of t in [0, 1], their derivatives, and the t at which they are optimal."""
    height, waves, phase = rng.choice([0, 0.05, 0.15]), rng.uniform(2, 9), rng.uniform(0, 7)
    where, size = rng.uniform(0.2, 0.8), jump * rng.choice([-0.4, -0.1, 0.1, 0.3])

    def values(t):
        wave = height * np.sin(2 * np.pi * waves * t + phase)
        return np.c_[t, (1 - t) ** 2 + wave + size * (t > where)]

    def slopes(t):
        wave = 2 * np.pi * waves * height * np.cos(2 * np.pi * waves * t + phase)
        return np.c_[np.ones_like(t), 2 * (t - 1) + wave]

    t = np.linspace(0, 1, 200_001)
    second = values(t)[:, 1]
    optimal = second < np.r_[np.inf, np.minimum.accumulate(second)[:-1]]
    optimal[:-1] &= optimal[1:]  # the grid may overstep the end of a piece by one point
    optimal[1:] &= optimal[:-1] | (t[1:] > where) & (t[:-1] <= where)
    return values, slopes, t[optimal][:: max(optimal.sum() // 1500, 1)]


def valley(rng, floor=None, jump=False):
    """A trade-off along a curved valley, with walls that are zero just on the valley's floor."""
    n = rng.choice([2, 2, 2, 3])
    values, slopes, t = trade_off(rng, jump)
    floor = floor or rng.choice(["smooth", "rippled", "repeated"])
    waves = rng.choice([rng.uniform(2, 20), 4, 8, 16, 32] if n == 2 else [rng.uniform(1, 5), 4, 8])
    start, tilt, bend = rng.uniform(0.3, 0.7, n - 1), *rng.uniform(-0.15, 0.15, (2, n - 1))
    if rng.random() < 0.25:
        start, tilt, bend = np.round(start * 8) / 8, 0 * tilt, 0 * bend
    steep = 10 ** rng.uniform(-0.7, 0.7, 2) * [rng.random() < 0.5, 1]
    lean, depth, w = rng.uniform(-0.8, 0.8), 10 ** rng.uniform(-2, -0.5), 2 * np.pi * waves

    def middle(t):
        return start + tilt * t[:, None] + bend * np.sin(4 * t[:, None])

    def walls(y):
        if floor == "max":
            top = np.abs(y) == np.abs(y).max(axis=1, keepdims=True)
            return np.abs(y).max(axis=1), np.sign(y) * (top & (top.cumsum(axis=1) == 1))
        height, slope = {
            "smooth": (y * y, 2 * y),
            "rippled": (y * y + depth * (1 - np.cos(w * y)), 2 * y + depth * w * np.sin(w * y)),
            "repeated": (depth * (1 - np.cos(w * y)), depth * w * np.sin(w * y)),
            "abs": (np.abs(y) + lean * y, np.sign(y) + lean),
        }[floor]
        return height.sum(axis=1), slope

    def objectives(x):
        return values(x[:, 0]) + steep * walls(x[:, 1:] - middle(x[:, 0]))[0][:, None]

    def jacobian(x):
        across = walls(x[:, 1:] - middle(x[:, 0]))[1]
        along = -(across * (tilt + 4 * bend * np.cos(4 * x[:, :1]))).sum(axis=1)
        result = steep[:, None] * np.c_[along, across][:, None]
        result[:, :, 0] += slopes(x[:, 0])
        return result

    shifts = np.arange(-40, 41) / waves if floor == "repeated" else [0]
    points = np.concatenate([np.c_[t, middle(t) + shift] for shift in shifts])
    points = points[((points >= 0) & (points <= 1)).all(axis=1)]
    return Known(objectives, jacobian, [(0, 1)] * n, points[:: max(len(points) // 3000, 1)])


def kinked(rng):
    return replace(valley(rng, rng.choice(["abs", "max"])), rough=True)


def jumping(rng):
    return replace(valley(rng, "smooth", jump=True), rough=True)


def island(rng):
    """A disc down to a fraction of a final box, its rim, or a ring thinner than a box."""
    radius = 10 ** rng.uniform(-2.3, -0.2)
    centre = np.array([rng.uniform(-1, 1), rng.choice([-1, 1]) * rng.uniform(radius + 0.1, 1.3)])
    kind = rng.choice(["disc", "rim", "ring", "ring by abs"])
    known = disc(centre, radius, rim=kind == "rim")

    def depth(x):
        return 1 - np.linalg.norm(x - centre, axis=1) / radius

    if kind == "ring":
        known.arguments = {"constraints": NonlinearConstraint(depth, 0, 0.002)}
    elif kind == "ring by abs":
        known.arguments = {"constraints": lambda x: np.abs(depth(x) - 0.001) - 0.001}
    return replace(known, rough=kind.startswith("ring"))


def shore(rng):
    """Both variables are to be small, but must stay above a wavy line."""
    height, waves, phase = rng.uniform(0.01, 0.1), rng.uniform(2, 16), rng.uniform(0, 7)

    def line(t):
        return 0.85 - 0.7 * t + height * np.sin(2 * np.pi * waves * t + phase)

    t = np.linspace(0, 1, 200_001)
    optimal = line(t) < np.r_[np.inf, np.minimum.accumulate(line(t))[:-1]]
    t = t[:-1][optimal[:-1] & optimal[1:]][::100]
    return Known(
        lambda x: x,
        lambda x: np.tile(np.eye(2), (len(x), 1, 1)),
        [(0, 1)] * 2,
        np.c_[t, line(t)],
        {"constraints": lambda x: line(x[:, 0]) - x[:, 1]},
    )


def many_variables(rng):
    """Beyond the reach of corners: bowls, mildly rotated ones, a kinked valley, or a half space."""
    n, kind = rng.integers(7, 10), rng.choice(["bowls", "rotated", "kinked", "half"])
    start = rng.uniform(-0.7, 0.7, n)
    centres = np.array([start, start + rng.uniform(-0.3, 0.3, n)])
    if kind == "bowls":
        return bowls(centres, rng.random((2, n)) < 0.3, rng.uniform(0.5, 2, (2, n)))
    known, turn = bowls(centres), rotation(rng, n)
    if kind == "rotated":
        hessian = turn * np.geomspace(1, 1.5, n) @ turn.T
        known.jacobian = lambda x: 2 * (hessian * (x[:, None] - centres)[:, :, None]).sum(axis=3)
        slopes = known.jacobian
        known.objectives = lambda x: (slopes(x) * (x[:, None] - centres)).sum(axis=2) / 2
    elif kind == "kinked":
        centres[1, 2:] = centres[0, 2:]
        smooth = bowls(centres)
        beyond = np.arange(n) >= 2
        known = replace(
            smooth,
            objectives=lambda x: (
                smooth.objectives(x) + np.abs((x - start) * beyond).sum(1)[:, None]
            ),
            jacobian=lambda x: smooth.jacobian(x) + (np.sign(x - start) * beyond)[:, None],
            rough=True,
        )
    else:
        normal = turn[0] * (np.arange(n) < 3) / np.linalg.norm(turn[0, :3])
        limit = centres.mean(axis=0) @ normal
        known.pareto_set -= np.maximum(known.pareto_set @ normal - limit, 0)[:, None] * normal
        known.arguments = {"constraints": LinearConstraint(normal, -np.inf, limit)}
    return known


def in_other_units(known, rng):
    n, k = len(known.bounds), known.objectives(known.pareto_set[:1]).shape[1]
    stretch, factor = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-8, 8, k)
    shift, offset = rng.uniform(-9, 9, n), rng.uniform(-99, 99, k)
    return Known(
        lambda y: (known.objectives(y / stretch - shift) + offset) * factor,
        lambda y: known.jacobian(y / stretch - shift) * factor[:, None] / stretch,
        ((np.array(known.bounds).T + shift) * stretch).T.tolist(),
        (known.pareto_set + shift) * stretch,
    )


FAMILIES = [
    quadratics,
    quadratics,
    quartics,
    valley,
    valley,
    kinked,
    jumping,
    island,
    shore,
    many_variables,
]


def drawn(seed):
    """A problem, the levels to solve it to, and what it is."""
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    known = family(rng)
    traits = [family.__name__, "rough" if known.rough else "smooth"]
    n, k = len(known.bounds), known.objectives(known.pareto_set[:1]).shape[1]
    chance = rng.random()
    if chance < 0.35 and n < 7:
        spread = np.ptp(known.objectives(known.pareto_set), axis=0) + 0.1
        xi, eps = spread * 10 ** rng.uniform([[-4], [-3]], [[-2], [-1]], (2, k))
        known = perturbed(known, xi * (rng.random() < 0.7), eps, rng.random() < 0.6, seed)
        traits.append("inexact")
    elif chance < 0.55 and not known.arguments:
        known = in_other_units(known, rng)
        traits.append("rescaled")
    if rng.random() < 0.5:
        known = replace(known, jacobian=None)
        traits.append("no Jacobian")
    return (
        known,
        {1: 10, 2: 14, 3: 15, 4: 16}.get(n, 3 * n) + rng.integers(2),
        f"n={n} k={k} {', '.join(traits)}",
    )


if __name__ == "__main__":
    seeds, losers = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        known, levels, name = drawn(seed)
        if (share := known.covered(known.solve(levels=levels))) < 1:
            losers += 1
            print(f"seed {seed} ({name}): lost {1 - share:.2%}", flush=True)
    print(f"{losers} of {len(seeds)} problems lost a point")
    sys.exit(bool(losers))
