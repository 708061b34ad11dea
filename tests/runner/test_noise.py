"""Help with the error bounds: `check` estimates them, and a run remarks on what is amiss."""

import re
import warnings

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from known import bowls
from processes import BOWLS, command_here, write_study

from moidist import MoidistWarning, Problem, solve
from moidist.diagnostics import noise

# With one seed in 25, such as 0, the first twin points agree by chance, and gp says nothing.
GP = {"method": "gp", "max_evaluations": 60, "levels": 6, "seed": 1}
LINE = 0.7 + 1e-3 * np.arange(7)


@pytest.mark.parametrize("level", [1e-9, 1e-6, 1e-2])
@pytest.mark.quick
def test_the_estimate_is_mostly_within_a_factor_of_four(level):
    errors = level * np.random.default_rng(0).normal(size=(200, 7))
    found = np.array([noise.deviation(np.exp(3 * LINE) + error) for error in errors]) / level
    assert np.mean((found > 1 / 4) & (found < 4)) > 0.8 and found.max() < 10


def test_a_smooth_function_shows_no_noise():
    assert [noise.deviation(f(LINE)) for f in (np.exp, np.sin, np.square, np.ones_like)] == [0] * 4
    assert noise.printed(np.exp(LINE)) == (0, 0)


def checked(first_objective, folder, problem=""):
    """What `moidist check` says of two bowls, the first of which is changed by this expression."""
    model = BOWLS.replace("def f", "def bowls") + "import numpy as np\n"
    model += f"def f(x):\n    first, second = bowls(x)\n    return {first_objective}, second\n"
    done = command_here("check", write_study(folder, model, problem))
    assert done.returncode == 0
    return done.stdout


def test_check_proposes_a_value_error_and_then_accepts_it(tmp_path):
    noisy = "first + np.random.default_rng(abs(hash(x[0]))).uniform(-1e-4, 1e-4)"
    proposal = re.search(r"value_error = \[(.*), (.*)\]", checked(noisy, tmp_path))
    first, second = map(float, proposal.groups())
    assert 1e-4 <= first <= 1e-3 and second == 0
    assert "the error bounds allow for" in checked(noisy, tmp_path, proposal[0])


def test_check_says_that_printed_digits_need_no_value_error(tmp_path):
    said = checked("round(first, 3)", tmp_path)
    assert "f1 has 3 digits, which the error bounds allow for" in said
    assert "value_error" not in said


def remarks(problem, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MoidistWarning)
        solve(problem, **options)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("options", [{}, GP], ids=["auto", "gp"])
def test_a_run_remarks_once_on_undeclared_noise(options):
    def noisy(x):
        error = np.random.default_rng(abs(hash(tuple(x)))).uniform(-0.015, 0.015)
        return x @ x, (x - 1) @ (x - 1) + error

    (said,) = remarks(Problem(noisy, [(-2, 2)] * 2), **options)
    assert re.match(r"f2 scatters by about 0\.0(0[5-9]|[12])", said)
    assert not remarks(Problem(noisy, [(-2, 2)] * 2, value_error=[0, 0.015]), **options)


@pytest.mark.parametrize("options", [{}, GP | FEW_ROUNDS], ids=["auto", "gp"])
def test_a_run_remarks_once_on_what_has_no_effect(options):

    (said,) = remarks(Problem(lambda x: (x[1] ** 2, (x[1] - 1) ** 2), [(-2, 2)] * 2), **options)
    assert said.startswith("The variable x1 seems to have no effect")
    (said,) = remarks(Problem(lambda x: (x @ x, 5), [(-2, 2)] * 2), **options)
    assert said.startswith("The objective f2 is 5 at all")


def kinked(x):
    return np.c_[np.abs(x - 0.3).sum(axis=1), np.exp(x).sum(axis=1) + (x[:, 0] > 0.7)]


@pytest.mark.parametrize("options", [{}, GP | FEW_ROUNDS], ids=["auto", "gp"])
def test_curvature_kinks_and_jumps_are_not_taken_for_noise(options):
    assert not remarks(Problem(kinked, [(-2, 2)] * 2, vectorized=True), **options)
    assert not remarks(bowls([[1, 1], [2, 3]], quartic=True, bounds=(0.1, 9)).problem(), **options)
