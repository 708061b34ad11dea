"""The range of a predicted quantity over a box, such as that of a design's tolerances.

Learnt outputs are smooth, so sampling and a short search find their extremes. A formula can have a
pole or a narrow peak between any samples. So it is also enclosed by interval arithmetic, and the
parts of the box whose enclosure reaches well beyond the samples are bisected.

Arrays called *ends* are (2, ..., entries): the lower bounds, and the upper bounds negated. So on
both sides it is the least that is wanted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from moidist.formulas.jets import Jet, centred
from moidist.formulas.program import batches
from moidist.formulas.ranges import HUGE, Range
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array, Columns
from moidist.space.points import corners

from .outputs import NamedOutputs

MOST_CORNER_AXES = 8  # with more, only as many corners are sampled as these have
INNER_POINTS = 64
SPANS = (1, 1 / 4, 1 / 16)  # of the box, in the rounds of the search for an extreme
LINE = 9  # points along each axis in such a round
# How far an enclosure may reach beyond the samples' extreme, as a share of that one's distance from
# a typical sample.
LOOSENESS = 0.01
BISECTION_ROUNDS = 40  # enough to close in on a peak of a millionth of the box, in two variables
MOST_BISECTED = 16  # boxes in one round, for each side; fewer for large arrays


def sample_offsets(axes: int) -> Array:
    """Points of the unit cube in so many dimensions: its corners, some inner points, its centre."""
    spread = qmc.Sobol(max(axes, 1), rng=0).random(2**MOST_CORNER_AXES)[:, :axes]
    vertices = corners(axes) if axes <= MOST_CORNER_AXES else spread.round()
    return np.r_[vertices, spread[:INNER_POINTS], np.full((1, axes), 0.5)]


def extremes(named: NamedOutputs, name: str, low: Array, high: Array) -> tuple[Array, Array]:
    """The least lower and the greatest upper bound of each entry, between these corners.

    Both are infinite if the quantity is undefined at one of the samples.
    """
    box = _Box(named, name, low, high)
    ends, typical = box.sampled()
    if name in named.formulas.program.texts and len(box.axes):
        ends = box.enclosed(ends, typical)
    return ends[0], -ends[1]


@dataclass
class _Parts(Columns):
    """Parts of a box, with a formula's enclosure over each."""

    low: Array  # (m, variables) corners
    high: Array
    ends: Array  # (m, 2, entries)
    axis: Array  # the variable that accounts for most of the enclosure's width

    def halves(self) -> tuple[Array, Array]:
        """The lower and the upper corners of the two halves of each part."""
        is_cut = np.arange(self.low.shape[1]) == self.axis[:, None]
        middle = (self.low + self.high) / 2
        lows = np.r_[self.low, np.where(is_cut, middle, self.low)]
        highs = np.r_[np.where(is_cut, middle, self.high), self.high]
        return lows, highs


class _Box:
    """One quantity over one box. Its `axes` are the variables in which the box has any width."""

    def __init__(self, named: NamedOutputs, name: str, low: Array, high: Array) -> None:
        self._named = named
        self._name = name
        self._low = low
        self._high = high
        self.axes = np.flatnonzero(high > low)

    def sampled(self) -> tuple[Array, Array]:
        """The (2, entries) least ends among samples, and typical ones.

        For a single number, a search refines the least.
        """
        offsets = sample_offsets(len(self.axes))
        width = self._named.width(self._name)
        least = np.full((2, width), np.inf)
        for rows in batches(len(offsets), width):
            ends = self._ends_at(self._points(offsets[rows]))
            least = np.minimum(least, ends.min(axis=1))
        typical = np.median(np.nan_to_num(ends, posinf=0, neginf=0), axis=1)
        if width == 1 and len(self.axes):  # then there was one batch
            for side in (0, 1):
                start = offsets[ends[side, :, 0].argmin()]
                least[side] = np.minimum(least[side], self._searched(side, start))
        return least, typical

    def enclosed(self, attained: Array, typical: Array) -> Array:
        """The (2, entries) ends of a formula's enclosure, given ends that it is known to attain."""
        entries = self._named.entries_for(self._name) * (2 * len(self.axes) + 1)
        batch = batches(MOST_BISECTED, entries)[0]
        parts = self._enclosures(self._low[None], self._high[None])
        settled = attained
        for _ in range(BISECTION_ROUNDS):
            looseness = _looseness(parts, attained, typical)
            is_loose = looseness.max(axis=1) > LOOSENESS
            settled = np.minimum(settled, parts.ends[~is_loose].min(axis=0, initial=np.inf))
            parts = parts[is_loose]
            if not len(parts):
                break
            loosest = (-looseness[is_loose]).argsort(axis=0, kind="stable")[:MOST_BISECTED][batch]
            is_chosen = np.isin(np.arange(len(parts)), loosest)
            lows, highs = parts[is_chosen].halves()
            attained = np.minimum(attained, self._ends_at((lows + highs) / 2).min(axis=1))
            parts = _Parts.join([parts[~is_chosen], self._enclosures(lows, highs)])
        unsettled = parts.ends.min(axis=0, initial=np.inf)
        return np.minimum(np.minimum(settled, attained), unsettled)

    def _points(self, offsets: Array) -> Array:
        x = np.tile(self._low, (len(offsets), 1))
        x[:, self.axes] += offsets * (self._high - self._low)[self.axes]
        return x

    def _ends_at(self, x: Array) -> Array:
        band = self._named.band(self._name, x)
        ends = np.array([band.lower, -band.upper])
        return np.where(np.isnan(ends) | np.isnan(band.value), -np.inf, ends)

    def _searched(self, side: int, best: Array) -> float:
        """The least end on one side that a search finds, from the offset `best`.

        Each round looks along each axis, and then tries the best move of every axis at once.
        """
        count = len(self.axes)
        least = np.inf
        for span in SPANS:
            moves = span * np.linspace(-1, 1, LINE)
            lines = np.clip(best + np.eye(count)[:, None] * moves[:, None], 0, 1).reshape(-1, count)
            along = self._ends_at(self._points(lines))[side].reshape(count, LINE)
            combined = np.clip(best + moves[along.argmin(axis=1)], 0, 1)
            trials = np.array([combined, lines[along.argmin()]])
            ends = self._ends_at(self._points(trials))[side, :, 0]
            best = trials[ends.argmin()]
            least = min(least, ends.min())
        return float(least)

    def _enclosures(self, low: Array, high: Array) -> _Parts:
        """Enclose the formula over boxes, by interval arithmetic and the mean value theorem."""
        program = self._named.formulas.program
        names = self._named.formulas.domain.names
        target = program.results[self._name]
        middle = (low + high) / 2
        widths = (high - low)[:, None, self.axes]
        slopes = np.eye(len(names))[None, :, self.axes]
        over_box = program.variables(names, Jet(Range(low[..., None], high[..., None]), slopes))
        at_centre = program.variables(names, Jet(Range.of(middle[..., None])))
        for output in self._named.reads(self._name):
            step = program.results[output]
            over_box[step], at_centre[step] = self._output_over(output, middle, widths)
        centres = program.trace([target], at_centre)
        steps = program.trace(
            [target], over_box, narrow=lambda i, jet: centred(jet, centres[i], widths)
        )
        jet = steps[target]
        value = Range.of(jet.value)
        shape = (len(low), self._named.width(self._name))
        sides = [np.broadcast_to(end[..., 0], shape) for end in (value.low, -value.high)]
        ends = np.stack(sides, axis=1)
        slope = Range.of(np.zeros((1, 1, 1)) if jet.slope is None else jet.slope)
        steepest = np.fmin(np.maximum(-slope.low, slope.high), HUGE).max(axis=1)
        # Where the slopes are unbounded, the axis that has been cut least is next.
        shares = widths[:, 0] / (self._high - self._low)[self.axes]
        changes = np.where(steepest < HUGE, steepest * widths[:, 0], HUGE * shares)
        axis = self.axes[changes.argmax(axis=1)]
        return _Parts(low, high, np.where(np.isnan(ends), -np.inf, ends), axis)

    def _output_over(self, output: str, middle: Array, widths: Array) -> tuple[Jet, Jet]:
        """A learnt output's ranges over boxes, and at their centres with the boxes' widest bounds.

        Along each axis it is taken for the parabola through the centre and the two faces.
        """
        count = len(self.axes)
        steps = np.eye(middle.shape[1])[self.axes] * widths.transpose(0, 2, 1) / 2
        stencil = middle[:, None] + np.concatenate([0 * steps[:, :1], -steps, steps], axis=1)
        band: Band = self._named.band(output, stencil.reshape(-1, middle.shape[1])).map(
            lambda part: part.reshape(len(middle), 1 + 2 * count, -1).transpose(0, 2, 1)
        )
        value = Range(_least_of_parabolas(band.lower), -_least_of_parabolas(-band.upper))
        rise, bend = _parabolas(band.value)
        half_widths = np.maximum(widths / 2, np.finfo(float).tiny)
        slope = Range(
            (rise - 2 * np.abs(bend)) / half_widths, (rise + 2 * np.abs(bend)) / half_widths
        )
        below = (band.value - band.lower).max(axis=2, keepdims=True)
        above = (band.upper - band.value).max(axis=2, keepdims=True)
        centre = band.value[..., :1]
        return Jet(value, slope), Jet(Range(centre - below, centre + above))


def _looseness(parts: _Parts, attained: Array, typical: Array) -> Array:
    """How far each part's enclosure reaches beyond what is attained, as (m, 2) shares."""
    with np.errstate(all="ignore"):
        scale = np.abs(typical - attained) + 1e-9 * np.abs(attained)  # the latter for rounding
        shares = (attained - parts.ends) / scale
    return np.asarray(np.fmax.reduce(shares, axis=2, initial=0))


def _parabolas(stencil: Array) -> tuple[Array, Array]:
    """For each axis, r and b such that the change from the centre is r t + b t^2 for -1 <= t <= 1.

    The stencil's last axis has the centre, then all lower faces, then all upper ones.
    """
    before, after = np.split(stencil[..., 1:] - stencil[..., :1], 2, axis=-1)
    return (after - before) / 2, (after + before) / 2


def _least_of_parabolas(stencil: Array) -> Array:
    """The least that the centre's value and the changes along all axes add up to."""
    rise, bend = _parabolas(stencil)
    has_inner_minimum = np.abs(rise) < 2 * bend
    with np.errstate(all="ignore"):
        changes = np.where(has_inner_minimum, -(rise**2) / (4 * bend), bend - np.abs(rise))
    return np.asarray(stencil[..., :1] + changes.sum(axis=-1, keepdims=True))
