"""Gradients by name that come from another study's store are still those of the model."""

import numpy as np
import pytest

import moidist


def model(x):
    return {"mass": x[0] ** 2 + x[1], "sag": (x[0] - 1) ** 2 - x[2], "stress": x * [1, 2, 3]}


def problem_with(bounds, scale=1):
    def jacobian(x):
        stress = scale * np.diag([1.0, 2, 3])
        return {"mass": [2 * x[0], 1, 0], "sag": [2 * x[0] - 2, 0, -1], "stress": stress}

    return moidist.Problem(
        model, bounds, jacobian=jacobian, objective_names=["mass", "sag"], limits={"stress": 2.5}
    )


def reused_gradients(first, second, store):
    """The gradients of `stress` that the second problem takes from a study of the first."""
    moidist.solve(first, levels=1, store=store)
    table = moidist.solve(second, reuse=store, max_evaluations=0)._snapshot.table
    assert table.answered.any()
    return [by_name["stress"] for by_name in table.gradients if by_name]


@pytest.mark.quick
def test_fixing_a_variable_leaves_the_slopes_of_the_others(tmp_path):
    first = problem_with([(0, 1)] * 3)
    second = problem_with([(0, 1), (0, 0), (0, 1)])
    gradients = reused_gradients(first, second, tmp_path)
    assert gradients
    for gradient in gradients:
        assert gradient.tolist() == [[1, 0], [0, 0], [0, 3]]


@pytest.mark.quick
def test_gradients_of_a_jacobian_that_was_mended_since_are_left_behind(tmp_path):
    wrong = problem_with([(0, 1)] * 3, scale=-1)
    assert reused_gradients(wrong, problem_with([(0, 1)] * 3), tmp_path) == []
