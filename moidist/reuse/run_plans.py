"""A plan of designs as a user sees it, who runs each design once in every scenario."""

from functools import cached_property

from moidist.formulas.by_design import designs_of, runs_of
from moidist.methods.known import Known
from moidist.methods.plan import Plan, Round
from moidist.space.columns import Array
from moidist.table.queries import Queries, Query


class RunPlan:
    """The runs of a plan's designs. Without scenarios, a design is its own only run."""

    def __init__(self, designs: Plan, runs: Known) -> None:
        self._designs = designs
        self._runs = runs
        self._count = runs.formulas.scenarios.runs_per_design

    @cached_property
    def plan(self) -> Plan:
        """A plan with a point for each run, those of one design after another."""
        count = self._count
        queries = runs_of(self._designs.as_chosen(self._runs.formulas), count)
        plan = Plan([Round(queries, sloped=False)])
        for number in self._designs.issued:
            plan.issued.update(range(number * count, (number + 1) * count))
        for number, query in self._designs.changes.items():
            for scenario in range(count):
                changed = None if query is None else query._replace(scenario=scenario)
                plan.changes[number * count + scenario] = changed
        return plan

    def missing(self, design_numbers: Array) -> Queries:
        """Return the runs of these designs that have no outcome yet."""
        designs = self._designs.as_run(self._runs.formulas)[design_numbers]
        return self._runs.missing_runs(designs)

    def design_of(self, run_number: int) -> int:
        """Return the number of the design that a run belongs to."""
        return run_number // self._count

    def moved_designs(self, moved_runs: dict[int, Query]) -> dict[int, Query]:
        """Return where designs are now, given the runs that came back rounded, each by its number.

        A design stays where one of its runs has been made, as all its runs must share one point.
        """
        runs = runs_of(self._designs.as_run(self._runs.formulas), self._count)
        is_settled = self._runs.is_settled(runs).reshape(-1, self._count)
        moved = {}
        for run_number, query in moved_runs.items():
            number = self.design_of(run_number)
            if not is_settled[number].any():
                (moved[number],) = designs_of(Queries.of([query], len(query.x)))
        return moved
