"""What `gp` keeps beside a cliff: `python benchmarks/cliffs.py`. The amplifier needs ngspice."""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import moidist

SEEDS = range(10, 16)
ENDS = np.array([[0.25, 0.25, 0.25], [0.6, 0.35, 0.35]])
RESISTORS = {
    "base": (30e3, 150e3, "log"),
    "collector": (200, 1e4, "log"),
    "emitter": (20, 1e3, "log"),
}
NETLIST = """Common-emitter amplifier, stated by its resistors
.model qn npn(is=1e-14 bf=200 vaf=80 cje=8p cjc=4p tf=0.3n rb=20)
vcc vcc 0 12
vin in 0 dc 0 ac 1
rs in a 600
cin a b 100u
rb1 vcc b {base:#.10g}
rb2 b 0 10k
rc vcc c {collector:#.10g}
re e 0 {emitter:#.10g}
q1 c b e qn
cl c 0 20p
.control
ac dec 400 1k 1g
meas ac gain find vdb(c) at=1k
let corner = gain - 3
meas ac bandwidth when vdb(c)=corner fall=1
quit
.endc
.end
"""


def height(x):
    return (x[:, 0] + x[:, 1] ** 2 + 0.3 * x[:, 2])[:, None]


def bowls(x):
    squares = ((x[:, None] - ENDS) ** 2).sum(axis=2)
    return np.c_[squares[:, 0], np.exp(squares[:, 1])]


# Each model, and the height up to which the segment between the ENDS is optimal.
MODELS = {
    "Saturation, far from the set": (
        lambda x: np.where(height(x) > 1.15, np.add([2, 4], x[:, :2]), bowls(x)),
        np.inf,
    ),
    "A jump, at which the set ends": (lambda x: bowls(x) + (height(x) > 0.7) * [1.5, 2], 0.7),
    "A steep penalty": (lambda x: bowls(x) + 30 * np.maximum(height(x) - 1, 0), np.inf),
}


def amplifier(seed):
    with tempfile.TemporaryDirectory() as folder:
        (template := Path(folder, "amplifier.cir.template")).write_text(NETLIST)
        problem = moidist.Problem(
            moidist.Command(["ngspice", "-b", "amplifier.cir"], inputs=[template], runs=folder),
            RESISTORS,
            objective_names=["gain", "bandwidth"],
            maximize=True,
            limits={"gain": 6},
            value_error=[1e-5, 100],
        )
        result = moidist.solve(problem, method="gp", max_evaluations=300, seed=seed)
    return result.history[-1].volume, result.f[:, 0].max()


def analytic(name, seed):
    model, edge = MODELS[name]
    problem, optima = moidist.Problem(model, [(0, 1)] * 3, vectorized=True), np.linspace(*ENDS, 200)
    result = moidist.solve(problem, method="gp", max_evaluations=150, seed=seed)
    held = result.may_be_optimal(optima[height(optima)[:, 0] < edge]).mean()
    return result.history[-1].volume, held


def listed(numbers, form):
    return ", ".join(format(number, form) for number in sorted(numbers))


warnings.simplefilter("ignore")
if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for name in MODELS:
            covers, held = zip(*pool.map(partial(analytic, name), SEEDS), strict=True)
            print(f"{name}: keeps {listed(covers, '.1%')}, with {min(held):.0%} of the set or more")
        covers, gains = zip(*pool.map(amplifier, SEEDS), strict=True)
    print(f"Amplifier: keeps {listed(covers, '.1%')}, and reaches {listed(gains, '.1f')} dB")
