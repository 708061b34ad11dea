"""A store or a sheet that the model contradicts is not used."""

import os

import numpy as np
import pytest

from moidist import InputError, Problem, StoreError, load, solve

pytestmark = pytest.mark.quick
BOUNDS = {"a": (0, 1), "b": (0, 1)}
BUDGETS = [{"method": "auto", "levels": 6}, {"method": "gp", "max_evaluations": 8}]


def beam(x):
    # No fingerprint sees the environment.
    return {"mass": x[0] + x[1], "sag": float(os.environ.get("LOAD", 1)) / (1 + x[0])}


def problem(model=beam):
    return Problem(model, BOUNDS, objective_names=["mass", "sag"])


def sheet(model=beam):
    x = np.random.default_rng(0).random((10, 2))
    return [{"a": a, "b": b, **model([a, b])} for a, b in x]


@pytest.mark.parametrize("options", BUDGETS)
def test_a_contradicted_sheet_never_reaches_the_store(options, tmp_path):
    in_metres = [row | {"sag": row["sag"] / 1000} for row in sheet()]
    with pytest.raises(InputError, match=r"contradicts.*sag was .*trust_model"):
        solve(problem(), reuse=in_metres, store=tmp_path, **options)
    result = solve(problem(), store=tmp_path, **options)
    np.testing.assert_allclose(result.f[:, 1], 1 / (1 + result.x[:, 0]))
    assert solve(problem(), reuse=in_metres, trust_model=True, **options).f[:, 1].min() < 0.001


@pytest.mark.parametrize("method", ["auto", "gp"])
@pytest.mark.parametrize("way", ["store", "reuse"])
def test_a_changed_model_adds_nothing_to_an_old_store(method, way, tmp_path, monkeypatch):
    solve(problem(), method=method, max_evaluations=6, store=tmp_path)
    monkeypatch.setenv("LOAD", "1.01")
    with pytest.raises(StoreError, match="may have changed"):
        solve(problem(), method=method, max_evaluations=8, **{way: tmp_path})
    assert load(tmp_path).evaluations == 6
    resumed = solve(problem(), method=method, max_evaluations=8, store=tmp_path, trust_model=True)
    assert resumed.evaluations == 8


@pytest.mark.parametrize("seed", range(20))
def test_a_models_own_noise_is_no_contradiction_but_a_wrong_unit_is(seed):
    random = np.random.default_rng(seed)

    def noisy(x):
        return {name: value + random.normal(0, 1e-3) for name, value in beam(x).items()}

    rows = sheet(noisy)
    assert solve(problem(noisy), method="auto", levels=0, reuse=rows).status == "finished"
    with pytest.raises(InputError, match="contradicts"):
        solve(
            problem(noisy),
            method="auto",
            levels=0,
            reuse=[r | {"sag": 10 * r["sag"]} for r in rows],
        )
