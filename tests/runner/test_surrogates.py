"""Surrogates are refined where and as far as the boxes need, and never twice."""

import os
import runpy
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from known import assert_same, paraboloids
from processes import MOIDIST, command, running, until, write_study
from scipy.optimize import NonlinearConstraint, minimize

import moidist
from moidist import Evaluation, Problem, solve
from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.selection.findings import Demands
from moidist.runner.refining import Refiner

SQUARE = [(-2, 2), (-2, 2)]
KNOWN = paraboloids()
EXAMPLES = Path(__file__).parents[2] / "examples"


class Toy:
    """Problem (17), as wrong as it says; each solve shrinks the error, most of all nearby."""

    def __init__(self, log, points=(), slopes=True, floor=0.0):
        self.log, self.points, self.slopes, self.floor = Path(log), list(points), slopes, floor

    def __call__(self, x):
        bound = self.floor + 30 * np.prod([0.15 + 0.1 * np.linalg.norm(x - p) for p in self.points])
        wrong = bound * np.sin(3 * x + len(self.points))
        jacobian = KNOWN.jacobian(x[None])[0] + wrong / 2 if self.slopes else None
        return Evaluation(KNOWN.objectives(x[None])[0] + wrong, jacobian, bound, bound)

    def paid(self, x):
        with open(self.log, "a") as file:
            print(*x, file=file)
        return x

    def also(self, points):
        return type(self)(self.log, [*self.points, *points], self.slopes, self.floor)

    def refine(self, x):
        return self.also([self.paid(x)])


class InPlace(Toy):
    def refine(self, x):
        self.points.append(self.paid(x))
        return self


class Stateful(Toy):
    def state(self):
        return {"the/points": np.array(self.points), "count": len(self.points)}

    def with_state(self, state):
        assert state["count"] == len(state["the/points"])
        return self.also(state["the/points"])


class Parallel(Toy):
    pause = 0.3

    def full_solve(self, x):
        began = time.time()
        time.sleep(self.pause)
        with open(self.log.with_suffix(".times"), "a") as file:
            print(began, time.time(), os.getpid(), file=file)
        return self.paid(x)

    def extend(self, points, solutions):
        return self.also(solutions)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "solves").touch()
    return tmp_path / "solves"


def solves(log):
    return np.array([line.split() for line in log.read_text().splitlines()], float).reshape(-1, 2)


@pytest.mark.parametrize(
    ("method", "slopes"),
    [("auto", True), ("auto", False), ("gradient", True), ("sampling", False), ("hybrid", True)],
)
def test_a_few_solves_give_nearly_the_exact_models_cover(method, slopes, log):
    result = solve(Problem(Toy(log, slopes=slopes), SQUARE), levels=10, method=method)
    exact = (KNOWN if slopes else KNOWN.blind()).solve(levels=10, method=method)
    assert result.status == "finished" and KNOWN.covered(result) == 1
    assert result.history[-1].volume <= 2 * exact.history[-1].volume
    assert 3 < result.full_solves == len(solves(log)) < 20
    assert (np.abs(result.f - KNOWN.objectives(result.x)) <= result.value_error * (1 + 1e-6)).all()
    assert result.value_error.max() < 0.05 and "full solves" in str(result)


def test_solves_are_spent_only_in_boxes_still_alive(log, tmp_path):
    result = solve(Problem(Toy(log), SQUARE), levels=16, store=tmp_path / "store")
    counts = [line.full_solves for line in result.history]
    assert counts[8] < counts[16]
    for level in range(8, 16):
        spent = solves(log)[counts[level] : counts[level + 1]]
        assert moidist.load(tmp_path / "store", level).contains(spent).all()


@pytest.mark.parametrize("kind", [Toy, InPlace, Stateful, Parallel])
def test_resuming_in_mid_level_decides_as_an_unbroken_run_does(kind, log, tmp_path, monkeypatch):
    monkeypatch.setattr(Parallel, "pause", 0)
    whole = solve(Problem(kind(tmp_path / "other"), SQUARE), levels=8)
    options = {"levels": 8, "store": tmp_path / "store"}
    for budget in (200, whole.evaluations // 2, whole.evaluations - 50):
        assert (
            solve(Problem(kind(log), SQUARE), max_evaluations=budget, **options).status == "budget"
        )
    result = solve(Problem(kind(log), SQUARE), **options)
    assert_same(result, whole)
    assert result.evaluations == whole.evaluations
    assert result.full_solves == len(solves(log)) == moidist.load(tmp_path / "store").full_solves
    assert (result.full_solves > whole.full_solves) == (kind in (Toy, InPlace))


def test_a_budget_of_solves_freezes_boxes_and_a_larger_one_thaws_them(log, tmp_path):
    options = {"store": tmp_path / "store"}
    frozen = solve(Problem(Stateful(log), SQUARE), levels=30, max_full_solves=4, **options)
    assert frozen.status == "accuracy" and "max_full_solves" in frozen.message
    assert frozen.frozen.all() and len(solves(log)) == 4 and KNOWN.covered(frozen) == 1
    thawed = solve(Problem(Stateful(log), SQUARE), levels=frozen.level + 1, **options)
    assert not thawed.frozen.any() and KNOWN.covered(thawed) == 1
    assert thawed.history[-1].volume < frozen.history[-1].volume / 3


def test_the_users_limits_and_the_models_floor_end_refining(log):
    limits = {"sufficient_value_error": 0.6, "sufficient_gradient_error": [0.6, 0.6]}
    limited = solve(Problem(Toy(log), SQUARE), levels=30, **limits)
    floored = solve(Problem(Toy(log, floor=0.3), SQUARE), levels=30)
    assert limited.status == floored.status == "accuracy"
    assert 0.06 < limited.value_error.max() <= 0.6
    assert limited.full_solves < floored.full_solves < 20


@pytest.mark.parametrize("kind", [InPlace, Parallel])
def test_solves_run_on_the_workers(kind, cluster, log, tmp_path):
    remote = solve(Problem(kind(log), SQUARE), levels=7, client=cluster.address)
    assert_same(remote, solve(Problem(kind(tmp_path / "other"), SQUARE), levels=7))
    assert remote.full_solves == len(solves(log))
    if kind is Parallel:
        began, ended, pids = np.loadtxt(log.with_suffix(".times")).T
        assert os.getpid() not in pids and (began[1:] < ended[:-1]).any()


@pytest.mark.quick
def test_a_failed_solve_is_skipped_and_one_that_always_fails_ends_the_run(log):
    class Flaky(Toy):
        def refine(self, x):
            return super().refine(x) if len(solves(log)) != 1 else self.paid(x)["fails"]

    with pytest.warns(moidist.MoidistWarning, match="solve failed at x1="):
        assert KNOWN.covered(solve(Problem(Flaky(log), SQUARE), levels=10)) == 1
    Flaky.refine = lambda self, x: 1 / 0
    with (
        pytest.raises(moidist.ModelError, match="ZeroDivision"),
        pytest.warns(moidist.MoidistWarning),
    ):
        solve(Problem(Flaky(log), SQUARE))
    Flaky.refine = lambda self, x: None
    with pytest.raises(moidist.InputError, match="return self"):
        solve(Problem(Flaky(log), SQUARE))


def test_a_killed_run_keeps_each_finished_solve(log, tmp_path):
    model = f"import sys\nsys.path += {list(map(str, Path(__file__).parents[:2]))}\n"
    study = write_study(
        tmp_path, model + f"from test_surrogates import Parallel\nf = Parallel({str(log)!r})"
    )
    with running([*MOIDIST, "run", study]):
        until(lambda: len(list(tmp_path.glob("study.zarr/surrogate/solution-*/zarr.json"))) >= 2)
    assert command("run", study).returncode == 0
    assert len(solves(log)) <= moidist.load(tmp_path / "study.zarr").full_solves + 1
    assert not any(
        b"cloudpickle" in f.read_bytes() for f in tmp_path.glob("study.zarr/**/*") if f.is_file()
    )


def thermal_block():
    example = runpy.run_path(str(EXAMPLES / "thermal_block/model.py"))
    assert example["plate"].order > 30_000
    fom = example["full_model"](cells=12)

    def full(x):
        slopes = fom.output_d_mu(fom.parameters.parse(x)).to_numpy().ravel()
        return Evaluation(
            example["objectives"](fom.output(x).ravel(), x), [slopes, example["PRICES"]]
        )

    return example["reduced"](fom), full, [(0.1, 1)] * 3, np.geomspace(1e-3, 0.5, 12)


def heat_control():
    example = runpy.run_path(str(EXAMPLES / "heat_control/model.py"))
    plate = example["Plate"](cells=20)
    return example["Reduced"](plate), plate, [(0, 1)] * 3, np.geomspace(1e-3, 30, 15)


@pytest.fixture(scope="module", params=[thermal_block, heat_control])
def example(request):
    return request.param()


def test_an_examples_bounds_hold_at_random_points(example):
    surrogate, full, bounds, _ = example
    rng, sharpest = np.random.default_rng(0), np.inf
    for _ in range(14):
        for x in rng.uniform(*np.transpose(bounds), (4, 3)):
            reduced, truth = surrogate(x), full(x)
            assert (np.abs(np.subtract(reduced.values, truth.values)) <= reduced.value_error).all()
            if reduced.jacobian is not None:
                error = np.linalg.norm(np.subtract(reduced.jacobian, truth.jacobian), axis=1)
                assert (error <= reduced.gradient_error).all()
        surrogate, sharpest = surrogate.refine(x), min(sharpest, reduced.value_error[0])
    assert sharpest < 1e-3


@pytest.mark.quick
def test_the_adjoint_gradient_is_the_gradient():
    plate, u = heat_control()[1], np.array([0.3, 0.7, 0.5])
    steps = [np.subtract(plate(u + d).values, plate(u - d).values) / 2e-5 for d in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(plate(u).jacobian, np.transpose(steps), rtol=1e-5)


def test_an_examples_cover_holds_the_full_models_weighted_sums(example, tmp_path):
    surrogate, full, bounds, weights = example
    solve(Problem(surrogate, bounds), levels=9, store=tmp_path)
    result = solve(Problem(surrogate, bounds), levels=12, store=tmp_path)

    def optimum(weight):
        def weighted(x):
            answer = full(x)
            return np.dot((1, weight), answer.values), np.dot((1, weight), answer.jacobian)

        return minimize(weighted, [0.5] * 3, jac=True, bounds=bounds, tol=1e-13).x

    optima = np.array([optimum(weight) for weight in weights])
    assert np.ptp(optima, axis=0).min() > 0.5
    assert result.contains(optima).all()
    assert result.history[-1].volume < 0.06 and result.full_solves < 40


def test_a_pymor_model_runs_on_a_cluster_and_needs_a_rigorous_reductor(cluster):
    from pymor.basic import CoerciveRBReductor

    surrogate, _, bounds, _ = thermal_block()
    result = solve(Problem(surrogate, bounds), levels=9, client=cluster.address)
    assert result.full_solves and result.history[-1].volume < 0.4
    fom = runpy.run_path(str(EXAMPLES / "thermal_block/model.py"))["plate"]
    with pytest.raises(moidist.InputError, match="coercivity_estimator"):
        moidist.PymorSurrogate(fom, CoerciveRBReductor(fom), lambda outputs, x: outputs)


class Limited:
    """Its constraint is x <= 0.5, off by its error one way or the other."""

    def __init__(self, side, solves=0):
        self.side, self.solves, self.error = side, solves, 0.4 * 0.1**solves

    def __call__(self, x):
        return Evaluation([x[0] ** 2, (x[0] - 1) ** 2], value_error=self.error)

    def too_long(self, x):
        return x[0] - 0.5 + self.side * self.error

    def refine(self, x):
        return Limited(self.side, self.solves + 1)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "given",
    [
        lambda model: model.too_long,
        lambda model: lambda x: model.too_long(x),
        lambda model: NonlinearConstraint(partial(Limited.too_long, model), -np.inf, 0),
    ],
)
def test_a_constraint_that_uses_the_surrogate_is_refined_with_it(given, side):
    model = Limited(side)
    result = solve(Problem(model, [(-2, 2)], constraints=given(model)), levels=10)
    assert result.contains([[0], [0.499]]).all() and result.upper.max() < 0.52


def test_a_gradient_is_measured_if_any_objective_demands_it():
    asked = []

    def fetch(x, slopes):
        asked.extend(slopes.tolist())
        return Samples(
            x, *np.ones((2, 3, 2)), np.empty((3, 0)), np.ones((3, 2, 1)), np.ones((3, 2)), x[:, :0]
        )

    formulas = SimpleNamespace(known_form=AnswerForm(2, True, ()))
    dispatcher = SimpleNamespace(ledger=SimpleNamespace(formulas=formulas), fetch=fetch)
    allowed = np.c_[np.ones((3, 2)), [[1, np.inf], [np.inf, 1], [np.inf, np.inf]]]
    watched = Demands(np.arange(3), np.zeros((3, 1)), np.ones((3, 4)), allowed)
    Refiner(None, dispatcher, None)._measure(watched, np.arange(3))
    assert asked == [True, True, False]
