"""What tolerances do to a design, by the learnt model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.formulas.limits import Limit, limits_between, spelling_in
from moidist.formulas.program import batches
from moidist.methods.gp.observations import Suspicion
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.support.arguments import amounts
from moidist.support.wording import Listing

from .prediction import Forecaster
from .wishes import is_choice, stated_ends

FARTHEST = 0.25  # of a range: how far beyond its bounds a prediction is continued


def tolerance_steps(domain: Domain, tolerances: Any) -> Array:
    """Return the (2, variables) steps from a design to the lowest and the highest corner of its box."""
    if isinstance(tolerances, Real):
        tolerances = {domain.names[j]: tolerances for j in domain.free[domain.continuous]}
    if not isinstance(tolerances, Mapping):
        raise InputError(
            f'tolerances must be one number, or by variable as in {{"width": 0.1}}; not {tolerances!r}.'
        )
    steps = np.zeros((2, len(domain.names)))
    for name, given in tolerances.items():
        if name not in domain.names:
            raise InputError(
                f"tolerances: there is no variable {name!r}. {suggestion(name, domain.names)}"
            )
        j = domain.names.index(name)
        sizes = amounts(f"The tolerance of {name}", given)
        if sizes.size > 2:
            raise InputError(f"The tolerance of {name} must be one number, or (below, above).")
        if sizes.any() and (j in domain.choice_at or j not in domain.free):
            raise InputError(
                f"{name} is fixed or a choice, so nothing was learnt of small changes in it. Leave it "
                "out, or give it a range and reuse this study."
            )
        steps[:, j] = np.array([-1, 1]) * sizes
    return steps


class Tolerances:
    """Judges designs by all that may happen in the box of their tolerances.

    Attributes:
        limits: by name, the problem's limits and inequalities, and the numeric ones of the user.
    """

    def __init__(self, forecaster: Forecaster, steps: Array, limits: Mapping[str, Any]) -> None:
        """Prepare the checks. `steps` are those of `tolerance_steps`."""
        self._forecaster = forecaster
        self._named = forecaster.named
        # Within its tolerances, a discrete variable leaves its allowed values.
        self._domain = replace(forecaster.result.domain, allowed=())
        self._steps = steps
        self._axes = np.flatnonzero(steps.any(axis=0))
        self.limits: dict[str, list[Limit]] = {}
        for limit in _all_limits(forecaster, limits):
            self.limits.setdefault(limit.name, []).append(limit)

    def extremes(self, name: str, x: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value of each entry of a quantity, around one design."""
        from moidist.methods.gp.answers.extremes import extremes  # SciPy is slow to import

        return extremes(self._named, name, *(x + self._steps))

    def shortfall(self, x: Array) -> str:
        """Return a clause on why one design will not do; empty if it will."""
        reason = self.why_unknown(x) or self.why_failing(x)
        if reason:
            return reason
        for name, limits in self.limits.items():
            ends = np.ravel(self.extremes(name, x))
            for limit in limits:
                excess = limit.excess(ends)
                if excess.max() > 0:
                    return f"{name} may reach {ends[excess.argmax()]:.6g}, beyond {limit.value:g}"
        return ""

    def why_unknown(self, x: Array) -> str:
        """Return a clause on a tolerance that takes a design too far out of the domain, if any."""
        variables = self._domain.free[self._overreach(x[None])[0] > 0]
        if not len(variables):
            return ""
        return (
            f"the tolerance of {self._domain.names[variables[0]]} reaches more than {FARTHEST:.0%} "
            "of its range beyond its bounds, where nothing was learnt"
        )

    def why_failing(self, x: Array) -> str:
        """Return a clause on where the model fails within the tolerances of one design; else empty."""
        describe = self._forecaster.result.domain.describe
        recorded = self._failures[self._holds_failures(x[None])[0]]
        if len(recorded):
            return f"the model failed at {describe(recorded[0], '.6g')}, within the tolerances"
        if self._share_failing(x[None])[0]:
            return "the model is likely to fail within the tolerances, as it did close by"
        return ""

    def violations(self, x: Array) -> Array:
        """Return (m, checks) numbers that are positive where a design will not do, at a glance.

        Only a few points of each box are tried, so `shortfall` may still object to the others.
        """
        overreach = self._overreach(x).max(axis=1)
        is_known = overreach <= 0
        known = x[is_known]
        checks = [self._holds_failures(known).sum(axis=1) + self._share_failing(known)]
        checks += [self.excess(name, known) for name in self.limits]
        found = np.full((len(x), len(checks)), np.inf)
        found[is_known] = np.column_stack(checks)
        return np.c_[overreach, found]

    def excess(self, name: str, x: Array) -> Array:
        """Return by how much each design may break the limits on one quantity, at least.

        This tries the design, both ends of each tolerance, and the corner of all the worse ends.
        """
        nominal = self._excess_at(name, x)
        if not len(self._axes):
            return nominal
        moves = np.eye(x.shape[1])[self._axes] * self._steps[:, None]
        faces = (x[:, None, None] + moves).reshape(-1, x.shape[1])
        at_faces = self._excess_at(name, faces).reshape(len(x), 2, len(self._axes))
        corners = x.copy()
        corners[:, self._axes] += self._steps[at_faces.argmax(axis=1), self._axes]
        return np.max([nominal, at_faces.max(axis=(1, 2)), self._excess_at(name, corners)], axis=0)

    def _excess_at(self, name: str, x: Array) -> Array:
        """Return the most by which an entry's bounds exceed a limit; infinite where undefined."""
        found = np.full(len(x), -np.inf)
        for rows in batches(len(x), self._named.width(name)):
            band = self._named.band(name, x[rows])
            for limit in self.limits[name]:
                excess = limit.excess(band.upper if limit.sign > 0 else band.lower)
                excess = np.where(np.isnan(band.value), np.inf, excess)
                found[rows] = np.maximum(found[rows], excess.max(axis=1))
        return found

    def _overreach(self, x: Array) -> Array:
        """Return by how much each tolerance goes beyond `FARTHEST`, as (m, n) shares of the ranges."""
        with np.errstate(all="ignore"):
            beyond = np.abs(self._domain.unit(x[:, None] + self._steps) - 0.5) - 0.5
        # On a log scale, a tolerance may reach below zero.
        return np.asarray(np.where(np.isnan(beyond), np.inf, beyond).max(axis=1) - FARTHEST)

    @cached_property
    def _failures(self) -> Array:
        """The points at which the model is recorded to have failed, or answered with a penalty."""
        result = self._forecaster.result
        seen = self._forecaster.predictor.observations.finest.attempted
        learnt = result.domain.place(seen.unit[seen.failed & (seen.suspicion == Suspicion.NONE)])
        return np.vstack([*(failure.x for failure in result.failures), learnt])

    def _holds_failures(self, x: Array) -> Array:
        """Return which recorded failures lie within each design's tolerances, as (m, failures)."""
        low, high = x[:, None] + self._steps[:, None, None]
        return np.asarray(((self._failures >= low) & (self._failures <= high)).all(axis=2))

    def _share_failing(self, x: Array) -> Array:
        """Return the share of each design's box in which the nearest evaluation is a failure."""
        from moidist.methods.gp.answers.extremes import sample_offsets

        if not len(self._failures) or not len(x):
            return np.zeros(len(x))
        offsets = sample_offsets(len(self._axes))
        moves = np.tile(self._steps[0], (len(offsets), 1))
        moves[:, self._axes] += offsets * np.ptp(self._steps, axis=0)[self._axes]
        unit = self._domain.clipped_unit((x[:, None] + moves).reshape(-1, x.shape[1]))
        return np.asarray(self._forecaster.predictor.fails(unit).reshape(len(x), -1).mean(axis=1))


def worst_case(
    forecaster: Forecaster, x: Array, tolerances: Any, limits: Mapping[str, Any]
) -> dict[str, tuple[Any, Any]]:
    """Return the range of every output and formula within a design's tolerances.

    If the model fails within them, all that depends on it is unbounded.
    """
    named = forecaster.named
    domain = forecaster.result.domain
    if x.ndim != 1:
        raise InputError(
            f"x must be one design, of {len(domain.names)} values, not {len(x)} of them."
        )
    forecaster.require_within(x[None])
    judge = Tolerances(forecaster, tolerance_steps(domain, tolerances), limits)
    unknown = judge.why_unknown(x)
    if unknown:
        raise InputError(f"At this design, {unknown}. Widen the bounds, and reuse this study.")
    failing = judge.why_failing(x)
    found = {}
    texts = {}
    for name in dict.fromkeys([*named.names, *named.constraints, *judge.limits]):
        least, most = judge.extremes(name, x)
        text = f"{least.min():.6g} to {most.max():.6g}"
        if failing and not named.is_exact(name):
            text = f"unbounded; where the model answers, {text}"
            least = np.full_like(least, -np.inf)
            most = np.full_like(most, np.inf)
        found[name] = (float(least[0]), float(most[0])) if len(least) == 1 else (least, most)
        verdicts = [_verdict(limit, np.r_[least, most]) for limit in judge.limits.get(name, ())]
        texts[name] = "  ".join([text, *verdicts])
    heading = (
        f"Predicted within the tolerances, error bounds included, at {domain.describe(x, '.6g')}"
    )
    if failing:
        heading += f". No range holds for the outputs, as {failing}"
    return Listing(found, f"{heading}:", texts)


def _verdict(limit: Limit, values: Array) -> str:
    """Return words on whether these values keep a limit."""
    return f"may break {limit}" if limit.excess(values).max() > 0 else f"keeps {limit}"


def _all_limits(forecaster: Forecaster, limits: Mapping[str, Any]) -> list[Limit]:
    """Return the problem's limits and inequalities, and the user's limits other than on choices."""
    result = forecaster.result
    named = forecaster.named
    known = [*named.names, *result.domain.names]
    found = [limit for limit in result.formulas.limits if not limit.equality]
    found += [Limit(name, 1, 0.0, -1) for name in named.constraints]
    for given, limit in limits.items():
        name = given if given in known else spelling_in([dict.fromkeys(named.names)], given)
        if name not in known:
            raise InputError(
                f"limits: there is nothing named {name!r} that can be predicted. "
                f"{suggestion(name, known)}"
            )
        if not is_choice(result, name):
            found += reversed(limits_between(name, *stated_ends(result, name, limit)))
    return found
