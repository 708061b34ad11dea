"""Keeping points within the limits on formulas of the variables alone, which need no evaluation."""

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table

MOST_STEP = 0.3  # along any axis of the unit cube, of Newton's method or a mutation
NEWTON_STEPS = 12  # three to cross the cube, and the rest to converge
INSIDE = 1e-7  # the distance by which a step aims inside a limit


class KnownLimits:
    """The limits on formulas that use only the variables, and no output of the model."""

    def __init__(self, formulas: Formulas) -> None:
        formulas = formulas.with_worst_entries()
        self._formulas = formulas
        self._domain = formulas.domain
        self._limits = [
            limit
            for limit in formulas.limits
            if limit.name in formulas.known and not limit.equality
        ]

    def hold(self, x: Array) -> Array:
        """A mask of the points x, in the user's units, that meet all known constraints.

        Every formula of the variables alone must also be defined there, even if it is an objective.
        """
        formulas = self._formulas
        table = formulas.with_formulas(Table.blank(x), formulas.known)
        is_defined = ~np.isnan(table.block(VALUE, formulas.known)).any(axis=1)
        return np.asarray(formulas.allows(x) & is_defined)

    def nearest(self, unit: Array) -> Array:
        """A copy of the (m, n) points, in which those beyond a limit are moved onto it.

        Newton's method moves only their continuous variables, and may fail to get there.
        """
        unit = unit.copy()
        if not self._limits:
            return unit
        moving = np.arange(len(unit))
        no_equality = np.zeros(1, bool)
        for _ in range(NEWTON_STEPS):
            excess, slopes = self._excess(unit[moving])
            is_beyond = (excess > 0).any(axis=1)
            if not is_beyond.any():
                break
            moving = moving[is_beyond]
            excess = excess[is_beyond]
            slopes = slopes[is_beyond]
            # Each limit is scaled to a slope of 1, so that its excess is a distance, of at most 1.
            steepness = np.linalg.norm(slopes, axis=2) + 1e-300
            distances = np.clip(excess, -steepness, steepness) / steepness + INSIDE
            normals = slopes / steepness[..., None]
            unit[moving] = newton_step(unit[moving], distances, normals, no_equality)
        return unit

    def _excess(self, unit: Array) -> tuple[Array, Array]:
        """By how much m points exceed each limit, as (m, limits), and the (m, limits, n) slopes of that.

        The slopes are along the axes of the unit cube, and 0 for variables that are not continuous.
        Whatever is infinite or undefined is given as 0.
        """
        domain = self._domain
        program = self._formulas.program
        x = domain.place(unit)
        x_per_unit = domain.stretch(unit) * np.where(domain.continuous, 1.0, 0.0)
        x_slopes = np.eye(len(domain.names))[:, domain.free] * x_per_unit[:, None]
        variables = program.variables(domain.names, Jet(x[..., None], x_slopes))
        jets = program.run([program.results[limit.name] for limit in self._limits], variables)

        excess = np.zeros((len(x), len(self._limits)))
        slopes = np.zeros((*excess.shape, domain.n))
        for j, (limit, jet) in enumerate(zip(self._limits, jets, strict=True)):
            excess[:, j] = limit.excess(jet.value[:, 0, 0])
            if jet.slope is not None:
                slopes[:, j] = limit.sign * jet.slope[:, 0]
        return np.nan_to_num(excess, posinf=0, neginf=0), np.nan_to_num(slopes, posinf=0, neginf=0)


def newton_step(unit: Array, values: Array, slopes: Array, equality: Array) -> Array:
    """The (m, n) points after one Newton step towards the constraints that they violate.

    The step is the shortest that brings the linearised violated constraints to 0. If it would leave
    through a face of the unit cube that the point lies on, it is computed again along that face. It
    is then shortened to `MOST_STEP`, and the point is kept within the cube.

    Args:
        values: (m, c) of the constraints, which are met where they are at most 0.
        slopes: (m, c, n) their gradients.
        equality: a mask of the constraints that must be exactly 0.
    """
    weights = np.where(equality | (values > 0), 1.0, 0.0)

    def shortest_step(gradients: Array) -> Array:
        inverse = np.linalg.pinv(gradients * weights[..., None], rcond=1e-6)
        return np.asarray(-np.einsum("mnc,mc->mn", inverse, values * weights))

    step = shortest_step(slopes)
    is_blocked = ((unit <= 0) & (step < 0)) | ((unit >= 1) & (step > 0))
    step = shortest_step(slopes * np.where(is_blocked, 0.0, 1.0)[:, None])
    length = np.abs(step).max(axis=1, keepdims=True)
    return np.clip(unit + step * MOST_STEP / np.maximum(length, MOST_STEP), 0, 1)
