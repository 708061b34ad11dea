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
        self.of_nodes = self._node_needs()
        self.of_cells = np.zeros(0)
        self.edges = np.zeros((0, 2), int)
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
        if node.anchor != NO_ROW and (node.is_stalled or node.step.wanted > node.trust):
            objectives = self._observations.objective_values[node.anchor].copy()
        aim = node.aim
        counts = aim.counts
        objectives[counts] = aim.reference[counts] + aim.level(objectives) * aim.direction[counts]
        return objectives

    def _ranges(self) -> Array:
        """Return the front's ranges, without ends that gain next to nothing for a great loss."""
        extents = np.ptp(self.positions, axis=0)
        least = NEGLIGIBLE * np.ptp(self._observations.objective_values, axis=0) + TINY
        scaled = self.positions / np.maximum(extents, least)
        is_useful = moocore.is_nondominated(scaled + NEGLIGIBLE * scaled.sum(axis=1, keepdims=True))
        useful_extents = np.ptp(self.positions[is_useful], axis=0)
        return np.asarray(np.max([useful_extents, least, 10 * NEGLIGIBLE * extents], axis=0))

    @cached_property
    def gains(self) -> Array:
        """What each node's next step promises, as a share of the front's range."""
        gains = [
            max(node.step.descent, 0) * (node.aim.direction / self.ranges)[node.aim.counts].max()
            for node in self._mesh.nodes
        ]
        return np.where(self._can_move, gains, 0.0)

    def _node_needs(self) -> Array:
        """Weigh the hypervolume that each node's step would gain, and the radius that it has."""
        k = self._observations.k
        widths = np.zeros(len(self._mesh.nodes))
        np.maximum.at(widths, self._cells, self._volumes[:, None] ** (1 / k))
        needs = np.zeros(len(widths))
        for number in np.flatnonzero(self._can_move):
            node = self._mesh.nodes[number]
            step = node.step
            is_end = number < k
            # A step that the trust region has cut short is the first of several.
            gain = self.gains[number] * np.clip(step.wanted / node.trust, 1, 4)
            if not self._observations.is_feasible[node.anchor]:
                gain = max(gain, widths[number] / 4)  # it gives no design at all so far
            width = const.END_WEIGHT if is_end else widths[number]
            volume = const.CORRECTION_WEIGHT * gain * width ** max(k - 1, 1)
            needs[number] = volume / self._goals.volume
            if step.uncertainty > step.error_radius / 2:
                radius = self._goals.radius / (const.END_PRECISION if is_end else 1)
                needs[number] = max(needs[number], _radius_need(step.uncertainty / radius))
        return needs

    def _add_cell_needs(self) -> None:
        """Weigh each cell's box and sag. A cell whose edge is still moving passes its need to the ends."""
        mesh = self._mesh
        goals = self._goals
        edges = mesh.edges()
        ends = self.positions[edges] / self.ranges
        spans = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1)
        error_radii = np.array([node.step.error_radius for node in mesh.nodes])[edges].max(axis=-1)
        sag_needs = _radius_need(mesh.sags() / np.maximum(goals.radius, error_radii))
        sag_needs[~self._can_straighten(edges, spans)] = 0
        volume_needs = self._volumes / goals.volume
        is_by_sag = sag_needs.max(axis=1) > volume_needs
        needs = np.maximum(sag_needs.max(axis=1), volume_needs)

        chosen = np.arange(len(edges)), np.where(is_by_sag, sag_needs.argmax(1), spans.argmax(1))
        self.edges = edges[chosen]
        lengths = mesh.lengths()[chosen]
        generations = np.array([node.generation for node in mesh.nodes])[self.edges].max(axis=1)
        halvings = const.EXTRA_GENERATIONS - np.log2(goals.tolerance)
        is_finest = generations >= (self._observations.k - 1) * halvings
        needs[is_finest | (lengths < 100 * const.SHORTEST_STEP)] = 0

        moves = np.array([node.step.length - node.step.error_radius for node in mesh.nodes])
        is_moving = moves[self.edges] > lengths[:, None]
        is_moving |= self.gains[self.edges] > const.SETTLED_GAIN * spans[chosen][:, None]
        is_moving &= self._can_move[self.edges]
        np.maximum.at(self.of_nodes, self.edges, np.where(is_moving, needs[:, None], 0))
        has_anchor = np.array([node.anchor != NO_ROW for node in mesh.nodes])
        is_ready = has_anchor[self._cells].all(axis=1) & ~is_moving.any(axis=1)
        self.of_cells = np.where(is_ready, needs, 0.0)

    def _can_straighten(self, edges: Array, spans: Array) -> Array:
        """Tell for the (cells, edges) whether a bisection would lessen the sag.

        It would not where the set jumps, nor across a gap in the front, where both ends lie off their
        lines. Short edges are left alone too, so that cells do not turn into slivers.
        """
        off_line = np.linalg.norm((self.positions - self._expected) / self.ranges, axis=1)
        is_jump = spans <= (self._goals.volume / 128) ** (1 / self._observations.k)
        is_gap = off_line[edges].min(axis=-1) >= spans
        is_short = spans < spans.max(axis=1, keepdims=True) / 2
        return np.asarray(~(is_jump | is_gap | is_short))


def _can_move(node: Node) -> bool:
    """Return whether a node has an anchor, and a step from it that is worth taking."""
    return node.anchor != NO_ROW and not node.is_stalled and node.step.length > 1e-9


def _radius_need(ratio: Array | float) -> Array:
    """Return the need of a radius that is so many times its goal. The root lets the designs go first."""
    return np.asarray(np.sqrt(ratio))
