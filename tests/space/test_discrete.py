"""Whole numbers and catalogues, against brute force."""

from itertools import product

import moocore
import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from known import assert_same
from processes import command_here, write_study
from scipy.optimize import LinearConstraint, NonlinearConstraint

import moidist
from moidist import InputError, Problem, solve
from moidist.space.cover import Cover
from moidist.space.region import Region

GAUGES = [0.8, 1.0, 1.6, 2.5, 4.0]
PANEL = {"ribs": (2, 12, "int"), "gauge": {"values": GAUGES}, "depth": (0, 2)}


def panel(x):
    ribs, gauge, depth = x
    waste = 1 + (depth - 0.1 * ribs) ** 2
    return ribs * gauge * waste + 0.3 * ribs, waste / (ribs**1.5 * gauge)


def optimal(model, points):
    points = np.array(list(points), float)
    return points[moocore.is_nondominated([model(x) for x in points], keep_weakly=True)]


def watched(model):
    calls = []
    return calls, lambda x: (calls.append(tuple(x)), model(x))[1]


@pytest.mark.parametrize(("options", "budget"), [({"method": "auto"}, 3000), (FEW_ROUNDS, 120)])
def test_a_mixed_problem(options, budget, tmp_path):
    calls, model = watched(panel)
    result = solve(Problem(model, PANEL), max_evaluations=budget, store=tmp_path, **options)
    assert len(calls) == len(set(calls))
    assert all(ribs in range(2, 13) and gauge in GAUGES for ribs, gauge, _ in calls)
    candidates = [(ribs, gauge, 0.1 * ribs) for ribs, gauge in product(range(2, 13), GAUGES)]
    best = optimal(panel, candidates)
    assert result.contains(best).all() and result.history[-1].volume < 0.15
    assert not result.contains([[2.5, 0.8, 0.25], [2, 0.9, 0.2]]).any()
    assert_same(moidist.load(tmp_path), result)
    assert result.to_pandas().ribs.dtype == int and "ribs   " in repr(result.pick())
    assert type(result.pick().to_dict()["variables"]["ribs"]) is int


@pytest.mark.parametrize("seed", range(8))
def test_values_that_follow_no_rule_are_all_tried(seed):
    rng = np.random.default_rng(seed)
    sizes = np.sort(rng.choice(40, 5, replace=False) / 4 - 2)
    offsets, centres = rng.random((7, 5, 2)), rng.uniform(-1, 1, (7, 5, 2))

    def model(x):
        i, j = int(x[1]) + 3, sizes.tolist().index(x[2])
        return offsets[i, j] + (x[0] - centres[i, j]) ** 2

    result = solve(Problem(model, [(-1, 1), (-3, 3, "int"), {"values": sizes}]))
    best = optimal(model, product(np.linspace(-1, 1, 257), range(-3, 4), sizes))
    assert result.contains(best).all() and result.history[-1].volume < 0.15


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("jacobian", [False, True])
def test_long_ranges_are_bisected(seed, jacobian):
    rng = np.random.default_rng(seed)
    sizes = np.geomspace(1, 100, 60).round(2)
    centres, turn = rng.uniform(0.1, 0.9, (2, 2)), np.eye(2) + rng.uniform(-0.5, 0.5, (2, 2, 2))

    def model(x):
        unit = np.c_[x[:, 0] / 200, np.log(x[:, 1]) / np.log(100)]
        return (np.einsum("kij,mkj->mki", turn, unit[:, None] - centres) ** 2).sum(axis=2)

    slopes = (lambda x: np.zeros((len(x), 2, 2))) if jacobian else None
    problem = Problem(model, [(0, 200, "int"), {"values": sizes}], vectorized=True, jacobian=slopes)
    result, everything = solve(problem, tolerance=0.01), np.array(list(product(range(201), sizes)))
    best = everything[moocore.is_nondominated(model(everything))]
    assert result.contains(best).all() and result.contains(everything).sum() <= len(best) + 2
    assert result.evaluations < len(everything) / 2


@pytest.mark.parametrize("method", ["auto", "gp"])
@pytest.mark.parametrize("size", [1, 4])
def test_a_small_space_is_used_up_and_then_known_exactly(method, size):
    table = np.random.default_rng(size).random((size + 1, 5, 2))
    calls, model = watched(lambda x: table[int(x[0]), int(x[1])])
    result = solve(Problem(model, [(0, size, "int"), (0, 4, "int")]), method=method)
    assert result.status == "finished" and len(calls) == len(set(calls)) == 5 * (size + 1)
    best = optimal(model, product(range(size + 1), range(5)))
    assert sorted(result.lower.tolist()) == sorted(result.upper.tolist()) == best.tolist()


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([1, 1], ub=4.5, keep_feasible=True),
        NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 4.5),
        LinearConstraint([0.5, -1], 0.2, 0.2),
    ],
)
@pytest.mark.parametrize("options", [{}, FEW_ROUNDS | {"max_evaluations": 40}])
def test_constraints_hold_for_each_value(constraints, options):
    def model(x):
        return x[0] + (x[1] - 3) ** 2, (x[1] - 3) ** 2 - x[0] ** 2

    result = solve(Problem(model, [(1, 4, "int"), (0, 4)], constraints=constraints), **options)
    counts = np.arange(1, 5)
    second = counts / 2 - 0.2 if constraints.ub < 1 else np.minimum(4.5 - counts, 3)
    assert result.contains(optimal(model, np.c_[counts, second])).all()
    assert result.history[-1].volume < 0.1 and len(result.x)


def test_many_variables_with_one_whole():
    def model(x):
        return (x**2).sum(axis=1), ((x[:, 1:] ** 2).sum(axis=1) - x[:, 0])

    problem = Problem(lambda x: np.c_[model(x)], [(0, 5, "int"), *[(-1, 2)] * 6], vectorized=True)
    result = solve(problem)
    assert result.contains(np.c_[range(6), np.zeros((6, 6))]).all()
    assert result.history[-1].volume < 1e-3


@pytest.mark.parametrize("entry", [(-3, 4, "int"), (0, 8, "int"), {"values": [1, 1.1, 50, 7, 900]}])
@pytest.mark.quick
def test_each_value_lies_in_exactly_one_box_of_each_level(entry):
    domain = Problem(abs, [entry])._model.domain
    values = sorted(entry["values"]) if isinstance(entry, dict) else range(entry[0], entry[1] + 1)
    x = np.array(values, float)[:, None]
    for level in range(12):
        cover = Cover.of(Region.whole(domain).cells(level), level)
        inside = (x >= cover.corner(domain, 0).T) & (x <= cover.corner(domain, 1).T)
        assert (inside.sum(axis=1) == 1).all() and cover.volume(domain) == pytest.approx(1)
        assert (cover[:1].contains(domain, x) == inside[:, 0]).all()
    assert len(cover) == len(x)


def test_a_study_file_its_pictures_and_its_exports(tmp_path):
    model = "def f(x):\n    return x[0] * x[1] + x[2], 1 / (x[0] * x[1]) + x[2]\n"
    variables = 'ribs = [2, 5, "int"]\ngauge = {values = [1, 2.5]}\ndepth = [0, 1]'
    study = write_study(tmp_path, model, variables=variables, solve="")
    assert command_here("check", study).returncode == command_here("run", study).returncode == 0
    assert command_here("plot", study, "-o", tmp_path / "overview.png").returncode == 0
    result = moidist.load(study.with_suffix(".zarr"))
    result.report(tmp_path / "report.html")
    result.export(tmp_path / "front.csv")
    assert (tmp_path / "front.csv").read_text().splitlines()[1].startswith("2,1.0,0.0,")
    shapes = result.plot_boxes(variables=["ribs", "gauge"]).collections[0].get_paths()
    assert len(shapes) == 8 and all(np.ptp(shape.vertices, axis=0).min() > 0.5 for shape in shapes)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ((0.5, 3, "int"), "its bounds must be too"),
        ((0, 3, "integer"), "Write 'log' or 'int'"),
        ({"values": []}, "list of finite numbers"),
        ({"values": ["steel"]}, "For choices"),
        ({"value": [1, 2]}, "and no more"),
        ([1, 2, 3], "or a catalogue"),
    ],
)
def test_a_bad_variable_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        Problem(abs, {"size": entry})


def test_a_printed_method_says_that_it_cannot():
    with pytest.raises(InputError, match="needs continuous variables"):
        solve(Problem(panel, PANEL), method="sampling")
