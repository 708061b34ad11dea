"""Keeping points within the limits on formulas of the variables alone, which need no evaluation."""

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.methods.gp import constants as const
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table

from .projection import as_distances, projected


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
        if not self._limits:
            return unit.copy()

        def aimed_inside(points: Array) -> tuple[Array, Array]:
            distances, normals = as_distances(*self._excess(points))
            return distances + const.AIM_INSIDE, normals

        no_equality = np.zeros(1, bool)
        return projected(
            unit, aimed_inside, no_equality, const.AIM_INSIDE, const.KNOWN_NEWTON_STEPS
        )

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
