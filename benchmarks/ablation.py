"""What each safeguard of `auto` and `gp` earns: the same random problems, with it and without.

    python benchmarks/ablation.py FIRST LAST [auto | gp | SAFEGUARD ...] [--on FAMILY ...]

A family makes one problem from each seed. Take seeds that nothing was tuned on, and many: most
safeguards matter in few problems. Each safeguard is tried on the family that it was made for, and
on the wild problems of its method, where it may do harm. `a+b` switches off two at once.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import moidist
from moidist.methods.auto.method import first_level

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import auto_problems
import gp_problems
from drawn import drawn
from gp_problems import RANDOM, SEGMENT, front_share, told, within_bounds
from isolated import isolated
from known import Known, bowls, disc, learn
from wild import Wild, wild

PER_VARIABLE = 25  # evaluations of a wild problem for `gp`; so few that its bounds are strained


@dataclass
class Outcome:
    """How one run went."""

    is_lost: bool  # whether any Pareto point is
    cover: float  # as a share of the domain
    # What else the family measures, where a safeguard serves the search and not the cover.
    figures: dict[str, float] = field(default_factory=dict)


def outcome(result: moidist.Result, is_lost: bool, **figures: float) -> Outcome:
    return Outcome(bool(is_lost), result.history[-1].volume, figures)


def judged(known: Known, result: moidist.Result, **figures: float) -> Outcome:
    """Compare a result with the known Pareto set."""
    return outcome(result, known.covered(result) < 1, **figures)


def solved(known: Known, levels: int, **options: Any) -> Outcome:
    return judged(known, known.solve(method="auto", levels=levels, **options))


def searched(problem: Wild, result: moidist.Result, **figures: float) -> Outcome:
    """Let the second solver look for Pareto points that a result of `gp` rules out."""
    return outcome(result, len(problem.lost(result, sharp=True)) > 0, **figures)


def uniform(seed: int, low: float, high: float, shape: Any = None) -> Any:
    return np.random.default_rng(seed).uniform(low, high, shape)


# The families for `auto`.


def auto_wild(seed: int, **options: Any) -> Outcome:
    problem = wild(seed)
    result = problem.solve(method="auto", **options)
    return outcome(result, len(problem.lost(result)) > 0)


def auto_drawn(seed: int, **options: Any) -> Outcome:
    known, levels, _ = drawn(seed)
    return solved(known, levels, **options)


def unrecovered(seed: int) -> Outcome:
    """Recovery hides most wrong enclosures, but reaches only what touches the rest of the cover."""
    return auto_drawn(seed, recover=False)


def local_minima(seed: int) -> Outcome:
    return solved(*isolated(seed), recover=False)


def steep_variable(seed: int) -> Outcome:
    return solved(*auto_problems.beside_a_steep_variable(seed))


def plateau(seed: int) -> Outcome:
    return solved(auto_problems.plateau(uniform(seed, 0.2, 0.8)), levels=9)


def well_in_2(seed: int) -> Outcome:
    return solved(auto_problems.well_in_a_slope(uniform(seed, 0.1, 0.9, 2), 0.05), levels=8)


def well_in_7(seed: int) -> Outcome:
    """The well lies near the centre of a box of the first lattice; elsewhere no sample sees it."""
    centre = np.add([0.25] * 4 + [0.5] * 3, uniform(seed, -0.06, 0.06, 7))
    return solved(auto_problems.well_in_a_slope(centre, 0.15), levels=7)


def coupled_bowl(seed: int) -> Outcome:
    return solved(auto_problems.coupled_bowl(seed), levels=8, recover=False)


def trench(seed: int, **options: Any) -> Outcome:
    return solved(auto_problems.trench(uniform(seed, 0.2, 0.8)), levels=18, **options)


def narrow_wells(seed: int, certified: bool = True) -> Outcome:
    known, constant = auto_problems.narrow_wells(seed)
    problem = known.problem(lipschitz=constant if certified else None)
    return judged(known, moidist.solve(problem, method="auto", levels=12))


# The families for `gp`.


def gp_wild(seed: int) -> Outcome:
    problem = wild(seed)
    return searched(problem, problem.solve(method="gp", max_evaluations=PER_VARIABLE * problem.n))


def sheet(seed: int, per_variable: int = PER_VARIABLE) -> Outcome:
    """The objectives of a wild problem, known at random points."""
    problem = wild(seed)
    problem.limit = None
    x = uniform(seed, 0, 1, (per_variable * problem.n, problem.n))
    result = told(problem.objectives, x, levels=10).result()
    held = within_bounds(result, problem.objectives, RANDOM[:, : problem.n])
    return searched(problem, result, bounds_missed=1 - held.mean())


def short_sheet(seed: int) -> Outcome:
    return sheet(seed, per_variable=8)


def ripple(seed: int) -> Outcome:
    problem = gp_problems.ripple(uniform(seed, 0.1, 0.9, (2, 2)))
    return searched(problem, gp_problems.after_the_grid(problem))


def unsampled_kink(seed: int) -> Outcome:
    model, x, optima = gp_problems.unsampled_kink(seed)
    result = told(model, x).result()
    missed = 1 - within_bounds(result, model, optima).mean()
    return outcome(result, not result.may_be_optimal(optima).all(), bounds_missed=missed)


def cliff(seed: int) -> Outcome:
    model = gp_problems.with_cliff(0.8)
    x, below_the_edge = gp_problems.points_above_a_cliff(seed)
    result = told(model, x).result()
    optima = SEGMENT[~gp_problems.is_beyond(SEGMENT, 0.8)]
    missed = 1 - within_bounds(result, model, below_the_edge).mean()
    return outcome(result, not result.may_be_optimal(optima).all(), bounds_missed=missed)


def kink(seed: int) -> Outcome:
    """A search of a problem whose Pareto set lies on a kink."""
    result = gp_problems.search_square(gp_problems.penalised, 60, seed=seed)
    kept = result.may_be_optimal(RANDOM[:, :2]).mean()
    return outcome(result, not result.may_be_optimal(gp_problems.KINK).all(), points_kept=kept)


def levelling(seed: int) -> Outcome:
    result = gp_problems.search_cube(gp_problems.levelling, 120, seed=seed)
    return outcome(result, not result.may_be_optimal(gp_problems.LEVELLING_SET).all())


def bad_answers(seed: int) -> Outcome:
    """A sheet in which three answers are far too large."""
    x = gp_problems.spread(60, seed=seed)
    values = gp_problems.two_bowls(x)
    values[::20] *= 3
    result = told(lambda _: values, x, levels=10).result()
    return outcome(result, not result.may_be_optimal(SEGMENT).all())


def curved_equality(seed: int) -> Outcome:
    known = disc(rim=True).blind()
    result = learn(known, 32, seed=seed)
    return judged(known, result, designs=len(result.x))


def scattered_failures(seed: int) -> Outcome:
    known = gp_problems.scattered_failures()
    return judged(known, learn(known, 60, seed=seed, retries=0))


def island(seed: int) -> Outcome:
    known = gp_problems.island(uniform(seed, 0.2, 0.8, 2))
    result = learn(known, 28)
    is_feasible = result.to_pandas("evaluations").constraint1 <= 0
    return judged(known, result, evaluations_before_feasible=np.r_[is_feasible, True].argmax())


def far_well(seed: int) -> Outcome:
    known = auto_problems.well_in_a_slope(uniform(seed, 0.1, 0.9, 2), 0.07).blind()
    return judged(known, learn(known, 100, seed=seed, levels=10))


def first_designs(seed: int) -> Outcome:
    known = bowls([[-1, 0, 0], [1, 0, 0]]).blind()
    result = learn(known, 20, seed=seed)
    return judged(known, result, hypervolume_missed=1 - front_share(known, result))


def weak_face_in_2(seed: int) -> Outcome:
    known = gp_problems.weak_face(2)
    result = learn(known, 28, seed=seed)
    return judged(known, result, face_kept=result.contains(np.linspace([0, 0], [0, 1])).mean())


def weak_face_in_5(seed: int) -> Outcome:
    known = gp_problems.weak_face(5)
    result = learn(known, 50, seed=seed, levels=10)
    return judged(known, result, first_design_off_by=np.abs(result.x[0, 1:] - 0.3).max())


def steps(seed: int) -> Outcome:
    known = gp_problems.steps_with_smooth_slopes()
    return judged(known, learn(known, 40, seed=seed))


Family = Callable[..., Outcome]


@dataclass
class Safeguard:
    """How to do without one safeguard, and the family of problems that it was made for."""

    family: Family
    replacements: dict[str, Any] = field(default_factory=dict)  # by their path under `moidist`
    # Keywords for the family, where a user has a switch.
    options: dict[str, Any] = field(default_factory=dict)


def constants(**values: Any) -> dict[str, Any]:
    return {f"methods.selection.constants.{name}": value for name, value in values.items()}


def nothing(*_: Any) -> None:
    return None


def gp_constants(**values: Any) -> dict[str, Any]:
    return {f"methods.gp.constants.{name}": value for name, value in values.items()}


def none_ignored(_process: Any, unit: np.ndarray) -> np.ndarray:
    return np.zeros(unit.shape[1], bool)


AUTO = {
    "first_level": Safeguard(well_in_2, constants(FIRST_DEPTH=0, FIRST_LEVEL_RANGE=(1, 1))),
    "first_star_level": Safeguard(well_in_7, constants(FIRST_STAR_LEVEL=1)),
    "flat_boxes": Safeguard(plateau, constants(FLAT_ROUNDINGS=-1)),
    "faint_slopes": Safeguard(auto_drawn, constants(FAINT_SLOPE=0)),
    "overshoot_margin": Safeguard(unrecovered, constants(OVERSHOOT_MARGIN=1, OVERSHOOT_CAP=1.5)),
    "mixed_terms": Safeguard(local_minima, constants(MIXED_BULGE=0)),
    "parabola_test": Safeguard(auto_drawn, constants(PARABOLA_MISFIT=1e30)),
    "narrowest_bracket": Safeguard(unrecovered, constants(NARROWEST_BRACKET=0)),
    "bracket_asymmetry": Safeguard(auto_drawn, constants(BRACKET_PER_ASYMMETRY=0)),
    "notch": Safeguard(auto_drawn, constants(NOTCH_DIVISOR=np.inf)),
    "kink_combinations": Safeguard(auto_drawn, {"methods.auto.corners._allow_for_kinks": nothing}),
    "kink_by_own_slope": Safeguard(steep_variable, constants(MARKED_OWN_CHANGE=1e30)),
    "kink_crossing_a_face": Safeguard(auto_wild, constants(CROSSING_SHARE=1e30)),
    "kink_near_a_face": Safeguard(auto_drawn, constants(NEAR_FACE_SHARE=1e30)),
    "leaning_jumps": Safeguard(auto_wild, {"methods.auto.aliasing.leaning": lambda *_: 0}),
    "wave_slope": Safeguard(unrecovered, constants(SLOPE_PER_RESIDUAL=0)),
    "wave_depth": Safeguard(auto_drawn, constants(DEPTH_PER_RESIDUAL=0)),
    "family": Safeguard(
        auto_drawn, {"methods.auto.aliasing._common": lambda values, _: 0 * values}
    ),
    "wave_peak": Safeguard(unrecovered, constants(PEAK_PER_COMMON=1)),
    "interaction_margin": Safeguard(coupled_bowl, constants(INTERACTION_MARGIN=1)),
    "recovery": Safeguard(trench, options={"recover": False}),
    "lipschitz": Safeguard(narrow_wells, options={"certified": False}),
}
ACQUISITION = "methods.gp.points.acquisition.Acquisition"
GP = {
    # Of the bounds.
    "residual_margin": Safeguard(sheet, gp_constants(RESIDUAL_MARGIN=0)),
    "few_observations": Safeguard(short_sheet, gp_constants(FEW_OBSERVATIONS=0)),
    "hidden_kinks": Safeguard(unsampled_kink, gp_constants(MOST_HIDDEN=0)),
    "hidden_jumps": Safeguard(cliff, gp_constants(MOST_HIDDEN=0)),
    "rough_neighbourhood": Safeguard(kink, gp_constants(ROUGH_NEIGHBOURHOOD=1e-3)),
    "widening": Safeguard(ripple, gp_constants(MOST_WIDENING=1)),
    # Of the training data.
    "saturation": Safeguard(levelling, gp_constants(SATURATING_BEND=np.inf)),
    "suspects": Safeguard(bad_answers, gp_constants(GROSS_ERROR=np.inf)),
    "values_alone": Safeguard(steps, gp_constants(CLEARLY_NARROWER=np.inf)),
    # Of the search.
    "corrections": Safeguard(curved_equality, gp_constants(MOST_CORRECTION=0)),
    "retest": Safeguard(scattered_failures, {f"{ACQUISITION}._retest": nothing}),
    "least_violating": Safeguard(island, {f"{ACQUISITION}._least_violating": nothing}),
    "doubt": Safeguard(kink, gp_constants(DOUBT_WEIGHT=0)),
    "exploring": Safeguard(far_well, gp_constants(EXPLORING_PERIOD=10**9)),
    "refining": Safeguard(first_designs, gp_constants(MOST_REFINED_GAIN=1e-30)),
    "augmentation": Safeguard(weak_face_in_5, gp_constants(AUGMENTATION=0)),
    "ignored": Safeguard(
        weak_face_in_2, {"methods.gp.surrogate.process.Process._ignored": none_ignored}
    ),
}
SAFEGUARDS = AUTO | GP
FAMILIES = {safeguard.family.__name__: safeguard.family for safeguard in SAFEGUARDS.values()}
FAMILIES |= {"gp_wild": gp_wild, "kink": kink}


@contextmanager
def without(*names: str) -> Iterator[None]:
    """Replace the constants and functions that these safeguards consist of."""
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", moidist.MoidistWarning)
        for name in names:
            for path, replacement in SAFEGUARDS[name].replacements.items():
                stack.enter_context(patch(f"moidist.{path}", replacement))
        first_level.cache_clear()  # it remembers what it derived from the constants
        stack.callback(first_level.cache_clear)
        yield


def trial(family: str, names: tuple[str, ...], seed: int) -> Outcome:
    """Run one problem of a family without the named safeguards."""
    options = {key: value for name in names for key, value in SAFEGUARDS[name].options.items()}
    with without(*names):
        return FAMILIES[family](seed, **options)


def families_for(names: tuple[str, ...], chosen: list[str] | None) -> list[str]:
    """The families to try these safeguards on. An option is tried only on its own family."""
    for name in names:
        if SAFEGUARDS[name].options:
            return [SAFEGUARDS[name].family.__name__]
    if chosen:
        return chosen
    special = [SAFEGUARDS[name].family.__name__ for name in names]
    general = "auto_wild" if names[0] in AUTO else "gp_wild"
    return list(dict.fromkeys([*special, general]))


def columns(seeds: range, with_it: list[Outcome], without_it: list[Outcome]) -> list[str]:
    """The cells of the table that compare two runs of the same problems."""
    both = (with_it, without_it)
    lost = [str(sum(run.is_lost for run in runs)) for runs in both]
    covers = [f"{100 * np.median([run.cover for run in runs]):.3g}%" for runs in both]
    figures = []
    for name in with_it[0].figures:
        means = [f"{np.mean([run.figures[name] for run in runs]):.3g}" for runs in both]
        figures.append(f"{name.replace('_', ' ')}: {' / '.join(means)}")
    saved_seeds = [
        str(seed)
        for seed, guarded, unguarded in zip(seeds, with_it, without_it, strict=True)
        if unguarded.is_lost and not guarded.is_lost
    ]
    return [" / ".join(lost), " / ".join(covers), "; ".join(figures), " ".join(saved_seeds)]


def switches_in(words: list[str]) -> list[tuple[str, ...]]:
    """Expand the words of the command line into groups of safeguards, each switched off together."""
    methods = {"auto": AUTO, "gp": GP}
    switches = []
    for word in words:
        if word in methods:
            switches += [(name,) for name in methods[word]]
        else:
            switches.append(tuple(word.split("+")))
    return switches


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the seed after the last one")
    parser.add_argument("safeguards", nargs="*", default=["auto", "gp"])
    parser.add_argument("--on", nargs="+", choices=FAMILIES, help="try them on these families")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    arguments = parser.parse_args()

    seeds = range(arguments.first, arguments.last)
    if not seeds:
        parser.error("LAST must be greater than FIRST.")
    switches = switches_in(arguments.safeguards)
    for names in switches:
        if not set(names) <= set(SAFEGUARDS):
            parser.error(f"{'+'.join(names)} is unknown. Choose from {', '.join(SAFEGUARDS)}.")
        with without(*names):
            pass  # a path that the source no longer has fails now, and not hours into the run

    print(f"Of {len(seeds)} problems in each row, with the safeguard / without it.\n")
    print(
        "| Safeguard | Family | Lose a point | Median cover | Mean of | Lost only without: seeds |"
    )
    print("|---|---|--:|--:|---|---|")
    with ProcessPoolExecutor(arguments.processes) as pool:

        @cache
        def outcomes(family: str, names: tuple[str, ...]) -> list[Outcome]:
            return list(pool.map(partial(trial, family, names), seeds))

        for names in switches:
            for family in families_for(names, arguments.on):
                cells = columns(seeds, outcomes(family, ()), outcomes(family, names))
                print("|", " | ".join(["+".join(names), family, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
