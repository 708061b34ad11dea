"""Formulas alone: against NumPy on numbers, and against brute force on ranges."""

import numpy as np
import pytest

from moidist import InputError, Problem
from moidist.formulas.jets import Jet
from moidist.formulas.parsing import FUNCTIONS, program_of
from moidist.formulas.ranges import UNDEFINED, Range
from moidist.methods.gp.learning.composite import CASES

pytestmark = pytest.mark.quick
NUMPY = {name: getattr(np, name) for name in FUNCTIONS if hasattr(np, name)} | {
    "max": lambda *a: np.max(a[0], axis=-1, keepdims=True) if len(a) == 1 else np.maximum(*a),
    "min": lambda *a: np.min(a[0], axis=-1, keepdims=True) if len(a) == 1 else np.minimum(*a),
    "sum": lambda a: np.sum(a, axis=-1, keepdims=True),
    "mean": lambda a: np.mean(a, axis=-1, keepdims=True),
    "norm": lambda a: np.linalg.norm(a, axis=-1, keepdims=True),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
}
NUMPY["std"] = lambda a: np.std(a, axis=1, keepdims=True)
NUMPY["quantile"] = lambda a, level: np.quantile(a, level, 1, method="inverted_cdf", keepdims=True)


def random_text(rng, depth):
    if not depth:
        return str(rng.choice(["a", "b", "v", "v", "(0 * a + 0.7)"]))
    first, second, third = (random_text(rng, rng.integers(depth)) for _ in range(3))
    if rng.random() < 0.5:
        power = rng.choice(["2", "3", "-1", "-2", "0.5", "-1.5", "0", second])
        return str(
            rng.choice(
                [*(f"({first} {sign} {second})" for sign in "+-*/"), f"({first} ** {power})"]
            )
        )
    name = str(rng.choice([*FUNCTIONS, "max", "min", "abs"]))
    if name == "quantile":
        return f"quantile({first}, {rng.choice([0, 0.4, 0.9])})"
    return (
        f"{name}({', '.join([first, second, third][: FUNCTIONS[name][0] or rng.integers(1, 3)])})"
    )


def run(text, inputs):
    """The five inputs are a, b and the entries of v."""
    program = program_of({"f": text}, ["a", "b"])
    given = {"a": inputs.take([0]), "b": inputs.take([1]), "v": inputs.take([2, 3, 4])}
    known = {program.results[name]: jet for name, jet in given.items() if name in program.results}
    return program.run([program.results["f"]], known)[0]


def by_numpy(text, x):
    with np.errstate(all="ignore"):
        return eval(text, NUMPY | {"a": x[:, :1], "b": x[:, 1:2], "v": x[:, 2:]})


@pytest.mark.parametrize("seed", range(10))
def test_ranges_hold_all_values_and_slopes_within_them(seed):
    rng, checked = np.random.default_rng(seed), 0
    for _ in range(60):
        text = random_text(rng, 3)
        low = rng.uniform(-2, 2, 5) * (rng.random(5) > 0.15)
        high = low + 10 ** rng.uniform(-3, 0.5, 5)
        x, y = low + (high - low) * np.clip(rng.uniform(-0.1, 1.1, (2, 300, 5)), 0, 1)
        true, other = by_numpy(text, x), by_numpy(text, y)
        defined = np.isfinite(true) & (np.abs(true) < 1e12)
        numbers = np.broadcast_to(run(text, Jet(x[..., None])).value[..., 0], true.shape)
        np.testing.assert_allclose(
            numbers[defined], true[defined], rtol=1e-6, atol=1e-7, err_msg=text
        )

        found = run(text, Jet(Range(low[None, :, None], high[None, :, None]), np.eye(5)[None]))
        value, slope = Range.of(found.value), Range.of(found.slope)
        gaps, slack = np.broadcast_to(value.gaps, value.shape)[..., 0], 1e-7 * (1 + np.abs(true))
        with np.errstate(invalid="ignore"):
            held = (value.low[..., 0] - slack <= true) & (true <= value.high[..., 0] + slack)
            assert (held | ~defined).all(), text
            assert not (np.isnan(true) & (gaps == 0)).any(), text
            is_nan_to_the_zero = ("**" in text) & (true == 1)  # which is 1 in NumPy
            assert (
                not (defined & (gaps == UNDEFINED) & ~is_nan_to_the_zero).any()
                or "/" in text
                or "** -" in text
                or "** 0)" in text
            ), text
            # By the mean value theorem, which holds across kinks too.
            ends = np.array([slope.low, slope.high]) * (y - x)[:, None]
            least, most = np.nansum(ends.min(axis=0), axis=2), np.nansum(ends.max(axis=0), axis=2)
            judged = defined & (gaps == 0) & (np.abs(other) < 1e12)
            margin = slack + 1e-7 * np.abs(other)
            assert (
                (least - margin <= other - true) & (other - true <= most + margin) | ~judged
            ).all(), text
        checked += judged.any() and np.isfinite(most).all()
    assert checked > 25


def test_the_cases_of_a_maximum_hold_the_slope_of_each_operand_that_may_lead():
    program = program_of({"f": "max(v)"}, [])
    low, high = np.array([[0, 2, 3, 1, 2.5], [1, 4, 5, 3.5, 3.2]])[:, None, :, None]
    given, f = {0: Jet(Range(low, high), np.eye(5)[None])}, program.results["f"]
    cases = [
        program.trace([f], given, None, {f: ranks})[f].slope.high[0, 0].tolist() for ranks in CASES
    ]
    assert cases == [[0, 0, 1, 0, 0], [0, 1, 0, 0, 0], [0, 0, 0, 1, 1]]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_slopes_are_derivatives_and_ranges_shrink_to_them(name):
    arguments = ["v * a", "0.5" if name == "quantile" else "b", "a"]
    text = f"{name}({', '.join(arguments[: FUNCTIONS[name][0] or 1])})"
    x, steps = np.array([[0.9, 0.4, 0.3, 0.6, 0.8]]), 1e-6 * np.eye(5)
    true = ((by_numpy(text, x + steps) - by_numpy(text, x - steps)) / 2e-6).T
    np.testing.assert_allclose(
        run(text, Jet(x[..., None], np.eye(5)[None])).slope[0], true, atol=1e-6
    )
    slope = run(text, Jet(Range(x[..., None] - 1e-9, x[..., None] + 1e-9), np.eye(5)[None])).slope
    np.testing.assert_allclose(
        [Range.of(slope).low[0], Range.of(slope).high[0]], [true, true], atol=1e-5
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("v[-1] - v[0] + sum(v[::2]) + max(v[:2])", 5 - 3 + 8 + 4),
        ("sum((v - [3, 3, a])**2)", 17),
        ("-2**2 + 1e1 + .5\n + +a", 7.5),
        ("max([a, b, v]) / pi", 5 / np.pi),
    ],
)
def test_indices_lists_and_precedence(text, value):
    assert run(text, Jet(np.arange(1.0, 6)[None, :, None])).value.item() == pytest.approx(value)


def test_any_word_can_be_a_name():
    program = program_of(
        {"f": "lambda * `wall thickness` + µ + yield + max"}, ["lambda", "wall thickness"]
    )
    assert program.outputs == ["µ", "yield", "max"]


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"f": "a ^ 2"}, r"f, '\^' at character 3.*a\*\*2"),
        ({"f": "2 a"}, r"2 \* a"),
        ({"f": "(a + 1"}, "brackets"),
        ({"f": ""}, "formula f is empty"),
        ({"f": "a + sqr(a)"}, "character 5.*Did you mean 'sqrt'"),
        ({"f": "np.sqrt(a)"}, "name alone"),
        ({"f": "1,5 * a"}, "decimals with a point"),
        ({"f": "a < 1"}, "under limits"),
        ({"f": "__import__('os').system('true')"}, "cannot be used"),
        ({"f": "a.real"}, "cannot be used"),
        ({"f": "sqrt(a, a)"}, "needs 1 argument"),
        ({"f": "v[a]"}, "no index"),
        ({"f": "a[1]"}, "none of the 1 entries"),
        ({"f": "sum([a, a] + [1, 2, 3])"}, "2 and 3 entries"),
        ({"f": "[a, a]"}, "gives 2 numbers"),
        ({"f": "g + 1", "g": "2 * f"}, "f -> g -> f"),
        ({"f": "max(f, 0)"}, "rename it"),
        ({"a": "2"}, "both a variable and a formula"),
        ({"f": 2}, "must be text"),
        ({"f": "a + " * 3000 + "a"}, "too long"),
        ({"f": "(" * 500 + "a" + ")" * 500}, "too long"),
        ({"f": "-" * 10**6 + "a"}, "too long"),
        ({"f": "9" * 5000}, "too long"),
        (
            {"f": "sum(g40)", "g0": "a"} | {f"g{i + 1}": f"[g{i}, g{i}]" for i in range(40)},
            "entries",
        ),
    ],
)
def test_a_bad_formula_is_refused_with_its_place_and_a_remedy(formulas, message):
    with pytest.raises(InputError, match=message):
        Problem(lambda x: 1 / 0, {"a": (0, 1)}, formulas=formulas, objective_names=["f", "y"])
