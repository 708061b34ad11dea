"""What a point would add to the designs."""

import numpy as np

from moidist.space.columns import Array

REFERENCE = 1.1  # the usual one, with the front scaled to the unit cube
DIRECTIONS = 1_000  # rays; a gain of 1e-4 of the volume still shows
LEAST_EXTENT = 1e-3  # of the objectives' interquartile ranges


class Hypervolume:
    """The volume that values dominate, as the mean of radius^k over rays from the reference point.

    Unlike the exact volume, a candidate's gain then costs the same for any number of objectives.
    """

    def __init__(self, front: Array, others: Array, random: np.random.Generator) -> None:
        """The spread of `others` gives a scale to a `front` that is only a point."""
        self._ideal, k = front.min(axis=0), front.shape[1]
        spread = np.ptp(np.quantile(others, [0.25, 0.75], axis=0), axis=0)
        extent = np.maximum(np.ptp(front, axis=0), LEAST_EXTENT * spread)
        self.extent = np.where(extent > 0, extent, np.abs(self._ideal) + (self._ideal == 0))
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
