"""Problem (18) of Peitz and Dellnitz, vectorized: x holds one point per row."""

import numpy as np

CENTRES = np.array([[1, 1, 1], [-1, -1, -1], [1, -1, 1]])
QUARTIC = np.eye(3, dtype=bool)


def objectives(x):
    square = (x[:, None] - CENTRES) ** 2
    return np.where(QUARTIC, square * square, square).sum(axis=2)


def jacobian(x):
    offset = x[:, None] - CENTRES
    return np.where(QUARTIC, 4 * offset * offset * offset, 2 * offset)
