"""The range of a predicted quantity over a box, such as that of a design's tolerances.

Learnt outputs are smooth, so sampling and a short search find their extremes. A formula can have a
pole or a narrow peak between any samples. So it is also enclosed by interval arithmetic, and the
parts of the box whose enclosure reaches well beyond the samples are bisected.

Arrays called *ends* are (2, ..., entries): the lower bounds, and the upper bounds negated. So on
both sides it is the least that is wanted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from moidist.formulas.jets import Jet, centred
from moidist.formulas.program import batches
from moidist.formulas.ranges import HUGE, Range
from moidist.methods.gp import constants as const
from moidist.space.columns import Array, Columns
from moidist.space.points import corners, star

from .outputs import NamedOutputs


def sample_offsets(axes: int) -> Array:
    """Return sample points of a unit cube with this many axes: corners, inner points, the centre.

    With many axes, only an evenly spread selection of the corners is included.
    """
    spread = qmc.Sobol(max(axes, 1), rng=0).random(2**const.MOST_CORNER_AXES)[:, :axes]
    vertices = corners(axes) if axes <= const.MOST_CORNER_AXES else spread.round()
    return np.r_[vertices, spread[: const.INNER_POINTS], np.full((1, axes), 0.5)]


def extremes(named: NamedOutputs, name: str, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the least lower and the greatest upper bound of a named quantity over a box.

    `low` and `high` are the box's corners, in the user's units. Both results have one number for
    each entry of the quantity. They are infinite if it is undefined at one of the samples.
    """
    box = _Box(named, name, low, high)
    ends, typical = box.sampled_ends()
    if name in named.formulas.program.texts and len(box.axes):
        ends = box.enclosed_ends(ends, typical)
    return ends[0], -ends[1]


@dataclass
class _Parts(Columns):
    """Parts of a box, with a formula's enclosure over each."""

    low: Array  # (m, variables) corners
    high: Array
    ends: Array  # (m, 2, entries) the enclosure's lower bounds, and its upper bounds negated
    axis: Array  # the variable that accounts for most of the enclosure's width

    def halves(self) -> tuple[Array, Array]:
        """Bisect each part along its `axis`, and return the lower and upper corners of all halves."""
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

    def sampled_ends(self) -> tuple[Array, Array]:
        """Return the quantity's extreme bounds among sample points of the box, and typical bounds.

        Both are (2, entries) *ends*: lower bounds, and upper bounds negated. The typical ones are
        medians over the last batch of samples. If the quantity is a single number, a local search
        from the most extreme sample refines each side.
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
                least[side] = self._least_end(side, offsets, ends[side, :, 0])
        return least, typical

    def enclosed_ends(self, attained: Array, typical: Array) -> Array:
        """Return bounds on a formula over the whole box, by branch and bound on its enclosures.

        All three arrays are (2, entries) *ends*: lower bounds, and upper bounds negated. `attained`
        has the least found at sample points. A part of the box is settled once its enclosure
        reaches hardly beyond those, on the scale of their distance from the `typical` ends. The
        loosest other parts are bisected, and sampled at their halves' centres. Parts that are
        still loose after the last round count with their whole enclosure.
        """
        entries = self._named.entries_for(self._name) * (2 * len(self.axes) + 1)
        fits_in_memory = batches(const.MOST_BISECTED, entries)[0]  # a slice
        parts = self._enclosures(self._low[None], self._high[None])
        settled = attained
        for _ in range(const.BISECTION_ROUNDS):
            looseness = _looseness(parts, attained, typical)
            is_loose = looseness.max(axis=1) > const.LOOSENESS
            settled = np.minimum(settled, parts.ends[~is_loose].min(axis=0, initial=np.inf))
            parts = parts[is_loose]
            if not len(parts):
                break
            loosest_first = (-looseness[is_loose]).argsort(axis=0, kind="stable")  # on each side
            loosest = loosest_first[: const.MOST_BISECTED][fits_in_memory]
            is_chosen = np.isin(np.arange(len(parts)), loosest)
            lows, highs = parts[is_chosen].halves()
            attained = np.minimum(attained, self._ends_at((lows + highs) / 2).min(axis=1))
            parts = _Parts.join([parts[~is_chosen], self._enclosures(lows, highs)])
        unsettled = parts.ends.min(axis=0, initial=np.inf)
        return np.minimum(np.minimum(settled, attained), unsettled)

    def _points(self, offsets: Array) -> Array:
        """Return the points in the user's units at (m, axes) offsets, from 0 to 1 across the box."""
        x = np.tile(self._low, (len(offsets), 1))
        x[:, self.axes] += offsets * (self._high - self._low)[self.axes]
        return x

    def _ends_at(self, x: Array) -> Array:
        """Return the (2, m, entries) lower bounds and negated upper bounds at the points x.

        Both are minus infinity where the quantity is undefined.
        """
        band = self._named.band(self._name, x)
        ends = np.array([band.lower, -band.upper])
        return np.where(np.isnan(ends) | np.isnan(band.value), -np.inf, ends)

    def _least_end(self, side: int, offsets: Array, sampled: Array) -> float:
        """Return the least lower bound (side 0) or negated upper bound (side 1) that a search finds.

        `sampled` has that end at the (m, axes) `offsets`. L-BFGS-B descends from the least of them,
        with central differences for slopes. Every point that it looks at counts.
        """
        least = float(sampled.min())
        if not np.isfinite(sampled).all() or not np.ptp(sampled):
            return least
        spread = np.ptp(sampled)
        least_sampled = least
        steps = const.DIFFERENCE_STEP * (star(len(self.axes)) - 0.5)

        def scaled_end_and_slopes(offset: Array) -> tuple[float, Array]:
            nonlocal least
            stencil = np.clip(offset + steps, 0, 1)
            ends = self._ends_at(self._points(stencil))[side, :, 0]
            least = min(least, float(ends.min()))
            if not np.isfinite(ends).all():
                return 0.0, np.zeros_like(offset)  # no slope, which ends the search
            scaled = (ends - least_sampled) / spread
            below, above = np.split(scaled[1:], 2)
            lower_points, upper_points = np.split(stencil[1:], 2)
            return scaled[0], (above - below) / (upper_points - lower_points).diagonal()

        minimize(
            scaled_end_and_slopes,
            offsets[sampled.argmin()],
            method="L-BFGS-B",
            jac=True,
            bounds=[(0, 1)] * len(self.axes),
            options={"maxfun": const.DESCENT_CALLS},
        )
        return least

    def _enclosures(self, low: Array, high: Array) -> _Parts:
        """Enclose the formula over the parts of the box that have these (m, variables) corners.

        Ranges of values and slopes pass through the formula by interval arithmetic. Each step's
        range is narrowed by the mean value theorem, around its value at the part's centre.
        """
        program = self._named.formulas.program
        names = self._named.formulas.domain.names
        target = program.results[self._name]
        middle = (low + high) / 2
        widths = (high - low)[:, None, self.axes]
        variable_ranges = Range(low[..., None], high[..., None])
        variable_slopes = np.eye(len(names))[None, :, self.axes]
        over_box = program.variables(names, Jet(variable_ranges, variable_slopes))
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
        ends = np.where(np.isnan(ends), -np.inf, ends)
        return _Parts(low, high, ends, self._axes_to_bisect(jet, widths[:, 0]))

    def _axes_to_bisect(self, formula: Jet, widths: Array) -> Array:
        """Return for each part of the box the variable along which the formula may change most.

        `formula` has the ranges of its slopes over the parts, and `widths` is (m, axes). Among axes
        with unbounded slopes, the one that has been cut least is chosen.
        """
        slope = Range.of(np.zeros((1, 1, 1)) if formula.slope is None else formula.slope)
        steepest = np.fmin(np.maximum(-slope.low, slope.high), HUGE).max(axis=1)
        shares_of_box = widths / (self._high - self._low)[self.axes]
        changes = np.where(steepest < HUGE, steepest * widths, HUGE * shares_of_box)
        return np.asarray(self.axes[changes.argmax(axis=1)])

    def _output_over(self, output: str, middle: Array, widths: Array) -> tuple[Jet, Jet]:
        """Enclose a learnt output over m boxes, with centres `middle` and (m, 1, axes) `widths`.

        Along each axis, the output and each of its bounds is taken for the parabola through the
        centre and the two faces.

        Returns:
            The ranges of its value and slopes over each box. And the range of its value at each
            centre, with the widest error bounds that were found in that box.
        """
        count = len(self.axes)
        stencil = np.repeat(middle[:, None], 1 + 2 * count, axis=1)
        stencil[..., self.axes] += (star(count) - 0.5) * widths
        band = self._named.band(output, stencil.reshape(-1, middle.shape[1]))
        # As (m, entries, stencil points).
        band = band.map(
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
    """Return how far each part's enclosure reaches beyond the attained extremes, on both sides.

    `attained` and `typical` are (2, entries) lower bounds and negated upper bounds. The result is
    (m, 2): the largest overshoot of any entry, as a share of the distance between those two.
    """
    with np.errstate(all="ignore"):
        scale = np.abs(typical - attained) + 1e-9 * np.abs(attained)  # the latter for rounding
        shares = (attained - parts.ends) / scale
    return np.asarray(np.fmax.reduce(shares, axis=2, initial=0))


def _parabolas(stencil: Array) -> tuple[Array, Array]:
    """Fit a parabola along each axis of a box, and return the coefficients r and b of all axes.

    The change from the centre is r t + b t^2, where t runs from -1 on the lower face to 1 on the
    upper. The stencil's last axis has the values at the centre, then at all lower faces, then at
    all upper ones.
    """
    before, after = np.split(stencil[..., 1:] - stencil[..., :1], 2, axis=-1)
    return (after - before) / 2, (after + before) / 2


def _least_of_parabolas(stencil: Array) -> Array:
    """Return the minimum over a box of its centre's value plus one parabola along each axis.

    The stencil is as for `_parabolas`. On -1 <= t <= 1, r t + b t^2 is least at its vertex, with
    -r^2 / 4b, if that is a minimum and lies inside. Otherwise it is least on a face, with b - |r|.
    """
    rise, bend = _parabolas(stencil)
    has_inner_minimum = np.abs(rise) < 2 * bend
    with np.errstate(all="ignore"):
        changes = np.where(has_inner_minimum, -(rise**2) / (4 * bend), bend - np.abs(rise))
    return np.asarray(stencil[..., :1] + changes.sum(axis=-1, keepdims=True))
