"""Each exclusion rule on enclosures that are written down by hand."""

import numpy as np
import pytest

from moidist.formulas.samples import AnswerForm
from moidist.methods.selection.enclosure import Enclosure
from moidist.methods.selection.exclusion import descending, infeasible, monotone

pytestmark = pytest.mark.quick


def excludes(
    rule, objectives, constraint=None, value=0.0, equality=False, radius=0.0, at_low=False
):
    """The verdict on one box in which each function's gradient is within `radius` of the one given.

    `value` is the constraint's at the corners.
    """
    gradients = np.array([*objectives, *([constraint] if constraint else [])], float)[None]
    functions, n = gradients.shape[1:]
    values = np.r_[np.zeros(len(objectives)), [value] * bool(constraint)]
    enclosure = Enclosure(
        low=gradients[None, None] - radius,
        high=gradients[None, None] + radius,
        values=values[None, None, None],
        base=np.zeros((1, functions)),
        value_margin=np.zeros((1, functions)),
        slope_margin=np.zeros_like(gradients),
        oscillation=np.zeros_like(gradients),
        gradient_error=np.zeros((1, functions)),
        metric=np.ones((1, n)),
        at_low=np.full((1, n), at_low),
        at_high=np.zeros((1, n), bool),
    )
    return rule(enclosure, AnswerForm(len(objectives), True, (equality,) * bool(constraint)))[0]


def test_an_inequality_is_violated_above_zero_and_an_equality_on_both_sides():
    def verdicts(**options):
        return [excludes(infeasible, [(1, 0)], (1, 1), value, **options) for value in (-1, 0, 1)]

    assert verdicts() == [False, False, True]
    assert verdicts(equality=True) == [True, False, True]


def test_a_level_objective_stops_the_cone_test_but_not_the_monotone_one():
    weakly_optimal = [(1, 0), (-1, 1)]
    assert excludes(monotone, weakly_optimal)
    assert not excludes(monotone, weakly_optimal, radius=0.01)
    assert excludes(monotone, [(0, 0), (0, 1)]) and not excludes(descending, [(0, 0), (0, 1)])


def test_a_cone_closes_as_the_gradients_become_less_certain():
    nearly_opposed = [(1, -0.8), (-0.8, 1)]
    assert excludes(descending, nearly_opposed, radius=0.09)
    assert not excludes(descending, nearly_opposed, radius=0.11)


@pytest.mark.parametrize("rule", [monotone, descending])
def test_no_step_leaves_the_bounds_or_raises_an_active_constraint(rule):
    assert excludes(rule, [(1, 1)]) and not excludes(rule, [(1, 1)], at_low=True)
    assert excludes(rule, [(1, 1)], (-1, -1), value=-5) and not excludes(rule, [(1, 1)], (-1, -1))
    assert excludes(rule, [(1, 1)], (1, 1)) and not excludes(rule, [(1, 1)], (1, 1), equality=True)
