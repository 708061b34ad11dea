"""The nodes of a trace, and the simplices that join them."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from moidist.space.columns import Array
from moidist.space.cover import State
from moidist.space.region import TINY
from moidist.space.tube import Tube

from . import constants as const
from .aim import Aim
from .corrector import Step

NO_ROW = -1


@dataclass(eq=False)
class Node:
    """The search for the Pareto point of one aim."""

    aim: Aim
    step: Step  # from the anchor to where the models put that point
    anchor: int = NO_ROW  # the row of its best observation
    trust: float = const.FIRST_TRUST  # the most that a step may move any variable
    assessed_with: int = 0  # the number of observations that `step` was worked out from
    evaluations: int = 0
    is_running: bool = False  # the point of `step` is being evaluated
    is_stalled: bool = False  # further steps are of no use
    has_failed: bool = False  # the model did, at its last step
    # A node of the mesh has the ends of the edge that it bisects, and a scout the node to beat.
    parents: tuple[int, ...] = ()
    generation: int = 0
    branch: int = 0  # how often it has moved to a better point outside its own radius
    errand: str = ""  # the name of a scout's

    @property
    def radius(self) -> float:
        """How far the Pareto point may lie from where the step leads."""
        return self.step.uncertainty + self.step.error_radius


@dataclass
class Mesh:
    """A triangulation of the front: a chain for two objectives, and triangles for three.

    It begins as one cell, whose k corners minimise one objective each, and grows by bisecting edges.
    The scouts are in no cell. They search from other places for points that beat a node.
    """

    nodes: list[Node] = field(default_factory=list)
    cells: list[tuple[int, ...]] = field(default_factory=list)
    scouts: list[Node] = field(default_factory=list)

    @property
    def searches(self) -> list[Node]:
        """The nodes, and then the scouts."""
        return [*self.nodes, *self.scouts]

    @property
    def running(self) -> list[Node]:
        """The nodes and scouts that wait for an evaluation."""
        return [node for node in self.searches if node.is_running]

    def bisect(self, node: Node) -> None:
        """Put a node on the edge between its parents, and split all cells around that in two."""
        number = len(self.nodes)
        self.nodes.append(node)
        cells = []
        for cell in self.cells:
            if not set(node.parents) <= set(cell):
                cells.append(cell)
                continue
            for end in node.parents:
                cells.append(tuple(number if corner == end else corner for corner in cell))
        self.cells = cells

    def centres(self) -> Array:
        """Return the (nodes, n) places where the models put the nodes' Pareto points."""
        return np.array([node.step.point for node in self.nodes])

    def edges(self) -> Array:
        """Return the (cells, edges, 2) numbers of the nodes at the ends of each cell's edges."""
        cells = np.array(self.cells)
        pairs = np.array(list(combinations(range(cells.shape[1]), 2)), int).reshape(-1, 2)
        return np.asarray(cells[:, pairs])

    def lengths(self) -> Array:
        """Return the (cells, edges) lengths of the edges."""
        ends = self.centres()[self.edges()]
        return np.asarray(np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=-1))

    def sags(self) -> Array:
        """Estimate for the (cells, edges) how far the Pareto set bulges out from each edge.

        The measure of its curvature is the angle by which the set turns at a node, between the ends
        of the edge that the node bisected. For an edge of length L, a smooth turn by that angle gives
        a sag of angle * L / 8, and a corner in its middle, as where a constraint sets in, angle * L / 2.
        """
        centres = self.centres()
        turns = np.full(len(centres), np.pi / 2)
        spans = np.full(len(centres), np.inf)
        k = len(self.cells[0])
        parents = np.array([node.parents for node in self.nodes[k:]], int).reshape(-1, 2)
        before = centres[k:] - centres[parents[:, 0]]
        after = centres[parents[:, 1]] - centres[k:]
        sides = np.linalg.norm([before, after], axis=2)
        cosines = (before * after).sum(axis=1) / np.maximum(sides.prod(axis=0), TINY)
        turns[k:] = np.arccos(np.clip(cosines, 0, 1))
        spans[k:] = np.maximum(sides.mean(axis=0), TINY)
        edges = self.edges()
        lengths = self.lengths()
        newer = edges.max(axis=-1)
        older = edges.min(axis=-1)
        # A set that bends both ways may cross the chord at the newer node, so the older counts too.
        inherited = turns[older] * np.minimum(lengths / spans[older], 1)
        turn = np.maximum(np.maximum(turns[newer], inherited), const.LEAST_TURN)
        return np.asarray(const.SAG_SAFETY * turn * lengths)

    def radii(self) -> Array:
        """Return how far each node's Pareto point may lie from where its step leads."""
        radii = np.array([node.radius for node in self.nodes])
        k = len(self.cells[0])
        # A node's point lies between those of its neighbours, however poor its own models are.
        edges = self.edges().reshape(-1, 2)
        lengths = self.lengths().ravel()
        to_neighbours = np.zeros(len(radii))
        np.maximum.at(to_neighbours, edges, lengths[:, None] + radii[edges[:, ::-1]])
        radii[k:] = np.minimum(radii, to_neighbours)[k:]
        # An end has none beyond it, and a front's tail flattens, so that steps there fall short.
        radii[:k] += [const.END_SAFETY * node.step.uncertainty for node in self.nodes[:k]]
        return radii

    def tube(self, wanted_radius: float, is_loose: Array) -> Tube:
        """Return the tube that the nodes' radii and the edges' sags give, with these (n,) variables free."""
        cells = np.array(self.cells)

        def at_corners(values: list[float] | list[int] | list[bool]) -> Array:
            return np.asarray(np.array(values)[cells])

        error_radii = at_corners([node.step.error_radius for node in self.nodes])
        has_failed = at_corners([node.has_failed for node in self.nodes])
        state = np.full(len(cells), State.ACTIVE, np.int8)
        state[error_radii.max(axis=1) > wanted_radius] = State.FROZEN
        state[has_failed.any(axis=1)] = State.FAILED
        return Tube(
            vertices=self.centres()[cells],
            radii=self.radii()[cells] + const.LEAST_RADIUS * wanted_radius,
            sag=self.sags().max(axis=1, initial=0),
            level=at_corners([node.generation for node in self.nodes]).max(axis=1),
            state=state,
            is_loose=np.tile(is_loose, (len(cells), 1)),
        )
