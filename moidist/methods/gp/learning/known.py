"""Keeping points within the limits on formulas of the variables alone."""

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table

MOST_STEP = 0.3  # in the unit cube, of Newton's method or a mutation
STEPS = 12  # of Newton's method: three to cross the cube, and the rest to converge
INSIDE = 1e-7  # the distance by which a step aims beyond a limit


class KnownLimits:
    def __init__(self, formulas: Formulas) -> None:
        self._formulas, self._domain = formulas, formulas.domain
        self._limits = [limit for limit in formulas.limits if limit.name in formulas.known]

    def hold(self, x: Array) -> Array:
        """Also that no such formula is undefined, be it an objective."""
        formulas = self._formulas
        values = formulas.with_formulas(Table.blank(x), formulas.known).block(VALUE, formulas.known)
        return np.asarray(formulas.allows(x) & ~np.isnan(values).any(axis=1))

    def nearest(self, unit: Array) -> Array:
        """Those beyond a limit are moved onto it, as far as their continuous variables can do that."""
        unit, rows = unit.copy(), np.arange(len(unit))
        for _ in range(STEPS) if self._limits else ():
            excess, slopes = self._excess(unit[rows])
            if not (beyond := (excess > 0).any(axis=1)).any():
                break
            rows, excess, slopes = rows[beyond], excess[beyond], slopes[beyond]
            sizes = np.linalg.norm(slopes, axis=2) + 1e-300
            distances = np.clip(excess, -sizes, sizes) / sizes + INSIDE
            normals = slopes / sizes[..., None]
            unit[rows] = newton_step(unit[rows], distances, normals, np.zeros(1, bool))
        return unit

    def _excess(self, unit: Array) -> tuple[Array, Array]:
        """(m, limits), and their (m, limits, n) slopes."""
        domain, program, x = self._domain, self._formulas.program, self._domain.place(unit)
        targets = [program.results[limit.name] for limit in self._limits]
        axes = (
            np.eye(len(domain.names))[:, domain.free]
            * (domain.stretch(unit) * domain.continuous)[:, None]
        )
        given = program.variables(domain.names, Jet(x[..., None], axes))
        excess = np.zeros((len(x), len(targets)))
        slopes = np.zeros((*excess.shape, domain.n))
        for j, (limit, jet) in enumerate(
            zip(self._limits, program.run(targets, given), strict=True)
        ):
            excess[:, j] = limit.excess(jet.value[:, 0, 0])
            slopes[:, j] = 0 if jet.slope is None else limit.sign * jet.slope[:, 0]
        return np.nan_to_num(excess, posinf=0, neginf=0), np.nan_to_num(slopes, posinf=0, neginf=0)


def newton_step(unit: Array, values: Array, slopes: Array, equality: Array) -> Array:
    """Towards the violated ones of the (m, c) constraints, sliding along the bounds."""
    violated = equality | (values > 0)
    for _ in range(2):
        inverse = np.linalg.pinv(slopes * violated[..., None], rcond=1e-6)
        step = -np.einsum("mnc,mc->mn", inverse, values * violated)
        blocked = ((unit <= 0) & (step < 0)) | ((unit >= 1) & (step > 0))
        slopes = slopes * ~blocked[:, None]
    length = np.abs(step).max(axis=1, keepdims=True)
    return np.clip(unit + step * MOST_STEP / np.maximum(length, MOST_STEP), 0, 1)
