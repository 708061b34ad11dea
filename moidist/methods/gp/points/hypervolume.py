"""Estimating how much hypervolume a point would add to the designs."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from moidist.methods.gp import constants as const
from moidist.space.columns import Array


class Hypervolume:
    """Keeps track of the volume that the designs dominate in the space of the k objectives.

    Random rays run from the reference point towards better values. A design dominates each ray up
    to some radius, and a set of designs up to the largest of their radii. The dominated volume is
    proportional to the mean of radius^k over the rays. Unlike with the exact volume, a candidate's
    gain then costs about the same for any number of objectives.

    Each ray also has its own draw of the objectives' errors. So the same mean over the rays gives
    the gain that is expected of a point whose objectives are uncertain.

    Attributes:
        normal_draws: (k, rays) those draws, from the standard normal distribution.
        extent: the (k,) positive ranges of the front, by which the objectives are scaled.
    """

    def __init__(self, front: Array, observed: Array, random: np.random.Generator) -> None:
        """Start without any design. The (m, k) `front` sets the scale and the whole volume.

        Where the front has next to no range, as when it is a single point, the spread of all
        `observed` objectives gives the scale.
        """
        from scipy.stats import qmc  # slow to import

        k = front.shape[1]
        self._ideal = front.min(axis=0)
        interquartile_range = np.ptp(np.quantile(observed, [0.25, 0.75], axis=0), axis=0)
        extent = np.maximum(np.ptp(front, axis=0), const.LEAST_EXTENT * interquartile_range)
        magnitude = np.where(self._ideal == 0, 1, np.abs(self._ideal))
        self.extent = np.where(extent > 0, extent, magnitude)

        # Evenly spread, so that neighbouring rays have unlike draws. Shifted off 0, which has no quantile.
        quantiles = qmc.Sobol(2 * k, rng=random).random(const.RAY_COUNT) + 2**-31
        rays = ndtri((1 + quantiles[:, :k]) / 2)
        self._rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
        self.normal_draws = ndtri(quantiles[:, k:]).T
        self._front_volume = self.volumes(front).max(axis=0).sum()
        self._design_volumes = np.zeros(const.RAY_COUNT)

    def volumes(self, values: Array) -> Array:
        """Return the (m, rays) volumes, radius^k, that (m, k) objectives dominate along each ray."""
        return self.drawn_volumes(list(values.T[:, :, None]))

    def drawn_volumes(self, objectives: Sequence[Array]) -> Array:
        """Return the `volumes` of m points, each of whose k objectives has an (m, rays) array of values.

        With the gaps g from a point to the reference point, a ray r leaves the box that the point
        dominates at the radius min_i g_i / r_i.
        """
        radius = np.array(np.inf)
        for i, values in enumerate(objectives):
            gaps = const.REFERENCE_POINT - (values - self._ideal[i]) / self.extent[i]
            radius = np.minimum(radius, gaps / self._rays[:, i])
        return np.maximum(radius, 0) ** len(objectives)

    def gains(self, volumes: Array) -> Array:
        """Return what each of m points would add to the designs, as a share of the front's volume.

        The argument is the (m, rays) result of `volumes` for those points.
        """
        added = np.maximum(volumes - self._design_volumes, 0).sum(axis=1)
        return np.asarray(added / self._front_volume)

    def missing_share(self) -> float:
        """Return the share of the front's volume that the designs do not dominate."""
        return max(float(1 - self._design_volumes.sum() / self._front_volume), 0.0)

    def add(self, volumes: Array) -> None:
        """Count the points with these (m, rays) `volumes` as designs. Later `gains` are beyond them."""
        self._design_volumes = np.maximum(self._design_volumes, volumes.max(axis=0, initial=0))
