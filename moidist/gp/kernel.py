"""The covariance of values and slopes, in coordinates z where every length scale is 1:

    k(z, z') = 1 + product over the axes j of (1 - c + c * profile(z_j - z'_j))

The 1 is an unknown mean. With the coupling c = 1 this is the usual product kernel. As c falls, the
interactions of many variables fade first, until a sum of functions of one variable is left.
"""

from dataclasses import dataclass

import numpy as np

from moidist.boxes.table import Array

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

    @property
    def variances(self) -> tuple[float, float]:
        """Of a value and of a slope, before any observation."""
        return 2.0, -float(self.factors(np.zeros(1), 2)[2][0])

    def factors(self, d: Array, order: int) -> list[Array]:
        """One axis's factor at the distances d, and its derivatives."""
        factors = [self.coupling * term for term in PROFILES[self.profile](d, order)]
        factors[0] += 1 - self.coupling
        return factors

    def between(self, a: Array, b: Array, slopes_a: bool = False, slopes_b: bool = False) -> Array:
        """The covariance of what is observed at the (m, n) points a with that at b."""
        product, ratios = self._product(a, b, slopes_a + slopes_b)
        return assembled(product, ratios, slopes_a, slopes_b)

    def _product(self, a: Array, b: Array, order: int) -> tuple[Array, list[Array]]:
        """The factors' product, and (n, len(a), len(b)) each one's derivatives over itself."""
        if len(a) < TABULATED:
            factor, *derivatives = self.factors(a.T[:, :, None] - b.T[:, None], order)
            return factor.prod(axis=0), [derivative / factor for derivative in derivatives]
        product = np.ones((len(a), len(b)))
        ratios = [np.empty((a.shape[1], *product.shape)) for _ in range(order)]
        for j, column in enumerate(a.T):
            distinct, where = np.unique(column, return_inverse=True)
            factor, *derivatives = self.factors(distinct[:, None] - b[:, j], order)
            product *= factor.take(where, axis=0)
            for ratio, derivative in zip(ratios, derivatives, strict=True):
                (derivative / factor).take(where, axis=0, out=ratio[j], mode="clip")
        return product, ratios


def assembled(product: Array, ratios: list[Array], slopes_a: bool, slopes_b: bool) -> Array:
    """The blocks of `Kernel.between`. A slope at b has the other sign, as d = a - b."""
    if not ratios:
        return product + 1
    n, rows, columns = ratios[0].shape
    blocks = np.empty((1 + n * slopes_a, rows, 1 + n * slopes_b, columns))
    blocks[0, :, 0] = product + 1
    if slopes_a:
        np.multiply(ratios[0], product, out=blocks[1:, :, 0])
    if slopes_b:
        blocks[0, :, 1:] = (ratios[0] * -product).swapaxes(0, 1)
    if slopes_a and slopes_b:
        np.multiply(ratios[0][:, :, None], blocks[0, :, 1:], out=blocks[1:, :, 1:])
        for j in range(n):
            blocks[1 + j, :, 1 + j] = ratios[1][j] * -product
    return blocks.reshape((1 + n * slopes_a) * rows, (1 + n * slopes_b) * columns)
