"""Why a proposed point all but repeats an earlier run."""

from collections.abc import Iterator, Sequence

import numpy as np

from moidist.errors import printable
from moidist.methods.gp.constants import BESIDE
from moidist.space.columns import Array
from moidist.space.groups import briefly
from moidist.study.snapshot import Snapshot


def recheck_remarks(result: Snapshot, x: Array, ids: Sequence[str]) -> Iterator[str]:
    """Yield a remark for each failed or suspect run that some of the (m, n) points lie right beside.

    A method that learns the model takes such points for a second opinion on that run.
    """
    if not result.study.kind.predicts:
        return
    domain = result.domain
    unit = domain.unit(x)
    doubts = (
        (result.failures, "That run failed, which may have been an accident."),
        (result.suspects, "Its outputs are far from what its neighbours predict."),
    )
    for runs, reason in doubts:
        for run in runs:
            distances = np.linalg.norm(unit - domain.unit(run.x), axis=1)
            beside = [ids[row] for row in np.flatnonzero(distances <= BESIDE).tolist()]
            if beside:
                where = briefly(domain, run.x)
                yield printable(f"{', '.join(beside)}: rechecks the run at {where}. {reason}")
