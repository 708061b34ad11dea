"""How much each node needs another step, and each cell a bisection. A need below 1 is met.

There are two goals. The designs should leave little of the front's hypervolume unclaimed, and the
tube should be thin. A need is the larger ratio of what is left to its goal.
"""

from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np

from moidist.space.columns import Array
from moidist.space.region import TINY

from . import constants as const
from .mesh import NO_ROW, Mesh, Node
from .observations import Observations

NEGLIGIBLE = 1e-3  # of an objective's range
REFERENCE = 1.1  # the usual reference point of a hypervolume, in ranges from the front's best


@dataclass(frozen=True)
class Goals:
    """What a tolerance asks of a trace."""

    tolerance: float  # the tube's width

    @property
    def radius(self) -> float:
        """The tube's radius."""
        return self.tolerance / 2

    @property
    def volume(self) -> float:
        """The share of the hypervolume in the box that one cell spans."""
        return self.tolerance**2 / 8


class Needs:
    """The needs of a mesh as it stands.

    Attributes:
        positions: (nodes, k), where each node's aim is expected to meet the front.
        ranges: (k,), the front's extent in each objective.
        of_nodes, of_cells: the needs.
        edges: (cells, 2), the ends of the edge that each cell would have bisected.
        gaps: (edges, 2), the ends of the long edges across which the set jumps.
    """

    def __init__(self, observations: Observations, mesh: Mesh, goals: Goals) -> None:
        self._observations = observations
        self._mesh = mesh
        self._goals = goals
        self._cells = np.array(mesh.cells)
        self._expected = observations.objectives(
            np.array([node.step.values for node in mesh.nodes])
        )
        self.positions = np.array(list(map(self._position, mesh.nodes, self._expected)))
        self.ranges = self._ranges()
        self._volumes = (np.ptp(self.positions[self._cells], axis=1) / self.ranges).prod(axis=1)
        self._can_move = np.array([_can_move(node) for node in mesh.nodes])
        self.of_nodes = np.zeros(len(mesh.nodes))
        for number in np.flatnonzero(self._can_move).tolist():
            self.of_nodes[number] = max(self._volume_need(number), self._convergence_need(number))
        self.of_cells = np.zeros(0)
        self.edges = np.zeros((0, 2), int)
        self.gaps = np.zeros((0, 2), int)
        if observations.k > 1:
            self._add_cell_needs()

    def remaining_gain(self, designs: Array) -> float:
        """Estimate the share of the hypervolume that the (m, k) values of the designs still lack.

        Between a cell's nodes, the front is taken to reach the best corner of the box that they span.
        """
        if not len(designs) or any(
            node.anchor == NO_ROW for node in self._mesh.nodes[: len(self.ranges)]
        ):
            return 1.0
        # A node that is far from converged may gain as much again as its step promises.
        hoped = self.positions - self.gains[:, None] * self.ranges
        corners = np.r_[hoped[self._cells].min(axis=1), designs]
        best = corners.min(axis=0)
        reference = np.full(len(best), REFERENCE)
        reached, possible = (
            moocore.hypervolume((values - best) / self.ranges, ref=reference)
            for values in (designs, corners)
        )
        return float(1 - reached / possible) if possible > 0 else 1.0

    def _position(self, node: Node, expected: Array) -> Array:
        """Return the point on a node's line that its objectives are expected to reach."""
        objectives = expected.copy()
        if node.anchor != NO_ROW and (node.is_stalled or node.step.whole_size > node.trust):
            objectives = self._observations.objective_values[node.anchor].copy()
        aim = node.aim
        counts = aim.counts
        objectives[counts] = aim.reference[counts] + aim.level(objectives) * aim.direction[counts]
        return objectives

    def _ranges(self) -> Array:
        """Return the front's ranges, without ends that gain next to nothing for a great loss."""
        extents = np.ptp(self.positions, axis=0)
        seen = np.r_[self._observations.objective_values, self._expected]
        least = NEGLIGIBLE * np.ptp(seen, axis=0) + TINY
        scaled = self.positions / np.maximum(extents, least)
        is_useful = moocore.is_nondominated(scaled + NEGLIGIBLE * scaled.sum(axis=1, keepdims=True))
        useful_extents = np.ptp(self.positions[is_useful], axis=0)
        return np.asarray(np.max([useful_extents, least, 10 * NEGLIGIBLE * extents], axis=0))

    @cached_property
    def gains(self) -> Array:
        """What each node's next step promises, as a share of the front's range."""
        gains = [
            max(node.step.gain, 0) * (node.aim.direction / self.ranges)[node.aim.counts].max()
            for node in self._mesh.nodes
        ]
        return np.where(self._can_move, gains, 0.0)

    @cached_property
    def widths(self) -> Array:
        """The size of the largest cell at each node, as a share of the front's ranges."""
        widths = np.zeros(len(self._mesh.nodes))
        np.maximum.at(widths, self._cells, self._volumes[:, None] ** (1 / self._observations.k))
        return widths

    def _volume_need(self, number: int) -> float:
        """Weigh the hypervolume that a node's step would gain."""
        k = self._observations.k
        node = self._mesh.nodes[number]
        # A step that the trust region has cut short is the first of several.
        step_count = np.clip(node.step.whole_size / node.trust, 1, const.MOST_STEPS_AHEAD)
        gain = step_count * self.gains[number]
        width = const.END_WEIGHT if number < k else self.widths[number]
        volume = gain * width ** max(k - 1, 1)
        if not self._observations.is_feasible[node.anchor]:  # it gives no design at all so far
            volume = max(volume, self._unclaimed(self.positions[number]))
        return float(const.CORRECTION_WEIGHT * volume / self._goals.volume)

    def _unclaimed(self, position: Array) -> float:
        """Return the hypervolume that a design at this position would add to the feasible evaluations."""
        observations = self._observations
        reference = self.positions.max(axis=0) / self.ranges + (REFERENCE - 1)
        corner = position / self.ranges
        claimed = observations.objective_values[observations.is_feasible] / self.ranges
        shared = (
            moocore.hypervolume(np.maximum(claimed, corner), ref=reference) if len(claimed) else 0
        )
        return float(np.prod(reference - corner) - shared)

    def _convergence_need(self, number: int) -> float:
        """Weigh the part of a node's radius that further steps could remove."""
        node = self._mesh.nodes[number]
        step = node.step
        if step.uncertainty <= step.error_radius / 2:
            return 0.0
        is_end = number < self._observations.k
        radius = self._goals.radius / const.END_PRECISION if is_end else self._goals.radius
        need = const.RADIUS_WEIGHT * float(_radius_need(step.uncertainty / radius))
        return need / (1 + const.FATIGUE * node.evaluations)

    def _add_cell_needs(self) -> None:
        """Weigh each cell's box and sag, and choose the edge to bisect."""
        mesh = self._mesh
        goals = self._goals
        edges = mesh.edges()
        lengths = mesh.lengths()
        ends = self.positions[edges] / self.ranges
        spans = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)
        does_jump = self._does_jump(edges, spans)
        self.gaps = np.unique(edges[does_jump & (lengths > goals.tolerance)], axis=0)

        # A sag that is small beside the radii at its ends is mostly their noise.
        noises = [
            node.step.error_radius + node.step.uncertainty / const.STEP_SAFETY
            for node in mesh.nodes
        ]
        floors = np.maximum(goals.radius, np.array(noises)[edges].max(axis=-1))
        sag_needs = _radius_need(mesh.sags() / floors)
        # Short edges are left alone, so that cells do not turn into slivers.
        is_short = spans < spans.max(axis=1, keepdims=True) / 2
        sag_needs[does_jump | is_short] = 0
        volume_needs = self._volumes / goals.volume
        is_by_sag = sag_needs.max(axis=1) > volume_needs
        needs = np.maximum(sag_needs.max(axis=1), volume_needs)

        chosen = np.arange(len(edges)), np.where(is_by_sag, sag_needs.argmax(1), spans.argmax(1))
        self.edges = edges[chosen]
        generations = np.array([node.generation for node in mesh.nodes])[self.edges].max(axis=1)
        halvings = const.EXTRA_GENERATIONS - np.log2(goals.tolerance)
        is_finest = generations >= (self._observations.k - 1) * halvings
        needs[is_finest | (lengths[chosen] < const.SHORTEST_EDGE)] = 0
        self._defer_to_ends(needs, lengths[chosen], spans[chosen])

    def _defer_to_ends(self, needs: Array, lengths: Array, spans: Array) -> None:
        """Set the cells' needs. One whose chosen edge is still moving passes its need to the ends."""
        nodes = self._mesh.nodes
        moves = np.array([node.step.length - node.step.error_radius for node in nodes])
        is_moving = moves[self.edges] > lengths[:, None]
        is_moving |= self.gains[self.edges] > const.SETTLED_GAIN * spans[:, None]
        is_moving &= self._can_move[self.edges]
        np.maximum.at(self.of_nodes, self.edges, np.where(is_moving, needs[:, None], 0))
        has_anchor = np.array([node.anchor != NO_ROW for node in nodes])
        is_ready = has_anchor[self._cells].all(axis=1) & ~is_moving.any(axis=1)
        self.of_cells = np.where(is_ready, needs, 0.0)

    def _does_jump(self, edges: Array, spans: Array) -> Array:
        """Tell for the (cells, edges) whether the set jumps there, so that no bisection would straighten it.

        It does if the ends hardly differ on the front, and across a gap in the front, where both lie off
        their lines.
        """
        off_line = np.linalg.norm((self.positions - self._expected) / self.ranges, axis=1)
        is_one_place = spans**self._observations.k <= const.JUMP_VOLUME * self._goals.volume
        return np.asarray(is_one_place | (off_line[edges].min(axis=-1) >= spans))


def _can_move(node: Node) -> bool:
    """Return whether a node has an anchor, and a step from it that is worth taking."""
    return (
        node.anchor != NO_ROW and not node.is_stalled and node.step.length > const.ROUNDING_MARGIN
    )


def _radius_need(ratio: Array | float) -> Array:
    """Return the need of a radius that is so many times its goal. The root lets the designs go first."""
    return np.asarray(np.sqrt(ratio))
