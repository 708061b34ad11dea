"""Advice for when the method, or the size of its batches, does not suit a model's cost."""

from moidist.methods.auto.method import Auto, first_level, stencil
from moidist.space.region import Region
from moidist.study.options import Options
from moidist.support.wording import duration

LONG_WAIT = 3_600  # seconds before the first box can go
MOST_COORDINATES = 20_000_000  # of the first lattice's points; beyond, their number is estimated


def first_lattice(region: Region, last_level: int | None = None) -> int:
    """Return how many evaluations `auto` needs at least before it can drop its first box.

    If `last_level` comes before the first level that drops boxes, the count is for that level.
    """
    domain = region.domain
    level = first_level(domain)
    if last_level is not None:
        level = min(last_level, level)
    unshared_samples = 2**level * stencil(domain.n).samples_per_box
    if unshared_samples * domain.n > MOST_COORDINATES:
        # In so many variables, only the two boxes on either side of a face share a sample.
        return int(unshared_samples // 2)
    points, _ = Auto(recover=True, adaptive=True).opening(region, level, seed=0)
    return len(points)


def recommendation(options: Options, region: Region, seconds: float = 0.0, slots: int = 1) -> str:
    """Return advice on the method or the batch size, or an empty string if they suit the model.

    `gp` is recommended if `auto` would exceed the budget, or take too long, before it drops a box.
    A larger batch is recommended if `gp` would leave slots idle. `seconds` is the time of one
    evaluation, and `slots` the number that can run at once.
    """
    if options.method == "gp" and slots > options.batch_size:
        return (
            f"gp runs {options.batch_size} points at a time, and there are {slots} slots. "
            "Raise batch_size (--batch-size) to use them all."
        )
    if options.method != "auto":
        return ""
    needed = first_lattice(region)
    budget = options.max_evaluations
    evaluations_per_slot = (needed + slots - 1) // slots
    wait = evaluations_per_slot * seconds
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
