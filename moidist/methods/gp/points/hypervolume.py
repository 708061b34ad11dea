"""Estimating how much hypervolume a point would add to the designs."""

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array


class Hypervolume:
    """Keeps track of the volume that the designs dominate in the space of the k objectives.

    Random rays run from the reference point towards better values. A design dominates each ray up
    to some radius, and a set of designs up to the largest of their radii. The dominated volume is
    proportional to the mean of radius^k over the rays. Unlike with the exact volume, a candidate's
    gain then costs about the same for any number of objectives.

    Attributes:
        extent: the (k,) positive ranges of the front, by which the objectives are scaled.
    """

    def __init__(self, front: Array, observed: Array, random: np.random.Generator) -> None:
        """Start without any design. The (m, k) `front` sets the scale and the whole volume.

        Where the front has next to no range, as when it is a single point, the spread of all
        `observed` objectives gives the scale.
        """
        k = front.shape[1]
        self._ideal = front.min(axis=0)
        interquartile_range = np.ptp(np.quantile(observed, [0.25, 0.75], axis=0), axis=0)
        extent = np.maximum(np.ptp(front, axis=0), const.LEAST_EXTENT * interquartile_range)
        magnitude = np.where(self._ideal == 0, 1, np.abs(self._ideal))
        self.extent = np.where(extent > 0, extent, magnitude)

        ray_count = const.RAY_COUNT if k > 1 else 1
        rays = np.abs(random.normal(size=(ray_count, k))) + 1e-12  # `volumes` divides by them
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self._front_volume = self.volumes(front).max(axis=0).sum()
        self._design_volumes = np.zeros(ray_count)

    def volumes(self, values: Array) -> Array:
        """Return the (m, rays) volumes, radius^k, that (m, k) objectives dominate along each ray.

        With the gaps g from a point to the reference point, a ray r leaves the box that the point
        dominates at the radius min_i g_i / r_i.
        """
        k = values.shape[1]
        gaps = np.maximum(const.REFERENCE_POINT - (values - self._ideal) / self.extent, 0)
        radius = gaps[:, :1] / self._rays[:, 0]
        for i in range(1, k):
            np.minimum(radius, gaps[:, i, None] / self._rays[:, i], out=radius)
        return radius**k

    def gains(self, volumes: Array) -> Array:
        """Return what each of m points would add to the designs, as a share of the front's volume.

        The argument is the (m, rays) result of `volumes` for those points.
        """
        added = np.maximum(volumes - self._design_volumes, 0).sum(axis=1)
        return np.asarray(added / self._front_volume)

    def missing_share(self) -> float:
        """Return the share of the front's volume that the designs do not dominate."""
        return max(float(1 - self._design_volumes.sum() / self._front_volume), 0.0)

    def add(self, values: Array) -> None:
        """Count these (m, k) objectives as designs, so that later `gains` are those beyond them."""
        volumes = self.volumes(values).max(axis=0, initial=0)
        self._design_volumes = np.maximum(self._design_volumes, volumes)
