"""A neighbourhood of a curve or surface in the unit cube, made of stretches with a radius."""

import math
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from .columns import Array
from .cover import State
from .covering import Covering
from .domain import Domain
from .region import ROUNDING
from .uneven import touching

LEAST_RADIUS = 1e-6  # distances come from their squares, which leaves half of the digits
SKELETON_PARTS = 16  # that a stretch is cut into, which puts the points about a radius apart
UNEVENNESS = 2  # one variable may take so many times its even share of a radius
MOST_DISTANCES = 2_000_000  # from points to stretches, at a time


@dataclass
class Tube(Covering):
    """The points near one of the stretches, each of which is a simplex with k vertices.

    Near means within the radius that is interpolated between the vertices, plus the stretch's sag: how
    far the true set may bulge out between them. Lengths are Euclidean, in the unit cube. Loose variables
    do not count in them, so those may have any value.
    """

    vertices: Array  # (stretches, k, n)
    radii: Array  # (stretches, k)
    sag: Array
    level: Array
    state: Array
    is_loose: Array  # (stretches, n), the same in each

    @property
    def frozen(self) -> Array:
        return self.state == State.FROZEN

    @property
    def unresolved(self) -> Array:
        return self.state == State.FAILED

    def widths(self) -> Array:
        """Return the largest radius of each stretch."""
        return np.asarray(self.radii.max(axis=1) + self.sag + LEAST_RADIUS)

    def lengths(self) -> Array:
        """Return the longest edge of each stretch."""
        edges = self.vertices[:, :, None] - self.vertices[:, None]
        return np.asarray(np.linalg.norm(edges, axis=3).max(axis=(1, 2)))

    @property
    def largest_radius(self) -> float:
        return float(self.widths().max())

    @property
    def usual_radius(self) -> float:
        """The median of the stretches' radii, in which each counts by its size."""
        dimension = self.radii.shape[1] - 1
        sizes = np.maximum(self.lengths(), LEAST_RADIUS) ** dimension
        return float(np.quantile(self.widths(), 0.5, weights=sizes, method="inverted_cdf"))

    def skeleton(self) -> tuple[Array, Array]:
        """Return (m, n) points all over the stretches, and the most that the radius is at each."""
        k = self.radii.shape[1]
        parts = SKELETON_PARTS if k <= 2 else 2  # a surface has many more stretches than a curve
        picks = combinations_with_replacement(range(k), parts)
        weights = np.array([np.bincount(pick, minlength=k) for pick in picks]) / parts
        points = (weights @ self.vertices).reshape(-1, self.vertices.shape[2])
        radii = self.radii @ weights.T + self.sag[:, None] + LEAST_RADIUS
        return points, radii.ravel()

    def likely_reach(self, radii: Array) -> Array:
        """Estimate for (...) radii how far each of the (..., n) variables lies off the tube's middle.

        A box must allow for the whole radius in any one variable, but usually all of them share it.
        """
        is_loose = self.is_loose.any(axis=0)
        share = min(UNEVENNESS / np.sqrt(is_loose.size), 1)
        return np.where(is_loose, 1.0, share * radii[..., None])

    def volume(self, domain: Domain) -> float:
        return min(math.fsum(self.volumes(domain)), 1.0)

    def volumes(self, domain: Domain) -> Array:
        return np.asarray((self.unit_corner(1) - self.unit_corner(0)).prod(axis=1))

    def unit_corner(self, side: int) -> Array:
        """Return the lower (side 0) or upper (side 1) corner of the box around each stretch."""
        reach = (self.radii + self.sag[:, None] + LEAST_RADIUS)[..., None]
        reach = np.where(self.is_loose[:, None], 1.0, reach)
        if side == 0:
            return np.clip((self.vertices - reach).min(axis=1), 0, 1)
        return np.clip((self.vertices + reach).max(axis=1), 0, 1)

    def corner(self, domain: Domain, side: int) -> Array:
        return domain.place(self.unit_corner(side))

    def contains(self, domain: Domain, x: Array) -> Array:
        inside = np.zeros(len(x), bool)
        # The set often lies on a bound, and a point computed to lie there may miss it by a digit.
        rounding = ROUNDING * np.abs(x)
        boxes = self.corner(domain, 0), self.corner(domain, 1)
        for points, _ in touching((x - rounding, x + rounding), boxes):
            inside[points] = True
        return inside

    def holds(self, points: Array) -> Array:
        """Return which (m, n) points of the unit cube lie in the tube itself, and not just in a box."""
        is_held = np.zeros(len(points), bool)
        block = max(MOST_DISTANCES // max(len(self), 1), 1)
        k = self.radii.shape[1]
        faces = [list(face) for size in range(1, k + 1) for face in combinations(range(k), size)]
        for first in range(0, len(points), block):
            rows = slice(first, first + block)
            for face in faces:
                is_held[rows] |= self._near_face(points[rows], face).any(axis=1)
        return is_held

    def _near_face(self, points: Array, face: list[int]) -> Array:
        """Tell for each point and stretch if the point projects into this face, and is near enough."""
        is_firm = ~self.is_loose.any(axis=0)
        points = points[:, is_firm]
        vertices = self.vertices[:, face][..., is_firm]
        origins = vertices[:, 0]
        edges = vertices[:, 1:] - origins[:, None]  # (stretches, edges, n)
        along = np.tensordot(points, edges, (1, 2)) - np.einsum("sen,sn->se", edges, origins)
        inverse_gram = np.linalg.pinv(edges @ edges.transpose(0, 2, 1), hermitian=True)
        shares = np.einsum("mse,sed->msd", along, inverse_gram)
        to_origins = (points**2).sum(axis=1)[:, None] - 2 * points @ origins.T
        to_origins += (origins**2).sum(axis=1)
        squared_distances = to_origins - (shares * along).sum(axis=2)

        weights = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
        radii = (weights * self.radii[:, face]).sum(axis=2) + LEAST_RADIUS
        # The sag tapers like an ellipse, as the set may leave a vertex at a right angle to the stretch.
        nearest = np.clip(weights.max(axis=2), 0.5, 1)
        radii += self.sag * 2 * np.sqrt(nearest * (1 - nearest))
        return np.asarray((weights >= 0).all(axis=2) & (squared_distances <= radii**2))
