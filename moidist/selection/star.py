"""Enclosures from a number of samples that is linear in the number of variables.

The centre and the centres of the faces show what each axis does alone. What the axes do together
is estimated at a few vertices: the downhill ones, nearest to anything optimal, and a random one.
"""

from dataclasses import dataclass

import numpy as np

from ..boxes import points
from ..boxes.cover import Cover
from ..boxes.table import Array
from .enclosure import ROUNDING, Enclosure, Survey, along_edge, snapped, unexplained
from .findings import Ask, Setting
from .readings import Readings, frame, read

REACH = 1 / 16  # in box widths beyond a face, for the slope there
CAUTION = 1.5  # the vertices seen need not be those where the axes interact most


@dataclass(frozen=True)
class Star:
    n: int
    first_level = 4

    @property
    def offsets(self) -> Array:
        return points.star(self.n)

    @property
    def samples_per_box(self) -> int:
        return 4 * self.n

    def on_face(self, axes: Array, sides: Array) -> Array:
        own = np.arange(self.n)[:, None, None] == axes
        return np.where(own, 2 * sides, np.arange(3)[:, None])

    def survey(self, setting: Setting, boxes: Cover, probes: Array, ask: Ask) -> tuple[Survey, Readings]:
        lattice, n, traits = boxes.lattice, self.n, setting.traits
        exact = traits.k * traits.has_jacobian
        differenced = exact < traits.k or bool(traits.equality)
        metric, at_low, at_high = frame(setting.domain, boxes)
        star = lattice.points(boxes.cells, self.offsets)
        # Where a face is a bound, the extra point lies inside instead.
        outward = np.where(np.r_[at_low.T, at_high.T], -REACH, REACH)
        beyond = star[1:] + 2 * outward[..., None] * (star[1:] - star[0])
        seen = read(ask, (star, True), (probes[None], False), (beyond[: 2 * n * differenced], False))

        values = seen.values(0)
        centre, rounding = values[0], ROUNDING * np.abs(values).max(axis=0)
        rises = snapped(values[1:] - centre, rounding).reshape(2, n, *centre.shape)
        means = 2 * np.array([-rises[0], rises[1]])  # (2, n, m, K) slopes of the half axes
        noise, ball = 2 * seen.errors, seen.gradient_errors(0)

        # own: (3, n, m, K) the slope along an axis at its lower face, centre and upper face
        gradients = np.zeros((*values.shape, n))
        gradients[:, :, :exact] = seen.gradients(0)[:, :, :exact] * metric[:, None]
        lines = np.array([gradients[1 : n + 1], gradients[[0] * n], gradients[n + 1 :]])
        own = np.einsum("pjmkj->pjmk", lines).copy()
        lowest, highest = own.copy(), own.copy()
        blur = 2 * (noise + rounding) + ball * metric.T[..., None]
        if differenced:
            steps = snapped(seen.values(2) - values[1:], rounding) / outward[..., None]
            ends = steps.reshape(means.shape) * np.array([-1, 1])[:, None, None, None]
            ends += (outward < 0).reshape(2, n, -1, 1) * (ends - means) / 2
            # Values with errors leave only the half axes to go by.
            unsure = noise / REACH + 0 * ends
            crude = 2 * means - means[::-1]
            ends = np.where(unsure > np.abs(means[1] - means[0]) + 6 * noise, crude, ends)
            unsure = np.where(ends == crude, 6 * noise, unsure)
            own[..., exact:] = np.array([ends[0], means.mean(axis=0), ends[1]])[..., exact:]
            pairs = np.array([[ends[0], means[0], means[1]], [means[0], means[1], ends[1]]])
            radius = np.array([unsure[0], 2 * noise + 0 * means[0], unsure[1]])
            lowest[..., exact:] = (pairs.min(axis=0) - radius)[..., exact:]
            highest[..., exact:] = (pairs.max(axis=0) + radius)[..., exact:]
            blur[..., exact:] += unsure.max(axis=0)[..., exact:]
        overshoot, _, sag = along_edge(own[:2], means, own[1:], blur)
        low = (lines - gradients[0]).swapaxes(0, 1).copy()
        bulge = np.abs(low[:, 0] + low[:, 2]) / 8
        high, axes = low.copy(), np.arange(n)
        low[axes, ..., axes] = (lowest + np.minimum(overshoot.min(axis=0), 0)).swapaxes(0, 1)
        high[axes, ..., axes] = (highest + np.maximum(overshoot.max(axis=0), 0)).swapaxes(0, 1)
        bulge[axes, ..., axes] = 0

        sides = _vertices(setting, boxes, means.mean(axis=0))
        vertices = (boxes.cells + sides) * lattice.width
        inward = vertices[-2:, None] - np.eye(n)[:, None] * (vertices[-2:, None] - star[0])
        inward = inward.reshape(2 * n, -1, n)[: 2 * n * differenced]
        far = read(ask, (vertices, True), (inward, False))
        upper = sides.transpose(0, 2, 1)[..., None]  # (v, n, m, 1)
        joint = far.values(0) - centre - np.where(upper, rises[1], rises[0]).sum(axis=1)
        joint = np.abs(snapped(joint, n * rounding)).max(axis=0)
        joint = np.maximum(joint - n * noise, 0)
        cross = np.zeros((*centre.shape, n))
        if exact:
            alone = np.where(upper[..., None], lines[2], lines[0]) - gradients[0]
            misfit = far.gradients(0) * metric[:, None] - (gradients[0] + alone.sum(axis=1))[:, :, :exact]
            tiny = n * ROUNDING * np.abs(gradients[:, :, :exact]).max(axis=0)
            cross[:, :exact] = np.abs(snapped(misfit, tiny)).max(axis=0)
        if differenced:
            there = snapped(far.values(0)[-2:, None] - far.values(1).reshape(2, *rises[0].shape), rounding)
            misfit = snapped(there - np.where(upper[-2:], rises[1], rises[0]), 4 * rounding)
            cross[:, exact:] = 2 * np.abs(misfit).max(axis=0).transpose(1, 2, 0)[:, exact:]

        offsets = (probes * lattice.size - boxes.cells - 0.5).T[..., None]
        predicted = centre + (offsets * np.where(offsets > 0, means[1], means[0])).sum(axis=0)
        overshoots = np.abs(overshoot).max(axis=0).transpose(1, 2, 0)
        interplay = cross.sum(axis=2) + np.abs(low).max(axis=1).sum(axis=(0, 3))
        interplay -= np.abs(low[axes, ..., axes]).max(axis=1).sum(axis=0)
        unsure = np.maximum(overshoots.sum(axis=2) + interplay, 0) / 8 + joint
        below = np.maximum(sag.max(axis=0), 0).sum(axis=0) / 2 + unsure
        above = np.maximum(-sag.min(axis=0), 0).sum(axis=0) / 2 + unsure
        surprise = unexplained(seen.values(1)[0] - predicted, below, above, n * (noise + rounding))

        steepness = np.abs(own).max(axis=0)
        slack = seen.errors + CAUTION * joint + np.minimum(noise, steepness / 2).sum(axis=0)
        enclosure = Enclosure(
            low,
            high,
            np.array([rises[0], 0 * rises[0], rises[1]]).swapaxes(0, 1),
            centre,
            slack,
            CAUTION * cross + bulge.sum(axis=0),
            ball,
            metric,
            at_low,
            at_high,
        )
        k = traits.k
        slope_noise = (blur - 2 * rounding - 2 * noise * bool(exact)).transpose(1, 2, 0)[:, :k]
        slope_noise = slope_noise * ((ball if exact else noise)[:, :k, None] > 0)
        variation = own.std(axis=0).transpose(1, 2, 0)[:, :k]
        return Survey(enclosure, overshoots, surprise, variation, slope_noise), seen.joined(far)


def _vertices(setting: Setting, boxes: Cover, slopes: Array) -> Array:
    """(v, m, n) sides: downhill for each function, downhill for the objectives jointly, random."""
    slopes = slopes.transpose(2, 1, 0)
    objectives = slopes[: setting.traits.k]
    joint = (objectives / np.maximum(np.abs(objectives).max(axis=2, keepdims=True), 1e-300)).sum(0)
    chance = points.uniform(np.c_[boxes.cells, boxes.level], setting.seed, boxes.n) < 0.5
    return np.array([*np.where(slopes == 0, joint < 0, slopes < 0), joint < 0, chance])
