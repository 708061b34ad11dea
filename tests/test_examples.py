from pathlib import Path

import pytest
from known import paraboloids, production, three_objectives
from processes import command

import moidist

EXAMPLES = Path(__file__).parents[1] / "examples"


def solved(name, tmp_path, *flags):
    done = command("run", EXAMPLES / name / "study.toml", "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    return moidist.load(tmp_path / "store")


@pytest.mark.parametrize("known", [paraboloids, three_objectives, production])
def test_the_papers_problems_cover_their_sets(known, tmp_path):
    result = solved(known.__name__, tmp_path)
    assert known().covered(result) == 1
    assert result.history[-1].volume < 0.03
