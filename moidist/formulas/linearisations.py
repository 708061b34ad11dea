"""A problem as smooth functions with their gradients, for a method that follows those."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import SLOPE, SLOPE_ERROR, Table, is_constraint, is_usable

from .branches import Branching
from .chain_rule import Linear, linearised_steps
from .constraints import Condition
from .limits import Limit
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

    def in_rows(self, rows: Array) -> "Linearisations":
        """Return a copy with only the points of these numbers."""
        of_points = ("x", "values", "value_error", "gradients", "gradient_error")
        return replace(self, **{name: getattr(self, name)[rows] for name in of_points})

    def chosen(self, columns: Array) -> "Linearisations":
        """Return only these functions, by their numbers or a mask."""
        return Linearisations(
            self.x,
            self.values[:, columns],
            self.value_error[:, columns],
            self.gradients[:, columns],
            self.gradient_error[:, columns],
            self.objective[columns],
            self.equality[columns],
            self.names[columns],
        )


class _Function(NamedTuple):
    """One smooth function: sign * (an entry of a step's result - limit)."""

    step: int
    entry: int
    sign: int
    name: str
    limit: float = 0.0
    objective: int = NO_OBJECTIVE
    equality: bool = False


class Lineariser:
    """Computes a problem's smooth functions from tables. It needs the form of the answers.

    It has a program in which every objective and constraint is a step, if only one that reads an output.
    """

    def __init__(self, statement: Statement, table: Table) -> None:
        """`table` shows which formulas got their gradients from the model, in a (k, n) Jacobian."""
        self._statement = statement
        self._program = statement.program.copy()
        self._widths = dict(statement.known_form.widths)
        self._matrices = {
            each.name: each.matrix for each in statement.constraints if each.matrix is not None
        }
        self._widths |= {name: len(matrix) for name, matrix in self._matrices.items()}
        for name in statement.objective_formulas:
            if (SLOPE, name) in table.outputs:  # it then counts as an output
                del self._program.results[name]

    def objectives(self, table: Table) -> Linearisations:
        """Return one function for each objective, in the user's signs, with its active branch."""
        functions = [
            _Function(self._step_of(name), 0, 1, name, objective=i)
            for i, name in enumerate(self._statement.objective_names)
        ]
        return self._computed(table, functions)

    def functions(self, table: Table) -> Linearisations:
        """Return all smooth functions: the objectives', the unnamed constraints' and the limits'."""
        statement = self._statement
        functions = []
        for i, name in enumerate(statement.objective_names):
            branches = self._branches(name, int(statement.signs[i]), is_split=True)
            functions += [branch._replace(objective=i) for branch in branches]

        titles = statement.output_names[statement.k :]
        for condition, title in zip(self._unnamed_conditions(), titles, strict=False):
            (_, name), entry, sign, end, equality = condition
            functions.append(
                _Function(self._step_of(name), entry, sign, title, end, equality=equality)
            )

        for limit in statement.limits:
            functions += self._excesses(limit)
        return self._computed(table, functions)

    def excesses(self, table: Table, limit: Limit) -> Linearisations:
        """Return the smooth functions whose greatest is the excess over one limit."""
        return self._computed(table, self._excesses(limit))

    def branches(self, table: Table, name: str) -> tuple[Linearisations, int]:
        """Return a formula as smooth functions, and a sign: it is that times their maximum.

        The sign is 0 unless the formula is one number with a kink. The functions are then its entries.
        """
        entries = self._branches(name, 1, is_split=False)
        for sign in (1, -1) if len(entries) == 1 else ():
            functions = self._branches(name, sign, is_split=True)
            if len(functions) > 1:
                return self._computed(table, functions), sign
        return self._computed(table, entries), 0

    def lacking(self, table: Table) -> list[str]:
        """Return the outputs and constraint functions that have a gradient in none of the answers."""
        statement = self._statement
        names = [*statement.objective_names, *(limit.name for limit in statement.limits)]
        names += [condition.key[1] for condition in self._unnamed_conditions()]
        outputs = self._program.reads([self._step_of(name) for name in names])
        rows = np.flatnonzero(table.answered)
        return [
            name.strip("<>")
            for name in outputs
            if name not in self._matrices and not table.has_gradient(name, rows).any()
        ]

    def _excesses(self, limit: Limit) -> list[_Function]:
        relation = str(limit).removeprefix(limit.name)
        return [
            branch._replace(name=branch.name + relation, limit=limit.value, equality=limit.equality)
            for branch in self._branches(limit.name, limit.sign, is_split=not limit.equality)
        ]

    def _unnamed_conditions(self) -> list[Condition]:
        return self._statement.unnamed_conditions(self._widths)

    def _output_widths(self) -> dict[str, int]:
        """Return the length of each output that the program reads so far."""
        return {name: self._widths.get(name, 1) for name in self._program.outputs}

    def _step_of(self, name: str) -> int:
        """Return the step that computes a formula or reads an output. The latter may be new."""
        if name in self._program.results:
            return self._program.results[name]
        return self._program.add(Step(OUTPUT, detail=name))

    def _branches(self, name: str, sign: int, is_split: bool) -> list[_Function]:
        """Return functions whose maximum is that of sign * an output's or a formula's entries.

        There is one for each entry and, if it `is_split`, for each smooth branch of that.
        """
        whole = self._step_of(name)
        steps = [whole]
        widths = {whole: self._widths.get(name, 1)}
        if self._program.steps[whole].operation != OUTPUT:
            if is_split:
                branching = Branching(self._program, self._output_widths(), self._statement.domain)
                steps = [branch.step for branch in branching.of(whole, sign)]
            widths = dict(enumerate(self._program.widths(self._output_widths())))

        places = [(step, entry) for step in steps for entry in range(widths[step])]
        if len(places) == 1:
            labels = [name]
        elif steps == [whole]:
            labels = [f"{name}[{entry}]" for _, entry in places]
        else:
            labels = [f"{name} (branch {number + 1})" for number in range(len(places))]
        return [_Function(*place, sign, label) for place, label in zip(places, labels, strict=True)]

    def _computed(self, table: Table, functions: list[_Function]) -> Linearisations:
        """Compute the functions in each row. Rows that are no answers are NaN."""
        domain = self._statement.domain
        steps, entries, signs, names, limits, objective, equality = map(
            np.array, zip(*functions, strict=True)
        )
        shape = (len(table), len(functions))
        result = Linearisations(
            x=table.x,
            values=np.full(shape, np.nan),
            value_error=np.full(shape, np.nan),
            gradients=np.full((*shape, domain.n), np.nan),
            gradient_error=np.full(shape, np.nan),
            objective=objective,
            equality=equality,
            names=names.astype(object),
        )

        program = self._program
        targets = np.unique(steps).tolist()
        inputs = [i for i in program.leading_to(targets) if program.steps[i].operation == OUTPUT]
        entries_per_row = program.entries_for(targets, program.widths(self._output_widths()))
        answered = np.flatnonzero(table.answered)
        for batch in batches(len(answered), entries_per_row * domain.n):
            answers = table[answered[batch]]
            given = {i: self.output(answers, program.steps[i].detail) for i in inputs}
            computed = linearised_steps(program, targets, given, domain, answers.x)
            for target, linear in zip(targets, computed, strict=True):
                columns = np.flatnonzero(steps == target)
                cells = np.ix_(answered[batch], columns)
                own = entries[columns]
                result.values[cells] = signs[columns] * (linear.values[:, own] - limits[columns])
                result.value_error[cells] = linear.value_error[:, own]
                result.gradients[cells] = signs[columns, None] * linear.gradients[:, own]
                result.gradient_error[cells] = linear.gradient_error[:, own]

        is_missing = ~is_usable(result.gradients.sum(axis=2))
        result.gradients[is_missing] = np.nan
        result.gradient_error[is_missing] = np.nan
        return result

    def output(self, table: Table, name: str) -> Linear:
        """Return an output in each of the table's rows, to first order."""
        statement = self._statement
        free = statement.domain.free
        width = self._widths.get(name, 1)
        shape = (len(table), width)
        if name in self._matrices:
            matrix = self._matrices[name]
            gradients = np.broadcast_to(matrix[:, free], (*shape, len(free)))
            return Linear(table.x @ matrix.T, np.zeros(shape), gradients, np.zeros(shape))

        evaluating = statement.evaluating()
        values = (
            table.values(name, width) if is_constraint(name) else evaluating.output(table, name)
        )
        return Linear(
            values,
            np.broadcast_to(evaluating.error(table, name)[:, :width], shape),
            table.gradient(name, width, len(free)),
            table.bounds((SLOPE_ERROR, name), width, statement.stated_gradient_error(name)),
        )
