"""How the learnt outputs answer to the variables: over the whole domain, and within tolerances."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.points import corners

SAMPLES = 1_024  # for each variable; the indices are then right to about 0.01
MOST_CORNER_VARIABLES, INNER_POINTS = 8, 64
SPANS = (1, 1 / 4, 1 / 16)  # of the tolerances, in the rounds of the search for an extreme
LINE = 9  # points along each axis in such a round
Predicted = Callable[[Array], Band]  # at points in the user's units


def total_indices(domain: Domain, values: Callable[[Array], Array]) -> Array:
    """(n,) Sobol's, by Jansen's estimate: half the mean square change as one variable is drawn anew."""
    first, second = np.split(qmc.Sobol(2 * domain.n, rng=0).random(SAMPLES), 2, axis=1)
    mixed = np.where(np.eye(domain.n, dtype=bool)[:, None], second, first)
    unit = np.r_[first[None], second[None], mixed]
    for j, axis in domain.discrete.items():
        unit[..., j] = axis.unit((unit[..., j] * axis.count).astype(np.int64))
    y = values(domain.place(unit.reshape(-1, domain.n))).reshape(len(unit), SAMPLES)
    y = y[:, np.isfinite(y).all(axis=0)]
    if not y.size or not (variance := y[:2].var()) > (1e-9 * np.abs(y).max()) ** 2:
        return np.zeros(domain.n)
    return np.asarray(np.minimum(((y[2:] - y[0]) ** 2).mean(axis=1) / (2 * variance), 1))


def continued(domain: Domain, x: Array, within: Callable[[Array], Band]) -> Band:
    """Also just beyond the bounds, where the warps may have poles. `within` takes unit points.

    For the nearest point b and the step d beyond it, y(b + d) is 2 y(b) - y(b - d) up to a second
    difference. That is taken to be at most twice the one of the next two steps inwards.
    """
    unit = replace(domain, allowed=()).unit(x)
    band = within(edge := np.clip(unit, 0, 1))
    steps = (unit - edge)[rows := np.abs(unit - edge).max(axis=1) > 1e-12]
    if rows.any():
        at, (first, second) = band[rows], (within(edge[rows] - i * steps) for i in (1, 2))
        curve = 2 * np.abs(at.value - 2 * first.value + second.value)
        band.value[rows] = 2 * at.value - first.value
        band.lower[rows] = 2 * at.lower - first.upper - curve
        band.upper[rows] = 2 * at.upper - first.lower + curve
    return band


def extremes(predicted: Predicted, low: Array, high: Array) -> tuple[Array, Array]:
    """(entries,) the least lower and the greatest upper bound between these corners."""
    axes = np.flatnonzero(high > low)
    offsets = qmc.Sobol(max(len(axes), 1), rng=0).random(2**MOST_CORNER_VARIABLES)[:, : len(axes)]
    vertices = corners(len(axes)) if len(axes) <= MOST_CORNER_VARIABLES else offsets.round()
    offsets = np.r_[vertices, offsets[:INNER_POINTS], np.full((1, len(axes)), 0.5)]

    def ends(offsets: Array) -> Array:
        """(2, m, entries) what is to be least."""
        x = np.tile(low, (len(offsets), 1))
        x[:, axes] += offsets * (high - low)[axes]
        band = predicted(x)
        return np.nan_to_num(
            np.array([band.lower, -band.upper]), nan=-np.inf, neginf=-np.inf, posinf=np.inf
        )

    found = ends(offsets)
    least = found.min(axis=1)
    for side in (0, 1) if found.shape[2] == 1 and len(axes) else ():
        best = offsets[found[side, :, 0].argmin()]
        for span in SPANS:  # along each axis, and then along all at once
            moves = span * np.linspace(-1, 1, LINE)
            lines = np.clip(best + np.eye(len(axes))[:, None] * moves[:, None], 0, 1)
            along = ends(lines.reshape(-1, len(axes)))[side].reshape(len(axes), LINE)
            trials = np.array(
                [
                    np.clip(best + moves[along.argmin(axis=1)], 0, 1),
                    lines.reshape(-1, len(axes))[along.argmin()],
                ]
            )
            values = ends(trials)[side, :, 0]
            best, least[side] = trials[values.argmin()], min(least[side, 0], values.min())
    return least[0], -least[1]
