"""What tolerances do to a design, by the gradients at the evaluations near it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from moidist.formulas.limits import Limit
from moidist.space.columns import Array
from moidist.space.region import TINY

from .prediction import Forecaster
from .tangents import Neighbourhood, Quantity
from .tolerances import Tolerances

MOST_NAMED = 5  # limits in a message
RETREATS = 4  # each makes up for the curvature along the one before it
CLEARANCE = 0.05  # of the worst excess: a retreat goes so much further, or it would only come close


class SlopedTolerances(Tolerances):
    """Judges designs by Taylor's theorem."""

    basis = "Estimated from the nearest gradients and their changes,"

    def __init__(self, forecaster: Forecaster, steps: Array, limits: Mapping[str, Any]) -> None:
        self._tangents = forecaster.tangents
        self._last_seen: tuple[bytes, Neighbourhood] | None = None
        super().__init__(
            forecaster, steps, limits, self._tangents.names, self._tangents.constraints
        )

    def extremes(self, name: str, x: Array) -> tuple[Array, Array]:
        corners = x + self._steps
        if name in self._domain.names:
            column = self._domain.names.index(name)
            lowest_corner, highest_corner = corners
            return lowest_corner[[column]], highest_corner[[column]]
        return self._quantity(name, x).extremes(*self._domain.unit(corners))

    def excess(self, name: str, x: Array) -> Array:
        found = np.full(len(x), np.inf)
        for row in np.flatnonzero(self._overreach(x).max(axis=1) <= 0):
            ends = np.ravel(self.extremes(name, x[row]))
            found[row] = max(limit.excess(ends).max() for limit in self.limits[name])
        return found

    def violations(self, x: Array) -> Array:
        # A close look costs no more than a glance here, so all is left to `shortfall`.
        return np.zeros((len(x), 1))

    def is_exact(self, name: str) -> bool:
        program = self._forecaster.result.formulas.program
        if name in program.texts:
            return not program.reads([program.results[name]])
        return name in self._domain.names

    def retreat(self, x: Array) -> Array | None:
        """Return about the nearest design to x that keeps the limits within its tolerances, if any.

        Each step solves: minimise |d| subject to excess + gradient d <= 0 for every limit, no change in
        the equalities, and the bounds.
        """
        import quadprog

        if not self.limits:
            return None
        domain = self._domain
        n = domain.n
        level = self._equality_gradients(x)
        for _ in range(RETREATS):
            unit = domain.clipped_unit(x)
            excesses, gradients = map(np.concatenate, zip(*self._margins(x), strict=True))
            sizes = np.maximum(np.linalg.norm(gradients, axis=1), TINY)
            distances = excesses / sizes
            if not np.isfinite(distances.max()):
                return None
            distances += CLEARANCE * max(distances.max(), 0)
            normals = np.r_[level, -gradients / sizes[:, None], np.eye(n), -np.eye(n)]
            ends = np.r_[np.zeros(len(level)), distances, -unit, unit - 1]
            try:
                step = quadprog.solve_qp(np.eye(n), np.zeros(n), normals.T, ends, len(level))[0]
            except ValueError:  # the limits leave no room
                return None
            x = domain.place(np.clip(unit + step, 0, 1))
            if not self.shortfall(x):
                return x
        return None

    def overshoots(self, x: Array) -> str:
        """Say by how much a design may break its limits within the tolerances, for the first few."""
        excesses = {name: self.excess(name, x[None])[0] for name in self.limits}
        texts = [f"{name} by {excess:.3g}" for name, excess in excesses.items() if excess > 0]
        if len(texts) > MOST_NAMED:
            texts[MOST_NAMED:] = ["and others, as worst_case shows"]
        return ", ".join(texts)

    def objectives(self, x: Array) -> tuple[Array, Array]:
        """Return the (k,) least and greatest objectives of a design as drawn, as they are minimised."""
        formulas = self._forecaster.result.formulas
        unit = self._domain.unit(x)
        ends = [self._quantity(name, x).extremes(unit, unit) for name in formulas.objective_names]
        least, most = np.sort(np.array(ends)[..., 0].T * formulas.signs, axis=0)
        return least, most

    def _margins(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Yield for each limit the worst excess of each of its smooth functions, and their gradients."""
        for name, limits in self.limits.items():
            for limit in limits:
                if name in self._domain.names:
                    yield self._margin_of_variable(limit, x)
                else:
                    yield self._margin_of_outputs(limit, x)

    def _margin_of_variable(self, limit: Limit, x: Array) -> tuple[Array, Array]:
        domain = self._domain
        is_own_axis = domain.free == domain.names.index(limit.name)
        slopes = domain.stretch(domain.unit(x)) * is_own_axis
        excess = limit.excess(np.array(self.extremes(limit.name, x))).max(axis=0)
        return excess, limit.sign * slopes[None]

    def _margin_of_outputs(self, limit: Limit, x: Array) -> tuple[Array, Array]:
        quantity = self._quantity(limit.name, x)
        sign = quantity.sign or 1
        ends = sign * np.array(quantity.functions.ranges(*self._domain.unit(x + self._steps)))
        excess = limit.excess(ends).max(axis=0)
        gradients = limit.sign * sign * quantity.functions.gradients
        if quantity.sign == -limit.sign:  # as for a least maximum: one branch is enough
            best = [excess.argmin()]
            return excess[best], gradients[best]
        return excess, gradients

    def _equality_gradients(self, x: Array) -> Array:
        near = self._near(x)
        equalities = near.functions.chosen(near.functions.equality)
        return near.expanded(equalities, "An equality").gradients

    def _quantity(self, name: str, x: Array) -> Quantity:
        return self._near(x).quantity(name)

    def _near(self, x: Array) -> Neighbourhood:
        """Return the evaluations near a design. The last are kept, as all its outputs need them."""
        if self._last_seen is None or self._last_seen[0] != x.tobytes():
            self._last_seen = (x.tobytes(), self._tangents.near(x))
        return self._last_seen[1]
