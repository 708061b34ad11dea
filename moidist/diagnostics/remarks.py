"""Warnings during a run: of a constant objective, a variable without effect, or undeclared noise."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from moidist.errors import MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples
from moidist.methods.gp.learnt import Learnt
from moidist.space.columns import Array
from moidist.space.points import digests_without_each
from moidist.table.table import Table

from . import noise

ENOUGH = 12  # points, pairs or lines; with fewer, equal values may be due to symmetry
MOST_POINTS = 20_000  # that are looked at
MOST_COORDINATES = 200_000  # of those points, so that a look takes no longer in many variables
GROWTH = 2  # the factor by which the evaluations grow between two looks
LINE_POINTS = 7  # equally spaced, for differences up to order 6
FINEST_LINES = 4 * ENOUGH  # that show the noise, together with all others as fine as they
# Noise is reported if it exceeds both this multiple of its declared bound, and this share of the
# objective's range. A fit may take less than that share for noise that is none.
BEYOND_DECLARED = 1.5
NOTABLE = 1e-5


class _Finding(NamedTuple):
    topic: str  # each is warned of only once
    text: str


class Remarks:
    """Watches the evaluations of one run, and warns once of each likely mistake in the problem."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._warned_topics: set[str] = set()
        self._size_at_last_look = 0

    def look(self, table: Table, learnt: Learnt | None, last: bool = False) -> None:
        """Warn of what the latest evaluations newly suggest about the problem.

        Nothing is done until the table has doubled since the previous look, unless this is the
        run's `last`. With `gp`, the model that it has `learnt` judges variables and noise.
        """
        if len(table) < GROWTH * self._size_at_last_look and not last:
            return
        self._size_at_last_look = len(table)
        most_points = min(MOST_POINTS, MOST_COORDINATES // self._formulas.domain.n)
        latest = table[-most_points:]
        is_current_version = latest.version == latest.version.max(initial=0)  # of a reduced model
        samples = self._formulas.samples(latest[latest.answered & is_current_version])
        samples = samples[~samples.failed]
        if len(samples) < ENOUGH:
            return
        for topic, text in self._findings(samples, learnt, last):
            if topic not in self._warned_topics:
                self._warned_topics.add(topic)
                warnings.warn(text, MoidistWarning, stacklevel=2)

    def _findings(self, samples: Samples, learnt: Learnt | None, last: bool) -> Iterator[_Finding]:
        """Yield all that these successful evaluations suggest, whether it was said before or not."""
        yield from self._constant_objectives(samples)
        yield from self._idle_variables(samples, learnt)
        # On a lattice, waves look like noise until it resolves them. So that waits for the end.
        if learnt or last:
            yield from self._undeclared_noise(samples, learnt)

    def _constant_objectives(self, samples: Samples) -> Iterator[_Finding]:
        """Yield a finding for each objective that has the same value in all samples."""
        for name, values in zip(self._formulas.objective_names, samples.f.T, strict=True):
            if np.ptp(values) == 0:
                yield _Finding(
                    f"objective {name}",
                    f"The objective {name} is {values[0]:g} at all {len(samples):,} points so far. "
                    "Check that the right output is read, and that the variables reach the model.",
                )

    def _idle_variables(self, samples: Samples, learnt: Learnt | None) -> Iterator[_Finding]:
        """Yield a finding for each variable on which no objective or constraint seems to depend.

        If all objectives are constant, that is the finding, and no variable is blamed.
        """
        if not np.ptp(samples.f, axis=0).any():
            return
        domain = self._formulas.domain
        if learnt:
            is_idle = learnt.idle
        else:
            is_idle = _idle_axes(domain.unit(samples.x), np.c_[samples.f, samples.constraints])
        for axis in np.flatnonzero(is_idle):
            name = domain.names[domain.free[axis]]
            yield _Finding(
                f"variable {name}",
                f"The variable {name} seems to have no effect, so the cover spans its whole range. "
                "Check that it reaches the model, or fix it with equal bounds.",
            )

    def _undeclared_noise(self, samples: Samples, learnt: Learnt | None) -> Iterator[_Finding]:
        """Yield a finding for each objective that scatters clearly more than its `value_error`."""
        domain = self._formulas.domain
        if learnt:
            deviations = np.array(learnt.noise)  # empty while it has too few observations
        else:
            deviations = _lattice_noise(domain.unit(samples.x), samples.f, domain.continuous)
        declared_bounds = np.median(samples.value_error, axis=0)
        ranges = np.ptp(samples.f, axis=0)
        for i, deviation in enumerate(deviations):
            threshold = max(BEYOND_DECLARED * declared_bounds[i], NOTABLE * ranges[i])
            if deviation > threshold and ranges[i]:
                name = self._formulas.objective_names[i]
                proposal = noise.rounded_up(noise.BOUND_IN_DEVIATIONS * deviation)
                yield _Finding(
                    f"noise in {name}",
                    f"{name} scatters by about {deviation:.1g} between close points, beyond its "
                    f"value_error of {declared_bounds[i]:g}. If that is noise, and no kink or fine "
                    f"wave, declare value_error = {proposal:g} for it and reuse this study: "
                    "undeclared noise keeps boxes, and can lose Pareto points.",
                )


def _sorted_along_axes(unit: Array) -> Iterator[tuple[Array, Array]]:
    """For each axis in turn, sort the (m, n) points into lines that run parallel to it.

    Yields:
        The (m,) order of the rows, line by line and ascending along each. And an (m - 1,) mask of
        whether each point in that order is on the same line as the next.
    """
    line_hashes = digests_without_each(unit)  # of all coordinates but one
    for coordinates, lines in zip(unit.T, line_hashes.T, strict=True):
        order = np.lexsort((coordinates, lines))
        sorted_lines = lines[order]
        yield order, sorted_lines[1:] == sorted_lines[:-1]


def _idle_axes(unit: Array, outputs: Array) -> tuple[bool, ...]:
    """Return for each axis whether many steps along it alone were taken, and none changed an output.

    `unit` has the (m, n) points, and `outputs` their (m, K) objectives and constraints.
    """
    is_idle = []
    for order, is_step in _sorted_along_axes(unit):
        changes = np.diff(outputs[order], axis=0)[is_step]
        is_idle.append(len(changes) >= ENOUGH and not changes.any())
    return tuple(is_idle)


def _finest_lines(unit: Array, continuous: Array) -> Array:
    """Return the most closely spaced runs of equally spaced points along the continuous axes.

    The result is (runs, LINE_POINTS) row numbers of the (m, n) points. Runs may overlap. There are
    none unless `ENOUGH` are found.
    """
    runs_by_axis = [np.empty((0, LINE_POINTS), int)]
    spacings_by_axis = [np.empty(0)]
    for axis, (order, is_step) in enumerate(_sorted_along_axes(unit)):
        steps = np.where(is_step, np.diff(unit[order, axis]), np.nan)
        if continuous[axis] and len(steps) >= LINE_POINTS:
            windows = sliding_window_view(steps, LINE_POINTS - 1)
            is_even = np.ptp(windows, axis=1) <= 1e-6 * windows[:, 0]  # never across two lines
            starts = np.flatnonzero(is_even)
            runs_by_axis.append(order[starts[:, None] + np.arange(LINE_POINTS)])
            spacings_by_axis.append(windows[starts, 0])
    runs = np.concatenate(runs_by_axis)
    if len(runs) < ENOUGH:
        return runs[:0]
    spacings = np.concatenate(spacings_by_axis)
    widest_spacing = np.sort(spacings)[:FINEST_LINES][-1]
    return np.asarray(runs[spacings <= 1.01 * widest_spacing])


def _lattice_noise(unit: Array, values: Array, continuous: Array) -> Array:
    """Estimate the standard deviation of each objective's noise, from a lattice's finest lines.

    Along a line, the estimates from differences of rising order fall for a smooth function, and
    level off for noise. The result is the median estimate of order 4 where that happens on most
    lines, and 0 otherwise. `unit` is (m, n), `values` is (m, k), and the result is (k,).
    """
    runs = _finest_lines(unit, continuous)
    if not len(runs):
        return np.zeros(values.shape[1])
    size = np.abs(values).max(axis=0) + 1e-300
    lines = values[runs.T] / size  # (LINE_POINTS, runs, k)
    estimates = noise.deviations_by_order(lines)  # index 0 is order 1
    typical = np.median(estimates[3], axis=0)

    # The lower quartiles over the lines, as a kink or a jump crosses only some of them.
    fourth, fifth = np.quantile(estimates[3:5], 0.25, axis=1)
    levels_off = fifth > fourth / 2
    is_on_most_lines = fourth > typical / 4
    exceeds_rounding = fourth > noise.ROUNDING
    # Noise disturbs every difference on a line, and a kink only those that span it.
    small_difference = np.quantile(np.abs(np.diff(lines, 3, axis=0)), 0.4, axis=(0, 1))
    is_all_along_lines = small_difference > typical / 2
    is_noise = levels_off & is_on_most_lines & exceeds_rounding & is_all_along_lines
    return np.where(is_noise, typical * size, 0)
