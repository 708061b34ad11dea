"""A problem as smooth functions with their gradients, for a method that follows those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import CONSTRAINT, OWN, SLOPE, SLOPE_ERROR, Table, is_usable

from .branches import Branching
from .chain_rule import Linear, linearised_steps
from .constraints import RETURNED_CONSTRAINTS, Condition, constraint_name
from .program import OUTPUT, Step, batches
from .statement import Statement

NO_OBJECTIVE = -1


@dataclass
class Linearisations:
    """p smooth functions at m points, in n free variables. What is missing or failed is NaN.

    Each objective, as it is minimised, is the maximum of one or more of the functions. The others
    are constraints, feasible where they are at most 0, with no error bound added. The objectives'
    functions come first, in order.
    """

    x: Array  # (m, variables), fixed ones included
    values: Array  # (m, p)
    value_error: Array  # (m, p)
    gradients: Array  # (m, p, n), per unit of the user's variables
    gradient_error: Array  # (m, p), as Euclidean norms in the user's units
    objective: Array  # (p,) the objective that a function belongs to, or -1 for a constraint
    equality: Array  # (p,) whether a constraint must be 0
    names: Array  # (p,) for messages


class _Block(NamedTuple):
    """The functions signs * (step's entries - limits)."""

    step: int
    entries: Array
    signs: Array
    limits: Array
    equality: Array
    objective: int
    names: list[str]


class Lineariser:
    """Computes a problem's smooth functions from tables. It needs the form of the answers."""

    def __init__(self, statement: Statement, table: Table) -> None:
        """`table` shows which formulas got their gradients from the model, in a (k, n) Jacobian."""
        self._statement = statement
        self._evaluating = statement.evaluating()
        self._program = statement.program.copy()
        self._widths = dict(statement.known_traits.widths) | self._constraint_widths()
        self._sources: dict[str, int] = {}  # the steps of the formulas that count as outputs
        for name in statement.objective_names:
            if name in statement.program.texts and (SLOPE, name) in table.outputs:
                self._sources[name] = self._program.add(Step(OUTPUT, detail=name))

    def objectives(self, table: Table) -> Linearisations:
        """Return one function for each objective, in the user's signs, with its active branch."""
        names = self._statement.objective_names
        blocks = [self._block(self._step_of(name), 1, 0.0, i, name) for i, name in enumerate(names)]
        return self._computed(table, blocks)

    def functions(self, table: Table) -> Linearisations:
        """Return all smooth functions of the objectives and the constraints."""
        statement = self._statement
        conditions = statement.conditions(statement.known_traits.counts, statement.known_traits.own)
        limited = [(name, self._step_of(name)) for name in statement.objective_names]
        limit_steps = [self._step_of(limit.name) for limit in statement.limits]
        blocks = list(self._constraint_blocks(conditions[: len(conditions) - len(limit_steps)]))
        branching = Branching(self._program, self._output_widths(), statement.domain)

        objective_blocks = []
        for i, ((name, step), sign) in enumerate(zip(limited, statement.signs, strict=True)):
            steps = [branch.step for branch in branching.of(step, int(sign))]
            objective_blocks += self._branch_blocks(steps, step, int(sign), 0.0, i, name, "")
        for limit, step in zip(statement.limits, limit_steps, strict=True):
            steps = [step]
            if not limit.equality:
                steps = [branch.step for branch in branching.of(step, limit.sign)]
            relation = str(limit).removeprefix(limit.name)
            for block in self._branch_blocks(
                steps, step, limit.sign, limit.value, NO_OBJECTIVE, limit.name, relation
            ):
                blocks.append(block._replace(equality=block.equality | limit.equality))
        return self._computed(table, objective_blocks + blocks)

    def lacking(self, table: Table) -> list[str]:
        """Return the outputs and constraint functions that have a gradient in none of the answers."""
        statement = self._statement
        names = [*statement.objective_names, *(limit.name for limit in statement.limits)]
        needed = self._program.reads([self._step_of(name) for name in names])
        needed += [constraint_name(i) for i in statement.functions]
        if statement.known_traits.own:
            needed.append(RETURNED_CONSTRAINTS)
        rows = np.flatnonzero(table.answered)
        return [name.strip("<>") for name in needed if not table.has_gradient(name, rows).any()]

    def _constraint_widths(self) -> dict[str, int]:
        traits = self._statement.known_traits
        widths = {constraint_name(i): count for i, count in enumerate(traits.counts)}
        return widths | {RETURNED_CONSTRAINTS: traits.own}

    def _output_widths(self) -> dict[str, int]:
        return {name: self._widths.get(name, 1) for name in self._program.outputs}

    def _step_of(self, name: str) -> int:
        """Return the step that computes a formula or reads an output. The latter may be new."""
        if name in self._sources:
            return self._sources[name]
        if name in self._program.results:
            return self._program.results[name]
        return self._program.add(Step(OUTPUT, detail=name))

    def _block(self, step: int, sign: int, limit: float, objective: int, name: str) -> _Block:
        """Return the one function sign * (step - limit), for a step that gives one number."""
        zero = np.zeros(1, int)
        return _Block(step, zero, zero + sign, zero + limit, zero > 0, objective, [name])

    def _branch_blocks(
        self,
        steps: list[int],
        whole: int,
        sign: int,
        limit: float,
        objective: int,
        name: str,
        relation: str,
    ) -> list[_Block]:
        """Return a function sign * (entry - limit) for each entry of the branches of step `whole`."""
        step_widths = self._program.widths(self._output_widths())
        count = sum(step_widths[step] for step in steps)
        if count == 1:
            labels = [name]
        elif steps == [whole]:
            labels = [f"{name}[{entry}]" for entry in range(count)]
        else:
            labels = [f"{name} (branch {number + 1})" for number in range(count)]

        blocks = []
        for step in steps:
            width = step_widths[step]
            names = [label + relation for label in labels[:width]]
            del labels[:width]
            signs = np.full(width, sign)
            limits = np.full(width, limit)
            equality = np.zeros(width, bool)
            blocks.append(_Block(step, np.arange(width), signs, limits, equality, objective, names))
        return blocks

    def _constraint_blocks(self, conditions: Sequence[Condition]) -> Iterator[_Block]:
        """Yield the functions of the constraints that are no limits, one for each condition."""
        titles = self._statement.output_names[self._statement.k :]
        by_key: dict[tuple[str, str], list[int]] = {}
        for j, condition in enumerate(conditions):
            by_key.setdefault(condition.key, []).append(j)
        for key, columns in by_key.items():
            name = RETURNED_CONSTRAINTS if key == OWN else constraint_name(int(key[1]))
            _, entries, signs, limits, equality = zip(
                *(conditions[j] for j in columns), strict=True
            )
            if key == OWN:
                entries = entries[::-1]
            yield _Block(
                self._step_of(name),
                np.array(entries),
                np.array(signs),
                np.array(limits),
                np.array(equality),
                NO_OBJECTIVE,
                [titles[j] for j in columns],
            )

    def _computed(self, table: Table, blocks: list[_Block]) -> Linearisations:
        """Compute the blocks' functions in each row. Rows that are no answers are NaN."""
        domain = self._statement.domain
        names = [name for block in blocks for name in block.names]
        shape = (len(table), len(names))
        result = Linearisations(
            x=table.x,
            values=np.full(shape, np.nan),
            value_error=np.full(shape, np.nan),
            gradients=np.full((*shape, domain.n), np.nan),
            gradient_error=np.full(shape, np.nan),
            objective=np.array([block.objective for block in blocks for _ in block.names]),
            equality=np.concatenate([block.equality for block in blocks]),
            names=np.array(names, object),
        )

        program = self._program
        targets = [block.step for block in blocks]
        inputs = [i for i in program.leading_to(targets) if program.steps[i].operation == OUTPUT]
        entries = program.entries_for(targets, program.widths(self._output_widths()))
        answered = np.flatnonzero(table.answered)
        for part in batches(len(answered), entries * domain.n):
            rows = answered[part]
            answers = table[rows]
            given = {i: self._output(answers, program.steps[i].detail) for i in inputs}
            steps = linearised_steps(program, targets, given, domain, answers.x)
            first = 0
            for block, step in zip(blocks, steps, strict=True):
                columns = slice(first, first + len(block.names))
                first = columns.stop
                signs = block.signs
                result.values[rows, columns] = signs * (
                    step.values[:, block.entries] - block.limits
                )
                result.value_error[rows, columns] = step.value_error[:, block.entries]
                result.gradients[rows, columns] = signs[:, None] * step.gradients[:, block.entries]
                result.gradient_error[rows, columns] = step.gradient_error[:, block.entries]

        is_missing = ~is_usable(result.gradients.sum(axis=2))
        result.gradients[is_missing] = np.nan
        result.gradient_error[is_missing] = np.nan
        return result

    def _output(self, table: Table, name: str) -> Linear:
        """Return an output or a constraint's function, as it came from the model, to first order."""
        statement = self._statement
        free = statement.domain.free
        width = self._widths.get(name, 1)
        shape = (len(table), width)
        positions = {constraint_name(i): i for i in range(len(statement.constraints))}
        value_error = np.zeros(shape)
        if name in positions:
            matrix = statement.constraints[positions[name]].matrix
            if matrix is not None:
                gradients = np.broadcast_to(matrix[:, free], (*shape, len(free)))
                return Linear(table.x @ matrix.T, value_error, gradients, value_error)
            values = table.column((CONSTRAINT, str(positions[name])), width)
        elif name == RETURNED_CONSTRAINTS:
            values = table.column(OWN, width)[:, ::-1]
        else:
            evaluating = replace(self._evaluating, widths=self._widths)
            values = evaluating.output(table, name)
            value_error = np.broadcast_to(evaluating.error(table, name)[:, :width], shape)
        stated = 0.0 if name in positions else statement.stated_gradient_error(name)
        gradient_error = table.bounds((SLOPE_ERROR, name), width, stated)
        return Linear(values, value_error, table.gradient(name, width, len(free)), gradient_error)
