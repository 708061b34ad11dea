"""The covariance of values and slopes, in coordinates z where every length scale is 1:

    k(z, z') = 1 + (product over the axes j of (1 + c profile(z_j - z'_j)) - 1) / ((1 + c)^n - 1)

The first 1 is an unknown mean. With a large coupling c this is the usual product kernel. As c falls,
the interactions of many variables fade first, until a sum of functions of one variable is left.
Along a choice, any two labels lie equally far apart.

Here c profile(z_j - z'_j) is called the *term* of axis j, and 1 + term its *factor*.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moidist.space.columns import Array

TABULATED = 32  # from this many points on, it pays to look for coordinates that they share
LARGEST_EXPONENT = 100  # a profile decays no further than e^-this, as subnormal numbers are slow


def _gaussian(d: Array, order: int) -> list[Array]:
    """The profile exp(-d^2 / 2), followed by its derivatives in d up to `order`, at most 3."""
    square = d * d
    decay = np.exp(-0.5 * np.minimum(square, 2 * LARGEST_EXPONENT))
    derivatives = [decay]
    if order >= 1:
        derivatives.append(-d * decay)
    if order >= 2:
        derivatives.append((square - 1) * decay)
    if order >= 3:
        derivatives.append((3 - square) * d * decay)
    return derivatives


def _matern52(d: Array, order: int) -> list[Array]:
    """The Matern 5/2 profile, followed by its derivatives in d up to `order`, at most 3."""
    r = np.sqrt(5) * np.abs(d)
    decay = np.exp(-np.minimum(r, LARGEST_EXPONENT))
    derivatives = [(1 + r * (1 + r / 3)) * decay]
    if order >= 1:
        derivatives.append(-5 / 3 * d * (1 + r) * decay)
    if order >= 2:
        derivatives.append(-5 / 3 * (1 + r * (1 - r)) * decay)
    if order >= 3:
        derivatives.append(25 / 3 * d * (3 - r) * decay)
    return derivatives


def _matern32(d: Array, order: int) -> list[Array]:
    """The Matern 3/2 profile, followed by its derivatives in d up to `order`, at most 3."""
    r = np.sqrt(3) * np.abs(d)
    decay = np.exp(-np.minimum(r, LARGEST_EXPONENT))
    derivatives = [(1 + r) * decay]
    if order >= 1:
        derivatives.append(-3 * d * decay)
    if order >= 2:
        derivatives.append(-3 * (1 - r) * decay)
    if order >= 3:
        derivatives.append(3 * np.sqrt(3) * np.sign(d) * (2 - r) * decay)
    return derivatives


# From the smoothest to the roughest.
PROFILES = {"gaussian": _gaussian, "matern52": _matern52, "matern32": _matern32}
CURVATURES_AT_ZERO = {name: profile(np.zeros(1), 2)[2][0] for name, profile in PROFILES.items()}


class Factors(NamedTuple):
    """What the covariances between two sets of points, a and b, are made from.

    A derivative of the product of all factors along an axis is that product times the axis's ratio.
    """

    less_one: Array  # (len(a), len(b)) the product of the factors, minus 1
    ratios: list[Array]  # (n, len(a), len(b)) each: factor' / factor, then factor'' / factor


@dataclass(frozen=True)
class Kernel:
    """The covariance function of a process with amplitude 1.

    Rows and columns come in blocks: the values at all points, then the slopes along each axis in turn.
    """

    profile: str
    coupling: float
    n: int
    # For each axis that is a choice, the distance between any two of its labels.
    apart: dict[int, float] = field(default_factory=dict)

    @cached_property
    def norm(self) -> float:
        """The divisor (1 + c)^n - 1, which gives the varying part of the kernel the variance 1."""
        return float(np.expm1(self.n * np.log1p(self.coupling)))

    @cached_property
    def variances(self) -> Array:
        """The prior variance of a value, and that of a slope.

        A value's is 1 for the unknown mean and 1 for the variation. A slope's is minus the kernel's
        second derivative at distance 0, where each factor is 1 + c.
        """
        curvature = CURVATURES_AT_ZERO[self.profile] * self.coupling
        return np.array([2, -curvature / (1 + self.coupling) * (1 + 1 / self.norm)])

    def terms(self, distances: Array, order: int) -> list[Array]:
        """The coupling times the profile at these distances, and its derivatives up to `order`."""
        terms = PROFILES[self.profile](distances, order)
        for term in terms:
            term *= self.coupling
        return terms

    def distances(self, differences: Array) -> Array:
        """Turn (n, ...) differences of coordinates into the profile's signed distances, in place.

        Only the axes that are choices change.
        """
        for axis in self.apart:
            differences[axis] = self._distances_along(axis, differences[axis])
        return differences

    def between(self, a: Array, b: Array, slopes_a: bool = False, slopes_b: bool = False) -> Array:
        """The covariance of the values at the (m, n) points a with those at the points b.

        `slopes_a` adds rows for the slopes at a, and `slopes_b` columns for the slopes at b.
        """
        order = derivative_order(slopes_a, slopes_b)
        return self.assembled(*self.factors(a, b, order), slopes_a, slopes_b)

    def factors(self, a: Array, b: Array, order: int) -> Factors:
        """The kernel's factors between the points a and b, with their derivatives up to `order`."""
        if len(a) < TABULATED:
            distances = self.distances(a.T[:, :, None] - b.T[:, None])
            terms, *derivatives = self.terms(distances, order)
            ratios = [derivative / (1 + terms) for derivative in derivatives]
        else:
            terms, *ratios = np.empty((1 + order, self.n, len(a), len(b)))
            for axis in range(self.n):
                axis_ratios = [ratio[axis] for ratio in ratios]
                self._fill_axis(axis, a[:, axis], b[:, axis], terms[axis], axis_ratios)
        return Factors(product_less_one(terms), ratios)

    def assembled(
        self, less_one: Array, ratios: list[Array], slopes_a: bool, slopes_b: bool
    ) -> Array:
        """The covariance matrix between two sets of points, a and b, from their `Factors`.

        It has a block of rows for the values at a and, with `slopes_a`, one for the slopes along each
        axis; likewise columns for b. The covariance with a slope is the kernel's derivative. As the
        kernel depends on a - b, a derivative at b has the opposite sign.
        """
        values = 1 + less_one / self.norm
        if not (slopes_a or slopes_b):
            return values
        product = (1 + less_one) / self.norm
        rows, columns = values.shape
        row_blocks = prediction_width(self.n, slopes_a)
        column_blocks = prediction_width(self.n, slopes_b)
        blocks = np.empty((row_blocks, rows, column_blocks, columns))
        blocks[0, :, 0] = values
        if slopes_a:
            np.multiply(ratios[0], product, out=blocks[1:, :, 0])
        if slopes_b:
            blocks[0, :, 1:] = (ratios[0] * -product).swapaxes(0, 1)
        if slopes_a and slopes_b:
            # Two axes each differentiate their own factor. One axis differentiates its factor twice.
            np.multiply(ratios[0][:, :, None], blocks[0, :, 1:], out=blocks[1:, :, 1:])
            for axis in range(self.n):
                blocks[1 + axis, :, 1 + axis] = ratios[1][axis] * -product
        return blocks.reshape(row_blocks * rows, column_blocks * columns)

    def applied(
        self, less_one: Array, ratios: list[Array], slopes_a: bool, weights: Array
    ) -> Array:
        """The `assembled` covariance times a vector, without forming its n^2 blocks of slopes.

        The `weights` are (1, len(b)) for the values at b, or (1 + n, len(b)) for the slopes as well.
        The result is (1, len(a)), or (1 + n, len(a)) with `slopes_a`.
        """
        slopes_b = len(weights) > 1
        values = (1 + less_one / self.norm) @ weights[0]
        product = (1 + less_one) / self.norm
        pair_weights = weights[:1]  # what multiplies the product of each pair of points
        if slopes_b:
            weighted_ratios = ratios[0] * weights[1:, None]
            over_all_axes = weighted_ratios.sum(axis=0)
            values = values - (product * over_all_axes).sum(axis=1)
            pair_weights = pair_weights - over_all_axes
        if not slopes_a:
            return values[None]
        slopes = np.einsum("jab,ab->ja", ratios[0], product * pair_weights)
        if slopes_b:
            # For two slopes along one axis, that took the first ratio squared in place of the second.
            correction = ratios[0] * weighted_ratios - ratios[1] * weights[1:, None]
            slopes += np.einsum("jab,ab->ja", correction, product)
        return np.concatenate([values[None], slopes])

    def _distances_along(self, axis: int, differences: Array) -> Array:
        """The differences themselves, or along a choice one distance for all labels that differ."""
        if axis in self.apart:
            return np.where(differences != 0, self.apart[axis], 0.0)
        return differences

    def _fill_axis(self, axis: int, a: Array, b: Array, term: Array, ratios: list[Array]) -> None:
        """Write one axis's term and ratios between the coordinates a and b into the given arrays.

        If many coordinates in a are equal, as at the corners of boxes, each is computed only once.
        """
        distinct, places = np.unique(a, return_inverse=True)
        if 2 * len(distinct) > len(a):  # too few are shared to be worth a copy
            distances = self._distances_along(axis, a[:, None] - b)
            term[:], *derivatives = self.terms(distances, len(ratios))
            for ratio, derivative in zip(ratios, derivatives, strict=True):
                np.divide(derivative, 1 + term, out=ratio)
            return
        distances = self._distances_along(axis, distinct[:, None] - b)
        distinct_term, *derivatives = self.terms(distances, len(ratios))
        # The places are all valid. With mode="clip", `take` writes its result without a buffer.
        distinct_term.take(places, axis=0, out=term, mode="clip")
        for ratio, derivative in zip(ratios, derivatives, strict=True):
            (derivative / (1 + distinct_term)).take(places, axis=0, out=ratio, mode="clip")


def prediction_width(n: int, slopes: bool) -> int:
    """How many numbers there are for each point in n variables: its value, and perhaps its slopes."""
    return 1 + n if slopes else 1


def derivative_order(slopes_a: bool, slopes_b: bool) -> int:
    """How often the kernel is differentiated: once for each side of a covariance that has slopes."""
    return [slopes_a, slopes_b].count(True)


def product_less_one(terms: Array) -> Array:
    """The product of (1 + term) over the first axis, minus 1, without losing small terms."""
    result = terms[0].copy()
    for term in terms[1:]:
        result += term * (1 + result)
    return result
