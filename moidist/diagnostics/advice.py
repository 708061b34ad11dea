"""When the method or its batches do not suit a model's cost."""

from moidist.methods.auto.method import Auto, first_level, stencil
from moidist.space.region import Region
from moidist.study.options import Options
from moidist.support.wording import duration

LONG_WAIT = 3_600  # seconds before the first box can go
MOST_LISTED = 20_000_000  # coordinates of the first lattice; beyond them its size is estimated


def first_lattice(region: Region, last_level: int | None = None) -> int:
    """The evaluations that `auto` needs at least before it drops a box, or reaches `last_level`."""
    domain = region.domain
    level = first_level(domain) if last_level is None else min(last_level, first_level(domain))
    samples = 2**level * stencil(domain.n).samples_per_box
    if samples * domain.n > MOST_LISTED:
        return int(samples // 2)  # in so many variables, only neighbours across a face share any
    return len(Auto(recover=True, adaptive=True).opening(region, level, seed=0)[0])


def recommendation(options: Options, region: Region, seconds: float = 0.0, slots: int = 1) -> str:
    """Of `gp`, if the budget or the `seconds` per evaluation cannot pay for that; else nothing."""
    if options.method == "gp" and slots > options.batch_size:
        return (
            f"gp runs {options.batch_size} points at a time, and there are {slots} slots. "
            "Raise batch_size (--batch-size) to use them all."
        )
    if options.method != "auto":
        return ""
    needed, budget = first_lattice(region), options.max_evaluations
    wait = -(-needed // slots) * seconds
    if budget is not None and budget < needed:
        obstacle = f"the budget is {budget:,}"
    elif wait > min(LONG_WAIT, options.max_time or LONG_WAIT):
        obstacle = f"that takes about {duration(wait)}"
    else:
        return ""
    return (
        f"auto needs {needed:,} evaluations before it drops a box, and {obstacle}. "
        'method="gp" (--method gp) is made for a few hundred; give it a store of its own.'
    )
