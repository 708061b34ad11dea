from pathlib import Path

import nbformat
import pytest
from known import paraboloids, production, three_objectives
from nbclient import NotebookClient
from processes import command

import moidist

EXAMPLES = Path(__file__).parents[2] / "examples"


def solved(name, tmp_path, *flags):
    done = command("run", EXAMPLES / name / "study.toml", "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    return moidist.load(tmp_path / "store")


@pytest.mark.parametrize("known", [paraboloids, three_objectives, production])
def test_the_papers_problems_cover_their_sets(known, tmp_path):
    result = solved(known.__name__, tmp_path)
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
    result = solved("cycle", tmp_path, "--max-evaluations", 44)
    carnot = 1 - (result.x[:, 3].astype(float) + 273.15) / (result.x[:, 1:3].sum(axis=1) + 273.15)
    efficiency = [extras["efficiency"] for extras in result.extras]
    assert len(result.x) > 5 and (0.3 * carnot < efficiency).all() and (efficiency < carnot).all()
    winners = {fluid for fluid, standing in result.choices["fluid"].items() if standing.stretches}
    assert winners == set(result.x[:, 0])
