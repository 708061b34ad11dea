import runpy
import shutil
from pathlib import Path

import nbformat
import numpy as np
import pytest
from known import paraboloids, production, three_objectives
from nbclient import NotebookClient
from processes import command_here
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import splu

import moidist

EXAMPLES = Path(__file__).parents[2] / "examples"


def solved(name, tmp_path, *flags):
    done = command_here(
        "run", EXAMPLES / name / "study.toml", "--store", tmp_path / "store", *flags
    )
    assert done.returncode == 0, done.stderr
    return moidist.load(tmp_path / "store")


@pytest.mark.parametrize(
    ("known", "flags"), [(paraboloids, []), (three_objectives, []), (production, ["--levels", 16])]
)
def test_the_papers_problems_cover_their_sets(known, flags, tmp_path):
    result = solved(known.__name__, tmp_path, *flags)
    assert known().covered(result) == 1
    assert result.history[-1].volume < 0.03


def test_the_notebook_runs_in_a_kernel_and_shows_its_results(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(EXAMPLES / "cantilever.ipynb", as_version=4)
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
    solving, plots, picked, _ = (c.outputs for c in notebook.cells if c.cell_type == "code")
    assert any(
        output.get("name") == "stderr" and "evaluations" in output.text for output in solving
    )
    assert "designs" in solving[-1].data["text/html"]
    assert sum("image/png" in output.get("data", ()) for output in plots) == 2
    design = dict(line.split() for line in picked[0].data["text/plain"].splitlines())
    # On the limit, height = 4 width, and 2 mm of sag take a width of 19.64 mm.
    assert 19.6 < float(design["width"]) < 21.5


def test_the_cycle_is_ranked_by_its_fluids_and_stays_below_carnot(tmp_path):
    pytest.importorskip("CoolProp")
    result = solved("cycle", tmp_path, "--max-evaluations", 44, "--batch-size", 8, "--levels", 6)
    carnot = 1 - (result.x[:, 3].astype(float) + 273.15) / (result.x[:, 1:3].sum(axis=1) + 273.15)
    efficiency = [extras["efficiency"] for extras in result.extras]
    assert len(result.x) > 5 and (0.3 * carnot < efficiency).all() and (efficiency < carnot).all()
    winners = {fluid for fluid, standing in result.choices["fluid"].items() if standing.stretches}
    assert winners == set(result.x[:, 0])


def test_the_heated_plate_has_the_optima_of_its_full_model(tmp_path):
    result = solved("heated_plate", tmp_path, "--levels", 400)
    example = runpy.run_path(EXAMPLES / "heated_plate" / "model.py")
    plate = example["surrogate"].plate
    responses = plate.h * splu(plate.operator).solve(plate.heaters.toarray())
    # The least squares of the distance and a weight times the effort, within the bounds.
    optima = [
        lsq_linear(
            np.r_[responses, np.sqrt(weight / 200) * np.eye(200)],
            np.r_[plate.h * plate.target, np.zeros(200)],
            (0, 30),
            method="bvls",
        ).x
        for weight in example["EFFORT_SHARE"] + np.array([1e-4, 1e-3, 1e-2])
    ]
    assert result.may_be_optimal(optima).all() and result.full_solves < 30
    distances = [plate(x).values["distance"] for x in result.x[::3]]
    assert (np.abs(distances - result.f[::3, 0]) <= result.value_error[::3, 0] + 1e-12).all()


def test_the_wing_runs_with_no_glue():
    pytest.importorskip("openaerostruct")
    build = runpy.run_path(EXAMPLES / "wing" / "model.py")["build"]
    result = moidist.solve(moidist.Problem.from_openmdao(build), method="trace", max_evaluations=40)
    assert len(result.x) >= 3 and np.ptp(result.f[:, 1]) > 10_000

    wing = build()
    wing.setup()
    twists, walls, alpha = np.split(result.x[-1], [5, 10])
    wing["wing.twist_cp"], wing["wing.thickness_cp"], wing["alpha"] = twists, walls, alpha
    wing.run_model()
    assert wing["flight.wing_perf.CL"] == pytest.approx(0.5, abs=1e-3)
    assert wing["flight.wing_perf.failure"] <= 1e-6
    assert wing["wing.structural_mass"] == pytest.approx(result.f[-1, 1])


def test_uncertain_prices_leave_the_production_problem_its_set(tmp_path):
    done = command_here(
        "run",
        EXAMPLES / "production" / "uncertain.toml",
        "--store",
        tmp_path / "store",
        "--levels",
        16,
    )
    assert "highest_cost is set by dearer along the whole front" in done.stdout, done.stderr
    result = moidist.load(tmp_path / "store")
    assert production().covered(result) == 1 and result.history[-1].volume < 0.1
    np.testing.assert_allclose(result.f[:, 0], result.x.sum(axis=1) + 0.05)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs ccx")
def test_the_bracket_bears_all_its_load_cases(tmp_path):
    study = shutil.copytree(EXAMPLES / "bracket", tmp_path / "bracket") / "load_cases.toml"
    done = command_here("run", study, "--max-evaluations", 48, "--levels", 3)
    assert done.returncode == 0, done.stderr
    result = moidist.load(study.with_suffix(".zarr"))
    runs = result.to_pandas("evaluations")
    for design, sag in zip(result.x, result.f[:, 1], strict=True):
        own = runs[(runs[["arm", "overhang", "strut"]] == design).all(axis=1)].set_index("scenario")
        assert max(np.abs(stress).max() for stress in own.stress) <= 160
        assert sag == pytest.approx(-0.8 * own.tip["shelf"] - 0.2 * own.tip["hoist"])
    assert len(result.x) > 1 and len(runs) == 48
