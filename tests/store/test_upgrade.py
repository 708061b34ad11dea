"""The stores of fixtures/make_stores.py mean today what they meant to the release that wrote them."""

import runpy
import shutil
from pathlib import Path

import pytest

import moidist

FIXTURES = Path(__file__).parents[1] / "fixtures"
MADE = runpy.run_path(str(FIXTURES / "make_stores.py"))
FORMATS = sorted(path.parent.name for path in FIXTURES.glob("format-*/asked.zarr"))


def files_of(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize("written_in", FORMATS)
def test_pending_points_stay_pending_until_they_are_told(written_in, tmp_path):
    store = shutil.copytree(FIXTURES / written_in / "asked.zarr", tmp_path / "asked.zarr")
    before = files_of(store)
    study = moidist.Study(MADE["asked_problem"](), store=store, levels=4)
    pending = study.pending()
    result = moidist.load(store)
    told = result.to_pandas("evaluations")
    assert [point["fidelity"] for point in pending] == ["coarse", "coarse"]
    assert result.message == "Ask for more points to go on."  # the stored text counts 3
    assert ["pending", "2"] in map(str.split, str(result).splitlines())
    assert list(told.fidelity) == ["fine"] * 4 + ["coarse", "coarse", "fine"]
    # The release of format 2 took a row with only some outputs for a failure.
    assert len(result.failures) == (2 if written_in == "format-2" else 1)
    assert files_of(store) == before

    more = study.ask(2)
    assert study.pending() == pending + more
    known = set(zip(told.a, told.fidelity, strict=True))
    assert not known & {(point["a"], point["fidelity"]) for point in pending + more}
    by_id = [{"point_id": p.id} | MADE["beam"]([p["a"]], p["fidelity"]) for p in pending]
    assert study.tell(by_id) == 2
    assert study.pending() == more
    assert moidist.load(store).to_pandas("evaluations")[: len(told)].equals(told)


@pytest.mark.parametrize("written_in", FORMATS)
def test_reuse_keeps_an_error_and_repeats_a_crash_and_a_timeout(written_in, tmp_path):
    store = shutil.copytree(FIXTURES / written_in / "troubled.zarr", tmp_path / "troubled.zarr")
    assert sorted(failure.x[0] for failure in moidist.load(store).failures) == [-2, -1, 1]
    called = []

    def mended(x):
        called.append(x[0])
        return x[0] ** 2, (x[0] - 0.5) ** 2

    constraints = [MADE["NonlinearConstraint"](MADE["position"], -9, 9)]
    problem = moidist.Problem(mended, {"a": (-2, 2)}, constraints=constraints)
    moidist.solve(problem, levels=2, reuse=store, trust_model=True, retries=0)
    assert {-2, -1, 2} <= set(called)
    assert not {0, 1} & set(called)


def test_fits_with_smooth_pieces_still_predict_and_resume(tmp_path):
    store = shutil.copytree(FIXTURES / "format-2" / "cliff.zarr", tmp_path / "cliff.zarr")
    assert '"pieces":[{' in "".join((store / "rounds/0/zarr.json").read_text().split())
    result = moidist.load(store)
    prediction = result.predict([0.31])
    true = [MADE["cliff"](0.31)[name] for name in ("mass", "sag")]
    assert (prediction.lower <= true).all() and (true <= prediction.upper).all()
    assert result.may_be_optimal([[0.21], [0.31], [0.49]]).all()

    study = moidist.Study(MADE["cliff_problem"](), store=store, levels=6)
    assert study.tell([MADE["cliff"](point["a"]) for point in study.pending()]) == 2
    assert len(study.ask(2)) == 2 and study.result().evaluations == 43


def test_a_stored_trace_with_scenarios_and_tolerances_goes_on(tmp_path):
    store = shutil.copytree(FIXTURES / "format-3" / "traced.zarr", tmp_path / "traced.zarr")
    before = moidist.load(store)
    assert before.evaluations == 16 and before.may_be_optimal([1.5, 1.5, 1.5])
    after = moidist.solve(MADE["traced_problem"](), max_evaluations=30, store=store)
    assert after.evaluations == 30 and len(after.x) > len(before.x)
