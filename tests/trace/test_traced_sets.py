"""What a trace finds, against analytic sets and a second solver."""

import numpy as np
import pytest
from smooth import Smooth
from traced import Bowls, front_share, held, moved, trace

import moidist


@pytest.mark.quick
def test_it_ends_by_itself_with_a_thin_tube_around_the_set():
    bowls = Bowls(50)
    result = trace(bowls.problem())
    optima = bowls.optima()
    assert result.status == "finished" and result.evaluations == len(set(bowls.calls)) < 130
    assert held(result, optima) == 1 and held(result, moved(optima, 0.1)) == 0
    np.testing.assert_allclose(result.f, bowls.values(result.x), rtol=1e-12)
    share = front_share(result.f, bowls.values(optima))
    assert share > 0.99 and 1 - share < result.remaining_gain < 0.03
    assert not result.certified and "estimate" in str(result) and "local" in str(result)


@pytest.mark.parametrize("budget", [1, 2, 5, 12, 25])
def test_any_budget_gives_designs_and_admits_what_is_missing(budget):
    bowls = Bowls()
    result = trace(bowls.problem(), budget)
    assert result.status == "budget" and len(bowls.calls) == budget and len(result.x)
    missing = 1 - front_share(result.f, bowls.values(bowls.optima()))
    assert result.remaining_gain > missing / 2
    assert held(result, bowls.optima()) == 1


@pytest.mark.parametrize(("k", "budget", "least_share"), [(3, 100, 0.95), (4, 120, 0.85)])
def test_more_objectives(k, budget, least_share):
    bowls = Bowls(12, k)
    result = trace(bowls.problem(), budget)
    assert held(result, bowls.optima()) == 1
    assert front_share(result.f, bowls.values(bowls.optima())) > least_share


def test_one_objective():
    bowls = Bowls(30, k=1)
    result = trace(bowls.problem())
    assert result.status == "finished" and held(result, bowls.centres) == 1
    np.testing.assert_allclose(result.x, bowls.centres, atol=0.02)


def test_five_objectives_are_refused_after_one_call():
    bowls = Bowls(12, k=5)
    with pytest.raises(moidist.InputError, match="at most 4 objectives"):
        trace(bowls.problem())
    assert len(bowls.calls) == 1


def test_a_model_without_gradients_is_refused():
    with pytest.raises(moidist.InputError, match="gradient"):
        trace(moidist.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), [(-1, 2)] * 10))


@pytest.mark.parametrize("seed", range(100, 104))
def test_random_problems_with_constraints_and_biased_gradients(seed):
    smooth = Smooth(seed, n=16, k=2)
    result = trace(smooth.problem(), 80)
    assert held(result, smooth.truth()) == 1
    assert front_share(result.f, smooth.values(smooth.truth())) > 0.97
    for x in result.x:
        outputs = smooth.answer(x)[0]
        assert np.all(outputs.get("load", 0) <= 0)
        assert np.all(np.abs(outputs.get("balance", 0)) < 1e-3)


def zdt3(x):
    """Zitzler, Deb and Thiele's front in five pieces. Its first objective is least on a whole face."""
    g = 1 + x[1:].mean() * 9
    wave = 10 * np.pi * x[0]
    second = g - np.sqrt(x[0] * g) - x[0] * np.sin(wave)
    slopes = np.full(len(x), (1 - np.sqrt(x[0] / g) / 2) * 9 / (len(x) - 1))
    slopes[0] = -np.sqrt(g / x[0]) / 2 - np.sin(wave) - wave * np.cos(wave)
    return moidist.Evaluation([x[0], second], jacobian=[np.eye(len(x))[0], slopes])


def test_a_front_in_pieces():
    result = trace(moidist.Problem(zdt3, [(1e-6, 1)] + [(0, 1)] * 14), 200)
    inside_each_piece = np.outer([0.04, 0.22, 0.43, 0.635, 0.84], np.eye(15)[0])
    assert held(result, inside_each_piece) == 1
    assert np.quantile(result.x[:, 1:].max(axis=1), 0.8) < 0.01 and result.f[:, 1].min() < -0.77


def test_a_concave_front_with_a_maximised_objective():
    centre = np.full(15, 15**-0.5)

    def wells(x):
        offsets = np.array([x - centre, x + centre])
        depths = np.exp(-(offsets**2).sum(axis=1))
        slopes = -2 * depths[:, None] * offsets
        return moidist.Evaluation(
            {"depth": depths[0], "level": -depths[1]},
            jacobian={"depth": slopes[0], "level": -slopes[1]},
        )

    problem = moidist.Problem(
        wells, [(-0.5, 0.8)] * 15, objective_names=["depth", "level"], maximize=[True, False]
    )
    result = trace(problem, 80)
    assert held(result, np.linspace(-centre, centre)) == 1
    assert result.f[:, 0].max() > 0.999 and result.f[:, 1].min() < -0.999
    assert np.diff(np.sort(result.x.mean(axis=1))).max() < 0.1 * 2 * centre[0]


def test_a_maximum_is_followed_along_its_kink():
    """The least peak for a given mass makes all stresses equal, so the set lies on every kink."""
    load = np.linspace(1, 2, 12)

    def bars(area):
        return moidist.Evaluation(
            {"stress": load / area}, jacobian={"stress": np.diag(-load / area**2)}
        )

    problem = moidist.Problem(
        bars,
        {"area": {"bounds": (0.5, 8), "size": 12}},
        formulas={"mass": "sum(area)", "peak": "max(stress)"},
        objective_names=["mass", "peak"],
    )
    result = trace(problem, 60)
    optima = np.outer(np.linspace(0.5, 4), load)
    assert held(result, optima) == 1
    assert front_share(result.f, np.c_[optima.sum(axis=1), 1 / optima[:, 0]]) > 0.97


def test_log_and_fixed_variables_and_a_linear_constraint():
    from scipy.optimize import LinearConstraint

    def model(x):
        logs = np.log10(x)
        slopes = 2 * np.array([logs, logs - 1]) / (x * np.log(10))
        return moidist.Evaluation([logs @ logs, (logs - 1) @ (logs - 1)], jacobian=slopes)

    cap = LinearConstraint(np.r_[np.ones(10), 0], ub=50)
    result = trace(moidist.Problem(model, [(0.1, 100, "log")] * 10 + [(3, 3)], constraints=cap), 60)
    optima = np.c_[np.outer(np.linspace(1, 5), np.ones(10)), np.full(50, 3)]
    assert held(result, optima) == 1 and result.x[:, :10].sum(axis=1).max() <= 50
    assert result.x[:, 0].max() > 4.9


@pytest.mark.parametrize("mixing", ["idle", "offsetting"])
def test_variables_that_the_optima_do_not_determine_stay_free(mixing):
    bowls = Bowls(8)
    extra = np.zeros(8) if mixing == "idle" else np.eye(8)[0]
    matrix = np.c_[np.eye(8), extra]

    def model(x):
        return moidist.Evaluation(bowls.values(matrix @ x), bowls.slopes(matrix @ x) @ matrix)

    result = trace(moidist.Problem(model, [(-2, 2)] * 8 + [(-0.7, 0.7)]))
    optima = np.c_[bowls.optima(), np.zeros(102)]
    for shift in (-0.7, 0.7):
        assert held(result, optima + shift * np.r_[-extra, 1]) == 1
    assert held(result, moved(optima, 0.3)) < 0.1 and "loose" in str(result)


@pytest.mark.parametrize("is_declared", [True, False])
def test_biased_gradients_widen_the_tube(is_declared):
    bowls = Bowls(tilt=0.5)
    result = trace(bowls.problem(gradient_error=0.5 if is_declared else 0), 120)
    assert held(result, bowls.optima()) == 1
    assert ("contradict" in str(result)) != is_declared


def test_noisy_values_with_a_bound():
    bowls = Bowls()

    def model(x):
        noise = 0.05 * np.sin(1e4 * x.sum() + np.arange(2))
        return moidist.Evaluation(bowls.values(x) + noise, bowls.slopes(x), value_error=0.05)

    result = trace(moidist.Problem(model, bowls.bounds), 150)
    assert result.evaluations < 150 and held(result, bowls.optima()) == 1
    assert front_share(bowls.values(result.x), bowls.values(bowls.optima())) > 0.98


def test_failures_shorten_the_steps():
    bowls = Bowls()

    def fails(x):
        return np.sin(1e4 * x.sum() + 1) > 0.6  # three points in ten, and the first

    result = trace(bowls.problem(fails), 130, retries=0)
    assert len(result.failures) > 10 and len(bowls.calls) == len(set(bowls.calls))
    assert held(result, bowls.optima()) == 1
    assert front_share(result.f, bowls.values(bowls.optima())) > 0.98


def test_nothing_feasible_is_said():
    def model(x):
        outputs = {"a": x @ x, "b": (x - 1) @ (x - 1), "c": 1 + x @ x}
        return moidist.Evaluation(outputs, jacobian={"a": 2 * x, "b": 2 * x - 2, "c": 2 * x})

    problem = moidist.Problem(model, [(-1, 2)] * 10, objective_names=["a", "b"], limits={"c": 0.5})
    result = trace(problem, 200)
    assert result.status == "infeasible" and not len(result.x) and result.evaluations < 200


@pytest.mark.parametrize("budget", [4, 15, 60])
@pytest.mark.parametrize("tilt", [0, 0.2])
def test_convexity_proves_the_tube(budget, tilt):
    bowls = Bowls(tilt=tilt)
    result = trace(bowls.problem(convexity=1, gradient_error=tilt), budget)
    assert result.certified and held(result, bowls.optima()) == 1
    if budget == 60:
        assert held(result, moved(bowls.optima(), 0.4)) == 0


def test_a_proof_holds_with_bounds_and_constraints():
    smooth = Smooth(3, n=12, k=2)
    smooth.bends[:] = 1e-9
    smooth.squeezes[:] = 0
    smooth.normals = np.random.default_rng(0).normal(size=(4, 12))
    smooth.ends = smooth.normals.sum(axis=1) / 2 + 0.1
    smooth.equalities = 0
    smooth.centres = 0.5 + 2 * (smooth.centres - 0.5)
    least = smooth.sizes * np.linalg.eigvalsh(smooth.hessians)[:, 0] / smooth.span.max() ** 2
    result = trace(smooth.problem(convexity=0.99 * least), 60)
    assert result.certified and held(result, smooth.truth()) == 1


def test_a_false_convexity_proves_nothing():
    bowls = Bowls()
    result = trace(bowls.problem(convexity=8), 60)
    assert not result.certified and "contradict" in result.message
    assert held(result, bowls.optima()) == 1


def test_printed_digits_are_an_error_bound():
    bowls = Bowls()

    def model(x):
        return moidist.Evaluation([float(f"{f:.4g}") for f in bowls.values(x)], bowls.slopes(x))

    result = trace(moidist.Problem(model, bowls.bounds), 150)
    assert result.status == "finished" and "contradict" not in str(result)
    assert (np.abs(result.f - bowls.values(result.x)) <= result.value_error).all()
    assert held(result, bowls.optima()) == 1 and held(result, moved(bowls.optima(), 0.1)) == 0


@pytest.mark.parametrize("factor", [-1, 0])
def test_a_useless_gradient_rules_nothing_out(factor):
    bowls = Bowls()

    def model(x):
        return moidist.Evaluation(bowls.values(x), bowls.slopes(x) * [[1], [factor]])

    result = trace(moidist.Problem(model, bowls.bounds), 30)
    assert held(result, bowls.optima()) == 1 and "contradict" in str(result)


def test_the_objectives_units_do_not_matter_even_from_a_start_at_an_optimum():
    def model(x):
        units = np.array([1e-14, 1e12])
        offsets = np.array([x, x - 1])
        return moidist.Evaluation(units * (offsets**2).sum(axis=1), 2 * units[:, None] * offsets)

    result = trace(moidist.Problem(model, [(-2, 2)] * 10), 30)
    assert held(result, np.linspace(np.zeros(10), np.ones(10))) == 1 and len(result.x) > 15


def test_a_penalty_value_counts_as_a_failure():
    def model(x):
        if x[0] > 0.7:
            return moidist.Evaluation([1e30, 1e30], np.zeros((2, 10)))
        return moidist.Evaluation([x @ x, (x - 1) @ (x - 1)], [2 * x, 2 * x - 2])

    result = trace(moidist.Problem(model, [(-2, 2)] * 10), 60)
    assert len(result.x) > 25 and result.x[:, 0].max() > 0.68 and result.unresolved.any()
