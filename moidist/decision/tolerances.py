"""Whether a design keeps its limits within its tolerances, whatever says how the outputs vary."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.formulas.limits import Limit, limits_between, spelling_in
from moidist.space.columns import Array
from moidist.space.groups import briefly
from moidist.study.snapshot import Snapshot
from moidist.support.tolerances import FARTHEST, tolerance_steps

from .prediction import Forecaster
from .wishes import designed_value, is_choice, stated_ends


class Tolerances(ABC):
    """Judges designs by all that may happen in the box of their tolerances.

    Attributes:
        limits: by name, the problem's limits and inequalities, and the numeric ones of the user.
        names: all that has a range.
        extras: those of the names that are not known to depend on the variables.
    """

    basis: ClassVar[str]  # what the ranges rest on, as the start of a sentence
    extras: Sequence[str] = ()

    def __init__(
        self,
        forecaster: Forecaster,
        steps: Array,
        limits: Mapping[str, Any],
        outputs: Sequence[str],
        constraints: Sequence[str],
    ) -> None:
        """Prepare the checks. `steps` are those of `tolerance_steps`.

        `outputs` and `constraints` name all that a range can be given for, besides the variables.
        """
        self._forecaster = forecaster
        # Within its tolerances, a discrete variable leaves its allowed values.
        self._domain = replace(forecaster.result.domain, allowed=())
        self._steps = steps
        self.limits: dict[str, list[Limit]] = {}
        for limit in _all_limits(forecaster.result, limits, outputs, constraints):
            self.limits.setdefault(limit.name, []).append(limit)
        # Derived outputs have the tolerances in them already.
        derived = forecaster.result.study.derived_outputs
        names = dict.fromkeys([*outputs, *constraints, *self.limits])
        self.names = [
            name for name in names if name not in (*derived, *forecaster.result.by_scenario)
        ]

    def trust_the_search(self) -> None:
        """Leave out the problem's limits if its own tolerances, which every design keeps, cover these."""
        study = self._forecaster.result.study
        searched = tolerance_steps(study.domain, study.problem.get("tolerances", {}))
        if not searched.any() or (np.abs(self._steps) > np.abs(searched)).any():
            return
        for name, limits in list(self.limits.items()):
            self.limits[name] = [limit for limit in limits if limit not in study.formulas.limits]
            if not self.limits[name]:
                del self.limits[name]

    @abstractmethod
    def extremes(self, name: str, x: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value of each entry of a quantity, around one design."""

    @abstractmethod
    def excess(self, name: str, x: Array) -> Array:
        """Return by how much each design may break the limits on one quantity, at least."""

    @abstractmethod
    def violations(self, x: Array) -> Array:
        """Return (m, checks) numbers that are positive where a design will not do, at a glance.

        `shortfall` may still object to the others.
        """

    @abstractmethod
    def is_exact(self, name: str) -> bool:
        """Return whether a quantity follows from the variables alone, without the model."""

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
        recorded = self._failures[self._holds_failures(x[None])[0]]
        if len(recorded):
            where = briefly(self._forecaster.result.domain, recorded[0])
            return f"the model failed at {where}, within the tolerances"
        return ""

    def _overreach(self, x: Array) -> Array:
        """Return by how much each tolerance goes beyond `FARTHEST`, as (m, n) shares of the ranges."""
        with np.errstate(all="ignore"):
            beyond = np.abs(self._domain.unit(x[:, None] + self._steps) - 0.5) - 0.5
        # On a log scale, a tolerance may reach below zero.
        return np.asarray(np.where(np.isnan(beyond), np.inf, beyond).max(axis=1) - FARTHEST)

    @cached_property
    def _failures(self) -> Array:
        """The points at which the model is known to have failed."""
        failures = self._forecaster.result.failures
        return np.reshape([failure.x for failure in failures], (-1, len(self._domain.names)))

    def _holds_failures(self, x: Array) -> Array:
        """Return which recorded failures lie within each design's tolerances, as (m, failures)."""
        low, high = x[:, None] + self._steps[:, None, None]
        return np.asarray(((self._failures >= low) & (self._failures <= high)).all(axis=2))


def _all_limits(
    result: Snapshot, limits: Mapping[str, Any], outputs: Sequence[str], constraints: Sequence[str]
) -> list[Limit]:
    """Return the problem's limits and inequalities, and the user's limits other than on choices."""
    known = [*outputs, *result.domain.names]
    found = [limit for limit in result.study.formulas.limits if not limit.equality]
    found += [Limit(name, 1, 0.0, -1) for name in constraints]
    for given, limit in limits.items():
        name = given if given in known else spelling_in([dict.fromkeys(outputs)], given)
        if name not in known:
            raise InputError(
                f"limits: there is nothing named {name!r} that can be predicted, from values or from "
                "gradients. "
                f"{suggestion(name, known)}"
            )
        if is_choice(result, name):
            continue
        low, high = stated_ends(result, name, limit)
        if not low == high == designed_value(result, name):  # any change would break an equality
            found += reversed(limits_between(name, low, high))
    return found
