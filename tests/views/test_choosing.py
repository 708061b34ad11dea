"""Picking a design, measures of a result, and variables on a log scale."""

import json

import numpy as np
import pytest
from known import Known, bowls, disc, paraboloids, perturbed, recorded
from processes import command, command_here
from scipy import ndimage
from scipy.spatial.distance import directed_hausdorff

import moidist
from moidist import InputError, Problem, solve


def parabolas(scale=1.0, **arguments):
    """x^2 against (1 - x)^2 on [0, 1], the second in other units."""
    problem = Problem(
        lambda x: (x[0] ** 2, scale * (1 - x[0]) ** 2),
        {"x": (0, 1)},
        maximize=[False, scale < 0],
        objective_names=["a", "b"],
        **arguments,
    )
    return solve(problem, levels=9)


@pytest.mark.parametrize("scale", [1, 1e-9, -1e9])
@pytest.mark.quick
def test_picks_match_the_analytic_ones_in_any_units(scale):
    result = parabolas(scale)
    picks = {
        0.5: {},
        0.25: {"weights": [3, 1]},
        1.0: {"weights": {"b": 1}},
        0.6: {"reference": [0.36, 0.16 * scale]},
        0.3: {"limits": {"a": 0.09}},
        0.8: {"limits": {"b": 0.04 * scale}},
        0.1: {"limits": {"x": (None, 0.1)}, "weights": [1, 1]},
    }
    for expected, arguments in picks.items():
        design = result.pick(**arguments)
        assert design.x[0] == pytest.approx(expected, abs=1 / 256), arguments
        assert design.f.tolist() == result.f[design.index].tolist()


@pytest.mark.quick
def test_a_concave_front_has_its_knee_in_the_middle():
    result = solve(Problem(lambda x: (np.cos(x[0]), np.sin(x[0])), [(0, np.pi / 2)]))
    assert result.pick().x[0] == pytest.approx(np.pi / 4, abs=0.03)


@pytest.mark.quick
def test_limits_hold_within_the_error_bounds():
    design = parabolas(value_error=0.01).pick(limits={"a": 0.1})
    assert 0.085 < design.f[0] <= 0.09 and "+/- 0.01" in str(design)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1]}, "a number for each of a, b"),
        ({"weights": [1, -1]}, "negative"),
        ({"reference": {"a": 1}}, "a number for each"),
        ({"limits": {"aa": 1}}, "Did you mean 'a'"),
        ({"limits": {"x": 1}}, r"\(low, high\)"),
        ({"limits": {"a": 0.01, "b": 0.01}}, "none is sure to keep b .* may still exist"),
        ({"weights": [1, 1], "reference": [0, 0]}, "not both"),
    ],
)
def test_a_pick_that_cannot_be_made_says_why(arguments, message):
    with pytest.raises(InputError, match=message):
        parabolas().pick(**arguments)


@pytest.mark.parametrize("scale", [1, -2])
@pytest.mark.quick
def test_hypervolume_approaches_the_integral(scale):
    assert parabolas(scale).hypervolume([1, scale]) == pytest.approx(abs(scale) * 5 / 6, abs=0.004)


@pytest.mark.quick
def test_hausdorff_is_scipys():
    a, b = paraboloids().solve(levels=10), disc().solve(levels=12)
    for space, points in (
        ("decision", lambda r: (r.lower + r.upper) / 2),
        ("objective", lambda r: r.f),
    ):
        both = (
            directed_hausdorff(points(a), points(b))[0],
            directed_hausdorff(points(b), points(a))[0],
        )
        assert a.hausdorff(b, space) == pytest.approx(max(both))
    with pytest.raises(InputError, match="must be a Result"):
        a.hausdorff("other.zarr")


def test_pieces_are_those_of_a_picture_of_the_cover():
    def wavy(x):
        return (
            np.c_[x[:, 0], 1 - x[:, 0]] + 1 - np.cos(6 * np.pi * (x[:, 1:] - 0.1 * x[:, :1] - 0.1))
        )

    known = Known(wavy, None, [(0, 1)] * 2, np.zeros((1, 2)))
    result = solve(
        known.problem(value_error=lambda x: 0.2 * (x[:, :1] > 0.5) * np.ones(2)), levels=16
    )
    assert len(np.unique((result.upper - result.lower).prod(axis=1))) > 1
    pixels = (np.indices((256, 256)).reshape(2, -1).T + 0.5) / 256
    picture, count = ndimage.label(result.contains(pixels).reshape(256, 256), np.ones((3, 3)))
    theirs = picture[tuple((result.lower * 256).astype(int).T)]
    assert (
        len(set(zip(result.pieces(), theirs, strict=True)))
        == result.pieces().max() + 1
        == count
        >= 3
    )


@pytest.mark.parametrize(
    ("method", "n"), [("auto", 2), ("auto", 7), ("gradient", 2), ("sampling", 2)]
)
def test_a_log_scale_is_the_same_problem_in_the_logarithm(method, n):
    plain = bowls(np.array([[1, -0.3], [-1, 0.5]]).repeat([1, n - 1], axis=1) / (n // 2))
    logged = Known(
        lambda x: plain.objectives(np.log10(x)),
        lambda x: plain.jacobian(np.log10(x)) / (x * np.log(10))[:, None],
        [(0.01, 100, "log")] * n,
        10**plain.pareto_set,
    )
    counted, values, _ = recorded(logged)
    result, same = (
        known.solve(levels=12 if n == 2 else 21, method=method) for known in (counted, plain)
    )
    assert result.contains(logged.pareto_set).all()
    assert len(result.lower) == pytest.approx(len(same.lower), rel=0.05)
    assert np.ptp(result.upper / result.lower) < 1e-9
    assert np.min(values) >= 0.01 and np.max(values) <= 100 and len(values) == len(set(values))


@pytest.mark.quick
def test_gradient_errors_stay_in_the_users_units_on_a_log_scale():
    known = perturbed(bowls([[0.3, 1], [2, 0.1]], bounds=(0.01, 3)), eps=0.1)
    result = solve(
        Problem(
            known.objectives,
            [(0.01, 3, "log")] * 2,
            jacobian=known.jacobian,
            vectorized=True,
            **known.arguments,
        ),
        levels=16,
    )
    assert known.covered(result) == 1 and result.history[-1].volume < 0.05
    with pytest.raises(InputError, match="must be positive"):
        Problem(sum, [(0, 1, "log")])


def test_from_init_to_a_picked_design(tmp_path):
    assert command("init", "my can", cwd=tmp_path).returncode == 0
    assert command("init", "my can", cwd=tmp_path).returncode == 2
    study = tmp_path / "my can/study.toml"
    assert command_here("check", study).returncode == 0
    assert command_here("run", study, "--batch-size", 8).returncode == 0
    design = json.loads(command_here("pick", study, "--limit", "volume>=330", "--json").stdout)
    # The can with the least metal is as high as it is wide.
    assert design["objectives"]["volume"] == pytest.approx(360, abs=30)
    least = 6 * np.pi * (design["objectives"]["volume"] / 2 / np.pi) ** (2 / 3)
    assert design["objectives"]["metal"] == pytest.approx(least, rel=0.005)
    assert "radius" in command_here("pick", study, "--weights", "metal=1,volume=2").stdout
    assert command_here("pick", study, "--limit", "volume=330").returncode == 2
    assert "budget" in command_here("status", study, "--watch").stdout
    assert moidist.load(study.with_suffix(".zarr")).objective_names == ("metal", "volume")
