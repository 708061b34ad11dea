"""Tolerances in the search, against the worst corners of analytic limits; and `ask(fixed=)`."""

import numpy as np
import pytest
from processes import command_here
from traced import front_share, held

import moidist

BOUNDS = {"a": (-2, 2), "b": (-2, 2)}
TOLERANCES = {"a": 0.1, "b": (0.3, 0.05)}
ENDS = np.array([[-1, 0], [1, 0]])


def hill(x):
    """What is limited to 0: it keeps designs above a hill, which the unlimited set runs through."""
    return 0.3 - 0.1 * x[..., 0] ** 2 + 0.1 * x[..., 0] * x[..., 1] - 0.5 * x[..., 0] - x[..., 1]


def objectives(x):
    return ((x[..., None, :] - ENDS) ** 2).sum(axis=-1)


def worst_hill(x):
    offsets = np.stack(np.meshgrid(np.linspace(-0.1, 0.1, 5), np.linspace(-0.3, 0.05, 5)), axis=-1)
    return hill(x[:, None] + offsets.reshape(-1, 2)).max(axis=1)


@pytest.fixture(scope="module")
def optima():
    from scipy.optimize import minimize

    limit = {"type": "ineq", "fun": lambda x: -worst_hill(x[None])[0]}
    return np.array(
        [
            minimize(
                lambda x, w=w: objectives(x) @ [w, 1 - w], [0, 1], constraints=limit, tol=1e-12
            ).x
            for w in np.linspace(0, 1, 21)
        ]
    )


def problem(has_gradients=False, is_formula=False, **options):
    def model(x):
        slopes = dict(zip("fg", 2 * (x - ENDS), strict=True))
        slopes["hill"] = [0.1 * x[1] - 0.2 * x[0] - 0.5, 0.1 * x[0] - 1]
        outputs = dict(zip("fg", objectives(x), strict=True)) | {"hill": hill(x)}
        if is_formula:
            del outputs["hill"], slopes["hill"]
        return moidist.Evaluation(outputs, jacobian=slopes if has_gradients else None)

    if is_formula:
        options["formulas"] = {"hill": "0.3 - 0.1 * a**2 + 0.1 * a * b - 0.5 * a - b"}
    stated = {"objective_names": ["f", "g"], "limits": {"hill": 0}, "tolerances": TOLERANCES}
    return moidist.Problem(model, BOUNDS, **stated | options)


@pytest.mark.parametrize(
    ("method", "has_gradients", "is_formula"),
    [
        (None, False, False),
        ("gp", False, True),
        ("gp", True, False),
        ("trace", True, False),
        ("trace", True, True),
    ],
)
def test_designs_keep_their_limits_and_the_cover_has_the_robust_set(
    method, has_gradients, is_formula, optima, tmp_path
):
    stated = problem(has_gradients, is_formula)
    result = moidist.solve(
        stated, method=method, max_evaluations=44, levels=8, store=tmp_path, progress=False
    )
    for shown in (result, moidist.load(tmp_path)):
        assert worst_hill(shown.x).max() <= 0 and held(shown, optima) == 1
        assert front_share(shown.f, objectives(optima)) > 0.93
        on_the_nominal_limit = [-0.5, 0.5]
        assert not shown.may_be_optimal(on_the_nominal_limit)
    design = result.pick(tolerances=TOLERANCES)
    assert design.x.tolist() == result.pick().x.tolist()
    assert list(result.worst_case(design, TOLERANCES)) == ["f", "g", "hill"]


def test_tolerances_hold_in_every_scenario():
    def model(x, lift):
        return {"f": x[0], "g": 1 - x[0] + x[1], "load": lift * (1 - x[1]) + 0.1 * x[0] ** 2}

    stated = moidist.Problem(
        model,
        {"a": (0, 1), "b": (0, 1)},
        scenarios={"calm": {"lift": 1}, "storm": {"lift": 2}},
        objective_names=["f", "g"],
        limits={"load": 1},
        tolerances=0.05,
    )
    result = moidist.solve(stated, max_evaluations=56, batch_size=8, levels=4, progress=False)
    worst = model((result.x + np.array([0.05, -0.05])).T, lift=2)["load"]
    assert len(result.x) > 5 and worst.max() <= 1 and np.median(worst) > 0.98
    assert "set by storm" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": None}, "no inequality"),
        ({"constraints": lambda x: x[0]}, "with a limit"),
        ({"tolerances": {"a": 3}}, "too far"),
        ({"tolerances": {"c": 0.1}}, "no variable"),
    ],
)
def test_unsound_tolerances_are_refused(options, message):
    with pytest.raises(moidist.InputError, match=message):
        problem(**options)


def test_auto_refuses_tolerances_with_the_remedy():
    with pytest.raises(moidist.InputError, match='method="gp"'):
        moidist.solve(problem(), method="auto")


MIXES = {"a": (-2, 2), "b": (-2, 2), "alloy": {"choices": ["2024", "7075"]}}


def answered(points):
    """For a fixed b, the optima have a between b and b + 1."""
    rows = []
    for point in points:
        offset = point["a"] - point["b"]
        rest = point["b"] ** 2 + (point["alloy"] == "7075")
        rows.append(point | {"f": offset**2 + rest, "g": (offset - 1) ** 2 + rest})
    return rows


def test_fixed_variables_hold_for_one_batch_whose_points_are_the_best_for_them():
    study = moidist.Study(moidist.Problem(None, MIXES, objective_names=["f", "g"]), levels=6)
    first = study.ask(4, fixed={"alloy": 7075})
    assert [point["alloy"] for point in first] == ["7075"] * 4
    study.tell(answered(first + study.ask(20)))

    held_points = study.ask(8, fixed={"b": 0.7, "alloy": "7075"})
    assert {(point["b"], point["alloy"]) for point in held_points} == {(0.7, "7075")}
    a = np.array([point["a"] for point in held_points])
    assert len(set(a)) == 8 and np.count_nonzero((a > 0.65) & (a < 1.75)) >= 5
    study.tell(answered(held_points))
    assert any(point["alloy"] == "2024" and abs(point["b"]) < 0.1 for point in study.ask(4))


@pytest.mark.parametrize(
    ("fixed", "message"), [("b=3", "from -2 to 2"), ("alloy=7076", "7075"), ("c=1", "no variable")]
)
def test_the_command_takes_fixed_values_and_refuses_odd_ones(fixed, message, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        '[problem]\nobjective_names = ["f", "g"]\n[variables]\na = [-2, 2]\nb = [-2, 2]\n'
        'alloy = { choices = ["2024", "7075"] }\n'
    )
    assert message in command_here("ask", study, "--fixed", fixed).stderr
    lines = command_here("ask", study, "-n", 3, "--fixed", "b=0.25").stdout.splitlines()
    assert [line.split(",")[1] for line in lines] == ["b", "0.25", "0.25", "0.25"]
