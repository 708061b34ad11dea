"""`trace` beside warm-started SLSQP, in one run: `python benchmarks/tracing.py`.

SLSQP solves the epsilon-constraint problem for 21 designs. `trace` is then given half of the calls that
took. Own seconds are without the model's. The last lines give the memory in 1,000 variables.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from sloped import Column, Fonseca, Sloped, Spar, Valley, Zdt, epsilon_constraint

from moidist.space.columns import Array

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from traced import Bowls, front_share, held, trace

MODELS = {
    "ZDT1": Zdt(1),
    "ZDT2": Zdt(2),
    "ZDT3": Zdt(3),
    "Fonseca and Fleming": Fonseca(),
    "Curved valley": Valley(),
    "Mast, 60 stresses": Column(),
    **{f"Wing spar {seed}": Spar(seed) for seed in (20, 21, 22)},
}
FEASIBLE = 1e-3  # SLSQP's designs count if they miss no limit by more


class Timed:
    """Wraps a model's `answer`, and adds up the seconds that it takes."""

    def __init__(self, model: Sloped) -> None:
        self.seconds = 0.0
        self._answer = model.answer
        model.answer = self

    def __call__(self, x: Array) -> object:
        began = time.process_time()
        answer = self._answer(x)
        self.seconds += time.process_time() - began
        return answer

    def own(self) -> float:
        """Return the processor time so far, less the model's."""
        return time.process_time() - self.seconds


def is_feasible(model: Sloped, x: Array) -> bool:
    outputs, _ = model.answer(x)
    return all(
        np.all(outputs[name] <= high + FEASIBLE)
        and (low is None or outputs[name] >= low - FEASIBLE)
        for name, (low, high) in model.limits.items()
    )


def compare(name: str, model: Sloped) -> str:
    optima = model.truth()
    front = model.values(optima)
    clock = Timed(model)
    began = clock.own()
    designs, calls = epsilon_constraint(model, count=21, tolerance=1e-4)
    between = clock.own()
    result = trace(model.problem(), calls // 2)
    ended = clock.own()
    theirs = model.values([x for x in designs if is_feasible(model, x)])
    return (
        f"| {name} | {len(model.low)} | {calls} | {front_share(theirs, front):.3f} | {between - began:.2f} "
        f"| {result.evaluations} | {front_share(result.f, front):.3f} | {ended - between:.1f} "
        f"| {held(result, optima):.0%} |"
    )


if __name__ == "__main__":
    print(
        "| Problem | n | SLSQP: calls | Front | Seconds | `trace`: calls | Front | Seconds | Held |"
    )
    for name, model in MODELS.items():
        print(compare(name, model), flush=True)
    bowls = Bowls(1_000)
    began = time.process_time()
    result = trace(bowls.problem())
    seconds = time.process_time() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"Two bowls in 1,000 variables: {result.evaluations} calls, {seconds:.0f} s,", end=" ")
    print(f"{megabytes:.0f} MB at most, {held(result, bowls.optima()):.0%} held")
