"""Searches from other places, for branches of the Pareto set that the mesh has not met.

A scout has the aim of a node, its rival. It gives no cell: what it finds is an observation like any
other, and a node that it beats moves there.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product
from typing import NamedTuple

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
END_SHARE = 1 / 8  # of the set's extent: the part that gives its direction at an end
SEEN_SHARE = 1 / 16  # of a gap: an evaluation so near its middle leaves a scout nothing to do
HOPE = 4  # times its next descent: a scout that is farther behind its rival gives up
FIRST_STEPS = 2  # that a scout takes before its models are believed
AIM_SHARE = 0.2  # of a scout's step: if that ends so near its rival, it is heading there


class Errand(NamedTuple):
    """Where a scout starts, and the number of the node that it tries to beat."""

    name: str  # no errand is run twice
    point: Array
    rival: int


def scout_need(observations: Observations) -> float:
    """Return the need that a scout has. While all looks convex, they go last."""
    return const.LAST_NEED if observations.looks_convex else const.SCOUT_NEED


def next_scout(
    observations: Observations, mesh: Mesh, goals: Goals, gaps: Array, seed: int
) -> Node | None:
    """Return a new scout, or None if all have gone. It is stalled if it has nowhere new to start.

    `gaps` are the (edges, 2) ends of the edges across which the set jumps.
    """
    errands = chain(_into_gaps(observations, mesh, gaps), _afield(observations, mesh, seed))
    done = {scout.errand for scout in mesh.scouts}
    errand = next((errand for errand in errands if errand.name not in done), None)
    if errand is None:
        return None
    rival = mesh.nodes[errand.rival]
    return Node(
        rival.aim,
        replace(rival.step, point=errand.point),
        parents=(errand.rival,),
        errand=errand.name,
        is_stalled=bool(np.linalg.norm(errand.point - rival.step.point) < goals.radius),
    )


def _into_gaps(observations: Observations, mesh: Mesh, gaps: Array) -> Iterator[Errand]:
    """Yield the middle of each gap where nothing has been evaluated yet."""
    centres = mesh.centres()
    for first, second in gaps.tolist():
        middle = (centres[first] + centres[second]) / 2
        length = np.linalg.norm(centres[first] - centres[second])
        if np.linalg.norm(observations.points - middle, axis=1).min() > SEEN_SHARE * length:
            yield Errand(f"between {first} and {second}", middle, max(first, second))


def _afield(observations: Observations, mesh: Mesh, seed: int) -> Iterator[Errand]:
    """Yield starts beyond the ends, anew whenever one has moved to another branch, and at random."""
    k = observations.k
    shares = CONVEX_STARTS if observations.looks_convex else NONCONVEX_STARTS
    for number, (share, end) in enumerate(product(shares, range(k))):
        if share is not None and k > 1:
            name = f"{share} beyond end {end} on branch {mesh.nodes[end].branch}"
            yield Errand(name, _beyond_end(mesh.centres(), end, share), end)
            continue
        random = np.random.default_rng([seed, number])
        point = np.asarray(random.random(observations.points.shape[1]))
        rival = end
        if number >= len(CONVEX_STARTS) * k:
            rival = int(random.integers(min(len(mesh.nodes), 4 * k)))  # the first lie far apart
        yield Errand(f"random {number}", point, rival)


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
    is_beaten = scout.evaluations > FIRST_STEPS and merit - HOPE * step.descent > to_beat
    distance = np.linalg.norm(step.point - rival.step.point)
    has_joined = distance < rival.radius + goals.radius + AIM_SHARE * step.length
    has_converged = step.uncertainty < goals.radius / const.END_PRECISION
    is_spent = scout.evaluations >= const.MOST_SCOUT_STEPS
    return bool(is_beaten or has_joined or has_converged or is_spent)


def _beyond_end(centres: Array, end: int, share: float) -> Array:
    """Continue the set from one of its ends in a straight line, for a share of the way to the bounds."""
    point = centres[end]
    distances = np.linalg.norm(centres - point, axis=1)
    behind = centres[np.abs(distances - END_SHARE * distances.max()).argmin()]
    direction = point - behind
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(direction > 0, 1 - point, -point) / direction
    # It slides along the bounds that it is on.
    room = room[np.isfinite(room) & (room > const.SHORTEST_STEP)]
    if not len(room):
        return np.asarray(point)
    return np.asarray(np.clip(point + share * room.min() * direction, 0, 1))
