"""What SLURM, PBS, LSF and SGE say about a job, and what it means."""

import re
from dataclasses import dataclass

SGE_MESSAGES = 3  # of a job's reasons for waiting, which may come once for each host


@dataclass(frozen=True)
class Dialect:
    """How to ask one kind of queue after a job, and patterns for its answers."""

    receipt: str  # in the answer to a submission: the job's id, and perhaps its cluster
    status_command: str  # without the job's id
    gone: str  # in the status of a job that has ended
    reason: str  # in the status of a job that waits for more than its turn

    def job_in(self, answer: str, is_complete: bool) -> tuple[str, str | None] | None:
        """The id and the cluster of the job that a submission has made, if its answer names one."""
        # In an answer that was cut short, a bare number may be a banner's.
        patterns = (self.receipt, *OTHER_RECEIPTS) if is_complete else (self.receipt,)
        for pattern in patterns:
            receipts = list(re.finditer(pattern, answer, re.MULTILINE))
            if receipts:
                last = receipts[-1].groupdict()  # a site's banner comes first
                return last["id"], last.get("cluster")
        return None

    def is_gone(self, status: str) -> bool:
        return bool(re.search(self.gone, _unwrapped(status)))

    def reason_in(self, status: str) -> str:
        """Why a job waits, or nothing if it only waits for its turn."""
        found = re.search(self.reason, _unwrapped(status))
        if found is None:
            return ""
        lines = [" ".join(line.split()) for line in found[1].splitlines()]
        # SGE lists the state of the whole cluster before what concerns the job.
        own = [line for line in lines if not re.match(r'queue instance ".*" dropped', line)]
        return "; ".join((own or lines)[-SGE_MESSAGES:])


DIALECTS = {
    "slurm": Dialect(
        receipt=r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>\S+))?",
        status_command="squeue -h -o '%T %r' -j",
        gone=r"\A\Z|Invalid job id|CANCELLED|FAIL|COMPLETED|TIMEOUT",
        reason=r"PENDING (?!None|Priority|Resources)(.+)",
    ),
    "pbs": Dialect(
        receipt=r"^\s*(?P<id>\d+\.[a-zA-Z][\w.@-]*)\s*$",
        status_command="qstat -f",
        gone=r"Unknown Job Id|Job has finished|job_state = [CF]",
        reason=r"comment = (?!Job (?:run|started))(.+)",
    ),
    "lsf": Dialect(
        receipt=r"Job <(?P<id>\d+)> is submitted",
        status_command="bjobs -noheader -o 'stat pend_reason'",
        gone=r"not found|EXIT|DONE",
        reason=r"(?:PEND|PSUSP) +(?!New job)(\w.*)",
    ),
    "sge": Dialect(
        receipt=r"Your job (?P<id>\d+) .*has been submitted",
        status_command="qstat -j",
        gone=r"do not exist",
        reason=r"(error reason.+|(?<=scheduling info:)(?!\s*\(Collecting).+(?:\n .+)*)",
    ),
}
# The receipts of a terse option or a site's wrapper. Any other number may be another's job.
OTHER_RECEIPTS = (
    r"^\s*(?P<id>\d+)(?:;(?P<cluster>\S+))?\s*$",
    r"(?i)^(?=.*submitted).*\bjob(?: ?id)?\W{1,3}(?P<id>\d+)",
    r"\A\s*(?P<id>\d+\.\S+)\s*\Z",
)
# Rejections that will pass: the queue is overloaded, or the user has too many jobs in it.
BUSY = re.compile(
    "temporar|try again|timed out|unable to contact|not responding|cannot connect"
    "|no free connections|MaxSubmit|maximum number of jobs|jobs are allowed"
    "|would exceed .*limit|job threshold reached",
    re.IGNORECASE,
)
# Reasons for waiting that no other job's end will lift: SLURM's, then those of PBS and LSF.
NEVER = re.compile(
    r"Partition(Time|Node|Config|Min|Max)|Max\w+Per(Job|Node|Limit)|QOSMin|NotAllowed"
    "|Invalid(Account|QOS)|BadConstraints|NeverSatisfied|Can Never Run|never satisfied"
)
# Reasons of a job that is held after a bad start.
BROKEN = re.compile("requeued.held|too many failed attempts|error reason")


def _unwrapped(status: str) -> str:
    """A status without SLURM's heading for another cluster, and with PBS's long lines joined."""
    return re.sub(r"(?m)^CLUSTER: .*|\n\t", "", status).strip()
