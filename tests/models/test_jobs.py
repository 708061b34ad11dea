"""A job is finished only when it says so, and a fault of the machine is no failure of its point."""

import os
import shutil
import signal
import subprocess
import sys
import warnings
from dataclasses import dataclass

import pandas as pd
import pytest
from processes import until

import moidist
from moidist import Command, InputError, Problem, StoreError, Study, solve

pytestmark = pytest.mark.quick

ANSWER = "echo m = {a}; echo d = 1"


@dataclass
class Told:
    """What a study knows and says, once it was told the folder of its jobs."""

    evaluations: pd.DataFrame
    account: str
    has_warned: bool

    @property
    def points(self):
        return sorted(self.evaluations.a)

    @property
    def answered(self):
        return self.evaluations.reindex(columns=["m", "d"]).notna().all(axis=1).tolist()


class Jobs:
    """The jobs of a study whose program is a shell script, written from a template."""

    def __init__(self, folder, script=ANSWER, words=("sh", "deck"), **options):
        (folder / "deck.template").write_text(script + "\n")
        program = Command(words, inputs=["deck.template"], base=folder, **options)
        self.problem = Problem(program, {"a": {"values": [0.25, 0.5]}}, objective_names=["m", "d"])
        self.runs = folder / "runs"

    def write(self, a=0.5):
        return Study(self.problem).write_inputs([{"a": a}])[0]

    def run(self, a=0.5):
        folder = self.write(a)
        subprocess.run([folder / "run.sh"], stderr=subprocess.DEVNULL)
        return folder

    def read(self, trust_model=False):
        study = Study(self.problem, trust_model=trust_model)
        study.ask(2)  # both values, which are now pending
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", moidist.MoidistWarning)
            study.tell(self.runs)
        return Told(study.result().to_pandas("evaluations"), study.account, bool(said))

    def assert_pending(self, folder, cause):
        told = self.read()
        assert not told.points and told.has_warned
        assert folder.name in told.account and cause in told.account, told.account


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL, signal.SIGUSR2, signal.SIGINT])
def test_a_killed_job_stays_pending_and_can_run_again(number, tmp_path):
    """The program prints outputs before it is done, and exits with 0 when told to stop."""
    script = f"trap 'exit 0' TERM; {ANSWER}; [ -e begun ] && exit; touch begun; sleep 60 & wait"
    jobs = Jobs(tmp_path, script)
    folder = jobs.write()
    process = subprocess.Popen([folder / "run.sh"], start_new_session=True)
    try:
        until((folder / "begun").exists)
        running = jobs.read()
        assert not running.points and "not finished" in running.account
        process.send_signal(number)
        process.wait()
    finally:
        os.killpg(process.pid, signal.SIGKILL)
    jobs.assert_pending(folder, "Killed")
    jobs.run()
    assert jobs.read().answered == [True]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -KILL $$", "SIGKILL"),
        ("no-such-solver {a}", "could not be started"),
        ("./deck {a}", "code 126"),
        ("no-such-solver {a} > out; cat out", "no-such-solver"),
        (f"{sys.executable} -S -c 'import no_such_module'", "ModuleNotFoundError"),
        ("echo 'write error: No space left on device' >&2; exit 1", "disk space"),
    ],
)
def test_a_fault_of_the_machine_leaves_the_point_pending(script, cause, tmp_path):
    jobs = Jobs(tmp_path, script)
    folder = jobs.run()
    jobs.assert_pending(folder, cause)
    (folder / "exit_code.txt").write_text("failed\n")
    assert jobs.read().answered == [False]


@pytest.mark.parametrize("script", ["exit 3", "ulimit -c 0; kill -SEGV $$", "echo m = 1"])
def test_a_program_that_fails_is_a_failure(script, tmp_path):
    jobs = Jobs(tmp_path, script)
    jobs.run()
    told = jobs.read()
    assert told.answered == [False] and "0 answered, 1 failed" in told.account
    assert not told.has_warned


def test_output_alone_does_not_finish_a_job(tmp_path):
    jobs = Jobs(tmp_path, "m = 0\nd = {a}", words=["true"], output="deck")
    folder = jobs.write()
    told = jobs.read()
    assert not told.points and "Not run yet" in told.account and not told.has_warned
    (folder / "stdout.txt").touch()
    jobs.assert_pending(folder, "by hand")
    (folder / "exit_code.txt").write_bytes("0\r\n".encode("utf-16"))
    assert jobs.read().answered == [True]


@pytest.mark.parametrize("name", ["exit_code.txt", "point.json", "job.json"])
@pytest.mark.parametrize("data", [b"[1.5]", b"\xff\x81", b'{"a": [1, {}]}', b"[" * 9999, None])
def test_an_odd_file_costs_only_its_own_job(name, data, tmp_path):
    jobs = Jobs(tmp_path)
    spoilt = jobs.run(0.5) / name
    jobs.run(0.25)
    spoilt.unlink()
    if data is None:
        spoilt.mkdir()
    else:
        spoilt.write_bytes(data)
    told = jobs.read()
    assert told.points == [0.25]
    assert spoilt.parent.name in told.account and told.has_warned


@pytest.mark.parametrize("is_stamped", [True, False])
@pytest.mark.parametrize(
    "edit", [{"script": ANSWER + "000"}, {"words": ["sh", "deck", "--fine"]}, "library"]
)
def test_the_job_of_another_model_is_only_taken_on_trust(edit, is_stamped, tmp_path):
    (library := tmp_path / "library.sh").write_text("LOAD=1\n")
    settings = {"script": f". ../../library.sh; {ANSWER}"}
    old = Jobs(tmp_path, **settings).run()
    if not is_stamped:
        (old / "job.json").unlink()
    assert Jobs(tmp_path, **settings).read().answered == [True]

    if edit == "library":
        library.write_text("LOAD=2\n")
        os.utime(library, (2**32, 2**32))
    jobs = Jobs(tmp_path, **(settings if edit == "library" else settings | edit))
    jobs.assert_pending(old, "--trust-model")
    assert jobs.read(trust_model=True).answered == [True]
    new = jobs.run()
    assert new != old and jobs.read().evaluations.id.tolist() == [new.name]


def test_writing_a_job_again_changes_nothing(tmp_path):
    jobs = Jobs(tmp_path)
    folder = jobs.run()
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert jobs.write() == folder and list(jobs.runs.iterdir()) == [folder]
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_a_job_that_cannot_be_written_leaves_nothing(tmp_path):
    (tmp_path / "deck").write_text("{a}")
    program = Command(["true"], inputs={"deck": "deck", "deck/more": "deck"}, base=tmp_path)
    with pytest.raises(StoreError, match="Cannot write"):
        Study(Problem(program, {"a": (0, 1)})).write_inputs([{"a": 0.5}])
    assert list((tmp_path / "runs").iterdir()) == []


def test_an_input_may_not_replace_the_jobs_script(tmp_path):
    (tmp_path / "run.sh.template").write_text(ANSWER)
    program = Command(["sh", "run.sh"], inputs=["run.sh.template"], base=tmp_path)
    with pytest.raises(InputError, match=r"its own run\.sh"):
        Study(Problem(program, {"a": (0, 1)})).write_inputs([{"a": 0.5}])


def test_a_script_finds_its_folder_however_it_is_run(tmp_path):
    jobs = Jobs(tmp_path)
    piped, moved = jobs.write(0.5), shutil.move(jobs.write(0.25), jobs.runs / "it's moved")
    with open(piped / "run.sh") as script:  # as `bsub < run.sh` does, from another job's folder
        subprocess.run(["sh"], stdin=script, cwd=moved, env={}, check=True)
    assert jobs.read().points == [0.5]
    subprocess.run([moved / "run.sh"], check=True)
    assert jobs.read().points == [0.25, 0.5]


@pytest.mark.parametrize("words", [["./solver"], ["sh", "-c", "exec ../../solver $0"]])
def test_a_program_that_goes_missing_stops_a_run_and_fails_no_point(words, tmp_path):
    solver = tmp_path / "solver"
    solver.write_text('#!/bin/sh\necho "$1" "-$1"\n')
    solver.chmod(0o755)
    problem = Problem(Command([*words, "{a}"], base=tmp_path), {"a": (0, 1)})
    solve(problem, levels=1, store=tmp_path / "store")
    solver.chmod(0o644)
    with pytest.raises(moidist.ModelError, match="cannot be started"):
        solve(problem, levels=2, store=tmp_path / "store")
    solver.chmod(0o755)
    assert not solve(problem, levels=2, store=tmp_path / "store").failures


@pytest.mark.parametrize("remark", ["File too large", "No space left on device"])
def test_a_harmless_remark_ends_nothing(remark, tmp_path):
    script = f"echo 'preview skipped: {remark}' >&2; [ $0 != 0.5 ] && echo $0 -$0 && exit"
    script += "; echo 'ERROR: diverged' >&2; exit 1"
    program = Command(["sh", "-c", script, "{a}"], runs=tmp_path)
    result = solve(Problem(program, {"a": (0, 1)}), levels=2)
    assert [failure.x[0] for failure in result.failures] == [0.5]


def test_a_wrapper_that_hides_a_missing_solver_stops_a_run(tmp_path):
    program = Command(["sh", "-c", "no-such-solver {a} > out; cat out log"], runs=tmp_path)
    with pytest.raises(moidist.ModelError, match=r"cannot be started.*no-such-solver"):
        solve(Problem(program, {"a": (0, 1)}), levels=1)


@pytest.mark.parametrize("ending", ["exit 1", "echo 'ERROR: diverged'"])
def test_a_missing_plotter_ends_nothing(ending, tmp_path):
    script = f"no-such-plotter; if [ $0 = 0.25 ]; then {ending}; else echo $0 -$0; fi"
    result = solve(
        Problem(Command(["sh", "-c", script, "{a}"], runs=tmp_path), {"a": (0, 1)}), levels=3
    )
    assert [failure.x[0] for failure in result.failures] == [0.25]
