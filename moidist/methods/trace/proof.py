"""A tube that provably holds the Pareto set, for strongly convex objectives and convex constraints.

Every Pareto point then minimises F = sum(w_i f_i) over the feasible set, for some weights w >= 0. Scale
the weights so that F has the least curvature 1, and call its minimiser z. For any feasible point x, any
multipliers of the constraints and the bounds, and the Lagrangian L that they give,

    |x - z|^2  <=  grad L(x) . (x - z)  +  gap(x),                                             (1)

where the gap is the sum of each multiplier times the slack that x leaves. This is the strong
monotonicity of grad F, with the optimality of z and the convexity of the constraints.

Each node has multipliers and a feasible witness x_j. The cells' weights cover all weights, by Sperner's
lemma, as a node on a face of the first cell weighs only that face's objectives. So z belongs to a mix
t of one cell's multipliers. Summing (1) over its witnesses, with the same shares t, gives for the
distance d of z from the point sum(t_j x_j) of the cell

    d^2  <=  b(t) d + c(t),

with b quadratic and c cubic in t. On the simplex, neither exceeds its largest Bernstein coefficient.
"""

from itertools import permutations

import numpy as np

from moidist.space.columns import Array
from moidist.space.tube import Tube

from .mesh import Mesh
from .observations import ROUNDING, Observations

EXACT = 1e-9  # the distance from an equality that counts as rounding


def obstacle(observations: Observations, convexity: Array) -> str:
    """Return a clause on why these (k,) least curvatures prove nothing; empty if they do."""
    if np.count_nonzero(~observations.is_constraint) > observations.k:
        return "an objective has several branches"
    if not observations.has_curvatures(_least_curvatures(observations, convexity)):
        return "the evaluations contradict it, or a constraint is not convex"
    if not len(_witness_rows(observations)):
        return "no point is known that meets the constraints exactly"
    return ""


def proven_tube(observations: Observations, mesh: Mesh, convexity: Array, estimate: Tube) -> Tube:
    """Return a tube with the stretches of the `estimate`, around the witnesses, with proven radii."""
    rows = _witness_rows(observations)
    distances = [np.linalg.norm(observations.points[rows] - at, axis=1) for at in mesh.centres()]
    witnesses = rows[np.argmin(distances, axis=1)]
    multipliers = _multipliers(observations, mesh)
    curvatures = multipliers @ _least_curvatures(observations, convexity)

    cells = np.array(mesh.cells)
    radii = np.full(len(cells), np.sqrt(observations.points.shape[1]))  # all of the cube
    for number, cell in enumerate(cells):
        if curvatures[cell].all():
            scaled = multipliers[cell] / curvatures[cell, None]
            radii[number] = min(radii[number], _radius(observations, witnesses[cell], scaled))
    return Tube(
        vertices=observations.points[witnesses[cells]],
        radii=np.repeat(radii[:, None], cells.shape[1], axis=1),
        sag=np.zeros(len(cells)),
        level=estimate.level,
        state=estimate.state,
        is_loose=np.zeros_like(estimate.is_loose),
    )


def _least_curvatures(observations: Observations, convexity: Array) -> Array:
    """Return the least curvature of each of the p functions."""
    return np.where(observations.is_constraint, 0.0, convexity[observations.objective])


def _witness_rows(observations: Observations) -> Array:
    """Return the rows of the observations that are feasible, whatever their errors."""
    misses = np.abs(observations.values) + observations.value_error
    is_off = observations.is_equality & (misses > EXACT * observations.slope_sizes)
    return np.flatnonzero(observations.is_feasible & ~is_off.any(axis=1))


def _multipliers(observations: Observations, mesh: Mesh) -> Array:
    """Return the (nodes, p) multipliers, with weight only on the objectives of each node's face."""
    k = observations.k
    faces = list(np.eye(k, dtype=bool))
    for node in mesh.nodes[k:]:
        faces.append(faces[node.parents[0]] | faces[node.parents[1]])
    multipliers = np.array([node.step.multipliers for node in mesh.nodes])
    multipliers[:, :k] *= np.array(faces)  # the objectives' functions come first
    return np.where(observations.is_equality, multipliers, np.maximum(multipliers, 0))


def _radius(observations: Observations, witnesses: Array, multipliers: Array) -> float:
    """Return the bound on d for one cell. Indices j and q count its witnesses, and l its multipliers."""
    points = observations.points[witnesses]
    gradients = np.einsum("lp,jpn->jln", multipliers, observations.gradients[witnesses])
    # Where a witness lies on a bound, that bound's multiplier takes up what pushes against it.
    own = np.einsum("lln->ln", gradients)
    at_low = np.where(points == 0, np.maximum(own, 0), 0)
    at_high = np.where(points == 1, np.maximum(-own, 0), 0)
    gradients += at_high - at_low

    values = observations.values[witnesses]
    value_error = observations.value_error[witnesses] + ROUNDING * np.abs(values)
    of_constraints = multipliers * observations.is_constraint
    gaps = value_error @ np.abs(of_constraints).T - values @ of_constraints.T
    gaps += points @ at_low.T + (1 - points) @ at_high.T
    errors = observations.gradient_error[witnesses] @ np.abs(multipliers).T

    b = np.linalg.norm(gradients + gradients.swapaxes(0, 1), axis=2) + errors + errors.T
    chords = points[:, None] - points
    lengths = np.linalg.norm(chords, axis=2)[:, None]
    terms = np.einsum("jln,jqn->jlq", gradients, chords) - lengths**2 / 2
    terms += gaps[..., None] + errors[..., None] * lengths
    c = np.mean([terms.transpose(order) for order in permutations(range(3))], axis=0)
    half_b = b.max() / 4
    return float(half_b + np.sqrt(half_b**2 + max(c.max(), 0)))
