"""Moving a mesh on: taking in evaluations, and choosing the next steps and bisections."""

from dataclasses import replace

import numpy as np

from moidist.space.region import TINY

from . import constants as const
from . import scouts
from .aim import Aim
from .corrector import Corrector
from .mesh import NO_ROW, Mesh, Node
from .needs import NEGLIGIBLE, Goals, Needs
from .observations import ROUNDING, Observations


class Tracer:
    """Changes a mesh in place, by what one set of observations says."""

    def __init__(self, observations: Observations, mesh: Mesh, goals: Goals) -> None:
        self.observations = observations
        self.mesh = mesh
        self.goals = goals
        if not mesh.nodes:
            self._begin()

    def needs(self) -> Needs:
        """Return the needs of the mesh as it stands."""
        return Needs(self.observations, self.mesh, self.goals)

    def assess(self, node: Node, is_restoring: bool = False) -> None:
        """Work out a node's step from its anchor, with all observations so far."""
        last = node.step
        node.step = self._corrector(node).step(
            last.multipliers, node.trust, last.prices, is_restoring
        )
        node.assessed_with = len(self.observations)

    def revive(self, node: Node) -> None:
        """Let a node forget its setbacks, as it has a new anchor or a better model."""
        node.is_stalled = False
        node.has_failed = False
        node.trust = const.FIRST_TRUST
        self.assess(node)

    def absorb(self, node: Node, row: int) -> None:
        """Take in the evaluation that a node waited for. Its `row` is `NO_ROW` if the model failed."""
        node.is_running = False
        node.has_failed = row == NO_ROW
        node.evaluations += 1
        if node.anchor == NO_ROW:
            self._settle_in(node, row)
            return
        size = float(np.abs(node.step.point - self.observations.points[node.anchor]).max())
        descent = 0.0 if row == NO_ROW else self._sure_descent(node, row)
        if descent > 0:
            node.anchor = row
            if descent >= const.GOOD_DESCENT * node.step.descent:
                node.trust = max(node.trust, 2 * size)
            elif descent < const.POOR_DESCENT * node.step.descent and not node.step.is_restoring:
                node.trust = max(const.POOR_TRUST * size, const.SHORTEST_STEP)
            self.assess(node)
            return
        node.trust = max(size / 2, const.SHORTEST_STEP)
        self.assess(node)
        step = node.step
        is_hemmed_in = node.trust <= max(const.STALLED_TRUST * step.whole_size, const.SHORTEST_STEP)
        is_within_errors = row != NO_ROW and step.length < step.error_radius
        node.is_stalled = is_hemmed_in or is_within_errors

    def choose(self, count: int, seed: int, may_scout: bool) -> None:
        """Set up to `count` more nodes running, those of the greatest need first.

        A node's step is worked out anew before it is taken, if there are new observations.
        """
        self._hand_over()
        for scout in self.mesh.scouts:
            scout.is_stalled |= scouts.is_over(scout, self.observations, self.mesh, self.goals)
        scout_need = scouts.scout_need(self.observations) if may_scout else 0.0
        least_need = 1.0
        while count > 0:
            node, need = self._neediest(scout_need, least_need, seed)
            if node is None:
                return
            if node.anchor != NO_ROW and node.assessed_with < len(self.observations):
                self.assess(node)
                continue
            if self._lacks_only_feasibility(node):
                self.assess(node, is_restoring=True)
            node.is_running = True
            count -= 1
            least_need = max(least_need, const.BATCH_SHARE * need)

    def _neediest(
        self, scout_need: float, least_need: float, seed: int
    ) -> tuple[Node | None, float]:
        """Return the node or scout to run next, which may be new, with its need; None if none will do."""
        mesh = self.mesh
        while True:
            needs = self.needs()
            node_needs = np.where([node.is_running for node in mesh.nodes], 0, needs.of_nodes)
            need = float(max(node_needs.max(), needs.of_cells.max(initial=0)))
            if scout_need > need and scout_need >= least_need:
                scout = self._idle_scout(needs, seed)
                if scout:
                    return scout, scout_need
            if need < least_need:
                return None, 0.0
            if node_needs.max() == need:
                return mesh.nodes[node_needs.argmax()], need
            node = self._node_between(needs, *needs.edges[needs.of_cells.argmax()].tolist())
            mesh.bisect(node)
            if node.anchor == NO_ROW:
                return node, need

    def _lacks_only_feasibility(self, node: Node) -> bool:
        """Return whether a node between the ends would make a good design, if it were feasible."""
        if node.anchor == NO_ROW or self.observations.is_feasible[node.anchor]:
            return False
        if not node.parents or node in self.mesh.scouts:
            return False
        needs = self.needs()
        number = self.mesh.nodes.index(node)
        return bool(needs.gains[number] < const.RESTORING_GAIN * needs.widths[number])

    def _idle_scout(self, needs: Needs, seed: int) -> Node | None:
        """Return a scout that can take a step, sending out a new one if need be."""
        while True:
            for scout in self.mesh.scouts:
                if not (scout.is_stalled or scout.is_running):
                    return scout
            new_scout = scouts.next_scout(
                self.observations, self.mesh, self.goals, needs.gaps, seed
            )
            if new_scout is None:
                return None
            self.mesh.scouts.append(new_scout)

    def _begin(self) -> None:
        """Make the first cell. Each end starts from the best observation for its objective."""
        observations = self.observations
        k = observations.k
        for i in range(k):
            aim = Aim(np.zeros(k), np.where(np.arange(k) == i, 1.0, np.inf))
            row = int(np.lexsort([observations.objective_values[:, i], observations.violation])[0])
            corrector = Corrector(observations, aim, observations.at(row))
            step = corrector.step(corrector.first_multipliers(), const.FIRST_TRUST)
            self.mesh.nodes.append(Node(aim, step, row, assessed_with=len(observations)))
        self.mesh.cells.append(tuple(range(k)))

    def _corrector(self, node: Node) -> Corrector:
        return Corrector(self.observations, node.aim, self.observations.at(node.anchor))

    def _settle_in(self, node: Node, row: int) -> None:
        """Give a node its first anchor. If the model failed, it approaches from a parent instead.

        A scout, which began far from all nodes, has nowhere to approach from.
        """
        if row == NO_ROW:
            if node in self.mesh.scouts:
                node.is_stalled = True
                return
            row = self.mesh.nodes[node.parents[0]].anchor
            distance = np.abs(node.step.point - self.observations.points[row]).max()
            node.trust = max(float(distance) / 2, const.SHORTEST_STEP)
        node.anchor = row
        self.assess(node)

    def _sure_descent(self, node: Node, row: int) -> float:
        """Return how far an observation's merit lies below that of a node's anchor; <= 0 if in doubt.

        The values decide if their errors let them. Otherwise the gradients do, which must descend by
        more than their errors could explain: that is Peitz and Dellnitz's condition on a direction.
        """
        corrector = self._corrector(node)
        old = self.observations.at(node.anchor)
        new = self.observations.at(row)
        weights = np.abs(node.step.multipliers)
        prices = node.step.prices
        before = corrector.merit(old.values, old.value_error, prices)
        after = corrector.merit(new.values, new.value_error, prices)
        doubt = weights @ (old.value_error + new.value_error + ROUNDING * np.abs(old.values))
        if abs(after - before) > doubt:
            return float(before - after)
        move = new.point - old.point
        integrated = old.values + (old.gradients + new.gradients) @ move / 2
        doubt = weights @ (old.gradient_error + new.gradient_error) / 2 * np.linalg.norm(move)
        return float(before - doubt - corrector.merit(integrated, old.value_error, prices))

    def _hand_over(self) -> None:
        """Move each node to a feasible point that another has found, if that serves its aim better."""
        observations = self.observations
        if not observations.is_feasible.any():
            return
        for node in self.mesh.nodes:
            if node.anchor == NO_ROW or node.is_running:
                continue
            row = self._dominating_row(node)
            if row == NO_ROW:
                row = self._lower_row(node)
            if row != NO_ROW:
                distance = np.linalg.norm(observations.points[row] - node.step.point)
                if distance > node.radius + self.goals.tolerance:
                    node.branch += 1
                node.anchor = row
                self.revive(node)

    def _dominating_row(self, node: Node) -> int:
        """Return a later observation that ties with a converged node on its aim, and dominates it.

        Such a node is only weakly optimal, as where an objective is least all along a bound.
        """
        observations = self.observations
        rows = np.flatnonzero(observations.is_feasible)
        rows = rows[rows > node.anchor]
        spread = np.ptp(observations.worst_objectives[observations.is_feasible], axis=0) + TINY
        here = observations.at(node.anchor)
        own = observations.objectives(here.values - here.value_error)
        gains = (own - observations.worst_objectives[rows]) / spread
        dominates = (gains.min(axis=1) > -const.SHORTEST_STEP) & (gains.max(axis=1) > NEGLIGIBLE)
        has_converged = (
            node.step.descent * (node.aim.direction / spread).min() < const.SHORTEST_STEP
        )
        if not (has_converged and dominates.any()):
            return NO_ROW
        return int(rows[np.where(dominates, gains.sum(axis=1), 0).argmax()])

    def _lower_row(self, node: Node) -> int:
        """Return the observation that serves a node's aim best, if that beats what it can reach."""
        observations = self.observations
        rows = np.flatnonzero(observations.is_feasible)
        levels = node.aim.level(observations.worst_objectives[rows])
        best = int(rows[levels.argmin()])
        if best == node.anchor:
            return NO_ROW
        here = observations.at(node.anchor)
        values = here.values - here.value_error
        merit = self._corrector(node).merit(values, here.value_error, node.step.prices)
        is_promising = not node.is_stalled and node.evaluations < 3
        promise = 2 * max(node.step.descent, 0) if is_promising else 0
        return best if levels.min() < merit - promise - 1e-9 * abs(merit) else NO_ROW

    def _node_between(self, needs: Needs, first_number: int, second_number: int) -> Node:
        """Return the node that bisects an edge. It has no anchor if it needs an evaluation of its own."""
        observations = self.observations
        parents = [self.mesh.nodes[first_number], self.mesh.nodes[second_number]]
        first, second = parents
        aim = Aim.between(
            [first.aim, second.aim], needs.positions[[first_number, second_number]], needs.ranges
        )
        multipliers = np.mean(
            [aim.rescaled(node.step.multipliers, observations) for node in parents], 0
        )
        chord = second.step.point - first.step.point
        length = float(np.linalg.norm(chord))
        reaches = [
            np.abs(node.step.point - observations.points[node.anchor]).max() for node in parents
        ]
        trust = float(max(np.abs(chord).max() / 2, *reaches, const.SHORTEST_STEP))
        halfway = replace(
            first.step,
            point=first.step.point + chord / 2,
            values=(first.step.values + second.step.values) / 2,
            multipliers=multipliers,
            prices=np.zeros_like(multipliers),
        )
        node = Node(
            aim,
            halfway,
            trust=trust,
            parents=(first_number, second_number),
            generation=max(first.generation, second.generation) + 1,
        )

        is_seen = np.linalg.norm(observations.points - halfway.point, axis=1).min() < length / 4
        if is_seen and len(self.mesh.nodes) < const.FREE_NODES * len(observations):
            candidates = [replace(node, anchor=parent.anchor) for parent in parents]
            for candidate in candidates:
                self.assess(candidate)
            levels = [aim.level(observations.objectives(each.step.values)) for each in candidates]
            return candidates[int(np.argmin(levels))]

        middle = observations.between(first.anchor, second.anchor)
        step = Corrector(observations, aim, middle).step(multipliers, trust) if middle else halfway
        uncertainty = max(first.step.uncertainty, second.step.uncertainty, step.length) + length / 4
        node.step = replace(step, uncertainty=uncertainty)
        node.trust = max(trust, const.LEAST_FIRST_TRUST)
        return node
