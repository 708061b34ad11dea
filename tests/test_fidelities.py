"""Coarse and fine simulations in one study."""

import subprocess

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from known import assert_same

from moidist import Command, InputError, Problem, Study, load, solve
from moidist.methods.gp.surrogate.fitting import fitted
from moidist.methods.gp.surrogate.output import Output

COSTS, BOUNDS = {"coarse": 0.05, "fine": 1}, dict.fromkeys("abc", (0, 1))
OPTIMA = np.linspace([0.2, 0.5, 0.5], [0.8, 0.5, 0.5], 30)
RANDOM = np.random.default_rng(0).random((1000, 3))


def waves(x, fidelity):
    """Wavy enough to need many points. The coarse model looks too good, and has a shorter field."""
    off = (1 - np.cos(7 * (x[1:] - 0.5))).sum() * (1 + x[0]) + ((x[1:] - 0.5) ** 2).sum()
    p, q = (x[0] - 0.2) ** 2 + off, (x[0] - 0.8) ** 2 + off
    field = np.linspace(0.1, 1, 12 if fidelity == "fine" else 5) * (1 + x[0])
    error = 0 if fidelity == "fine" else 0.03 * (1 + x[1])
    return {"p": p - error, "q": q - error, "field": field - error}


def problem(model=waves, fidelities=COSTS):
    stated = {"formulas": {"peak": "max(field)"}, "limits": {"peak": 1.9}}
    return Problem(model, BOUNDS, objective_names=["p", "q"], fidelities=fidelities, **stated)


def learn(cost, *arguments, **options):
    return solve(problem(*arguments), max_cost=cost, **FEW_ROUNDS | {"levels": 12} | options)


def assert_fine(result):
    assert len(result.x) and result.may_be_optimal(OPTIMA).all()
    assert (result.f == [[waves(x, "fine")[name] for name in "pq"] for x in result.x]).all()
    assert [extras["peak"] for extras in result.extras] == pytest.approx(1 + result.x[:, 0])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return learn(24, store=tmp_path_factory.mktemp("waves") / "s")


def test_the_coarse_model_prunes_and_yields_no_design(result):
    alone = learn(24, waves, {"fine": 1})
    assert_fine(load(result.store))
    assert result.may_be_optimal(RANDOM).mean() < alone.may_be_optimal(RANDOM).mean() / 4
    table = result.to_pandas("evaluations")
    assert 23 < table.fidelity.map(COSTS).sum() <= 24 + 1e-9 and "(max_cost)" in result.message
    assert f"coarse: {(table.fidelity == 'coarse').sum()} evaluations" in str(result)
    coarse = table[table.fidelity == "coarse"]
    assert list(coarse.peak) == pytest.approx(list(1 + coarse.a - 0.03 * (1 + coarse.b)))


def test_instalments_on_workers_repeat_nothing(result, tmp_path, cluster):
    learn(6, store=tmp_path / "s")
    again = learn(24, store=tmp_path / "s", client=cluster.address)
    assert_same(again, result)
    assert again.evaluations == result.evaluations


def test_a_coarse_model_that_misleads_is_left_alone():
    def model(x, fidelity):
        return waves(x if fidelity == "fine" else np.roll(x, 1) ** 2, fidelity)

    result = learn(28, model)
    assert_fine(result)
    assert (result.to_pandas("evaluations").fidelity == "coarse").sum() * COSTS["coarse"] < 4
    assert "too unlike it" in str(result)


@pytest.mark.quick
@pytest.mark.parametrize(("error", "is_used"), [(0.05, True), (0.5, True), (1.4, False)])
def test_a_coarse_model_is_learnt_from_until_its_error_nears_the_outputs_variation(error, is_used):
    x, fidelity = RANDOM[:100, :2], np.repeat([0, 1], [40, 60])
    a, b = np.sin(x @ [7, 3]) + np.sin(x @ [-2, 8]), np.cos(x @ [5, -6]) + np.cos(x @ [8, 1])
    output = Output(x, a + error * fidelity * b, 0 * a, np.nan * x, 0 * x, fidelity)
    assert bool(fitted(output, [], None).discrepancies) == is_used


def test_a_coarse_study_seeds_a_fine_one_and_never_passes_for_it(tmp_path):
    def old_code(x):
        return waves(x, "coarse")

    first = learn(2.0, waves, {"coarse": 0.05}, store=tmp_path / "named", levels=4)
    first.export(tmp_path / "named.csv", "evaluations")
    plain = learn(20, old_code, None, store=tmp_path / "plain", levels=4)
    plain.export(tmp_path / "plain.csv", "evaluations")
    for source in (tmp_path / "named", tmp_path / "named.csv", {"coarse": tmp_path / "plain"}):
        result = learn(5, reuse=source, levels=4)
        assert_fine(result)
        assert "reused" in str(result)
    with pytest.raises(InputError, match="does not say which fidelity"):
        learn(8, reuse=tmp_path / "plain.csv")
    with pytest.raises(InputError, match="has a column fidelity"):
        learn(0, old_code, None, reuse=tmp_path / "named.csv")


def test_ask_and_tell_know_the_fidelity(tmp_path):
    study = Study(problem(None), store=tmp_path / "s", levels=9)
    points = study.ask(60)
    rows = [{**p, **waves(np.array([p[n] for n in "abc"]), p["fidelity"])} for p in points]
    coarse, fine = ([row for row in rows if row["fidelity"] == name] for name in COSTS)
    assert study.tell(coarse) == len(coarse) > 30 and not len(study.result().x)
    assert {point["fidelity"] for point in study.pending()} == {"fine"}
    assert study.tell([row | {"a": float(f"{row['a']:.15g}")} for row in rows]) == len(fine)
    assert_fine(study.result())
    assert not study.pending() and len(study.ask(3)) == 3


def test_a_commands_jobs_get_the_fidelity(tmp_path):
    program = Command(
        ["awk", 'BEGIN { print {a} - ("{fidelity}" == "coarse"), 1 - {a} }'], runs=tmp_path
    )
    study = Study(Problem(program, {"a": (0, 1)}, fidelities=COSTS))
    for folder in study.write_inputs(study.ask(10)):
        subprocess.run([folder / "run.sh"], check=True)
    assert study.tell(tmp_path) == 10 and not study.pending()
    table = study.result().to_pandas("evaluations")
    assert list(table.f1) == pytest.approx(list(table.a - (table.fidelity == "coarse")), abs=1e-5)
    assert table.fidelity.nunique() == 2


@pytest.mark.quick
def test_auto_uses_the_finest_alone_and_says_so():
    result = solve(problem(fidelities={"coarse": 1, "fine": 2}), method="auto", max_cost=101)
    assert result.evaluations == 50 and set(result.to_pandas("evaluations").fidelity) == {"fine"}
    assert "Only the fidelity fine" in result.message


@pytest.mark.quick
@pytest.mark.parametrize(
    ("model", "costs", "message"),
    [
        (waves, ["coarse", "fine"], "each one's cost"),
        (waves, {"fine": 1, "coarse": 0.1}, "finest and dearest last"),
        (waves, {"coarse": 0, "fine": 1}, "positive cost"),
        (lambda x: x, COSTS, r"simulate\(x, fidelity\)"),
        (Command(["echo", "{a}"]), COSTS, "same for all fidelities"),
    ],
)
def test_bad_fidelities_are_refused(model, costs, message):
    with pytest.raises(InputError, match=message):
        problem(model, costs)
