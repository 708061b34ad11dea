"""Numbers that scripts write in place of the outputs of a failed run, such as -1, 9999 or 1e30."""

import re
from typing import NamedTuple

import numpy as np

from moidist.space.columns import Array

# The digits of 999, -99.9 and the like; of a million or a higher power of ten; of float32's largest.
CUSTOMARY = re.compile(r"-?9\.99+0*e\+(0[2-9]|[1-9]\d+)|-9\.90*e\+01|-1\.0*e\+00"
                       r"|-?1\.0*e\+(0[6-9]|[1-9]\d+)|-?3\.4028\d*e\+38")  # fmt: skip
REACH = 10  # a value is a plausible one if another of its sign comes within this factor
FEW = 3  # other rows, which show that a whole row of -1 is out of place
MANY = 8  # other rows, which show that one cell is. Fewer may all be on one side by chance


class Placeholders(NamedTuple):
    """Masks of rows."""

    certain: Array  # every output is a customary placeholder, and no real value is near
    doubtful: Array  # it may hold placeholders, or real values


def find_placeholders(values: Array, is_inside: Array) -> Placeholders:
    """Look for placeholders among (m, outputs) values, which are NaN where they are missing.

    `is_inside` marks the rows with no variable at a bound or at 0. At the others, a model often
    gives the same round value in every output.
    """
    given = ~np.isnan(values)
    customary = _is_customary(values)
    ordinary = given & ~customary
    witnesses = ordinary.sum(axis=0)
    low, high = _range(values, ordinary)
    apart = customary & np.where(values > 0, high < values / REACH, low > values / REACH)

    several = (customary.sum(axis=1) > 1) & apart.any(axis=1)
    throughout = several & (customary == given).all(axis=1)
    is_large = (apart & (np.abs(values) > 1)).any(axis=1)
    is_witnessed = ((apart & (witnesses >= FEW)) == given).all(axis=1)
    certain = throughout & (is_large | is_witnessed)

    single = (apart & (witnesses >= MANY)).any(axis=1) & (is_inside | is_large)
    doubtful = several | single | _uniform_and_apart(values, is_inside)
    return Placeholders(certain, doubtful & ~certain)


def _is_customary(values: Array) -> Array:
    customary = values == -1
    large = np.abs(values) >= 99
    customary[large] = [bool(CUSTOMARY.fullmatch(f"{value:.12e}")) for value in values[large]]
    return np.asarray(customary)


def _range(values: Array, counted: Array) -> tuple[Array, Array]:
    low = values.min(axis=0, where=counted, initial=np.inf)
    high = values.max(axis=0, where=counted, initial=-np.inf)
    return low, high


def _uniform_and_apart(values: Array, is_inside: Array) -> Array:
    """The rows with one number in every output, beyond all other rows in each, as for 0."""
    uniform = (values == values[:, :1]).all(axis=1) & (values.shape[1] > 1)
    others = ~np.isnan(values) & ~uniform[:, None]
    low, high = _range(values, others)
    witnesses = others.sum(axis=0)
    if (witnesses < FEW).any():
        return np.zeros(len(values), bool)
    gaps = np.maximum(low - values, values - high)
    # Below the rest in one output and above it in another, a row may just be the end of a trade-off.
    on_one_side = (values < low).all(axis=1) | (values > high).all(axis=1)
    is_detached = (gaps > 2 * (high - low) / witnesses).any(axis=1)  # by twice the rows' spacing
    suspects = uniform & (gaps > 0).all(axis=1) & (on_one_side | is_detached) & is_inside
    found, counts = np.unique(values[suspects, 0], return_counts=True)
    # Two objectives may well be equal once, but hardly twice alike, or at 0, or far from the rest.
    is_far = np.abs(found) > REACH * np.abs(values).max(where=others, initial=0)
    return np.asarray(uniform & np.isin(values[:, 0], found[(counts > 1) | (found == 0) | is_far]))
