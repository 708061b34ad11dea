"""A program's output is read by name and whole, or the point fails and shows the line."""

import os
import resource
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from processes import MOIDIST, command, command_here

import moidist
from moidist import Command, Problem, solve
from moidist.formulas.limits import numbers_named
from moidist.support import text as text_files

pytestmark = pytest.mark.quick


def read(text, tmp_path, names=("mass", "drag"), **options):
    (tmp_path / "said").write_text(text)
    words = ["cp", "said", options["output"]] if "output" in options else ["cat", "said"]
    program = Command(words, base=tmp_path, **options)
    found = Problem(program, {"x": (0, 1)}, objective_names=names).objectives([0.5]).values
    return [found[name] for name in names] if isinstance(found, dict) else found


@pytest.mark.parametrize("options", [{}, {"output": "result"}])
@pytest.mark.parametrize(
    "text",
    [
        "drag,mass\n2.5,1.5\n",
        'step;"DRAG";"Mass [kg]";note\r\n1;9;9;slow\r\n\r\n2;2.5;1.5;"fine; done"\r\n',
        "# iter drag mass\n1 9 9\n2 2.5 1.5\nall is done now\n",
        "pressure drag   drag (N)   mass\n-----\n7 2.5 1.5\n",
        "drag\tmass\nN\tkg\n2.5\t1.5\n",
        "| drag | mass |\n|---|---|\n| 2.5 | 1.5 |\n",
        "iteration drag    mass\n        7  2.5     1.5\n",
        "Top Tr  drag  mass\n0.6 2.5 1.5\n",
        "mass[0],mass,drag (form),drag\n7,1.5,7,2.5\n",
        "case drag mass\nA 9 9\nB 2.5 1.5\n",
        "Results: drag mass\n2.5 1.5\n",
        "drag mass\n9 9\nrefining\ndrag mass\n2.5 1.5\niterations seconds\n90 0.5\n",
        "drag,mass\n2.5,1.5\n90 0.5\n",
        "drag mass\n2.5 1.5\nseconds 3\n",
        "mass = 1.5\ndrag = 2.5\n90 0.5\n",
        "mass = 1.5\ndrag = 2.5\n[90, 0.5]\n",
        "mass = 1.5\ndrag = 2.5\nchecking drag\n90 0.5\n",
        "mass = 1.5\nstep,drag\n1,2.5\n",
        "mass = 1.5 kg drag = 2.5 MPa\nn = 40 pressure drag = 7\nn = 3   min mass = 7\n",
        "mass = 1.5 m\nn = 4 widgets   drag = 2.5 n = 3\nallowable mass = 7\n",
        "mass=1.5,drag=2.5\n",
        "mass = 9\n\x1b[32mmass = 1.5\x1b[0m\ndrag = 2.5 d1 = 4\n",
    ],
)
def test_lines_and_columns_go_by_their_names(text, options, tmp_path):
    assert read(text, tmp_path, **options) == [1.5, 2.5]


@pytest.mark.parametrize(
    "above",
    ["solver converged", "Final mass and drag:", "mass_kg,drag_N", "mesh 100 x 1000", "mass: 1.5"],
)
def test_a_last_line_counts_where_nothing_speaks_against_it(above, tmp_path):
    assert read(f"{above}\n1.5 2.5\n", tmp_path) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        *(
            (f"mass = 1\ndrag = 2\ndrag = {number}\n", f"drag = {number}")
            for number in (
                *("1.5 E-03", "1.5E -03", "1.5 k", "2 Meg", "12 345.6", "1 234 567 N"),
                *(
                    "1.5 2.5 3.5",
                    "0.123 456",
                    "1.5 x 10^3",
                    "1.5e-",
                    "1,234.5",
                    "1'234",
                    "1_000",
                    "1.0e+03 *",
                ),
            )
        ),
        ("mass = 1\n90 0.5\n", "mass = 1"),
        ("mass: 1\ndrag: 2\n90 0.5\n", "mass: 1"),
        ("mass,pressure drag\n1,2\n", "mass,pressure drag"),
        ("mass pressure drag\n1 2\n", "mass pressure drag"),
        ("drag weight\n1 2\n", "drag weight"),
        ("drag_N,mass_kg\n1,2\n", "drag_N,mass_kg"),
        ("mass  Top Tr  drag\n 1.0  0.6000   2.0  0.0\n", "1.0 0.6000 2.0 0.0"),
        ("mass  drag\n9  9\nmass  drag\n0  1  2\n", "0 1 2"),
        ("mass drag\n9 9\nrefining\nmass drag\n**** ****\n", "**** ****"),
        ("case mass drag\nA 9 9\nB **** ****\n", "B **** ****"),
        ("case,mass,drag\nA,9,9\nB,,\n", "B,,"),
        ("mass,drag,drag\n1,2,3\n", "1,2,3"),
        ("mass,drag\n1,2\n3,\n", "3,"),
        ("mass,drag\n1,2\nfailed,failed\n", "failed,failed"),
        ("n mass drag\n1 2 3\n2 2.5", "2 2.5"),
        ("n mass drag\n1 2 3\nwarning: slow\n2 4 5\n", "2 4 5"),
        ("mass drag\n1 2\n\n90 0.5\n", "90 0.5"),
        ("mass = 1\ndrag = 2\nn mass drag\n1 3 4\n", "1 3 4"),
        ("mass = 1\nDrag = 2\nDRAG = 3\n", "DRAG = 3"),
        ("f =\n\n   1.0e+03 *\n\n 1.5 2.5\n", "1.5 2.5"),
        ("mass drag\n 1.0e+03 *\n 1.5 2.5\ndone\n", "1.5 2.5"),
        ("All values (x 1000)\nmass drag\n 1.5 2.5\ndone\n", "1.5 2.5"),
    ],
)
def test_a_doubt_fails_the_point_and_shows_the_line(text, shown, tmp_path):
    with pytest.raises(RuntimeError) as caught:
        read(text, tmp_path)
    assert f'"{shown}"' in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), ('{"mass": 1, "drag": 2,}', "no valid JSON")]
)
def test_an_output_without_any_name_says_what_is_wrong_with_it(text, cause, tmp_path):
    with pytest.raises(RuntimeError, match=cause):
        read(text, tmp_path)


def printout(text, tmp_path, **options):
    (tmp_path / "said").write_text(text)
    program = Command(["cat", "said"], base=tmp_path, **options)
    return Problem(program, {"x": (0, 1)}, objective_names=["mass", "drag"]).objectives([0.5])


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        ("mass = 9 g\nmass = 1 kilograms\ndrag = 2 converged\ntime = 3 ms\n", {}),
        ("mass = 1 (kg), drag = 2 T = 300\n", {}),
        ("mass [kg],drag\n1,2\n", {}),
        ("n mass (kg) drag\n0 1 2\n", {}),
        ("mass,drag\nkg,\n1,2\n", {}),
        ("drag    mass\n          kg\n 2.0     1.0\n", {}),
        ("mass = 1 kg\ndrag = 2\n1.001 2.001\n", {}),
        ("Weight: 1kg\ndrag = 2\n", {"mass": r"Weight: ([\d.]+)"}),
        ("Weight [kg]: 1\ndrag = 2\n", {"mass": r"Weight.*: (\S+)"}),
    ],
)
def test_the_unit_of_a_needed_output_comes_with_it(text, patterns, tmp_path):
    assert printout(text, tmp_path, patterns=patterns).units == {"mass": "kg"}


def test_a_heading_gives_its_units_to_a_last_line(tmp_path):
    assert printout("mass_g,drag_kN\n1,2\n", tmp_path).units == {"mass": "g", "drag": "kN"}


def test_the_entries_of_an_array_share_one_unit(tmp_path):
    arrays = {"load": {"pattern": r"^load (\S+)"}}
    text = "mass = 1\ndrag = 2\nload 900 N\nload 950 N\n"
    assert printout(text, tmp_path, arrays=arrays).units == {"load": "N"}
    with pytest.raises(RuntimeError, match=r"differ in their units.*1\.2 kN"):
        printout(text + "load 1.2 kN\n", tmp_path, arrays=arrays)


def test_names_that_differ_only_in_case_are_kept_apart(tmp_path):
    assert read("D = 1\nd = 2\n", tmp_path, ("d", "D")) == [2, 1]
    for text, names in (("D = 1\n", "dD"), ("D,n\n1,2\n", "dD"), ("x = 0.5\nb = 1\n", "Xb")):
        with pytest.raises(RuntimeError, match=f"{names[0]} is missing"):
            read(text, tmp_path, tuple(names))
    np.testing.assert_array_equal(numbers_named([{"d": 1, "D": 2}, {"D": 3}], "d"), [1, np.nan])


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("R 3.2e-05", r"R ([\d.]+)", None),
        ("R 3.2D+05", r"R (\d+\.\d+)", None),
        ("R 0.32-105", r"R ([\d.]+)", None),
        ("R 3.2e-05", r"(\d+)$", None),
        ("R 3.25", r"R (\d+)", None),
        ("R 13.25", r"R.*(\d\.\d+)", None),
        ("R -3.2", r"R.*?([\d.]+)", None),
        ("R 1,5", r"R ([\d.]+)", None),
        ("R 1,234.5", r"([\d.]+)$", None),
        ("R 1.5k", r"R ([\d.]+)", None),
        ("R 1.5 k", r"R (\S+)", None),
        ("R 1.5 E-03", r"R (\S+)", None),
        ("R 12 345.6 kg", r"R (\S+)", None),
        ("R 12\u202f345.6", r"R (\S+)", None),
        ("R 12 345.6 kg", r"(\S+) kg", None),
        ("R 12 345.6", r"R.* (\S+)", None),
        ("R =\n 1.0e+03 *\n 1.5", r"R =\s+(\S+)", None),
        ("R =\n 1.0e-03 *\n\n 1 7\n 2 1.5", r"^ 2 (\S+)", None),
        ("node  u (x10^-3)\nN 1 7\nN 2 1.5", r"^N 2 (\S+)", None),
        ("u (x1000)\n1.5", r"x1000\)\s+(\S+)", 1.5),
        ("1.0e+03 *\n 1 2\nR 1.5", r"R (\S+)", 1.5),
        ("R 1.5 k", r"R (\S+) k", 1.5),
        ("R 1.5kg", r"R ([\d.]+)", 1.5),
        ("R 3 m", r"R (\S+)", 3),
        ("R.....1.5", r"R\.+(\S+)", 1.5),
        ("R 1.5 345.6", r"R (\S+)", 1.5),
        ("R 12 345.6 7", r"R (\S+)", 12),
        ("R 12 345.6", r"R (\S+) \S+", 12),
        ("R 12 345.6", r"R \S+ (\S+)", 345.6),
        ("R 12,345", r"R ([^,]+)", 12),
        ("R 1.0E+00-2.5E+00", r"R (.{7})", 1),
        ("R 1.0E+00-2.5E+00", r"R .{7}(.{8})", -2.5),
    ],
)
def test_a_pattern_reads_a_number_whole_or_not_at_all(text, pattern, value, tmp_path):
    if value is None:
        with pytest.raises(RuntimeError, match=r"r is missing.*line \d"):
            read(text, tmp_path, ["r"], patterns={"r": pattern})
    else:
        assert read(text, tmp_path, ["r"], patterns={"r": pattern}) == [value]


def test_another_pattern_shows_that_a_neighbour_is_a_column(tmp_path):
    patterns = {"mass": r"R (\S+)", "drag": r"R \S+ (\S+)"}
    assert read("R 12 345.6\n", tmp_path, patterns=patterns) == [12, 345.6]


def test_memory_does_not_grow_with_a_log(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "BLOCK", 1 << 14)
    (tmp_path / "said").touch()
    peaks, options = [], {"patterns": {"c": r"total\s+(\S+)"}, "base": tmp_path}
    problem = Problem(Command(["cat", "said"], **options), [(0, 1)], objective_names=list("abc"))
    for lines in (10, 5_000, 50_000):
        (tmp_path / "said").write_text("a = 1\nn,b\n1,2\ntotal\n3\n" + "node 12 0.25 0.5\n" * lines)
        tracemalloc.start()
        assert problem.objectives([0.5]).values == {"a": 1, "b": 2, "c": 3}
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_the_border_between_blocks_changes_nothing(tmp_path, monkeypatch):
    text = "a = 9\nn b\n1 9\n2 9\n3 2\ndone\ntotal at 9\n\n3\na = 1\n".replace("n b", "n  b")
    for size in range(14, len(text)):
        monkeypatch.setattr(text_files, "BLOCK", size)
        assert read(text, tmp_path, list("abc"), patterns={"c": r"total.*\s+(\S+)"}) == [1, 2, 3]


@pytest.mark.parametrize("piece", ["=", " ", ",", "a", "1", "1 ", "= a ", "mass ", "[", "\x1b["])
def test_a_long_run_of_anything_is_passed_over(piece, tmp_path):
    """A quadratic pattern would take hours."""
    noise = piece * (300_000 // len(piece))
    assert read(f"x{noise}x\nmass = 1.5\ndrag = 2.5\n", tmp_path) == [1.5, 2.5]
    with pytest.raises(RuntimeError, match="drag is missing") as caught:
        read(f"mass = 1\n{noise}x", tmp_path)
    assert len(str(caught.value)) < 2_000


def study_of(script, tmp_path, more=""):
    (tmp_path / "solver.sh").write_text(script)
    (tmp_path / "study.toml").write_text(
        f'[problem]\ncommand = ["sh", "solver.sh", "{{x}}"]\nobjective_names = ["a", "b"]\n{more}\n'
        "[variables]\nx = [0, 1]\n[solve]\nlevels = 2\nevaluation_timeout = 60\n"
    )
    return tmp_path / "study.toml"


# At one point it iterates at length, and like most programs ignores that it cannot write.
ITERATING = """trap '' XFSZ; exec 2>/dev/null
[ $1 = 0.75 ] && yes 'a = 9.000\nb = 9.000' | head -n 200000
echo a = $1; echo b = -$1; exit 0"""


@pytest.mark.parametrize("obstacle", ["disk", "limit"])
def test_a_full_disk_stops_the_run_and_leaves_no_trace(obstacle, tmp_path):
    study, runs = study_of(ITERATING, tmp_path), tmp_path / "study.runs"
    runs.mkdir()
    if obstacle == "disk":
        mount = f'mount -t tmpfs -o size=1m tmpfs "{runs}" && exec "$@"'
        small = ["unshare", "-rm", "sh", "-c", mount, "sh"]
        if not shutil.which("unshare") or subprocess.run([*small, "true"]).returncode:
            pytest.skip("needs to mount a small file system")
        full = subprocess.run([*small, *MOIDIST, "run", study], capture_output=True, text=True)
    else:
        limit = resource.RLIMIT_FSIZE, (10**6, 10**6)
        full = command("run", study, preexec_fn=lambda: resource.setrlimit(*limit))
    assert full.returncode == 1 and "Free some space" in full.stderr, full.stderr
    assert "Traceback" not in full.stderr and command_here("run", study).returncode == 0
    result = moidist.load(tmp_path / "study.zarr")
    assert not result.failures and 0.75 in result.x and (result.f == result.x * [1, -1]).all()


def test_a_log_that_breaks_off_at_a_block_is_no_answer(tmp_path):
    with pytest.raises(RuntimeError, match="breaks off"):
        read(("mass = 1.2345\ndrag = 1.2345\n" * 999)[:8192], tmp_path)


def test_check_shows_the_line_of_each_output(tmp_path):
    script = r"printf 'hello\n\033[31ma = 1 kg\nb,c\n2,3\nPeak: 4\a\n'"
    more = "limits = {c = 9, d = 9}\npatterns = {d = 'Peak: (\\d)'}"
    said = command_here("check", study_of(script, tmp_path, more)).stdout
    for name, line in zip(
        "abcd", ['2, "a = 1 kg', '4, "2,3', '4, "2,3', '5, "Peak: 4'], strict=True
    ):
        assert f"{name} from stdout.txt, line {line}" in said
    assert said.replace("\n", "").isprintable()


def test_control_characters_of_a_model_are_not_shown(tmp_path):
    noise = "\x1b[2J\x1b]0;title\x07\x9b\x08\r"

    def model(x):
        if x[0] > 0.8:
            raise ValueError(f"diverged{noise}")
        return moidist.Evaluation([x[0], -x[0]], extras={f"{noise}note": f"{noise}fine"})

    solve(Problem(model, [(0, 1)]), levels=3, store=tmp_path / "store")
    result = moidist.load(tmp_path / "store")
    with pytest.raises(moidist.ModelError) as caught:
        solve(Problem(model, [(0.9, 1)]))
    for shown, word in ((result, "diverged"), (result.pick(), "fine"), (caught.value, "diverged")):
        assert word in str(shown) and str(shown).replace("\n", "").isprintable()


def test_a_models_output_is_no_markup_on_a_terminal():
    program = """import sys, moidist
def model(x):
    print("[/data/mesh] :smile:", end="", file=sys.stderr, flush=True)
    return x[0], -x[0]
assert not moidist.solve(moidist.Problem(model, [(0, 1)]), levels=1).failures"""
    ours, theirs = os.openpty()
    with open(ours, "rb", 0) as screen, open(theirs, "wb") as terminal:
        environment = os.environ | {"TERM": "xterm"}
        subprocess.run(
            [sys.executable, "-c", program],
            stderr=terminal,
            env=environment,
            check=True,
            timeout=100,
        )
        assert b"[/data/mesh] :smile:" in screen.read(9999)
