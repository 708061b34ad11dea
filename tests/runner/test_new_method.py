"""A method from outside the package runs, resumes, loads and gives a report."""

from dataclasses import replace

import numpy as np
import pytest
from known import assert_same
from processes import command_here

from moidist import Problem, load, solve
from moidist.methods.method import Method, Wanted
from moidist.methods.registry import METHODS


class RandomSearch(Method):
    """Draws a batch at each step. It rules nothing out, so its cover is the whole domain."""

    def stages(self):
        settings = self.bench.settings
        known = self.bench.known
        domain = known.formulas.domain
        while True:
            step = self.stage.step + 1
            random = np.random.default_rng([settings.seed, step])
            x = domain.place(random.random((settings.batch_size, domain.n)))
            self.bench.evaluate(Wanted.values(x))
            drawn = np.r_[self.stage.state.get("drawn", x[:0]), x]
            stage = replace(self.stage, step=step, state={"drawn": drawn, "batches": step})
            yield stage.with_best_of(known.formulas, known.table)


def bowls(x):
    return ((x - 0.3) ** 2).sum(), ((x - 0.7) ** 2).sum()


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(METHODS, "random", RandomSearch)


def test_it_runs_resumes_loads_and_gives_a_report(tmp_path):
    problem = Problem(bowls, [(0, 1)] * 2)
    store = tmp_path / "random.zarr"
    straight = solve(problem, method="random", max_evaluations=20)
    assert solve(problem, method="random", max_evaluations=10, store=store).evaluations == 10
    resumed = solve(problem, max_evaluations=20, store=store)
    assert_same(resumed, straight)
    assert_same(load(store), straight)

    table = load(store).to_pandas("evaluations")
    values = table[["f1", "f2"]].to_numpy()
    best = [f for f in values if not ((values <= f).all(axis=1) & (values < f).any(axis=1)).any()]
    assert sorted(map(tuple, best)) == list(map(tuple, resumed.f))

    state = load(store)._snapshot.stage.state
    assert state["batches"] == 5
    assert sorted(state["drawn"][:, 0]) == sorted(table.x1)

    # That process knows nothing of the method.
    assert command_here("report", store, "-o", tmp_path / "report.html").returncode == 0
    assert "designs" in (tmp_path / "report.html").read_text()
