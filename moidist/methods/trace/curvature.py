"""The Hessian of a Lagrangian near one point, learnt from all evaluations so far.

Every evaluation has the gradients of all functions, so it gives the gradient of the Lagrangian for
any multipliers. What one node has paid for thus serves every other node, and nothing is updated or
stored: the Hessian is built afresh, as a block BFGS matrix (Schnabel, 1983), from the nearest secants.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .observations import Observations
from .scaling import variable_scales


@dataclass
class Curvature:
    """The positive definite matrix  H = diag(diagonal) + the sum of sign * v v' over the `vectors`."""

    scales: Array  # (n,): the variables times these have about the same curvature
    base: float  # that curvature, which is assumed in the directions that no secant has tried
    vectors: Array  # (terms, n)
    signs: Array  # (terms,)
    basis: Array  # (r, n) orthonormal rows that span the tried directions, in the scaled variables
    steps: Array  # (r, n) rows that span the same, and have the curvature 1
    damping: Array | float = 0.0  # (n,), added to the diagonal to shorten a step

    @cached_property
    def diagonal(self) -> Array:
        """The (n,) curvatures that no secant has changed."""
        return self.base * self.scales**2 + self.damping

    @cached_property
    def dense(self) -> Array:
        """H as an (n, n) array."""
        return np.diag(self.diagonal) + self.vectors.T * self.signs @ self.vectors

    def times(self, step: Array) -> Array:
        """Return H @ step."""
        return np.asarray(
            self.diagonal * step + (self.signs * (self.vectors @ step)) @ self.vectors
        )

    def unexplored(self, step: Array) -> Array:
        """Return the part of a step that lies in no direction that a secant has tried."""
        return np.asarray(step - (self.basis @ (self.scales * step)) @ self.basis / self.scales)

    def fit(self, step: Array, change: Array, noise: float) -> None:
        """Apply Powell's damped BFGS update, unless H explains this secant well enough."""
        expected = self.times(step)
        misfit = np.linalg.norm(change - expected)
        expected_bend = step @ expected
        if misfit <= const.MISFIT * np.linalg.norm(change) + noise or expected_bend <= 0:
            return
        if step @ change < const.DAMPING * expected_bend:
            share = (1 - const.DAMPING) * expected_bend / (expected_bend - step @ change)
            change = share * change + (1 - share) * expected
        terms = [expected / np.sqrt(expected_bend), change / np.sqrt(step @ change)]
        self.vectors = np.vstack([self.vectors, *terms])
        self.signs = np.append(self.signs, [-1.0, 1.0])


def learn_curvature(
    observations: Observations, point: Array, multipliers: Array, normals: Array
) -> Curvature:
    """Estimate the Hessian at a point of the sum of the functions times their (p,) multipliers.

    Those are scaled so that the objectives' part has a slope of about 1. `normals` are the (a, n) unit
    normals of the constraints that hold the step.
    """
    n = len(point)
    secants = observations.secants(point, const.MOST_SECANTS)
    used = np.flatnonzero(multipliers)
    gradients = multipliers @ observations.gradients
    errors = observations.gradient_error[:, used] @ np.abs(multipliers[used])
    changes = gradients[secants.heads] - gradients[secants.tails]
    noises = np.hypot(errors[secants.heads], errors[secants.tails]) / np.sqrt(n)
    is_smooth = ~observations.are_abrupt(secants.tails, secants.heads)[:, used].any(axis=1)
    steps = secants.steps[is_smooth]
    changes = changes[is_smooth]
    noises = noises[is_smooth]
    scales = variable_scales(steps, changes, noises * np.sqrt(n))
    changes = _stiffened(steps, changes, normals)
    scaled_noises = noises * np.sqrt(np.mean(scales**-2.0))

    conjugate = _ConjugateSecants(n, min(n, len(changes)))
    for secant in zip(steps * scales, changes / scales, scaled_noises, strict=True):
        conjugate.offer(*secant)
    curvature = conjugate.curvature(scales)
    # Secants in directions that were already tried are fitted too, the nearest last.
    for pair in reversed(range(min(len(changes), const.SWEPT_SECANTS))):
        curvature.fit(steps[pair], changes[pair], noises[pair] * np.sqrt(n))
    return curvature


def _stiffened(steps: Array, changes: Array, normals: Array) -> Array:
    """Add enough curvature along the normals to the gradients' changes to make near secants convex.

    On a concave front, the Lagrangian curves down along the front and up across it. The constraints
    fix the step's part along the normals, so curvature added there does not alter the step.
    """
    near = slice(0, const.STIFFENING_SECANTS)
    across = steps @ normals.T
    bends = np.einsum("ij,ij->i", steps[near], changes[near])
    crossings = (across[near] ** 2).sum(axis=1)
    does_cross = crossings > const.LEAST_CROSSING**2 * (steps[near] ** 2).sum(axis=1)
    can_be_mended = (bends < 0) & does_cross
    # Twice what makes them flat, so that they curve up as much as they curved down.
    stiffness = 2 * (-bends[can_be_mended] / crossings[can_be_mended]).max(initial=0)
    return np.asarray(changes + stiffness * across @ normals)


class _ConjugateSecants:
    """Collects secants, each reduced to what it adds to those before it (Gram-Schmidt under H)."""

    def __init__(self, n: int, most: int) -> None:
        self.basis = np.empty((most, n))
        self.steps = np.empty((most, n))
        self.changes = np.empty((most, n))
        self.count = 0
        self.curvatures: list[float] = []  # along the clearly new directions, in turn
        self._noises = np.empty(most)

    def curvature(self, scales: Array) -> Curvature:
        """Return the matrix that fits the secants kept, which were in variables times these scales."""
        count = self.count
        base = 1 / (const.FIRST_STEP * np.sqrt(len(scales)))
        if count:
            base = max(float(np.median(self.curvatures[-const.BASE_SECANTS :])), const.FLATTEST)
        basis = self.basis[:count]
        vectors = np.vstack([np.sqrt(base) * basis, self.changes[:count]]) * scales
        signs = np.repeat([-1.0, 1.0], count)
        return Curvature(scales, base, vectors, signs, basis, self.steps[:count])

    def offer(self, step: Array, change: Array, noise: float) -> None:
        """Keep what a secant adds, unless errors or a changing Hessian could explain that.

        `change` is that of the gradient over the step, and `noise` its error in any one direction.
        """
        count = self.count
        if count == len(self.steps):
            return
        basis = self.basis[:count]
        steps = self.steps[:count]
        changes = self.changes[:count]
        new_part = step - (basis @ step) @ basis
        new_part -= (basis @ new_part) @ basis  # again, against rounding
        new_length = np.sqrt(new_part @ new_part)
        length = np.sqrt(step @ step)
        if new_length <= const.LEAST_NOVELTY * length:
            return

        overlaps = changes @ step
        step = step - overlaps @ steps
        change = change - overlaps @ changes
        noise = np.hypot(noise, np.linalg.norm(overlaps * self._noises[:count]))
        # Under one symmetric Hessian this would be zero, so it measures how much that has changed.
        asymmetry = steps @ change
        bend = step @ change
        is_above_noise = abs(bend) >= noise * np.sqrt(step @ step)
        is_consistent = asymmetry @ asymmetry <= const.MOST_ASYMMETRY**2 * bend
        least_bend = const.FLATTEST * new_length**2
        if not is_above_noise:
            return
        if count == 0 and bend <= least_bend:
            # The nearest secant always counts, or a far one could keep the steps short for ever.
            bend = max(-bend, least_bend)
            change = bend * step / length**2
        elif not is_consistent or bend <= least_bend:
            return

        size = np.sqrt(bend)
        self.basis[count] = new_part / new_length
        self.steps[count] = step / size
        self.changes[count] = (change - asymmetry @ changes) / size
        self._noises[count] = noise / size
        self.curvatures.append(bend / new_length**2)
        self.count += 1
