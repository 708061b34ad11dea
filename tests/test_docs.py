"""The manual's code runs, and its links lead somewhere."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from processes import command

import moidist
from moidist.cli.study_file import KEYS, StudyFile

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
