"""The shortest vector in the convex hull of k gradients: the paper's quadratic problem (QOP).

Inside, the m problems lie on the last axis of every array, which is much faster for a small k.
This is the only module that imports quadprog, which is licensed under the GPL.
"""

import numpy as np

from moidist.space.columns import Array

from . import constants as const

CLOSED_FORM = 3  # gradients, up to which every face of the simplex is tried


def shortest_combination(gradients: Array) -> Array:
    """Return the (m, k) weights a on the simplex that minimise |G^T a| for each G in (m, k, n).

    The problem is posed for gradients of unit length, so their scales may differ by any factor.
    With b = a * length, it is to minimise b.Gram.b over b >= 0 where cost . b is constant, for
    cost = 1 / length. Up to three gradients have a closed form; more take quadprog, row by row.
    """
    k = gradients.shape[1]
    columns = np.ascontiguousarray(gradients.transpose(1, 2, 0))
    # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
    largest = np.abs(columns).max(axis=1)
    is_zero = largest == 0
    largest[is_zero] = 1
    columns = columns / largest[:, None]
    length = np.sqrt(np.einsum("inm,inm->im", columns, columns))
    length[is_zero] = 1
    columns /= length[:, None]
    length *= largest

    gram = np.einsum("inm,jnm->ijm", columns, columns)
    gram[range(k), range(k)] = 1 + const.RIDGE
    cost = length.min(axis=0) / length
    solve = _by_faces if k <= CLOSED_FORM else _by_quadprog
    weights = solve(gram, cost) * cost
    weights = np.where(is_zero.any(axis=0), is_zero, weights)  # nothing is shorter than a zero
    return (weights / weights.sum(axis=0)).T


def _by_faces(gram: Array, cost: Array) -> Array:
    """Return the (k, m) b >= 0 that maximises (cost . b)^2 / b.Gram.b, by trying every face.

    On a face of the orthant, the maximiser solves Gram b = cost.
    """
    k, m = cost.shape
    # The best vertex is the shortest gradient alone, whose cost is 1.
    best = np.zeros((k, m))
    best[cost.argmax(axis=0), np.arange(m)] = 1
    best_gain = np.ones(m)
    faces = [[i, j] for i in range(k) for j in range(i)]
    if k == 3:
        faces.append([0, 1, 2])
    for face in faces:
        matrix = [[gram[i, j] for j in face] for i in face]
        b = np.zeros((k, m))
        b[face] = _solve(matrix, [cost[i] for i in face])
        # Rated by what b really achieves, so an ill-conditioned face cannot win by rounding.
        with np.errstate(all="ignore"):
            gain = (cost * b).sum(axis=0) ** 2 / np.einsum("im,ijm,jm->m", b, gram, b)
        is_better = (b >= 0).all(axis=0) & (gain > best_gain)
        np.copyto(best, b, where=is_better)
        np.copyto(best_gain, gain, where=is_better)
    return best


def _solve(matrix: list[list[Array]], right: list[Array]) -> list[Array]:
    """Solve many small positive definite systems at once, by Gaussian elimination.

    Each entry of the matrix, the right-hand side and the solution is an (m,) array.
    """
    pivot, *first_row = matrix[0]
    pivot = np.maximum(pivot, const.RIDGE)
    if not first_row:
        return [right[0] / pivot]
    factors = [entry / pivot for entry in first_row]
    reduced_matrix = []
    reduced_right = []
    for i, factor in enumerate(factors, start=1):
        pairs = zip(matrix[i][1:], first_row, strict=True)
        reduced_matrix.append([entry - factor * above for entry, above in pairs])
        reduced_right.append(right[i] - factor * right[0])
    rest = _solve(reduced_matrix, reduced_right)
    known_part = sum(factor * value for factor, value in zip(factors, rest, strict=True))
    return [right[0] / pivot - known_part, *rest]


def _by_quadprog(gram: Array, cost: Array) -> Array:
    """Return the (k, m) b >= 0 that minimises b.Gram.b with cost . b = 1."""
    from quadprog import solve_qp

    k, m = cost.shape
    weights = np.empty((k, m))
    no_linear_term = np.zeros(k)
    conditions = np.c_[np.zeros(k), np.eye(k)]  # the first column is the equality's
    limits = np.r_[1.0, np.zeros(k)]
    for row in range(m):
        conditions[:, 0] = cost[:, row]
        solution = solve_qp(gram[..., row].copy(), no_linear_term, conditions, limits, meq=1)
        weights[:, row] = solution[0]
    return np.maximum(weights, 0)
