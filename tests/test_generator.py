"""A study as a generator of the standard `gest-api`, alone and under libEnsemble."""

import subprocess
import sys

import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

import moidist
from moidist.generator import Generator

UNDER_LIBENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

from moidist.generator import Generator


def simulate(point, **_):
    a, b = point["a"], point["b"]
    return {"cost": a**2 + b**2, "gain": -((a - point["aim"]) ** 2) - b**2, "reach": a}


if __name__ == "__main__":
    vocs = VOCS(
        variables={"a": [-2, 2], "b": [-2, 2]},
        objectives={"cost": "MINIMIZE", "gain": "MAXIMIZE"},
        constraints={"reach": ["LESS_THAN", 0.7]},
        constants={"aim": 1.0},
    )
    generator = Generator(vocs, store="study.zarr", levels=10)
    Ensemble(
        SimSpecs(simulator=simulate, vocs=vocs),
        GenSpecs(generator=generator, vocs=vocs, batch_size=8),
        ExitCriteria(sim_max=32),
        LibeSpecs(comms="local", nworkers=3, final_gen_send=True),
        AllocSpecs(alloc_f=only_persistent_gens),
    ).run()
"""


def plain(**fields):
    return VOCS(**{"variables": {"a": [0, 1]}, "objectives": {"f": "MINIMIZE"}} | fields)


def test_libensemble_drives_a_study_to_its_pareto_set(tmp_path):
    (tmp_path / "run.py").write_text(UNDER_LIBENSEMBLE)
    done = subprocess.run(
        [sys.executable, "run.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    result = moidist.load(tmp_path / "study.zarr")
    assert result.evaluations == 32 and result.history[-1].volume < 0.1
    assert result.contains(np.linspace([0, 0], [0.7, 0])).all()
    assert len(result.x) >= 8 and result.x[:, 0].max() <= 0.7


def test_each_kind_of_variable_gets_its_allowed_values_and_the_constants():
    variables = {
        "a": [0, 1],
        "count": ContinuousVariable(domain=[1, 9], dtype="int"),
        "size": {2.5, 4, 10},
        "metal": {"steel", "brass"},
    }
    points = Generator(plain(variables=variables, constants={"load": 3})).suggest(6)
    assert len(points) == 6 and all(list(point) == [*variables, "load"] for point in points)
    assert {point["size"] for point in points} <= variables["size"]
    assert {point["metal"] for point in points} == variables["metal"]
    assert all(point["count"] in range(1, 10) and point["load"] == 3 for point in points)


def test_too_few_points_are_an_error_and_none_stays_pending():
    generator = Generator(plain(variables={"a": {1, 2, 3}}))
    with pytest.warns(moidist.MoidistWarning), pytest.raises(ValueError, match="Only 3"):
        generator.suggest(4)
    assert not generator.study.pending() and len(generator.suggest(3)) == 3


@pytest.mark.filterwarnings("ignore::moidist.MoidistWarning")
def test_failures_and_a_drivers_own_fields_are_taken_but_not_another_constant():
    generator = Generator(plain(constants={"load": 0.1}))
    first, second, third = generator.suggest(3)
    with pytest.raises(ValueError, match="another problem"):
        generator.ingest([first | {"f": 1.0}, second | {"f": 2.0, "load": 0.2}])
    assert len(generator.study.pending()) == 3
    rounded = {"load": np.float32(0.1), "status": "anything"}
    generator.ingest([first | {"f": 1.5} | rounded, second | {"f": np.nan}, third])
    result = generator.study.result()
    assert result.f.tolist() == [[1.5]] and len(result.failures) == 2


@pytest.mark.parametrize(
    "fields",
    [
        {"objectives": {"f": "EXPLORE"}},
        {"objectives": {}},
        {"variables": {"a": "CONTEXTUAL"}},
        {"variables": {"a": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}},
    ],
)
def test_what_cannot_be_searched_is_refused(fields):
    vocs = plain(**fields)
    with pytest.raises(moidist.InputError):
        Generator(vocs)
