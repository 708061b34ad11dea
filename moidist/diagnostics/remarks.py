"""What the evaluations of a run suggest about its problem. Each thing is said once."""

import warnings
from collections.abc import Iterator

import numpy as np

from moidist.errors import MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples
from moidist.methods.gp.plan import Learnt
from moidist.space.columns import Array
from moidist.space.points import digests_without_each
from moidist.table.table import Table

from . import noise

ENOUGH = 12  # points, pairs or lines; with fewer, equal values may be symmetry
MOST_POINTS = 20_000  # that are looked at
MOST_COORDINATES = 200_000  # of those points, so that a look takes no longer in many variables
GROWTH = 2  # of the evaluations, between two looks
LINE = 7  # equally spaced points, for differences up to order 6
NOTABLE = 1e-5  # of an objective's range; a fit may take less for noise that is none


class Remarks:
    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._said: set[str] = set()
        self._looked_at = 0

    def look(self, table: Table, learnt: Learnt | None, last: bool = False) -> None:
        if len(table) < GROWTH * self._looked_at and not last:
            return
        self._looked_at = len(table)
        table = table[-min(MOST_POINTS, MOST_COORDINATES // self._formulas.domain.n) :]
        current = table.answered & (table.version == table.version.max(initial=0))
        records = self._formulas.samples(table[current])
        if len(records := records[~records.failed]) < ENOUGH:
            return
        for topic, text in self._findings(records, learnt, last):
            if topic not in self._said:
                self._said.add(topic)
                warnings.warn(text, MoidistWarning, stacklevel=2)

    def _findings(
        self, records: Samples, learnt: Learnt | None, last: bool
    ) -> Iterator[tuple[str, str]]:
        domain, names = self._formulas.domain, self._formulas.objective_names
        unit, outputs = domain.unit(records.x), np.c_[records.f, records.constraints]
        ranges = np.ptp(records.f, axis=0)
        for name, value in zip(
            np.array(names)[ranges == 0], records.f[0, ranges == 0], strict=True
        ):
            yield (
                f"objective {name}",
                f"The objective {name} is {value:g} at all {len(records):,} points so far. Check "
                "that the right output is read, and that the variables reach the model.",
            )
        idle = learnt.idle if learnt else _idle_axes(unit, outputs)
        for j, is_idle in enumerate(idle):
            if is_idle and ranges.any():
                name = domain.names[domain.free[j]]
                yield (
                    f"variable {name}",
                    f"The variable {name} seems to have no effect, so the cover spans its whole range. "
                    "Check that it reaches the model, or fix it with equal bounds.",
                )
        if not (learnt or last):  # waves look like noise until the lattice resolves them
            return
        found = learnt.noise if learnt else _noise(unit, records.f, domain.continuous)
        declared = np.median(records.value_error, axis=0)
        for name, level, bound, size in zip(names, found, declared, ranges, strict=False):
            if level > max(1.5 * bound, NOTABLE * size) and size:
                yield (
                    f"noise in {name}",
                    f"{name} scatters by about {level:.1g} between close points, beyond its "
                    f"value_error of {bound:g}. If that is noise, and no kink or fine wave, declare "
                    f"value_error = {noise.rounded_up(noise.DEVIATIONS * level):g} for it and reuse "
                    "this study: undeclared noise keeps boxes, and can lose Pareto points.",
                )


def _lines(unit: Array) -> Iterator[tuple[Array, Array]]:
    """For each axis: an order in which points that differ only along it are neighbours, and which are."""
    for coordinates, others in zip(unit.T, digests_without_each(unit).T, strict=True):
        order = np.lexsort((coordinates, others))
        yield order, others[order][1:] == others[order][:-1]


def _idle_axes(unit: Array, outputs: Array) -> tuple[bool, ...]:
    """For each axis, whether many steps along it have changed no output."""
    return tuple(
        bool(paired.sum() >= ENOUGH and not np.diff(outputs[order], axis=0)[paired].any())
        for order, paired in _lines(unit)
    )


def _noise(unit: Array, values: Array, continuous: Array) -> Array:
    """(k,) from the lattice's finest lines: where differences of rising order stop falling on most."""
    windows, spacings = [np.empty((0, LINE), int)], [np.empty(0)]
    for axis, (order, paired) in enumerate(_lines(unit)):
        steps = np.where(paired, np.diff(unit[order, axis]), np.nan)
        if continuous[axis] and len(steps) >= LINE:
            gaps = np.lib.stride_tricks.sliding_window_view(steps, LINE - 1)
            even = np.flatnonzero(np.ptp(gaps, axis=1) <= 1e-6 * gaps[:, 0])
            windows.append(order[even[:, None] + np.arange(LINE)])
            spacings.append(gaps[even, 0])
    rows = np.concatenate(windows)
    if len(rows) < ENOUGH:
        return np.zeros(values.shape[1])
    spacing = np.concatenate(spacings)
    rows = rows[spacing <= 1.01 * np.sort(spacing)[: 4 * ENOUGH][-1]]
    size = np.abs(values).max(axis=0) + 1e-300
    # The lower quartile, as a kink or a jump crosses only some lines.
    fourth, fifth = np.quantile(noise.levels(values[rows.T] / size)[3:5], 0.25, axis=1)
    typical = np.median(noise.levels(values[rows.T] / size)[3], axis=0)
    steady = (fifth > fourth / 2) & (fourth > typical / 4) & (fourth > noise.ROUNDING)
    # Noise disturbs every difference, and a kink only those that span it.
    quietest = np.quantile(np.abs(np.diff(values[rows.T] / size, 3, axis=0)), 0.4, axis=(0, 1))
    steady &= quietest > typical / 2
    return np.asarray(typical * size * steady)
