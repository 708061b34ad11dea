"""The formulas of a problem with scenarios, as a program over all runs of a design.

Every part of a formula is read once for each scenario. Where that gives the same step each time, the
part does not depend on the scenario. Otherwise a statistic reduces the steps to one number.
"""

import ast

from moidist.errors import InputError

from .parsing import STATISTICS, Compiler, compiled
from .program import GREATEST, JOIN, MEAN, OUTPUT, QUANTILE, SUM, Program
from .scenarios import in_scenario
from .statement import Statement


def program_across(statement: Statement) -> Program:
    """Return a program in which all formulas and needed outputs are formulas of the runs' outputs.

    What is not reduced has an entry for each scenario. An objective then counts with its worst.
    """
    outputs = statement.needed(statement.k)
    compiler = _ScenarioCompiler(statement)
    names = [*statement.program.texts, *outputs]
    steps = {name: compiled(name, compiler.in_each_scenario) for name in names}
    program = compiler.program
    signs = dict(zip(statement.objective_names, statement.signs, strict=True))
    for name, by_scenario in steps.items():
        program.texts.setdefault(name, name)
        if len(set(by_scenario)) == 1 and name not in outputs:
            program.results[name] = by_scenario[0]
        elif name in signs:
            _require_no_opposite_limit(statement, name, signs[name])
            program.results[name] = compiler.extreme(by_scenario, signs[name])
        else:
            program.results[name] = compiler.across(by_scenario)
    return program


def _require_no_opposite_limit(statement: Statement, name: str, sign: float) -> None:
    if any(
        limit.name == name and (limit.equality or limit.sign != sign) for limit in statement.limits
    ):
        raise InputError(
            f"As an objective, {name} counts with its worst scenario, so this limit would miss the others. "
            f'Make the objective a formula, such as "{"max" if sign > 0 else "min"}({name})".'
        )


class _ScenarioCompiler(Compiler):
    """Reads formulas in one scenario at a time."""

    def __init__(self, statement: Statement) -> None:
        domain = statement.domain
        texts = dict(statement.program.texts)
        scenarios = statement.scenarios
        super().__init__(
            texts, domain.names, domain.choice_at.values(), domain.vectors, scenarios.names
        )
        self._shares = scenarios.shares
        self._scenario = scenarios.names[0]
        self._steps_by_scenario: dict[str, dict[str, int]] = {name: {} for name in scenarios.names}
        self._statistics: dict[
            tuple[str, int], int
        ] = {}  # by formula and place: they are read once

    def in_each_scenario(self, name: str) -> list[int]:
        """Return the step of a formula or an output in each scenario."""
        steps = []
        for scenario in self._scenarios:
            self._scenario = scenario
            steps.append(self.named(name))
        return steps

    def across(self, by_scenario: list[int]) -> int:
        """Return the step that joins a quantity's entries in all scenarios."""
        step = self.step(JOIN, *by_scenario)
        self.program.across_scenarios.add(step)
        return step

    def extreme(self, by_scenario: list[int], sign: float) -> int:
        """Return the step for the greatest entry in any scenario, or for a negative sign the least."""
        if sign > 0:
            return self.step(GREATEST, self.across(by_scenario))
        negated = [self.step("negative", step) for step in by_scenario]
        return self.step("negative", self.extreme(negated, 1))

    @property
    def _steps_by_name(self) -> dict[str, int]:
        return self._steps_by_scenario[self._scenario]

    def _output(self, name: str) -> int:
        own_name = in_scenario(name, self._scenario)
        self.program.results[own_name] = self.step(OUTPUT, detail=own_name)
        return self.program.results[own_name]

    def _read_in(self, scenario: str, node: ast.expr) -> int:
        outer = self._scenario
        self._scenario = scenario
        step = self._read(node)
        self._scenario = outer
        return step

    def _statistic(self, node: ast.expr, name: str, operand: ast.expr, level: float) -> int:
        place = (self._open[-1], node.col_offset)
        if place not in self._statistics:
            by_scenario = [self._read_in(scenario, operand) for scenario in self._scenarios]
            self._place = self._of(node)
            self._statistics[place] = self._reduced(name, by_scenario, level)
        return self._statistics[place]

    def _reduced(self, name: str, by_scenario: list[int], level: float) -> int:
        """Return the step for one of the `STATISTICS` over all scenarios and entries."""
        if len(set(by_scenario)) == 1:
            self._require_unreduced(by_scenario[0], name)
            return STATISTICS[name](self, by_scenario[0], level)
        if name in ("max", "min"):
            return self.extreme(by_scenario, 1 if name == "max" else -1)
        if name == "quantile":
            return self.step(
                QUANTILE, self.across(by_scenario), detail=(level, tuple(self._shares))
            )
        mean = self._mean(by_scenario)
        if name == "mean":
            return mean
        deviations = [self.step("subtract", step, mean) for step in by_scenario]
        squares = [self.step("power", each, self.number(2.0)) for each in deviations]
        return self.step("sqrt", self._mean(squares))

    def _mean(self, by_scenario: list[int]) -> int:
        means = self.step(JOIN, *(self.step(MEAN, step) for step in by_scenario))
        shares = self.step(JOIN, *map(self.number, self._shares))
        return self.step(SUM, self.step("multiply", means, shares))

    def _require_unreduced(self, step: int, name: str) -> None:
        """Refuse mean(max(stress)), which reads like the expected peak, and would be the highest."""
        program = self.program
        is_reduced = program.across_scenarios.intersection(program.leading_to([step]))
        is_one_number = program.widths(dict.fromkeys(program.outputs, 2))[step] == 1
        if name not in ("max", "min") and is_reduced and is_one_number:
            raise InputError(
                f"{self._place} is over one number, as what is inside has reduced the scenarios already. "
                "To have a value for each scenario, let the model return it as an output."
            )
