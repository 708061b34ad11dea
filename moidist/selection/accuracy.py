"""How accurate a surrogate must be for its errors not to blunt a box's selection."""

import numpy as np

from moidist.boxes.cover import Cover
from moidist.boxes.points import families, family_maximum
from moidist.boxes.table import Array

from .findings import FAMILY, Demands, Samples

# Errors in the slopes widen the cover by about this share, along each axis.
SLOPE_SHARE = 0.2
VALUE_SHARE = 0.1  # of an objective's change across the box


def demands_of_samples(samples: Samples, own: Array, boxes: Cover, slopes: bool) -> Demands:
    """For rules that compare samples directly, and with `slopes` take steps from them."""
    values = VALUE_SHARE * change_across(samples, own, boxes)
    gradients = np.full_like(values, np.inf)
    if slopes:
        jacobian = samples.jacobian[own]
        length = np.maximum(np.linalg.norm(jacobian, axis=3).max(axis=0), 1e-100)
        angle = (np.linalg.norm(np.ptp(jacobian, axis=0), axis=2) / length).mean(axis=1)
        gradients = SLOPE_SHARE * (angle + boxes.lattice.width.max() / 4)[:, None] * length
    return at_worst_sample(samples, own, values, gradients)


def change_across(samples: Samples, own: Array, boxes: Cover) -> Array:
    """(m, k) across each box. Where symmetry makes that nothing, its family says what is usual."""
    values = np.nan_to_num(samples.f[own])
    change, starts = np.ptp(values, axis=0), families(boxes.lattice, boxes.cells, FAMILY)
    usual = family_maximum(change, starts)
    return np.maximum(change, usual / 20) + 1e-11 * np.abs(values[0]) + 1e-100


def at_worst_sample(samples: Samples, own: Array, values: Array, gradients: Array) -> Demands:
    allowed = np.maximum(np.c_[values, gradients], 1e-200)
    errors = np.c_[samples.value_error, samples.gradient_error][own]
    source = np.flatnonzero(~samples.failed[own].any(axis=0))
    worst = (errors[:, source] / allowed[source]).max(axis=2).argmax(axis=0)
    demands = Demands(source, samples.x[own[worst, source]], errors[worst, source], allowed[source])
    return demands[(demands.errors > demands.allowed).any(axis=1)]
