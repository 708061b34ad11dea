"""The manual's code runs, and its links lead somewhere."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from processes import command_here

import moidist
from moidist.cli.study_file import KEYS, StudyFile

matplotlib.use("Agg")
TOP = Path(__file__).parents[2]
PAGES = sorted([*TOP.glob("*.md"), *TOP.glob("docs/*.md")])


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
                done = command_here(*shlex.split(line, comments=True)[1:])
                assert done.returncode == 0, (line, done.stderr)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or re.search(
            f"(?im)^#+ {anchor.replace('-', '.')}$", linked.read_text()
        ), anchor


def test_every_keyword_has_its_row_in_a_table():
    """A word that merely occurs in some sentence does not count."""
    manual = "".join(page.read_text() for page in PAGES)
    rows = [line.split("|")[1:4] for line in manual.splitlines() if line.startswith("| ")]
    # Where to run is told by place, with the keys in the third column.
    cells = [row[0] for row in rows] + [row[2] for row in rows if len(row) > 2 and "--" in row[1]]
    listed = set(re.findall(r"`(?:result\.)?(\w+)[`( ]", " ".join(cells)))
    members = [name for name, _ in inspect.getmembers(moidist.Result) if name[0] != "_"]
    keywords = [key for keys in KEYS.values() for key in keys]
    assert sorted({*members, *keywords} - listed) == []


def test_the_site_builds_with_the_interface_from_the_docstrings(tmp_path):
    arguments = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(arguments, cwd=TOP, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "docs/reference.html").read_text()
    assert "Cover the Pareto set of" in page
    assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page)
