"""What a worker's job asks of its queue, as each queue's manual spells it."""

import math
import re
import shlex
import sys
from typing import Any

import dask
from dask.utils import parse_bytes

from .settings import Cluster, seconds_in

LONGEST_MARGIN = 300  # seconds between a worker's retirement and its job's wall time


def job_options(settings: Cluster) -> dict[str, Any]:
    """dask-jobqueue's arguments for jobs of one worker that runs one evaluation at a time."""
    defaults = {
        "cores": 1,  # Dask's threads; the cores of the job are among the requests
        "processes": 1,
        "memory": settings.memory,
        "python": _configured(settings, "python") or shlex.quote(sys.executable),
    }
    options: dict[str, Any] = defaults | _requests(settings) | dict(settings.options)
    options["worker_extra_args"] = [*_worker_flags(settings), *options.get("worker_extra_args", [])]
    options["job_extra_directives"] = _directives(settings)
    if " " in str(options.get("local_directory", "")):
        options["local_directory"] = quoted(str(options["local_directory"]))
    return options


def quoted(path: str) -> str:
    """A path in double quotes, which the queues' directives take too, and which let $TMPDIR work."""
    return path if path.startswith(("'", '"')) else f'"{path}"'


def _worker_flags(settings: Cluster) -> list[str]:
    """A worker's resources, and its lifetime, which ends one to two margins before the wall time."""
    walltime = seconds_in(settings.walltime)
    margin = min(walltime // 10, LONGEST_MARGIN)
    stagger = margin // 2  # either way, so that the workers do not all retire at once
    flags = ["--lifetime", f"{walltime - margin - stagger}s", "--lifetime-stagger", f"{stagger}s"]
    if settings.resources:
        amounts = (f"{name}={amount}" for name, amount in settings.resources.items())
        flags += ["--resources", shlex.quote(",".join(amounts))]
    return flags


def _requests(settings: Cluster) -> dict[str, Any]:
    """The wall time, cores and memory, as far as dask-jobqueue has arguments for them."""
    seconds = seconds_in(settings.walltime)
    cores = settings.cores or 1
    if settings.queue == "slurm":
        return {"walltime": settings.walltime, "job_cpu": cores}
    if settings.queue == "lsf":  # bsub(1): -W [hour:]minute
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        return {"walltime": f"{hours:02}:{minutes:02}", "ncpus": cores}
    if settings.queue == "pbs":
        resources = f"select=1:ncpus={cores}:mem={_mebibytes(settings)}mb"
    else:  # SGE by default compares this with a host's free memory once, and not for each slot
        resources = f"mem_free={_mebibytes(settings)}M"
    return {
        # pbs_resources(7) and sge_types(5) know no days.
        "walltime": f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}",
        "resource_spec": _configured(settings, "resource-spec") or resources,
    }


def _directives(settings: Cluster) -> list[str]:
    """The further directives that a job needs, unless the user gives or skips them, and the user's."""
    needed = {}  # each under the word that shows that the user has given one of its kind
    if settings.queue in ("pbs", "sge"):
        needed["-S"] = "-S /bin/bash"  # or the script's first line may be ignored
        needed["-V"] = "-V"  # or the job has none of the driver's environment
    if settings.queue == "sge" and (settings.cores or 1) > 1:
        needed["-pe"] = f"-pe smp {settings.cores}"
    if settings.queue == "lsf":  # -M is only a limit, and reserves nothing
        needed["rusage"] = f'-R "rusage[mem={_mebibytes(settings)}MB]"'
    given = _listed(settings, "job_extra_directives")
    skipped = _listed(settings, "job_directives_skip")
    given_words = re.findall(r"[\w-]+", " ".join(given))
    ours = [
        directive
        for word, directive in needed.items()
        if word not in given_words and not any(text in directive for text in skipped)
    ]
    return ours + given


def _mebibytes(settings: Cluster) -> int:
    return math.ceil(parse_bytes(settings.memory or "") / 2**20)


def _listed(settings: Cluster, option: str) -> list[str]:
    """One of dask-jobqueue's lists, from the options or else from Dask's configuration."""
    return list(settings.options.get(option) or _configured(settings, option) or ())


def _configured(settings: Cluster, key: str) -> Any:
    name = settings.options.get("config_name", settings.queue)
    return dask.config.get(f"jobqueue.{name}.{key}", None)
