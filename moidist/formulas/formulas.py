"""From a `Table` to `Samples`: the same for a live answer, a store and a sheet."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from moidist.errors import InputError, ShapeError
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import Region
from moidist.table.table import (
    CONSTRAINT,
    ERROR,
    FIDELITY,
    OWN,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Table,
    is_usable,
)

from .constraints import Condition, Constraint, is_residue, region_of
from .digits import Digits, has_all_digits, printed_digits
from .evaluating import Evaluating, usual_width
from .limits import Limit
from .program import Program
from .samples import Designs, Samples, Traits
from .titles import titled


@dataclass(eq=False)
class Formulas:
    """A problem without its code. `traits` are set once the form of the answers is known."""

    domain: Domain
    stated_names: tuple[str, ...] | None
    maximize: Array
    constraints: list[Constraint]
    limits: tuple[Limit, ...]
    # None stands for a function, whose answers are in the table.
    value_error: Array | None
    gradient_error: Array | None
    program: Program = field(default_factory=Program)
    output_errors: dict[str, float] = field(default_factory=dict)  # of those that are no objectives
    fidelities: dict[str, float] = field(default_factory=dict)  # their costs; the finest is last
    traits: Traits | None = None
    digits: dict[str, Digits] | None = None  # of the outputs that look printed, once that is known
    units: dict[str, str] = field(default_factory=dict)  # as sheets and programs have stated them

    @property
    def known_traits(self) -> Traits:
        assert self.traits is not None
        return self.traits

    @property
    def is_confirmed(self) -> bool:
        """Whether the model itself has shown the form of its answers."""
        return self.traits is not None and not self.traits.presumed

    @property
    def fidelity_names(self) -> list[str]:
        """By their numbers in a table, where 0 is the finest."""
        return list(self.fidelities)[::-1]

    @cached_property
    def costs(self) -> Array:
        """Likewise."""
        return np.array(list(self.fidelities.values())[::-1] or [1.0])

    def keyed(self, x: Array, fidelity: Array | int = 0) -> Array:
        """Points that say which evaluation they are: with several fidelities, that is a last column."""
        if len(self.fidelities) < 2 or x.shape[1] > len(self.domain.names):
            return x
        return np.c_[x, np.broadcast_to(fidelity, len(x))]

    def unkeyed(self, keys: Array) -> tuple[Array, Array]:
        n = len(self.domain.names)
        return keys[:, :n], np.nan_to_num(keys[:, n:]).sum(axis=1).astype(np.int32)

    def named(self, key: Array) -> dict[str, Any]:
        (x,), (level,) = self.unkeyed(key[None])
        fidelity = {FIDELITY: self.fidelity_names[level]} if self.fidelities else {}
        return self.domain.named(x) | fidelity

    @property
    def k(self) -> int:
        return self.traits.k if self.traits else len(self.stated_names or ())

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.names_for(self.k)

    def names_for(self, k: int) -> tuple[str, ...]:
        return self.stated_names or tuple(f"f{i + 1}" for i in range(k))

    def given(self, k: int) -> tuple[str, ...]:
        """The objectives that are no formulas."""
        return tuple(name for name in self.names_for(k) if name not in self.program.texts)

    def needed(self, k: int) -> tuple[str, ...]:
        """The outputs that every answer must have, those that are `given` first."""
        limited = (limit.name for limit in self.limits if limit.name not in self.program.texts)
        return tuple(dict.fromkeys([*self.given(k), *limited, *self.program.outputs]))

    @cached_property
    def judged(self) -> list[str]:
        """The formulas that are objectives, or have a limit."""
        names = dict.fromkeys([*(self.stated_names or ()), *(limit.name for limit in self.limits)])
        return [name for name in names if name in self.program.texts]

    @cached_property
    def known(self) -> list[str]:
        """Those of them that need no output."""
        return [
            name for name in self.judged if not self.program.reads([self.program.results[name]])
        ]

    def may_be_array(self, name: str, k: int) -> bool:
        return name not in self.names_for(k) and all(name != limit.name for limit in self.limits)

    def evaluating(self, traits: Traits | None = None) -> Evaluating:
        traits, errors = traits or self.traits, dict(self.output_errors)
        if traits and self.value_error is not None:
            names = self.names_for(traits.k)
            errors |= zip(names, np.resize(self.value_error, len(names)).tolist(), strict=True)
        return Evaluating(
            self.program, self.domain.names, dict(traits.widths if traits else ()), errors
        )

    def stated_error(self, name: str) -> float:
        """The error bound that the problem states for an output; 0 if a function gives it."""
        if name in self.output_errors or self.value_error is None:
            return self.output_errors.get(name, 0.0)
        bounds = self.value_error.ravel()
        names = self.names_for(max(self.k, len(bounds)))
        if name in names:
            return float(bounds[names.index(name) % len(bounds)])
        return 0.0

    def note_units(self, units: Mapping[str, str], source: str) -> None:
        """Remember the units that a sheet or a program states, unless they differ from before."""
        for name, unit in units.items():
            if self.units.get(name, unit) != unit:
                raise InputError(
                    f"{source} gives {name} in {unit}, but this study has it in {self.units[name]}. "
                    f"moidist converts no units: give {name} in {self.units[name]} throughout."
                )
        self.units = self.units | dict(units)

    def digits_in(self, table: Table, names: Sequence[str] | None = None) -> dict[str, Digits]:
        """The formats of those outputs that look printed in the table's finest answers."""
        answers = table[table.answered].finest
        formats = {
            name: printed_digits(answers.x, answers.column((VALUE, name)), self.domain)
            for name in names or self.needed(self.k)
        }
        return {name: digits for name, digits in formats.items() if digits}

    def has_all_digits(self, table: Table) -> bool:
        """Whether the table's answers show that no output is printed."""
        answers = table[table.answered]
        columns = (answers.column((VALUE, name)) for name in self.needed(self.k))
        return all(has_all_digits(values) for values in columns)

    def with_rounding(self, table: Table, digits: Mapping[str, Digits] | None = None) -> Table:
        """Raise the table's error bounds to the rounding of printed outputs, where that is more."""
        outputs = dict(table.outputs)
        for name, printed in ((self.digits or {}) if digits is None else digits).items():
            values = table.column((VALUE, name))
            rounding = printed.half_unit(values)
            # A design that is shown exactly at a limit is meant to meet it.
            limits = [limit.value for limit in self.limits if limit.name == name]
            rounding[np.isin(values, limits)] = 0
            reported = self.reported_error(table, name)
            known = np.where(np.isnan(reported), self.stated_error(name), reported)
            is_coarser = (rounding > known) & (table.fidelity == 0)[:, None]
            if is_coarser.any():
                unchanged = np.where(is_coarser.any(axis=1, keepdims=True), known, reported)
                outputs[ERROR, name] = np.where(is_coarser, rounding, unchanged)
        return replace(table, outputs=outputs)

    @staticmethod
    def reported_error(table: Table, name: str) -> Array:
        """The bound that came with each entry of an output, or NaN."""
        width = table.column((VALUE, name)).shape[1]
        reported = table.column((ERROR, name), width)
        # One bound for a whole array stands in its first entry.
        return np.where(np.isnan(reported), reported[:, :1], reported)

    def with_formulas(self, table: Table, names: Sequence[str] | None = None) -> Table:
        """By default all."""
        if self.digits:
            table = self.with_rounding(table)
        names = list(self.program.texts) if names is None else names
        found = self.evaluating().with_formulas(table, names) if names else table
        for level in np.unique(table.fidelity[table.fidelity > 0]) if names else ():
            part = table[rows := table.fidelity == level]
            with suppress(ShapeError):
                part = self.evaluating_on(part).with_formulas(part, names)
                for key in ((kind, name) for name in names for kind in (VALUE, ERROR)):
                    found.outputs[key] = found.outputs[key].copy()
                    found.put(key, rows, part.outputs[key])
        return found

    def evaluating_on(self, coarse: Table) -> Evaluating:
        """A coarse mesh has arrays of its own lengths. Raises `ShapeError` if those do not fit."""
        evaluating = replace(self.evaluating(), widths=self.widths_in(coarse))
        evaluating.require_numbers(self.judged)
        return evaluating

    @property
    def signs(self) -> Array:
        """What turns each objective into one to minimise, and back."""
        return np.resize(np.where(self.maximize, -1.0, 1.0), self.k)

    @cached_property
    def region(self) -> Region:
        return region_of(self.domain, self.constraints)

    @property
    def functions(self) -> list[int]:
        """The places of the constraints that are not linear."""
        return [i for i, constraint in enumerate(self.constraints) if constraint.matrix is None]

    def conditions(self, counts: Sequence[int], own: int) -> list[Condition]:
        """The columns of the constraints, for so many values of each."""
        found = [
            Condition((CONSTRAINT, str(i)), *side)
            for i, (constraint, count) in enumerate(zip(self.constraints, counts, strict=True))
            for side in constraint.sides(count)
        ]
        found += [Condition(OWN, entry, 1, 0.0) for entry in reversed(range(own))]
        return found + [Condition((VALUE, c.name), 0, c.sign, c.value) for c in self.limits]

    def form(
        self, k: int, has_jacobian: bool, counts: Sequence[int], own: int, widths: Mapping[str, int]
    ) -> Traits:
        """Raises `ShapeError` if the formulas do not fit outputs of these `widths`."""
        equality = tuple(condition.equality for condition in self.conditions(counts, own))
        limited = tuple(limit.objective if limit.objective < k else -1 for limit in self.limits)
        traits = Traits(
            k, has_jacobian, equality, limited, tuple(counts), own, tuple(sorted(widths.items()))
        )
        self.evaluating(traits).require_numbers(self.judged)
        return traits

    def widths_in(self, table: Table) -> dict[str, int]:
        return {name: usual_width(table, name) for name in self.program.outputs}

    def form_of(self, table: Table, k: int) -> Traits:
        """As far as the table's columns show it."""
        counts = [
            table.column((CONSTRAINT, str(i))).shape[1] if c.matrix is None else len(c.matrix)
            for i, c in enumerate(self.constraints)
        ]
        own = table.column(OWN).shape[1]
        return replace(self.form(k, False, counts, own, {}), by_name=True, presumed=True)

    def samples(self, table: Table) -> Samples:
        """In the user's signs. Where a formula is undefined, the point reads as failed."""
        table = self.with_formulas(table, self.judged)
        if self.judged:
            table.answered = table.answered & ~np.isnan(table.block(VALUE, self.judged)).any(axis=1)
        return self._samples(table)

    def partial_samples(self, table: Table) -> Samples:
        """Like `samples`, but each row keeps whatever values it has."""
        table = self.with_formulas(table, self.judged)
        return self._samples(replace(table, answered=np.ones(len(table), bool)))

    def _samples(self, table: Table) -> Samples:
        traits, names = self.traits or self.form_of(table, self.k), self.objective_names
        failed, width = ~table.answered, self.domain.n * traits.has_jacobian
        # Until the model has answered there may be no names, but a bound for each objective.
        xi, eps = (
            None if bound is None else np.resize(bound, len(names))
            for bound in (self.value_error, self.gradient_error)
        )
        f, errors = table.block(VALUE, names), _bound(table, ERROR, names, xi)
        jacobian = np.empty((len(table), len(names), width))
        for i, name in enumerate(names):
            jacobian[:, i] = table.column((SLOPE, name), width)
        f[failed] = errors[failed] = jacobian[failed] = np.nan
        sloped = ~np.isnan(jacobian[:, :, 0]) if width else False
        slope_errors = _bound(table, SLOPE_ERROR, names, 0.0 if eps is None else sloped * eps)
        constraints, limited = self._excess(table, traits), [limit.name for limit in self.limits]
        if limited:  # a limit must hold whatever the error is
            stated = np.array([self.output_errors.get(name, 0.0) for name in limited])
            margins = np.column_stack([errors, _bound(table, ERROR, limited, stated)])
            margins = margins[
                :, [i if i >= 0 else len(names) + j for j, i in enumerate(traits.limited)]
            ]
            constraints[~failed, -len(limited) :] += margins[~failed]
        return Samples(
            table.x,
            f,
            errors,
            constraints,
            jacobian,
            slope_errors,
            margins if limited else f[:, :0],
        )

    def minimised(self, table: Table) -> Samples:
        samples, signs = self.samples(table), self.signs
        if (signs > 0).all():
            return samples
        return replace(samples, f=samples.f * signs, jacobian=samples.jacobian * signs[:, None])

    def excess(self, table: Table, traits: Traits) -> Array:
        """(m, c) the constraints' columns, with NaN where an output is missing."""
        return self._excess(self.with_formulas(table, self.judged), traits)

    def allows(self, x: Array) -> Array:
        """Which points are not beyond a limit on a formula of the variables alone."""
        columns = [j for j, c in enumerate(self.limits, -len(self.limits)) if c.name in self.known]
        if not columns:
            return np.ones(len(x), bool)
        table = self.with_formulas(Table.blank(x), self.known)
        return np.asarray(
            ~(self._excess(table, self.form_of(table, 0))[:, columns] > 0).any(axis=1)
        )

    def undefined(self, table: Table) -> Array:
        """For each answer at which a formula is undefined, a sentence on that; else None."""
        reasons, derived = np.full(len(table), None), self.with_formulas(table, self.judged)
        for name in self.judged:
            rows = table.answered & np.isnan(derived.outputs[VALUE, name][:, 0])
            reasons[rows] = f"The formula {name} is undefined here. The outputs are kept."
        return reasons

    def _excess(self, table: Table, traits: Traits) -> Array:
        excess, linear = np.empty((len(table), len(traits.equality))), len(self.region.limits)
        if linear:
            excess[:, :linear] = self.region.excess(table.x)
        conditions = self.conditions(traits.counts, traits.own) if traits.equality else []
        for j, (key, entry, sign, limit, _) in enumerate(conditions[linear:], linear):
            values = table.column(key, entry + 1)[:, entry]
            excess[:, j] = sign * (np.where(is_usable(values), values, np.nan) - limit)
            if self.domain.discrete:
                excess[is_residue(excess[:, j], limit, table.x), j] = 0
        return excess

    def is_complete(self, table: Table) -> Array:
        """Which rows are answers that hold all that this problem needs."""
        anything = {
            (kind, name): np.zeros((len(table), 1))
            for name in self.judged
            for kind in (VALUE, ERROR)
        }
        samples = self._samples(replace(table, outputs=table.outputs | anything))
        outputs = (self.evaluating().output(table, name) for name in self.program.outputs)
        needed = np.hstack([samples.f, samples.value_error, samples.constraints])
        is_whole = is_usable(np.hstack([needed[:, :0], *outputs])).all(axis=1) | (
            table.fidelity > 0
        )
        return np.asarray(is_usable(needed).all(axis=1) & is_whole)

    def violation(self, table: Table) -> Array:
        """(m,) the sum over the inequalities that are known to be violated."""
        traits = self.traits or self.form_of(table, self.k)
        excess = self.excess(table, traits)[:, ~np.array(traits.equality, bool)]
        return np.asarray(np.fmax(excess, 0).sum(axis=1))

    def blamed(self, table: Table) -> Array:
        """The failures that no violated constraint excuses."""
        blamed = (table.strikes > 0) & table.reason.astype(bool) & ~table.incomplete
        blamed[blamed] = table.answered[blamed] | (self.violation(table[blamed]) == 0)
        return np.asarray(blamed)

    def designs(self, table: Table, tolerance: float = 0.0) -> Designs:
        """The feasible points, as a reduced model last saw them, with objectives to minimise."""
        samples = self.minimised(table[table.version == table.version.max(initial=0)].finest)
        return samples.designs(samples.feasible(self.known_traits, tolerance))

    def columns(self) -> list[Condition]:
        """The objectives to minimise, and the constraints."""
        named = zip(self.objective_names, self.signs.astype(int).tolist(), strict=True)
        objectives = [Condition((VALUE, name), 0, sign, 0.0) for name, sign in named]
        return objectives + self.conditions(self.known_traits.counts, self.known_traits.own)

    def titles(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The headings of a sheet after the variables', each with its field and index in `Samples`."""
        return (
            titled(self.domain, self.objective_names, self.limits, self.traits)
            if self.traits
            else {}
        )

    @property
    def output_names(self) -> tuple[str, ...]:
        """Of the objectives and the constraints."""
        constraints = (name for name, (part, _) in self.titles().items() if part == "constraints")
        return (*self.objective_names, *constraints)


def _bound(table: Table, kind: str, names: Sequence[str], stated: Array | float | None) -> Array:
    """What came with an answer overrides what the problem states."""
    bound = np.empty((len(table), len(names)))
    bound[:] = np.nan if stated is None else stated
    for i, name in enumerate(names):
        if (reported := table.outputs.get((kind, name))) is not None:
            np.copyto(bound[:, i], reported[:, 0], where=~np.isnan(reported[:, 0]))
    return bound
