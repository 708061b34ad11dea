"""Scales for the variables, under which the curvature is about the same along each."""

import numpy as np

from moidist.space.columns import Array

from . import constants as const

LEAST_SECANTS = 3  # with fewer, none is left to test a scaling on
LEAST_SIGNAL = 0.3  # of a gradient's error bound: a smaller change says nothing of the curvature
PRIOR = 1e-10  # of the mean square, for a variable that has never moved
POWERS = (0, 0.5, 1)  # no scaling, half of it, or all


def variable_scales(steps: Array, changes: Array, errors: Array) -> Array:
    """Return (n,) scales from secants: their steps, the gradient's changes, and the errors in those.

    A diagonal Hessian would be the ratio of changes to steps, and the scales its roots. For a dense one
    that ratio is noise. So it is used only as far as it helps on secants that it was not fitted to.
    """
    lengths = np.linalg.norm(steps, axis=1)
    sizes = np.linalg.norm(changes, axis=1)
    rows = np.flatnonzero((lengths > 0) & (sizes > LEAST_SIGNAL * errors))[: const.SCALING_SECANTS]
    if len(rows) < LEAST_SECANTS:
        return np.ones(steps.shape[1])
    norms = np.sqrt(lengths * sizes)[rows, None]
    steps = steps[rows] / norms
    changes = changes[rows] / norms

    weights = const.SCALING_DECAY ** np.arange(len(rows))
    without_each = _log_scales(steps, changes, weights * (1 - np.eye(len(rows))))

    def misfit(power: float) -> float:
        """Measure the angles between scaled steps and changes, whose product no scaling alters."""
        scales = np.exp(power * without_each)
        products = np.linalg.norm(steps * scales, axis=1) * np.linalg.norm(changes / scales, axis=1)
        return float(weights @ (np.log(products) + const.SCALING_PRICE * power))

    return np.exp(min(POWERS, key=misfit) * _log_scales(steps, changes, weights[None])[0])


def _log_scales(steps: Array, changes: Array, weights: Array) -> Array:
    """Return the (fits, n) logarithms of the scales, with a mean of 0, for (fits, secants) weights."""
    moved = weights @ steps**2
    turned = weights @ changes**2
    moved += PRIOR * moved.mean(axis=1, keepdims=True)
    turned += PRIOR * turned.mean(axis=1, keepdims=True)
    logs = np.log(turned / moved) / 4
    return np.asarray(logs - logs.mean(axis=1, keepdims=True))
