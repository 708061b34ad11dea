"""What the summary says of a study's scenarios."""

from collections.abc import Iterator
from itertools import groupby

from moidist.decision.binding import binding
from moidist.study.snapshot import Snapshot

MOST_STRETCHES = 4  # of the front, in one row


def scenario_rows(result: Snapshot) -> Iterator[tuple[str, str]]:
    """Yield a row on the set of scenarios, and one for each worst case on which of them binds where."""
    scenarios = result.study.formulas.scenarios
    if not scenarios:
        return
    yield (
        "scenarios",
        f"{len(scenarios):,}; all statistics and limits are over these, and no others",
    )
    along = result.formulas.objective_names[0]
    for name, leaders in binding(result).items():
        stretches = []
        for scenario, rows in groupby(range(len(leaders)), key=leaders.__getitem__):
            values = result.f[list(rows), 0]
            ends = " to ".join(dict.fromkeys([f"{values[0]:.4g}", f"{values[-1]:.4g}"]))
            if scenario:
                stretches.append(f"{scenario} at {along} {ends}")
        if len(set(leaders)) == 1:
            stretches = [f"{leaders[0]} along the whole front"]
        if len(stretches) > MOST_STRETCHES:
            stretches[MOST_STRETCHES:] = ["and more (result.binding)"]
        yield "", f"{name} is set by {'; '.join(stretches)}"
