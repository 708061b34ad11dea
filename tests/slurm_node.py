"""A one-node SLURM that runs a study's driver job, and warns it of its wall time once.

Run it in network and host-name namespaces of its own, where it has nothing but loopback.
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from processes import running, until

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={0}/munge.socket,cred_expire=5
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={0}/state
SlurmdSpoolDir={0}/spool
SlurmctldPidFile={0}/slurmctld.pid
SlurmdPidFile={0}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def output(*arguments):
    return subprocess.run(arguments, capture_output=True, text=True).stdout.strip()


def main(study, script):
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With 127.0.0.1 alone, the C library tells SLURM that there is no IPv4.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    subprocess.run(["hostname", "localhost"], check=True)
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (home / "slurm.conf").write_text(CONFIGURATION.format(home))
        (home / "munge.key").write_bytes(os.urandom(128))
        (home / "spool").mkdir()
        os.environ["SLURM_CONF"] = str(home / "slurm.conf")
        files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        stack.enter_context(
            running(["munged", "-F", "--force", f"--socket={home}/munge.socket", *files])
        )
        until((home / "munge.socket").exists)
        stack.enter_context(running(["slurmctld", "-D"]))
        stack.enter_context(running(["slurmd", "-D"]))
        until(lambda: output("sinfo", "-h", "-o", "%t") == "idle")
        stack.callback(until, lambda: not output("squeue", "-h"))
        stack.callback(output, "scancel", "--user=root")

        job = output("sbatch", "--parsable", script, study)
        until((Path(study).parent / "study.zarr/levels/6/zarr.json").exists)
        subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
        until(
            lambda: re.search(
                "JobState=(COMPLETED|FAILED)", output("scontrol", "show", "job", job)
            ),
            200,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
