"""Searches from other places, for branches of the Pareto set that the mesh has not met.

A scout has the aim of a node, its rival. It gives no cell: what it finds is an observation like any
other, and a node that it beats moves there.
"""

from dataclasses import replace

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .corrector import Corrector
from .mesh import NO_ROW, Mesh, Node
from .needs import Goals
from .observations import Observations

# Each entry sends out one scout for each objective. A number starts it beyond that objective's end, at
# this share of the way to the bounds in the set's direction, as the set may resume after a dominated
# stretch. None starts it at random.
CONVEX_STARTS = (1.0, None)
NONCONVEX_STARTS = (1.0, None, 0.5, 0.25, None, 0.75)


def scout_need(observations: Observations) -> float:
    """Return the need that a scout has. While all looks convex, they go last."""
    return 1.01 if observations.looks_convex else const.SCOUT_NEED


def next_scout(observations: Observations, mesh: Mesh, goals: Goals, seed: int) -> Node | None:
    """Return a new scout, or None if all have gone. It is stalled if it has nowhere new to start."""
    k = observations.k
    count = len(mesh.scouts)
    starts = CONVEX_STARTS if observations.looks_convex else NONCONVEX_STARTS
    if count >= k * len(starts):
        return None
    random = np.random.default_rng([seed, count])
    point = np.asarray(random.random(observations.points.shape[1]))
    share = starts[count // k]
    rival = count % k
    if share is None and count >= len(CONVEX_STARTS) * k:
        rival = int(random.integers(min(len(mesh.nodes), 4 * k)))  # the first nodes lie far apart
    if share is not None and k > 1:
        point = _beyond_end(mesh.centres(), rival, share)
    node = mesh.nodes[rival]
    is_idle = bool(np.linalg.norm(point - node.step.point) < goals.radius)
    return Node(node.aim, replace(node.step, point=point), parents=(rival,), is_stalled=is_idle)


def is_over(scout: Node, observations: Observations, mesh: Mesh, goals: Goals) -> bool:
    """Return whether a scout has converged, is heading for its rival, or cannot hope to beat it."""
    if scout.anchor == NO_ROW:
        return False
    rival = mesh.nodes[scout.parents[0]]
    step = scout.step
    here = observations.at(scout.anchor)
    merit = Corrector(observations, scout.aim, here).merit(
        here.values, here.value_error, step.prices
    )
    to_beat = scout.aim.level(observations.objectives(rival.step.values))
    is_beaten = scout.evaluations > 2 and merit - 4 * step.descent > to_beat
    distance = np.linalg.norm(step.point - rival.step.point)
    has_joined = distance < rival.radius + goals.radius + step.length / 5
    has_converged = step.uncertainty < goals.radius / const.END_PRECISION
    is_spent = scout.evaluations >= const.MOST_SCOUT_STEPS
    return bool(is_beaten or has_joined or has_converged or is_spent)


def _beyond_end(centres: Array, end: int, share: float) -> Array:
    """Continue the set from one of its ends in a straight line, for a share of the way to the bounds."""
    point = centres[end]
    distances = np.linalg.norm(centres - point, axis=1)
    behind = centres[np.abs(distances - distances.max() / 8).argmin()]
    direction = point - behind
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(direction > 0, 1 - point, -point) / direction
    room = room[
        np.isfinite(room) & (room > const.SHORTEST_STEP)
    ]  # it slides along a bound it is on
    if not len(room):
        return np.asarray(point)
    return np.asarray(np.clip(point + share * room.min() * direction, 0, 1))
