"""What the summary says of a cover that is a tube."""

from typing import Any

import numpy as np

from moidist.space.region import TINY
from moidist.study.snapshot import Snapshot
from moidist.support.wording import duration, percent

MOST_COMPARED = 100  # evaluations whose gradients are held against their values
NOTABLE = 1e-3  # of a gradient's usual size; a smaller error hardly moves the tube
MANY_VARIABLES = 4  # from so many, the radius is at least twice each one's even share of it
MOST_NAMED = 3  # variables or functions in one row


def tube_facts(result: Snapshot) -> dict[str, Any] | None:
    """Return the figures of a tube as plain data; None if the cover is none."""
    tube = result.tube
    if tube is None:
        return None
    return {
        "stretches": len(tube),
        "usual_radius": tube.usual_radius,
        "largest_radius": tube.largest_radius,
        "loose": [result.domain.names[j] for j in result.domain.free[tube.is_loose[0]]],
        "contradicted": contradicted(result),
    }


def tube_rows(result: Snapshot) -> list[tuple[str, str]]:
    """Return the summary's rows on the tube's size, and on how sure it is."""
    facts = tube_facts(result)
    assert facts is not None
    size = f"usually {percent(facts['usual_radius'])}, at most {percent(facts['largest_radius'])}"
    rows = [("tube", f"{facts['stretches']:,} stretches; its radius is {size} of the ranges")]
    n = result.domain.n
    if n >= MANY_VARIABLES:
        even_share = percent(min(facts["usual_radius"] / np.sqrt(n), 1))
        rows.append(
            ("", f"spread evenly over {n:,} variables, the usual radius is {even_share} in each")
        )
    if result.stage.certified:
        rows.append(("certified", "by the stated convexity, no Pareto point is outside"))
    else:
        rows.append(
            ("estimate", "the tube is no proof, and a local search may miss other branches")
        )
    if facts["loose"]:
        reason = "no effect, or offset each other, so the tube leaves them free"
        rows.append(("loose", f"{_first_few(facts['loose'])}: these have {reason}"))
    return rows + _contradiction_rows(facts["contradicted"])


def tube_history_table(result: Snapshot) -> str:
    """Return the history of a trace as plain text, with a line for each level."""
    lines = [
        f"{'level':>5}{'stretches':>12}{'evaluations':>14}{'time':>10}{'radius':>11}{'missing':>11}"
    ]
    lines += [
        f"{line.level:>5}{line.boxes:>12,}{line.evaluations:>14,}{duration(line.seconds):>10}"
        f"{percent(line.radius):>11}{percent(line.remaining_gain or 0):>11}"
        for line in result.stage.history
        if line.radius is not None
    ]
    return "\n".join(lines)


def contradicted(result: Snapshot) -> dict[str, float]:
    """Return the functions whose gradients contradict their values beyond the stated bounds.

    Each comes with the error that this suggests, as a share of its gradient's usual size. The worst
    is first.
    """
    from moidist.methods.trace.observations import Observations  # SciPy is slow to import

    sloped = result.sloped
    table = sloped[:: len(sloped) // MOST_COMPARED + 1]
    if not len(table):
        return {}
    functions = result.formulas.linearised(table)
    observations, _ = Observations.of(functions, table.answered, result.domain)
    if not len(observations):
        return {}
    errors = observations.unexplained_error
    # A gradient that is wrongly 0 is off by all of itself.
    shares = errors / np.maximum(np.maximum(observations.usual_slopes, errors), TINY)
    worst_first = (-shares).argsort(kind="stable")
    return {functions.names[i]: float(shares[i]) for i in worst_first if shares[i] > NOTABLE}


def _contradiction_rows(shares: dict[str, float]) -> list[tuple[str, str]]:
    if not shares:
        return []
    named = [f"{name} by about {percent(share)}" for name, share in shares.items()]
    return [
        ("gradients", f"contradict the values beyond their bounds: {_first_few(named)}"),
        (
            "",
            "the tube is wider for that; find the cause with `moidist check`, or state the errors",
        ),
    ]


def _first_few(texts: list[str]) -> str:
    """Join the first of these texts, and count the rest."""
    rest = [f"and {len(texts) - MOST_NAMED:,} more"] if len(texts) > MOST_NAMED else []
    return ", ".join(texts[:MOST_NAMED] + rest)
