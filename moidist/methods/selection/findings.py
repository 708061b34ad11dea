"""What passes between the model, a method and the rest of a level."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from moidist.formulas.samples import AnswerForm, Designs, Samples
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover
from moidist.space.domain import Domain
from moidist.space.lattice import Lattice
from moidist.space.points import uniform
from moidist.space.region import Region


class Ask(Protocol):
    """The model, as a method sees it.

    A method must ask the same questions whenever it gets the same answers: the engine may break
    it off at a question, have the points evaluated elsewhere, and run it again from the start.

    `doubtful` points lie beside a failure. If they fail too, that is no news: they are not tried
    again, nor taken for a sign of an outage.
    """

    def __call__(
        self, unit: Array, jacobian: Array | bool = False, doubtful: bool = False
    ) -> Samples:
        """Return the answers at (m, n) points, with a Jacobian at all of them or those of a mask."""


@dataclass(frozen=True)
class Setting:
    """All that a method knows besides its boxes."""

    region: Region
    answer_form: AnswerForm
    seed: int
    share: float = 1.0  # of the feasible samples that become designs; less on a huge level
    refinable: bool = False  # the model is a surrogate
    substitutes: bool = True  # points close by may stand in for those that failed
    known: Designs | None = None  # a few of the last level's, to check the enclosures against

    @property
    def domain(self) -> Domain:
        """The variables."""
        return self.region.domain


@dataclass
class Neighbours(Columns):
    """Candidates for recovery: cells beside kept boxes, into which the Pareto set may continue."""

    cells: Array
    source: Array  # the box that points there
    lower_bound: Array  # (m, k) a lower bound on the face between them
    binding: Array  # the cell stays whatever its own samples say, as they may miss what is in it


@dataclass
class StartPoints(Columns):
    """Starting points from which a feasible point on a box's constraints can be sought."""

    source: Array
    unit: Array
    constraints: Array  # (m, c) their values there
    slopes: Array  # (m, c, n) per cell width
    active: Array  # (m, c)
    none_feasible: Array  # none of the box's samples is feasible


@dataclass
class Demands(Columns):
    """Points at which a surrogate is too inaccurate for the box they lie in."""

    source: Array
    x: Array
    errors: Array  # (m, 2k) the bounds on the values, then on the gradients
    allowed: Array


@dataclass
class Findings:
    """What can be said of a chunk of boxes without looking at any other."""

    boxes: Cover
    excluded: Array  # (m,) holds no Pareto point, whatever the other chunks find
    # (s, m, k): a box goes if all s rows are dominated; -inf if that must not be
    lower_bound: Array
    designs: Designs
    owners: Array  # (2, p) pairs of a design and a box that it lies in
    front: Array  # this chunk's contribution to the level's front
    images: Array | None = None  # the cells that descent steps land in, if the method takes any
    neighbours: Neighbours | None = None
    starts: StartPoints | None = None
    demands: Demands | None = None
    contradictions: list[str] = field(default_factory=list)  # of the Lipschitz constant


class Inspector(Protocol):
    """A way to judge boxes, as the graph of one selection needs it."""

    @property
    def images(self) -> bool:
        """Whether a box stays only if a descent step lands in it."""

    def thinned(self, front: Array) -> Array:
        """Return the part of a level's front that boxes are compared with."""

    def samples_per_box(self, n: int) -> int:
        """Return roughly how many samples a box of n variables takes, which sizes the chunks."""

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Judge a chunk of boxes, which are all of one level and in the order of their keys."""


class SelectionMethod(Inspector, Protocol):
    """An inspector that samples the model, level by level."""

    @property
    def recover(self) -> bool:
        """Whether boxes that were dropped may come back."""

    @property
    def inherits_designs(self) -> bool:
        """Whether `inherited_front` reads the designs."""

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        """Return the cells around these kept ones that recovering inspects, and keeps in any case."""

    def inherited_front(self, front: Array, designs: Designs, answer_form: AnswerForm) -> Array:
        """Return what a level's boxes are compared with, besides that level's own samples."""

    def share(self, boxes: int, n: int) -> float:
        """Return `Setting.share` for a level of this many boxes."""

    def bulk(self, n: int) -> int:
        """Return from how many boxes on a level is too large to record a cheap model's answers."""

    def opening(self, region: Region, levels: int, seed: int) -> tuple[Array, Array]:
        """Return the points that a run to `levels` is sure to need, and which need a Jacobian."""


def feasible_designs(samples: Samples, rows: Array, setting: Setting) -> tuple[Designs, Array]:
    """Return the feasible samples, and `Findings.owners`. `rows` are each box's (s, m) samples."""
    is_design = samples.feasible(setting.answer_form)
    if setting.share < 1:
        is_design &= uniform(samples.x, setting.seed, 1)[:, 0] < setting.share
    design_of_sample = is_design.cumsum() - 1
    places, boxes = np.nonzero(is_design[rows])
    owners = np.array([design_of_sample[rows[places, boxes]], boxes], np.int32)
    return samples.designs(is_design), owners
