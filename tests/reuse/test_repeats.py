"""Several runs of one point, rows with only some outputs, and copies of what was told."""

from itertools import permutations

import numpy as np
import pytest

from moidist import MoidistWarning, Problem, Study, solve

pytestmark = pytest.mark.quick
NAMES = ["mass", "sag"]


def study_of(**options):
    return Study(Problem(None, {"a": (0, 2)}, objective_names=NAMES, **options), levels=2)


@pytest.mark.parametrize("readings", list(permutations([2.04, 2.03, 1.96])))
@pytest.mark.parametrize("together", [1, 2, 3])
def test_the_bound_spans_all_readings_in_any_order_and_grouping(readings, together):
    study = study_of(value_error=0.05)
    rows = [{"a": 1, "mass": mass, "sag": 2} for mass in readings]
    for first in range(0, 3, together):
        study.tell(rows[first : first + together])
    result = study.result()
    np.testing.assert_allclose([result.f[0], result.value_error[0]], [[2, 2], [0.09, 0.05]])
    assert study.tell(rows) == 0 and result.evaluations == 1


def test_repeats_in_several_reused_sheets_are_merged_too():
    problem = Problem(None, {"a": (0, 2)}, objective_names=NAMES)
    sheets = [[{"a": 1, "mass": mass, "sag": 2}] for mass in (10, 20)]
    with pytest.warns(MoidistWarning, match="mass from 10 to 20"):
        result = solve(problem, reuse=sheets, max_evaluations=0)
    assert result.f.tolist() == [[15, 2]] and result.value_error.tolist() == [[5, 0]]


@pytest.mark.parametrize("peaks", [(2, 50), (50, 2)])
def test_an_array_that_breaks_a_limit_in_one_run_is_no_design(peaks):
    study = study_of(formulas={"peak": "max(stress)"}, limits={"peak": 30})
    study.tell({"a": 1, "mass": 3, "sag": 4, "stress": [1, peaks[0]]})
    with pytest.warns(MoidistWarning, match="stress from 2 to 50"):
        study.tell({"a": 1, "mass": 3, "sag": 4, "stress": [1, peaks[1]]})
    assert not len(study.result().x)


@pytest.mark.parametrize("digits", [9, 5])
def test_a_copy_with_fewer_digits_is_no_news(digits):
    study = study_of()
    rows = [{**point, "mass": point["a"], "sag": 1 / (1 + point["a"])} for point in study.ask(8)]
    study.tell(rows)
    copy = [{name: float(f"{value:.{digits}g}") for name, value in row.items()} for row in rows]
    assert study.tell(copy) == 0 and study.result().evaluations == 8


def test_rows_with_some_outputs_complete_each_other():
    study = study_of()
    study.tell([{"a": 1, "mass": 3, "sag": None}, {"a": 2, "mass": 5, "sag": 1}])
    assert study.result().x.tolist() == [[2]] and not study.result().failures
    assert study.tell({"a": 1, "mass": None, "sag": 4}) == 1
    assert study.result().f.tolist() == [[3, 4], [5, 1]] and study.result().evaluations == 2


def test_a_row_with_some_outputs_teaches_those():
    study = study_of()
    a = np.random.default_rng(0).uniform(0, 2, 30)
    study.tell([{"a": x, "mass": np.sin(5 * x), "sag": 2 - x if x > 1.4 else None} for x in a])
    assert study.result().predict([0.5]).f[0] == pytest.approx(np.sin(2.5), abs=0.01)
