"""The manual's code runs, its links lead somewhere, and released stores still open."""

import inspect
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest
from known import assert_same
from processes import command

import moidist
from moidist.cli.study_file import KEYS, StudyFile
from moidist.store.store import FORMAT

matplotlib.use("Agg")
TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        named = re.match(r"# (\w+\.\w+)\n", code)
        file = tmp_path / (named[1] if named else "block.toml")
        file.write_text(code)
        if language == "toml":
            StudyFile(file)
        elif language == "python" and not named:
            exec(code, names)
        elif language == "sh":
            for line in code.splitlines():
                done = command(*shlex.split(line, comments=True)[1:])
                assert done.returncode == 0, (line, done.stderr)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or re.search(
            f"(?im)^#+ {anchor.replace('-', '.')}$", linked.read_text()
        ), anchor


def test_every_argument_and_attribute_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    methods = [name for name, _ in inspect.getmembers(moidist.Result) if name[0] != "_"]
    words = [*moidist.__all__, *methods, *(key for keys in KEYS.values() for key in keys)]
    assert [word for word in words if not re.search(rf"\b{word}\b", manual)] == []


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_store_of_each_released_format_opens_whole_and_extends(version, tmp_path):
    folder = shutil.copytree(TOP / f"tests/fixtures/format-{version}", tmp_path / "study")
    store = folder / "study.zarr"
    stored = moidist.load(store)
    assert (stored.level, stored.status, stored.variable_names) == (5, "finished", ("gap", "fixed"))
    assert stored.contains([[0.25, 3], [1, 3]]).all() and not stored.contains([[0.5, 4]]).any()
    assert stored.f[:, 1].tolist() == [-((x - 1) ** 2) for x in stored.x[:, 0]]
    assert [extras["twice"] for extras in stored.extras] == (2 * stored.x[:, 0]).tolist()
    assert [failure.x.tolist() for failure in stored.failures] == [[-2, 3]]
    assert [len(moidist.load(store, level).lower) for level in range(5)] == [1, 2, 4, 8, 16]

    for flags in ([], ["--store", tmp_path / "fresh"]):
        assert command("run", folder / "study.toml", "--levels", 7, *flags).returncode == 0
    assert_same(moidist.load(store), moidist.load(tmp_path / "fresh"))
