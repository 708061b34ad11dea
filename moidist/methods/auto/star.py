"""Enclosures from a number of samples that is linear in the number of variables.

A function is split into what each axis does alone, and the rest:

    f(centre + t) = f(centre) + sum_j r_j(t_j) + interaction(t).

The *star*, the centre and the centres of the 2n faces, samples each *arm* r_j at three points.
Likewise the gradient is the centre's plus one change for each axis, which is exact for a quadratic.
So the enclosure is a sum of n hulls of three points. The interaction is measured at a few vertices:
those downhill, where a Pareto point would hide, one uphill, and a random one. That is an estimate
and no bound, so this is for variables that interact weakly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.enclosure import Enclosure, Estimate, snapped
from moidist.methods.selection.findings import Ask, Setting
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent

from .edges import along_edge, unexplained
from .kinks import waves_and_jumps
from .sampling import BEYOND, PROBE, STENCIL, BoxSamples, read, slope_sources
from .substitutes import with_substitutes

LOWER, CENTRE, UPPER = range(3)  # the points of an arm
VERTICES, INWARD = range(2)  # the kinds of point at which the interaction is sampled
SLOPED = 3  # the last so many of `_vertices` have their slopes compared too


@dataclass(frozen=True)
class Star:
    """The stencil of many variables, with the members that `Corners` explains."""

    n: int

    @property
    def first_level(self) -> int:
        """The first level at which boxes are judged."""
        return const.FIRST_STAR_LEVEL

    @property
    def offsets(self) -> Array:
        """The (2n + 1, n) points of the star, in widths from a box's lower corner."""
        return points.star(self.n)

    @property
    def spanning(self) -> Array:
        """The centre alone, which leaves no point more than half a diagonal away."""
        return self.offsets[:1]

    @property
    def samples_per_box(self) -> int:
        """About how many samples a box takes: one on each face, and one beyond it."""
        return 4 * self.n

    @property
    def edges(self) -> Array:
        """For each axis, the two halves of its arm as pairs of `offsets`, as (n, 2, 2)."""
        return np.array([[[1 + j, 0], [0, 1 + self.n + j]] for j in range(self.n)])

    def on_face(self, axes: Array, sides: Array) -> Array:
        """Return the (n, 3, m) points of each arm on m faces: all, but of the arm across, one end."""
        is_across = np.arange(self.n)[:, None, None] == axes
        end = np.where(sides, UPPER, LOWER)
        return np.where(is_across, end, np.arange(3)[:, None])

    def estimate(
        self, setting: Setting, boxes: Cover, extent: Extent, probes: Array, ask: Ask
    ) -> tuple[Estimate, BoxSamples]:
        """Sample the boxes, and return an enclosure of each function with the samples.

        Each half of an arm is treated as an edge. Group j of the enclosure belongs to axis j.
        """
        k = setting.answer_form.k
        arms = _Arms(setting, extent, probes, ask)
        interaction = _interaction(setting, boxes, extent, arms, ask)
        starts = arms.slopes[:UPPER]
        ends = arms.slopes[CENTRE:]
        overshoot, _, sag = along_edge(starts, arms.means, ends, arms.errors)
        waves, jumps = waves_and_jumps(overshoot, starts, ends)

        # What moving along an axis does to the other slopes, as (n, 3, m, K, n).
        low = (arms.gradients - arms.gradients[CENTRE]).swapaxes(0, 1).copy()
        axis = np.arange(self.n)
        low[axis, ..., axis] = 0
        high = low.copy()
        # A parabola through three points leaves its chords by an eighth of their second difference.
        bulge = np.abs(low[:, LOWER] + low[:, UPPER]).sum(axis=0) / 8
        coupling = np.abs(low).max(axis=1).sum(axis=(0, 3))
        coupling += np.maximum(interaction.down, interaction.up).sum(axis=2)
        # The slope along the axis itself.
        lowest = arms.lowest + np.minimum(overshoot.min(axis=0), 0) - _axis_first(interaction.down)
        highest = arms.highest + np.maximum(overshoot.max(axis=0), 0) + _axis_first(interaction.up)
        low[axis, ..., axis] = lowest.swapaxes(0, 1)
        high[axis, ..., axis] = highest.swapaxes(0, 1)

        # Errors add up over the axes, but along none can they matter more than its whole slope.
        summed_noise = np.minimum(arms.noise, np.abs(arms.slopes).max(axis=0) / 2).sum(axis=0)
        to_lower, to_upper = arms.rises
        enclosure = Enclosure(
            low=low,
            high=high,
            values=np.array([to_lower, np.zeros_like(to_lower), to_upper]).swapaxes(0, 1),
            base=arms.centre,
            value_margin=arms.seen.errors + interaction.value + summed_noise,
            slope_margin=bulge,
            oscillation=np.zeros_like(bulge),
            gradient_error=arms.gradient_error,
            metric=extent.metric,
            at_low=extent.at_low,
            at_high=extent.at_high,
        )
        slope_doubt = np.abs(overshoot).max(axis=0).sum(axis=0) + coupling
        value_doubt = const.STAR_RESIDUAL_SHARE * slope_doubt + interaction.value
        estimate = Estimate(
            enclosure=enclosure,
            overshoot=_axis_last(waves.max(axis=0)),
            jump=_axis_last(jumps.max(axis=0)),
            probe_residual=_probe_residual(arms, extent.offsets(probes), sag, value_doubt),
            variation=_axis_last(arms.slopes.std(axis=0))[:, :k],
            noise=_axis_last(arms.slope_noise)[:, :k],
            value_error=arms.seen.errors[:, :k],
            nonsmooth=np.zeros((len(boxes), self.n, 2), bool),  # these samples cannot tell
        )
        return estimate, arms.seen.joined(interaction.seen)


class _Arms:
    """What each axis does alone: each function on the line through the centres of two faces.

    Attributes:
        centre: (m, K) the values there.
        rises, means: (2, n, m, K) the change to the lower and the upper face, and the mean slopes.
        gradients: (3, n, m, K, n) at each arm's three points; zero without a Jacobian.
        slopes, lowest, highest: (3, n, m, K) the slope along the arm at those points, and its range.
        noise, rounding: (m, K) the error of a difference of two values.
        slope_noise, errors: (n, m, K) the error of `slopes`, and of `slopes - means`.
    """

    def __init__(self, setting: Setting, extent: Extent, probes: Array, ask: Ask) -> None:
        """Sample the stars and the probes; without a Jacobian, also a point just beyond each face."""
        n = setting.domain.n
        exact, any_differenced = slope_sources(setting.answer_form)
        star = extent.points(points.star(n))
        centres = star[0]
        faces = star[1:]
        # Where a face is a bound, the extra point lies inside instead.
        is_bound = np.r_[extent.at_low.T, extent.at_high.T][..., None]
        steps = np.where(is_bound, -const.STAR_STEP, const.STAR_STEP)
        beyond = faces + 2 * steps * (faces - centres) if any_differenced else faces[:0]
        seen = read(setting, ask, (star, True), (probes[None], False), (beyond, False))
        self.seen = seen = with_substitutes(seen, setting, extent, ask)
        self.displacement = seen.displacement(star, extent)

        values = seen.values(STENCIL)
        self.centre = values[0]
        self.rounding = const.ROUNDING * np.abs(values).max(axis=0)
        self.noise = 2 * seen.errors
        rises = snapped(values[1:] - self.centre, self.rounding)
        self.rises = rises.reshape(2, n, *self.centre.shape)
        self.means = 2 * np.array([-self.rises[0], self.rises[1]])

        gradients = np.zeros((*values.shape, n))
        gradients[:, :, :exact] = seen.gradients(STENCIL, extent)
        self.gradients = np.array([gradients[1 : n + 1], gradients[[0] * n], gradients[n + 1 :]])
        self.gradient_error = seen.gradient_errors(STENCIL)
        self.slopes = np.einsum("pjmkj->pjmk", self.gradients).copy()
        self.lowest = self.slopes.copy()
        self.highest = self.slopes.copy()
        self.slope_noise = self.gradient_error * extent.metric.T[..., None]
        if any_differenced:
            changes = snapped(seen.values(BEYOND) - values[1:], self.rounding)
            self._difference(changes, steps, exact)
        self.errors = self.slope_noise + 2 * (self.noise + self.rounding)

    def _difference(self, changes: Array, steps: Array, exact: int) -> None:
        """Fill in the slopes of all but the first `exact` functions, from `changes` over `steps`.

        Each point's slope is bracketed by the mean slopes on its two sides, as convexity allows.
        At a face, the outer one is over a short step h, and is off by noise / h. If the step had to
        go inwards, the slope is carried on outwards by half of its change from the arm's mean.

        Where that error outweighs the arm's curvature, the two means m0 and m1 are continued instead:
        2 m0 - m1 is a parabola's slope a quarter of a width beyond the face. Each mean is off by
        2 noise, and so this by 6 noise.
        """
        means = self.means
        outer = (changes / steps).reshape(means.shape)
        outer[0] *= -1  # outwards is downwards at the lower faces
        went_inwards = (steps < 0).reshape(*means.shape[:3], 1)
        outer += np.where(went_inwards, (outer - means) / 2, 0)

        error_of_step = self.noise / const.STAR_STEP
        error_of_means = 6 * self.noise
        is_too_noisy = error_of_step > np.abs(means[1] - means[0]) + error_of_means
        outer = np.where(is_too_noisy, 2 * means - means[::-1], outer)
        error = np.where(is_too_noisy, error_of_means, error_of_step)

        before = np.array([outer[0], means[0], means[1]])
        after = np.array([means[0], means[1], outer[1]])
        differenced = np.s_[..., exact:]
        self.slopes[differenced] = np.array([outer[0], means.mean(axis=0), outer[1]])[differenced]
        self.lowest[differenced] = (np.minimum(before, after) - error)[differenced]
        self.highest[differenced] = (np.maximum(before, after) + error)[differenced]
        self.slope_noise[differenced] = error[differenced]


def _probe_residual(arms: _Arms, offsets: Array, sag: Array, doubt: Array) -> Array:
    """Return the (m, K) part of the probes' distance from the arms' chords that is `unexplained`.

    The chords are half a width long, which halves `sag`. Their sum takes one difference of values
    for each axis, and so n times the noise.
    """
    from_centre = (offsets - 0.5).T[..., None]
    change = (from_centre * np.where(from_centre > 0, arms.means[1], arms.means[0])).sum(axis=0)
    shortfall = arms.displacement * np.abs(arms.means).max(axis=0).sum(axis=0)
    return unexplained(
        residual=arms.seen.values(PROBE)[0] - arms.centre - change,
        below=np.maximum(sag.max(axis=0), 0).sum(axis=0) / 2 + doubt,
        above=np.maximum(-sag.min(axis=0), 0).sum(axis=0) / 2 + doubt,
        noise=offsets.shape[1] * (arms.noise + arms.rounding) + 2 * shortfall,
    )


class _Interaction(NamedTuple):
    """How far each function may depart from the sum of its arms."""

    value: Array  # (m, K)
    down: Array  # (m, K, n) in its slopes
    up: Array
    seen: BoxSamples  # the samples that showed it


def _interaction(
    setting: Setting, boxes: Cover, extent: Extent, arms: _Arms, ask: Ask
) -> _Interaction:
    """Measure the interaction at some vertices: in the values at all, and in the slopes at a few.

    Without a Jacobian, the slope along j is the mean over the half edge from the vertex inward to
    the middle of j. At the opposite vertex a bilinear term's slopes are the negative, so the random
    one counts both ways.
    """
    n = boxes.n
    exact, any_differenced = slope_sources(setting.answer_form)
    sides = _vertices(setting, boxes, arms.means.mean(axis=0))
    vertices = extent.points(sides)
    inward = vertices[:0]
    if any_differenced:
        offsets = np.where(np.eye(n, dtype=bool)[:, None], 0.5, sides[-SLOPED:, None])
        inward = extent.points(offsets.reshape(SLOPED * n, -1, n))
    seen = read(setting, ask, (vertices, True), (inward, False))
    seen = with_substitutes(seen, setting, extent, ask)

    is_upper = sides.transpose(0, 2, 1)[..., None]
    rises = np.where(is_upper, arms.rises[1], arms.rises[0])  # (vertices, n, m, K)
    misfits = snapped(seen.values(VERTICES) - arms.centre - rises.sum(axis=1), n * arms.rounding)
    value = np.maximum(np.abs(misfits).max(axis=0) - n * arms.noise, 0)

    is_upper = is_upper[-SLOPED:]
    rises = rises[-SLOPED:]
    slopes = np.zeros((SLOPED, *arms.centre.shape, n))
    if exact:
        at_centre = arms.gradients[CENTRE, 0]
        at_faces = np.where(is_upper[..., None], arms.gradients[UPPER], arms.gradients[LOWER])
        expected = (at_centre + (at_faces - at_centre).sum(axis=1))[:, :, :exact]
        misfits = seen.gradients(VERTICES, extent)[-SLOPED:] - expected
        slopes[:, :, :exact] = snapped(misfits, n * const.ROUNDING * np.abs(expected))
    if any_differenced:
        measured = seen.values(VERTICES)[-SLOPED:, None] - seen.values(INWARD).reshape(rises.shape)
        # Four values enter, over half a width.
        misfits = snapped(measured - rises, 4 * arms.rounding) * np.where(is_upper, 2, -2)
        slopes[:, :, exact:] = misfits.transpose(0, 2, 3, 1)[:, :, exact:]
    slopes = const.INTERACTION_MARGIN * np.r_[slopes, -slopes[-1:]]
    return _Interaction(
        const.INTERACTION_MARGIN * value, -slopes.min(axis=0), slopes.max(axis=0), seen
    )


def _vertices(setting: Setting, boxes: Cover, slopes: Array) -> Array:
    """Return which side of each axis some vertices lie on, as (K + 3, m, n), from (n, m, K) slopes.

    They lie downhill for each function, downhill and uphill for all objectives, and at random.
    """
    slopes = slopes.transpose(2, 1, 0)
    objectives = slopes[: setting.answer_form.k]
    steepest = np.maximum(np.abs(objectives).max(axis=2, keepdims=True), const.TINY)
    joint = (objectives / steepest).sum(axis=0)
    downhill_for_each = np.where(slopes == 0, joint < 0, slopes < 0)
    at_random = points.uniform(np.c_[boxes.cells, boxes.level], setting.seed, boxes.n) < 0.5
    return np.array([*downhill_for_each, joint < 0, joint >= 0, at_random])


def _axis_first(array: Array) -> Array:
    """Return an (m, K, n) array as (n, m, K)."""
    return array.transpose(2, 0, 1)


def _axis_last(array: Array) -> Array:
    """Return an (n, m, K) array as (m, K, n)."""
    return array.transpose(1, 2, 0)
