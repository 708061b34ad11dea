"""Lower bounds on weighted sums of the objectives over a box, and the corners that follow.

Where the objectives conflict, no point of a box comes near the corner of their least values. Each
bound w . f >= b cuts a part of that corner off (Niebling and Eichfelder, 2019).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from moidist.methods.selection.constants import TINY
from moidist.space.columns import Array
from moidist.space.points import corners, uniform

CORNERS = 32  # of a box, at most. With two objectives they miss 3% of its range
WEIGHTS = 13  # with two objectives, each ratio is 1.4 times the last, from an eighth to 8


@dataclass
class Sampled:
    """Functions over m boxes, as in an `Enclosure`: one group of corners, or one for each axis."""

    groups: Array  # (groups, points, m, functions, 1 + n) values, and slopes per box width
    margin: Array  # (m, functions) by which the values may be lower
    slope_margin: Array  # (m, functions, n) for corners

    def put_affine(self, columns: list[int], centre: Array, least: Array, most: Array) -> None:
        """For functions of which the least value at the centre and the slopes' ranges are known.

        By the mean value theorem they are above centre + middle slope . step - radius . |step|.
        """
        groups, points, _, _, n = *self.groups.shape[:4], least.shape[2]
        if groups == 1:
            steps = np.r_[np.zeros((1, n)), corners(n) - 0.5][None]
        else:
            steps = np.linspace(-0.5, 0.5, points)[:, None] * np.eye(n)[:, None]
        self.groups[:, :, :, columns, 0] = np.einsum("gpn,mkn->gpmk", steps, (least + most) / 2)
        self.groups[0][:, :, columns, 0] += centre
        self.groups[0][:, :, columns, 1:] = (least + most) / 2
        self.margin[:, columns] = (most - least).sum(axis=2) / 4

    def changes(self) -> Array:
        """(m, functions, n) by how much each varies along each axis."""
        values, n = self.groups[..., 0], self.groups.shape[4] - 1
        if len(values) > 1:
            return np.moveaxis(np.ptp(values, axis=1), 0, 2)
        faces = np.array([corners(n) == 0, corners(n) == 1]) / 2 ** (n - 1)
        means = np.einsum("spn,pmk->smkn", faces, values[0, 1:])
        # A parabola leaves its chord by an eighth of the change of its slope.
        return np.asarray(np.ptp(means, axis=0) + np.ptp(self.groups[0, ..., 1:], axis=0) / 8)

    def lower_corners(self, low: Array, high: Array) -> Array:
        """(s, m, k) points, one of which is nowhere above any objectives f that a box may have.

        `low` and `high` bound those. The ranges of all but the last are cut into cells. If f is in
        the cell from a to b, then its last entry is at least (least - w . b) / w_last for each w.
        """
        k = low.shape[1]
        steps = int(CORNERS ** (1 / (k - 1)) + 1e-9) if k > 1 else 1
        if steps == 1:
            return low[None]
        weights = _weights(k) / np.maximum(high - low, 1e-9 * (1 + np.abs(low)))[:, None]
        cells = np.indices((steps,) * (k - 1)).reshape(k - 1, -1).T[:, None]
        a, b = (low[:, :-1] + (high - low)[:, :-1] * (cells + side) / steps for side in (0, 1))
        others = (weights[..., :-1] @ b.transpose(1, 2, 0)).transpose(2, 0, 1)
        last = np.fmax.reduce((self._least(weights) - others) / weights[..., -1], axis=2)
        # Only what is clearly more counts, as rounding must not decide between points that tie.
        last = np.where(last > low[:, -1] + 1e-9 * (1 + np.abs(low[:, -1])), last, low[:, -1])
        return np.dstack([a, np.where(last > 2 * high[:, -1] - low[:, -1], np.inf, last)])

    def _least(self, weights: Array) -> Array:
        """(m, w) of the sums with these (m, w, k) weights. `Enclosure.bounds` derives the dips."""
        k, points = weights.shape[2], self.groups.shape[1]
        groups = self.groups[:, :, :, :k]
        values = (weights @ groups[..., :1])[..., 0]
        if len(groups) == 1:
            values, slopes = values.min(axis=1, keepdims=True), weights @ groups[..., 1:]
            margin = weights @ self.slope_margin[:, :k]
            least, most = (end[:, None] for end in (slopes.min(1) - margin, slopes.max(1) + margin))
        else:  # along each arm, from one sample to the next
            own = np.einsum("gpmkg->gpmk", groups[..., 1:]).copy()
            own[1:] += np.moveaxis(groups[0, points // 2, :, :, 2:], 2, 0)[:, None]
            slopes = weights @ own[..., None] / (points - 1)
            values = np.minimum(values[:, 1:], values[:, :-1])
            least, most = (end(slopes[:, 1:], slopes[:, :-1]) for end in (np.minimum, np.maximum))
        falling, rising = np.maximum(-least, 0), np.maximum(most, 0)
        dips = (falling * (rising / np.maximum(falling + rising, TINY))).sum(axis=4)
        margin = (weights @ self.margin[:, :k, None])[..., 0]
        return np.asarray((values - dips).min(axis=1).sum(axis=0) - margin)


@cache
def _weights(k: int) -> Array:
    if k == 2:
        return np.c_[np.geomspace(1 / 8, 8, WEIGHTS), np.ones(WEIGHTS)]
    return np.r_[np.ones((1, k)), 16 ** -uniform(np.arange(WEIGHTS * k)[:, None], 0, k)]
