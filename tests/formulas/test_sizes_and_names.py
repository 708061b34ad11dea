"""Formulas over large arrays, and names that are also the language's own."""

import tracemalloc

import numpy as np
import pytest

from moidist import InputError, Problem, Study, solve

pytestmark = pytest.mark.quick
POINTS = np.random.default_rng(0).uniform(1, 2, (16, 2))


def fields(w, h, entries):
    """The greatest entry of s is 1 / w, at a place that moves with h. That of t is h / 2."""
    place = np.linspace(1, 2, entries)
    return {"s": 1 / w - (place - h) ** 2, "t": place * h / 4, "sag": 1 / (w * h)}


def study(peak, entries):
    formulas = {"mass": "w * h", "peak": peak, "unlimited": f"2 * {peak}"}
    bounds = {"w": (1, 2), "h": (1, 2)}
    found = Study(
        Problem(
            None, bounds, formulas=formulas, objective_names=["mass", "sag"], limits={"peak": 5}
        )
    )
    found.tell([{"w": w, "h": h} | fields(w, h, entries) for w, h in POINTS])
    return found


@pytest.mark.parametrize("peak", ["max([s, t])", "max([t[::-1], 0.1, [s, w / 9]][1:])"])
def test_a_maximum_over_a_list_is_that_of_all_its_entries(peak):
    x = np.random.default_rng(1).uniform(1.1, 1.9, (50, 2))
    guess = study(peak, 300).result().predict(x)
    true = np.maximum(1 / x[:, 0], x[:, 1] / 2)
    np.testing.assert_allclose(guess.constraints[:, 0] + 5, true, atol=0.01)
    np.testing.assert_allclose(guess.outputs["peak"].value, true, atol=0.01)


def test_answers_about_a_wide_array_never_hold_it_for_all_their_points():
    """Importance alone looks at 4,096 points, at which one copy of the array would take 98 MB."""
    result = study("max(abs(s))", 3_000).result()
    tracemalloc.start()
    try:
        shares = result.importance()
        result.predict(np.tile([1.5, 1.5], (1_000, 1))).outputs["peak"]
        result.worst_case([1.5, 1.5], 0.1)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 60e6
    assert shares["peak"] == pytest.approx(shares["unlimited"], abs=0.02)


def test_lists_of_lists_are_refused_before_any_evaluation():
    formulas = {"a0": "[w, q]", "sag": "max(a4)"}
    formulas |= {f"a{i + 1}": f"abs([{', '.join([f'a{i}'] * 10)}])" for i in range(4)}
    with pytest.raises(InputError, match="lists over 10,000 entries"):
        Problem(None, {"w": (1, 2)}, formulas=formulas, objective_names=["mass", "sag"])


@pytest.mark.parametrize(
    ("text", "entries", "message"),
    [
        ("max(s)", 1_000_001, "take up to 1,000,000"),
        ("max(s" + " * w" * 50 + ")", 500_000, "20,000,000 entries in all"),
    ],
    ids=["one array", "all steps"],
)
def test_too_large_an_array_is_refused_at_the_first_answer(text, entries, message):
    calls = []

    def model(x):
        calls.append(x)
        return {"s": np.zeros(entries), "b": x[0]}

    problem = Problem(model, {"w": (1, 2)}, formulas={"a": text}, objective_names=["a", "b"])
    with pytest.raises(InputError, match=message):
        solve(problem, max_evaluations=10)
    assert len(calls) == 1


def with_pi(text, model=None):
    return Problem(model, {"w": (0, 1)}, objective_names=["mass", "sag"], formulas={"sag": text})


@pytest.mark.parametrize("heading", ["pi", "PI", "pi [-]"])
def test_a_column_named_pi_is_refused_until_the_formula_says_which_it_means(heading, tmp_path):
    sheet = tmp_path / "runs.csv"
    sheet.write_text(f"w,mass,{heading}\n1,3,12\n")
    with pytest.raises(InputError, match="the constant or the output"):
        Study(with_pi("2 * pi")).tell(sheet)
    meant = Study(with_pi("2 * `pi`"))
    meant.tell(sheet)
    assert meant.result().f.tolist() == [[3, 24]]


def test_a_model_may_return_the_constant_but_nothing_else_as_pi():
    with pytest.raises(InputError, match="the constant or the output"):
        solve(with_pi("pi * w", lambda x: {"mass": -x[0], "pi": 12}), levels=2)
    result = solve(with_pi("pi * w", lambda x: {"mass": -x[0], "pi": 3.1416}), levels=2)
    np.testing.assert_allclose(result.f[:, 1], np.pi * result.x[:, 0])


def test_variables_and_outputs_may_have_the_names_of_constants_and_functions():
    formulas = {"sag": "max(pi, e) + max + sum"}
    problem = Problem(
        None, {"pi": (0, 9), "max": (0, 9)}, objective_names=["sag"], formulas=formulas
    )
    found = Study(problem)
    found.tell([{"pi": 7, "max": 1, "e": 5, "sum": 20}])
    assert found.result().f.tolist() == [[28]]
