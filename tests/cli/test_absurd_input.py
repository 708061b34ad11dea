"""Absurd input gets a short refusal, and exit code 2."""

import pytest
from processes import command_here

import moidist
from moidist.cli.study_file import KEYS

pytestmark = pytest.mark.quick
HUGE = "1" + "0" * 400
VALUES = [HUGE, f"[{HUGE}]", "9" * 5000, "[" * 600 + "]" * 600, "[" * 99 + "]" * 99, '"a\\u0000"']
PLACES = [("variables", "y"), *((table, key) for table, keys in KEYS.items() for key in keys)]


@pytest.fixture
def refusal(tmp_path):
    def run(table, line, *flags):
        tables = {"problem": 'command = ["echo", "1", "2"]', "variables": "x = [0, 1]"}
        kept = "" if line.startswith("command") else tables.get(table, "")
        tables[table] = f"{kept}\n{line}"
        study = tmp_path / "study.toml"
        study.write_text("".join(f"[{name}]\n{text}\n" for name, text in tables.items()))
        done = command_here("run", study, *flags)
        assert done.returncode == 2 and len(done.stderr) < 2_000, (line[:50], done.stderr[:300])
        return done.stderr

    return run


@pytest.mark.parametrize("value", VALUES, ids=range(len(VALUES)))
def test_in_any_setting(value, refusal):
    for table, key in PLACES:
        assert "study.toml" in refusal(table, f"{key} = {value}")


@pytest.mark.parametrize("value", ['["auto"]', "{a = [{}]}", "2020-01-01"])
def test_a_value_of_the_wrong_type_in_any_option(value, refusal):
    for table, key in PLACES:
        is_list_of_sources = key == "reuse" and value == '["auto"]'
        is_for_the_queue = key == "options"
        if table in ("solve", "cluster") and not (is_list_of_sources or is_for_the_queue):
            assert refusal(table, f"{key} = {value}").startswith("Error: ")


@pytest.mark.parametrize(
    ("table", "line", "remedy"),
    [
        ("variables", f"y = {{values = {[*range(50_000), 'a']}}}", "For choices"),
        ("variables", " " * 100_000 + "y " * 100_000, "not valid TOML"),
        ("solve", f'store = "{"a" * 300}"', "too long"),
        ("problem", f'output = "{"a" * 5000}"', "too long"),
        ("solve", f'method = "{"a" * 100_000}"', "Choose from"),
        ("solve", "batch_size = 1000000000000", "at most"),
        ("solve", 'method = ["auto"]', "one name in quotes"),
        ("cluster", "max_workers = {}", "whole number"),
        ("problem", f"patterns = {{a = '{'(' * 5000}'}}", "no regular expression"),
    ],
    ids=range(9),
)
def test_the_remedy_survives(table, line, remedy, refusal):
    assert remedy in refusal(table, line)


@pytest.mark.parametrize("flag", ["--levels", "--max-evaluations", "--max-time", "--store"])
def test_on_the_command_line(flag, refusal):
    for value in (HUGE, "9" * 5000):
        assert refusal("solve", "", flag, value).startswith("Error: ")


@pytest.mark.parametrize("huge", [10**400, 10**5000], ids=[400, 5000])
def test_in_python(huge):
    problem = moidist.Problem(abs, [(0, 1)])
    for arguments in ({"bounds": [(0, huge)]}, {"limits": {"f1": huge}}, {"value_error": huge}):
        with pytest.raises(moidist.InputError, match="300 digits"):
            moidist.Problem(abs, **{"bounds": [(0, 1)]} | arguments)
    for key in ("levels", "max_time", "tolerance", "seed", "max_evaluations"):
        with pytest.raises(moidist.InputError, match="300 digits"):
            moidist.solve(problem, **{key: huge})
