"""How far a trace has got, and that as the arrays and JSON of a stage's state."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from moidist.space.columns import Array

from .aim import Aim
from .corrector import Step
from .mesh import Mesh, Node

AIM_ARRAYS = ("reference", "direction")
STEP_ARRAYS = ("point", "values", "multipliers", "prices")


@dataclass
class Course:
    """A mesh, with the points whose evaluations its anchors number. Those are in the user's units."""

    observed: Array  # (m, variables)
    mesh: Mesh = field(default_factory=Mesh)
    seed_count: int = 0  # the observed points that no node asked for
    failure_count: int = 0  # in the whole study; if it falls, failed points may be tried afresh

    def as_state(self) -> dict[str, Any]:
        """Flatten this into a stage's state."""
        searches = self.mesh.searches
        state: dict[str, Any] = {
            "observed": self.observed,
            "seed_count": self.seed_count,
            "failure_count": self.failure_count,
            "node_count": len(self.mesh.nodes),
            "mesh_cells": [list(cell) for cell in self.mesh.cells],
            "nodes": [_plain_fields(node, ("aim", "step")) for node in searches],
            "steps": [_plain_fields(node.step, STEP_ARRAYS) for node in searches],
        }
        for name in AIM_ARRAYS:
            state[f"aim_{name}"] = np.array([getattr(node.aim, name) for node in searches])
        for name in STEP_ARRAYS:
            state[f"step_{name}"] = np.array([getattr(node.step, name) for node in searches])
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Invert `as_state`. The course shares nothing with the state that a trace would change."""
        searches = []
        for row, plain in enumerate(state["nodes"]):
            aim = Aim(*(state[f"aim_{name}"][row] for name in AIM_ARRAYS))
            arrays = {name: state[f"step_{name}"][row] for name in STEP_ARRAYS}
            step = Step(**arrays, **state["steps"][row])
            searches.append(Node(aim, step, **plain | {"parents": tuple(plain["parents"])}))
        count = state["node_count"]
        mesh = Mesh(searches[:count], list(map(tuple, state["mesh_cells"])), searches[count:])
        return cls(state["observed"], mesh, state["seed_count"], state["failure_count"])


def _plain_fields(instance: Node | Step, without: tuple[str, ...]) -> dict[str, Any]:
    """Return a dataclass's other fields as Python's own numbers."""
    names = [each.name for each in fields(instance) if each.name not in without]
    return {name: np.asarray(getattr(instance, name)).tolist() for name in names}
