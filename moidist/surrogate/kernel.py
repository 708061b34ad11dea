"""The covariance of values and slopes, in coordinates z where every length scale is 1:

    k(z, z') = 1 + (product over the axes j of (1 + c profile(z_j - z'_j)) - 1) / ((1 + c)^n - 1)

The first 1 is an unknown mean. With a large coupling c this is the usual product kernel. As c falls,
the interactions of many variables fade first, until a sum of functions of one variable is left.
Along a choice, any two labels lie equally far apart.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from moidist.space.columns import Array

JITTER = 2e-14  # of the prior variance: what a Cholesky factor of a few hundred rows needs
TABULATED = 32  # from this many points on, look for coordinates that they share


def _gaussian(d: Array, order: int) -> list[Array]:
    square = d * d
    e = np.exp(-0.5 * np.minimum(square, 200))  # subnormal numbers are slow
    terms = (lambda: e, lambda: -d * e, lambda: (square - 1) * e, lambda: (3 - square) * d * e)
    return [term() for term in terms[: order + 1]]


def _matern52(d: Array, order: int) -> list[Array]:
    r = np.sqrt(5) * np.abs(d)
    e = np.exp(-np.minimum(r, 100))
    terms = (
        lambda: (1 + r * (1 + r / 3)) * e,
        lambda: -5 / 3 * d * (1 + r) * e,
        lambda: -5 / 3 * (1 + r * (1 - r)) * e,
        lambda: 25 / 3 * d * (3 - r) * e,
    )
    return [term() for term in terms[: order + 1]]


def _matern32(d: Array, order: int) -> list[Array]:
    r = np.sqrt(3) * np.abs(d)
    e = np.exp(-np.minimum(r, 100))
    terms = (
        lambda: (1 + r) * e,
        lambda: -3 * d * e,
        lambda: -3 * (1 - r) * e,
        lambda: 3 * np.sqrt(3) * np.sign(d) * (2 - r) * e,
    )
    return [term() for term in terms[: order + 1]]


# Each gives the profile and its derivatives up to `order`. From the smoothest to the roughest.
PROFILES = {"gaussian": _gaussian, "matern52": _matern52, "matern32": _matern32}


@dataclass(frozen=True)
class Kernel:
    """Rows come in blocks: the values at all points, then the slopes along each axis in turn."""

    profile: str
    coupling: float
    n: int
    apart: dict[int, float] = field(default_factory=dict)  # the labels of a choice, by its axis

    @cached_property
    def norm(self) -> float:
        return float(np.expm1(self.n * np.log1p(self.coupling)))

    @cached_property
    def variances(self) -> Array:
        """Of a value and of a slope, before any observation."""
        curvature = self.terms(np.zeros(1), 2)[2][0]
        return np.array([2, -curvature / (1 + self.coupling) * (1 + 1 / self.norm)])

    def terms(self, d: Array, order: int) -> list[Array]:
        """c profile(d), and its derivatives."""
        terms = PROFILES[self.profile](d, order)
        for term in terms:
            term *= self.coupling
        return terms

    def distances(self, d: Array, j: int | None = None) -> Array:
        """From the differences along axis j, or along each on a first axis."""
        if j is not None:
            return self.apart[j] * (d != 0) if j in self.apart else d
        for axis in self.apart:
            d[axis] = self.distances(d[axis], axis)
        return d

    def between(self, a: Array, b: Array, slopes_a: bool = False, slopes_b: bool = False) -> Array:
        """The covariance of what is observed at the (m, n) points a with that at b."""
        return self.assembled(*self.factors(a, b, slopes_a + slopes_b), slopes_a, slopes_b)

    def applied(
        self, less_one: Array, ratios: list[Array], slopes_a: bool, weights: Array
    ) -> Array:
        """`assembled` times the (blocks, len(b)) weights, without its n^2 blocks of slopes."""
        slopes_b = len(weights) > 1
        values = (1 + less_one / self.norm) @ weights[0]
        product, shares = (1 + less_one) / self.norm, weights[:1]
        if slopes_b:
            own = ratios[0] * weights[1:, None]
            total = own.sum(axis=0)
            values, shares = values - (product * total).sum(axis=1), shares - total
        if not slopes_a:
            return values[None]
        slopes = np.einsum("jab,ab->ja", ratios[0], product * shares)
        if slopes_b:
            same_axis = ratios[0] * own - ratios[1] * weights[1:, None]
            slopes += np.einsum("jab,ab->ja", same_axis, product)
        return np.vstack([values, slopes])

    def factors(self, a: Array, b: Array, order: int) -> tuple[Array, list[Array]]:
        """The arguments of `assembled`."""
        if len(a) < TABULATED:
            term, *derivatives = self.terms(self.distances(a.T[:, :, None] - b.T[:, None]), order)
            return product_less_one(term), [derivative / (1 + term) for derivative in derivatives]
        terms, *ratios = np.empty((1 + order, self.n, len(a), len(b)))
        for j, column in enumerate(a.T):
            distinct, where = np.unique(column, return_inverse=True)
            if 2 * len(distinct) > len(column):  # too few are shared to be worth a copy
                terms[j], *derivatives = self.terms(
                    self.distances(column[:, None] - b[:, j], j), order
                )
                for ratio, derivative in zip(ratios, derivatives, strict=True):
                    np.divide(derivative, 1 + terms[j], out=ratio[j])
                continue
            term, *derivatives = self.terms(self.distances(distinct[:, None] - b[:, j], j), order)
            term.take(where, axis=0, out=terms[j], mode="clip")
            for ratio, derivative in zip(ratios, derivatives, strict=True):
                (derivative / (1 + term)).take(where, axis=0, out=ratio[j], mode="clip")
        return product_less_one(terms), ratios

    def assembled(
        self, less_one: Array, ratios: list[Array], slopes_a: bool, slopes_b: bool
    ) -> Array:
        """`ratios` are each factor's (n, a, b) derivatives over itself. Those at b change sign."""
        values = 1 + less_one / self.norm
        if not (slopes_a or slopes_b):
            return values
        product, n, (rows, columns) = (1 + less_one) / self.norm, self.n, values.shape
        blocks = np.empty((1 + n * slopes_a, rows, 1 + n * slopes_b, columns))
        blocks[0, :, 0] = values
        if slopes_a:
            np.multiply(ratios[0], product, out=blocks[1:, :, 0])
        if slopes_b:
            blocks[0, :, 1:] = (ratios[0] * -product).swapaxes(0, 1)
        if slopes_a and slopes_b:
            np.multiply(ratios[0][:, :, None], blocks[0, :, 1:], out=blocks[1:, :, 1:])
            for j in range(n):
                blocks[1 + j, :, 1 + j] = ratios[1][j] * -product
        return blocks.reshape((1 + n * slopes_a) * rows, (1 + n * slopes_b) * columns)


def product_less_one(terms: Array) -> Array:
    """The product of (1 + term) over the first axis, minus 1, without losing small terms."""
    result = terms[0].copy()
    for term in terms[1:]:
        result += term * (1 + result)
    return result
