"""A trace gives one result however it is run: in parts, on workers, by ask and tell, or killed."""

import re
import subprocess
from collections import Counter

import numpy as np
import pytest
from processes import MOIDIST, command_here, running, until
from traced import Bowls, front_share, held, trace

import moidist


def assert_same(first, second):
    for name in ("x", "f", "lower", "upper"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_a_budget_in_parts_changes_nothing(tmp_path):
    straight = trace(Bowls().problem(), 30)
    bowls = Bowls()
    for budget in (1, 2, 9, 10, 30):
        parts = trace(bowls.problem(), budget, store=tmp_path, trust_model=True)
    assert_same(parts, straight)
    assert_same(moidist.load(tmp_path), straight)
    assert len(set(bowls.calls)) == 30


def test_workers_change_nothing(cluster):
    bowls = Bowls()
    hessians = bowls.hessians
    centres = bowls.centres

    def model(x):
        slopes = np.einsum("kij,kj->ki", hessians, x - centres)
        return moidist.Evaluation(((x - centres) * slopes).sum(axis=1) / 2, slopes)

    problem = moidist.Problem(model, bowls.bounds)
    assert_same(trace(problem, 30, client=cluster.address), trace(problem, 30))


def test_a_finer_tolerance_goes_on_from_the_store(tmp_path):
    bowls = Bowls(10)
    coarse = trace(bowls.problem(), tolerance=1.0, store=tmp_path)
    fine = trace(bowls.problem(), tolerance=0.3, store=tmp_path, trust_model=True)
    assert coarse.status == fine.status == "finished"
    assert fine.remaining_gain < coarse.remaining_gain / 2
    assert len(set(bowls.calls)) == fine.evaluations and held(fine, bowls.optima()) == 1


MODEL = """
import time
import numpy as np
import moidist

def f(x):
    print(x.tolist(), file=open({log!r}, "a"), flush=True)
    time.sleep({seconds})
    weights = np.linspace(1, 5, len(x))
    values = [weights @ x**2, weights[::-1] @ (x - 1) ** 2]
    return moidist.Evaluation(values, [2 * weights * x, 2 * weights[::-1] * (x - 1)])
"""
STUDY = """
[problem]
objectives = "model.py:f"
[variables]
u = { bounds = [-1, 3], size = 20 }
[solve]
method = "trace"
max_evaluations = 20
store = "study.zarr"
"""


def written_study(folder, seconds):
    folder.mkdir()
    (folder / "calls").touch()
    (folder / "model.py").write_text(MODEL.format(log=str(folder / "calls"), seconds=seconds))
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def test_kill_9_changes_no_point(tmp_path):
    study = written_study(tmp_path / "killed", seconds=0.5)
    log = study.with_name("calls")
    kills = (2, 13)
    for calls in kills:
        with running([*MOIDIST, "run", study], stderr=subprocess.DEVNULL):
            until(lambda calls=calls: log.read_text().count("\n") >= calls)
    assert command_here("run", study).returncode == 0
    counts = Counter(log.read_text().splitlines())
    # Each kill costs up to a second of work, and the spot check of the run that resumes.
    assert len(counts) == 20 and counts.total() <= 20 + 3 * len(kills)

    straight = written_study(tmp_path / "straight", seconds=0)
    assert command_here("run", straight).returncode == 0
    assert_same(*(moidist.load(path.with_suffix(".zarr")) for path in (study, straight)))


def answered(bowls, x):
    """A sheet's row for one point, with its gradients as lists."""
    row = {f"u[{j}]": value for j, value in enumerate(x)}
    for name, value, slopes in zip("ab", bowls.values(x), bowls.slopes(x), strict=True):
        row |= {name: value, f"d({name})/dx": slopes.tolist()}
    return row


def asked_points(study, count):
    return np.array([list(point.values()) for point in study.ask(count)])


def opened_study(bowls, store):
    problem = moidist.Problem(None, bowls.bounds, objective_names=["a", "b"])
    return moidist.Study(problem, store=store, method="trace")


@pytest.mark.filterwarnings("ignore:There are only 0 points")
@pytest.mark.parametrize("digits", [17, 5])
def test_ask_and_tell_trace_the_set(digits, tmp_path):
    bowls = Bowls(5)
    asked = []
    while len(asked) < 150:
        study = opened_study(bowls, tmp_path)
        points = asked_points(study, 6).round(digits)
        if not len(points):
            break
        asked += map(tuple, points)
        study.tell([answered(bowls, x) for x in points[::-1]])
    result = study.result()
    assert result.status == "finished" and len(set(asked)) == len(asked) == result.evaluations
    assert held(result, bowls.optima()) == 1
    assert front_share(result.f, bowls.values(bowls.optima())) > 0.99


def test_a_pending_point_holds_up_only_its_own_node(tmp_path):
    bowls = Bowls(10)
    study = opened_study(bowls, tmp_path)
    study.tell([answered(bowls, x) for x in asked_points(study, 4)])
    slow, other = asked_points(study, 2)
    study.tell([answered(bowls, other)])
    later = asked_points(study, 4)
    assert len(later) and slow.tolist() not in later.tolist()
    study.withdraw([answered(bowls, slow)])
    study.tell([answered(bowls, x) for x in later])
    assert slow.tolist() not in asked_points(study, 4).tolist()


@pytest.mark.parametrize("option", ["reuse", "start"])
def test_earlier_work_seeds_a_trace(option, tmp_path):
    bowls = Bowls()
    earlier = trace(bowls.problem(), 40, store=tmp_path)
    given = {"reuse": tmp_path, "start": earlier}[option]
    true = bowls.values(bowls.optima())
    warm = trace(bowls.problem(), 12, **{option: given})
    cold = trace(bowls.problem(), 12)
    assert front_share(warm.f, true) > front_share(cold.f, true) + 0.02
    assert held(warm, bowls.optima()) == 1


def test_keep_feasible_holds_at_every_call():
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    bowls = Bowls(10)
    constraints = [
        LinearConstraint(np.ones(10), ub=-0.5, keep_feasible=True),
        NonlinearConstraint(lambda x: x @ x, -np.inf, 1.5, jac=lambda x: 2 * x, keep_feasible=True),
    ]
    result = trace(bowls.problem(constraints=constraints), 40)
    calls = np.array(bowls.calls)
    assert calls.sum(axis=1).max() <= -0.5 and (calls**2).sum(axis=1).max() <= 1.5
    assert len(result.x) > 10


class Reduced:
    """Bowls whose errors, and their bounds, vanish towards the points where they were refined."""

    def __init__(self, bowls, points=()):
        self.bowls = bowls
        self.points = points

    def __call__(self, x):
        error = 0.5 * min((np.linalg.norm(x - point) for point in self.points), default=4) ** 2
        return moidist.Evaluation(
            self.bowls.values(x) + 0.9 * error * np.array([1, -1]),
            self.bowls.slopes(x) + 0.9 * error * np.eye(2, len(x)),
            value_error=error,
            gradient_error=error,
        )

    def refine(self, x):
        return Reduced(self.bowls, (*self.points, np.array(x)))


def test_a_reduced_model_is_refined_where_the_tube_needs_it():
    bowls = Bowls(15)
    result = trace(moidist.Problem(Reduced(bowls), bowls.bounds), 400)
    assert result.status == "finished" and 0 < result.full_solves < result.evaluations / 3
    assert held(result, bowls.optima()) == 1
    assert (np.abs(result.f - bowls.values(result.x)) <= result.value_error).all()
    assert front_share(bowls.values(result.x), bowls.values(bowls.optima())) > 0.98


@pytest.mark.parametrize(("factor", "expected"), [(1, "agrees"), (1.2, "slope of load[3] <= 9")])
def test_check_tests_every_gradient_in_a_few_directions(factor, expected, tmp_path):
    (tmp_path / "model.py").write_text(
        "import numpy as np, moidist\n"
        "def f(x):\n"
        f"    slopes = np.diag(2 * x * np.where(np.arange(len(x)) == 3, {factor}, 1))\n"
        "    values = {'a': x @ x, 'b': -x.sum(), 'load': x**2}\n"
        "    return moidist.Evaluation(values, {'a': 2 * x, 'b': 0 * x - 1, 'load': slopes})\n"
    )
    (tmp_path / "study.toml").write_text(
        '[problem]\nobjectives = "model.py:f"\nobjective_names = ["a", "b"]\nlimits = { load = 9 }\n'
        "[variables]\nu = { bounds = [1, 4], size = 200 }\n"
    )
    done = command_here("check", tmp_path / "study.toml")
    assert expected in done.stdout and done.returncode == (factor != 1), done.stdout + done.stderr
    assert 'method="trace" was taken' in done.stdout and "16 evaluations" in done.stdout
    assert max(map(len, done.stdout.splitlines())) < 250


def test_a_finished_trace_says_how_to_go_on_and_that_gains_what_a_budget_does_not(tmp_path):
    bowls = Bowls(n=4)
    true_front = bowls.values(bowls.optima())
    store = tmp_path / "bowls.zarr"
    first = trace(bowls.problem(), tolerance=2, store=store)
    assert trace(bowls.problem(), 1000, tolerance=2, store=store).evaluations == first.evaluations
    levels = int(re.search(r"--levels (\d+)", first.message)[1])
    finer = trace(bowls.problem(), levels=levels, store=store)
    assert front_share(finer.f, true_front) > front_share(first.f, true_front) + 0.01
