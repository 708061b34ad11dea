"""Job scripts, and queues that reject or lose jobs. The queue's commands are shell scripts here."""

import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Security
from known import assert_same, paraboloids
from processes import BOWLS, MOIDIST, alive, end, running, until, write_study

import moidist
from moidist.clusters import jobs, scaling

LOOPBACK = {"worker_extra_args": ["--host", "127.0.0.1"]}
# Takes the script as its argument or on standard input, as each queue's command does.
RUN = 'cat "$@" > "$Q/job$$"; bash "$Q/job$$" > /dev/null 2>&1 & echo $! >> "$Q/ids"; echo $!'
COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}


def settings(queue, options=(), **others):
    given = {"workers": 1, "memory": "2 GiB", "walltime": "1-02:30:10", "host": "127.0.0.1"}
    return moidist.Cluster(queue=queue, options=LOOPBACK | dict(options), **given | others)


def stop_the_run():
    """A line for a command of the queue, which ends the run in this process as SIGTERM does."""
    return f"mkdir stopped && kill {os.getpid()}"


def run_until_stopped(queue, options=(), **others):
    with pytest.warns(moidist.MoidistWarning, match="SIGTERM"):
        paraboloids().solve(client=settings(queue, options, **others), max_time=60)


def script_for(queue, install, options):
    install(**{COMMANDS[queue]: f'cat "$@" > script; echo 42; {stop_the_run()}'})
    run_until_stopped(queue, options, cores=4)
    return Path("script").read_text()


@pytest.fixture
def install(tmp_path, monkeypatch):
    folder = tmp_path / "my studies"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("Q", str(folder))
    monkeypatch.setenv("PBS_O_WORKDIR", str(folder))
    monkeypatch.setattr(scaling, "FIRST_PAUSE", 0.1)
    monkeypatch.setattr(scaling, "ASK_EVERY", 0.05)
    monkeypatch.setattr("moidist.support.stopping.GRACE", 0.05)
    monkeypatch.setitem(dask.config.config["distributed"]["adaptive"], "interval", 0.05)

    def write(**commands):
        for name, body in commands.items():
            (folder / name).write_text(f"#!/bin/bash\n{body}\n")
            (folder / name).chmod(0o755)

    write(**dict.fromkeys(("scancel", "qdel", "bkill"), "true"))
    write(**dict.fromkeys(("squeue", "qstat", "bjobs"), "echo PENDING"))
    yield write
    for pid in (folder / "ids").read_text().split() if (folder / "ids").exists() else ():
        with suppress(psutil.Error):
            end(psutil.Process(int(pid)))


DIRECTIVES = {
    "slurm": ["--cpus-per-task=4", "--mem=2G", "-t 1-02:30:10"],
    "lsf": ["-n 4", '-R "span[hosts=1]"', '-R "rusage[mem=2048MB]"', "-W 26:31"],
    "pbs": ["-l select=1:ncpus=4:mem=2048mb", "-l walltime=26:30:10", "-S /bin/bash", "-V"],
    "sge": ["-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:30:10", "-S /bin/bash", "-V"],
}


@pytest.mark.parametrize("queue", DIRECTIVES)
def test_a_script_asks_in_its_queues_own_words(queue, install, tmp_path):
    script = script_for(queue, install, {"log_directory": str(tmp_path / "my logs")})
    assert set(DIRECTIVES[queue]) <= set(re.findall(r"(?m)^#(?:SBATCH|BSUB|PBS|\$) (.*)", script))
    assert "--nthreads 1" in script and re.search(r' -e "[^"]*/my logs/[^"]*"\n', script)


@pytest.mark.parametrize(
    ("queue", "options", "absent"),
    [
        ("sge", {"resource_spec": "h_vmem=1G"}, "mem_free"),
        ("sge", {"job_extra_directives": ["-pe threads 4"]}, "-pe smp"),
        ("pbs", {"job_directives_skip": ["-V"]}, "#PBS -V"),
        ("lsf", {"job_extra_directives": ['-R "rusage[mem=500]"']}, "2048MB"),
    ],
)
def test_a_sites_own_requests_replace_ours(queue, options, absent, install):
    script = script_for(queue, install, options)
    assert absent not in script
    assert all(directive in script for directive in options.get("job_extra_directives", ()))


# As PBS and SGE run a job: with no environment unless it says -V, and in the shell that -S names.
RUN_AS_ASKED = r"""
cp "$1" job; env > shown_to_all
shell=$(sed -n 's/^#[$A-Z]* -S //p' job)
grep -q '^#[$A-Z]* -V$' job || clean="env -i"
$clean ${shell:-false} job > /dev/null 2>&1 & echo $! | tee -a ids
"""


@pytest.mark.parametrize("queue", ["pbs", "sge"])
def test_a_job_has_the_environment_and_the_queue_sees_no_secret(queue, install, monkeypatch):
    monkeypatch.setenv("SOLVER_HOME", "/opt/solver")
    monkeypatch.setenv("SOLVER_API_KEY", "dummy's $ecret")
    install(qsub=RUN_AS_ASKED)
    worker = f'echo "$SOLVER_HOME $SOLVER_API_KEY" > seen; {stop_the_run()}; exit'
    run_until_stopped(queue, {"job_script_prologue": [worker]})
    assert Path("seen").read_text() == "/opt/solver dummy's $ecret\n"
    assert "$ecret" not in Path("shown_to_all").read_text() + Path("job").read_text()


@pytest.mark.parametrize("queue", ["lsf", "pbs"])
def test_jobs_run_from_a_folder_with_a_space_and_a_certificate_that_holds_its_key(queue, install):
    made, files = Security.temporary(), {}
    if queue == "pbs":
        with open("both.pem", "w") as both:
            both.write(made.tls_client_key + made.tls_client_cert)
        files = {"tls_ca": "both.pem", "tls_cert": "both.pem"}
    install(**{COMMANDS[queue]: RUN})
    result = paraboloids().solve(levels=3, client=settings(queue, **files), max_time=60)
    assert_same(result, paraboloids().solve(levels=3))
    assert not [name for name in os.listdir() if name.startswith(".")]


@pytest.mark.parametrize("queue", ["slurm", "lsf"])
def test_a_rejection_ends_the_run_with_the_queues_message(queue, install):
    install(**{COMMANDS[queue]: "echo 'Invalid account' >&2; exit 1"})
    with pytest.raises(moidist.ClusterError, match="did not take the job:\nInvalid account"):
        paraboloids().solve(client=settings(queue, workers=3), max_time=60)
    assert not list(Path().glob(".*"))


def test_a_job_that_dies_before_it_connects_shows_its_log(install):
    install(sbatch=RUN)
    broken = {"python": f"{sys.executable} -c 'import absent_module'"}
    with pytest.raises(moidist.ClusterError, match=r"(?s)Its log ends:.*named 'absent_module'"):
        paraboloids().solve(client=settings("slurm", broken), max_time=60)


def test_a_job_that_the_queue_ends_before_it_connects_is_noticed(install, monkeypatch):
    monkeypatch.setattr(scaling, "ROUNDS", 1)
    install(sbatch=RUN)
    ended = {"job_script_prologue": ["echo loading modules", "kill -TERM $$"]}
    with pytest.raises(moidist.ClusterError, match=r"(?s)Its log ends:.*loading modules"):
        paraboloids().solve(client=settings("slurm", ended), max_time=60)


@pytest.mark.parametrize(
    ("queue", "message"),
    [
        ("slurm", "Socket timed out on send/recv operation"),
        ("pbs", "qsub: would exceed queue workq's per-user limit"),
        ("pbs", "qsub: No free connections"),
    ],
)
def test_a_busy_queue_is_tried_again(queue, message, install, monkeypatch):
    monkeypatch.setattr(scaling, "ROUNDS", 1)
    first_time = f'mkdir tried && echo "{message}" >&2 && exit 1'
    install(**{COMMANDS[queue]: f"{first_time}; echo 42; {stop_the_run()}"})
    run_until_stopped(queue)


def test_a_lost_job_is_replaced(install, caplog):
    install(sbatch=f"mkdir tried && echo 1 && exit; {RUN}")
    install(squeue='[ "${@: -1}" = 1 ] || echo RUNNING')
    result = paraboloids().solve(levels=2, client=settings("slurm"), max_time=60)
    assert result.status == "finished" and "Job 1 ended before" in caplog.text


def test_the_users_filters_for_slurm_hide_no_job(install, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setenv("SCANCEL_STATE", "RUNNING")
    install(
        sbatch="echo 42 | tee -a submitted",
        squeue=f'[ "$SQUEUE_PARTITION" ] || echo PENDING; mkdir asked || {{ {stop_the_run()}; }}',
        scancel='[ "$SCANCEL_STATE" ] || echo "$@" > cancelled',
    )
    run_until_stopped("slurm")
    assert Path("submitted").read_text() == Path("cancelled").read_text() == "42\n"


def test_a_submission_that_blocks_is_explained_and_ends_with_the_run(install, caplog, monkeypatch):
    monkeypatch.setattr(jobs, "RECEIPT_TIME", 0.1)
    monkeypatch.setattr(scaling.log, "filters", [stop_at("Pending job threshold reached")])
    message = "User <u>: Pending job threshold reached. Retrying in 60 seconds..."
    install(bsub=f"sleep 600 & echo $! > ids; echo '{message}' >&2; wait")
    run_until_stopped("lsf")
    assert message in caplog.text
    with suppress(psutil.NoSuchProcess):
        sleeper = psutil.Process(int(Path("ids").read_text()))
        until(lambda: not alive([sleeper]), 10)


def stop_at(words):
    def look_at(record):
        if words in record.getMessage():
            os.kill(os.getpid(), signal.SIGTERM)
        return True

    return look_at


def test_commands_that_hang_do_not_hold_up_the_end(install, monkeypatch):
    for limit in ("RECEIPT_TIME", "CANCEL_TIME"):
        monkeypatch.setattr(jobs, limit, 1)
    install(sbatch=f"echo Submitted batch job 42; {stop_the_run()}; exec sleep 600")
    install(scancel='echo "$@" > cancelled; exec sleep 600')
    run_until_stopped("slurm")
    assert Path("cancelled").read_text() == "42\n"


BANNER = r"Down for 3 hours on\n24.12.2026\nYour last job 3 was submitted from K\xf6ln\n"


@pytest.mark.parametrize(
    ("queue", "receipt", "job"),
    [
        ("slurm", r"Submitted batch job 42\nYou have 3 jobs", "42"),
        ("slurm", "Submitted batch job 42 on cluster c-2", "-M c-2 42"),
        ("slurm", "42;c2", "-M c2 42"),
        ("slurm", "Job 42 submitted", "42"),
        ("pbs", r"42.head-1.site\n3 left", "42.head-1.site"),
        ("pbs", "42", "42"),
        ("lsf", "Job <42> is submitted to queue <3h>.", "42"),
        ("sge", 'Your job 42 ("w3") has been submitted', "42"),
    ],
)
@pytest.mark.quick
def test_only_our_own_job_is_asked_after_and_cancelled(queue, receipt, job, install):
    install(**{COMMANDS[queue]: f"printf '{BANNER}{receipt}\\n'"})
    install(**dict.fromkeys(("scancel", "qdel", "bkill"), 'echo "$@" > cancelled'))
    asking = f'echo "$@" > asking; mv asking asked; echo PENDING; {stop_the_run()}'
    install(**dict.fromkeys(("squeue", "qstat", "bjobs"), asking))
    run_until_stopped(queue)
    assert Path("cancelled").read_text().strip() == job
    assert set(job.split()) <= set(Path("asked").read_text().split())


def test_a_job_that_another_cluster_no_longer_lists_is_lost(install, monkeypatch):
    monkeypatch.setattr(scaling, "ROUNDS", 1)
    install(sbatch="echo '42;c2'", squeue="echo 'CLUSTER: c2'")
    with pytest.raises(moidist.ClusterError, match="Job 42 ended before"):
        paraboloids().solve(client=settings("slurm"), max_time=60)


def test_a_banner_alone_is_no_job(install):
    install(sbatch="echo 'Closed for 3 days'", scancel="touch cancelled")
    with pytest.raises(moidist.ClusterError, match="Closed for 3 days"):
        paraboloids().solve(client=settings("slurm"), max_time=20)
    assert not Path("cancelled").exists()


@pytest.mark.parametrize(
    ("queue", "answer", "reason"),
    [
        ("slurm", "PENDING PartitionTimeLimit", "PartitionTimeLimit"),
        ("pbs", r"job_state = Q\n comment = Can Never Run: Insufficient nc\n\tpus", "ncpus"),
        ("sge", r"job_number: 42\nerror reason 1: cannot chdir", "cannot chdir"),
    ],
)
def test_a_job_that_can_never_start_ends_the_run(queue, answer, reason, install, monkeypatch):
    monkeypatch.setattr(scaling, "ROUNDS", 1)
    install(**{COMMANDS[queue]: "echo 42"})
    install(**dict.fromkeys(("squeue", "qstat"), f"printf '{answer}'"))
    install(**dict.fromkeys(("scancel", "qdel"), "touch cancelled"))
    with pytest.raises(moidist.ClusterError, match=f"Job 42 can never start: .*{reason}"):
        paraboloids().solve(client=settings(queue), max_time=20)
    assert Path("cancelled").exists()


SGE_CLUSTER = "scheduling info:" + "".join(
    f'    queue instance "all.q@n{i}" dropped because it is full\n' for i in range(9)
)


@pytest.mark.parametrize(
    ("queue", "before", "reason"),
    [
        ("slurm", "PENDING", "QOSMaxJobsPerUserLimit"),
        ("lsf", "PEND", "Not enough job slot(s): 3 hosts;"),
        ("sge", SGE_CLUSTER, 'cannot run in PE "smp" because it only offers 0 slots'),
    ],
    ids=["slurm", "lsf", "sge"],
)
def test_a_job_that_may_yet_start_is_kept_and_its_reason_told_once(
    queue, before, reason, install, caplog
):
    third_time = "echo >> asked; [ $(wc -l < asked) = 3 ]"
    status = f"echo '{before} {reason}'; {third_time} && {stop_the_run()}; true"
    install(**{COMMANDS[queue]: "echo 42 | tee -a submitted"})
    install(**dict.fromkeys(("squeue", "qstat", "bjobs"), status))
    run_until_stopped(queue)
    assert caplog.text.count(f"Job 42 waits for the queue: {reason}") == 1
    assert Path("submitted").read_text() == "42\n"


def test_a_killed_driver_leaves_no_key(install):
    install(sbatch="echo 42 | tee submitted")
    table = (
        'queue = "slurm"\nworkers = 1\nmemory = "1 GB"\nwalltime = "01:00:00"\nhost = "127.0.0.1"'
    )
    study = write_study(Path.cwd(), BOWLS, solve=f"[cluster]\n{table}")
    with running([*MOIDIST, "run", study], process_group=0) as run:
        until(Path("submitted").exists)
        keys = [file for file in Path().rglob("*key*") if "PRIVATE KEY" in file.read_text()]
        assert [key.stat().st_mode & 0o077 for key in keys] == [0]
        os.killpg(run.pid, signal.SIGKILL)
        until(lambda: not list(Path().glob(".*")), 20)
