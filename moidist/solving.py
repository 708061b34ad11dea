"""`solve`: the library calls the model."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from .errors import InputError, MoidistWarning
from .problem import Problem
from .result import Result
from .runner.context import open_run
from .runner.default_method import settle_pausing_method
from .runner.runner import Runner
from .study.options import Options
from .support.status import Status
from .views.progress import progress_for

if TYPE_CHECKING:
    from distributed import Client
    from pandas import DataFrame

    from .clusters.settings import Cluster

Path = str | PathLike[str]
Source: TypeAlias = "Path | DataFrame | Sequence[Mapping[str, Any]]"


def solve(
    problem: Problem,
    *,
    levels: int | None = None,
    tolerance: ArrayLike | None = None,
    method: str | None = None,
    recover: bool = True,
    adaptive: bool = True,
    store: Path | None = None,
    start: Result | None = None,
    client: "Client | Cluster | str | None" = None,
    workers: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    evaluation_timeout: float | None = None,
    retries: int | None = None,
    max_boxes: int | None = None,
    threads: int | None = None,
    reuse: "Source | Sequence[Source] | None" = None,
    retry_failures: bool = False,
    trust_model: bool = False,
    max_full_solves: int | None = None,
    full_solves_at_once: int = 4,
    sufficient_value_error: ArrayLike = 0.0,
    sufficient_gradient_error: ArrayLike = 0.0,
    batch_size: int = 4,
    lag: int | None = None,
    max_cost: float | None = None,
    remaining_gain: float | None = None,
) -> Result:
    """Cover the Pareto set of `problem`: with boxes, or for "trace" with a tube.

    Args:
        problem: the model, its variables and its constraints.
        levels: bisections, one free variable at a time in turn.
        tolerance: or the box width wanted, one number or n. With neither, each range is cut into
            64 cells, or 16 beyond three variables.
        method: "auto"; "gp", which learns the model and needs a few hundred evaluations at most;
            "trace", which follows gradients in many variables; or the paper's "gradient", "sampling"
            or "hybrid". By default a store keeps its own. A new study gets "trace" if it has
            gradients and too many variables for boxes; else "auto", or "gp" if it has fidelities or
            a budget too small for "auto".
        recover: take boxes back where the set turns out to continue. False gives the paper's
            selection exactly as printed.
        adaptive: "auto" and "gp" stop splitting boxes that the error bounds cannot resolve.
        store: the path or URL of a Zarr store. One that exists is resumed or extended.
        start: a result to branch from, such as `load(other, level=8)`.
        client: a `distributed.Client`, a scheduler's address, or a `Cluster`.
        workers: start a local cluster of this many processes.
        seed: chooses the sample points that lie off the lattice.
        progress: None shows it only on a terminal or in a notebook.
        max_evaluations: for the whole study, earlier runs and retries included.
        max_time: seconds for this run.
        evaluation_timeout: seconds after which an evaluation is ended and counts as failed.
        retries: further attempts at a point that failed. By default one, until that kind of
            failure has proved repeatable.
        max_boxes: stop rather than inspect more at one level; by default 10^7 / n^2, and
            for "gp" 400,000 / n^2 but at least 2,000.
        threads: for the numerical libraries of each evaluation.
        reuse: stores, sheets or DataFrames whose evaluations of this model need not be paid for
            again, whatever the bounds, limits, constraints, error bounds, directions and method were.
            As {fidelity: source}, its rows are taken to be of that fidelity.
        retry_failures: try the store's failed points afresh, and redo the levels they touched.
        trust_model: go on with a store although the model's code has changed, and do not check
            a store or a sheet against the model.
        max_full_solves: for a surrogate, over the whole study. Then it is used as it is.
            Solves that a resumed run spends on replaying do not count against it.
        full_solves_at_once: for a surrogate that offers `full_solve` and `extend`.
        sufficient_value_error: a bound, one number or k, below which a surrogate is not refined,
            whatever the size of the boxes.
        sufficient_gradient_error: likewise for its gradients.
        batch_size: the points that "gp" or "trace" chooses at a time, which run in parallel.
        lag: the batches that may still be running when "gp" chooses the next. More keep a cluster
            busier, and take more evaluations. By default 0, or 4 if `batch_size` is above 8.
        max_cost: for the whole study, in the costs of the problem's `fidelities`, or 1 for each
            evaluation.
        remaining_gain: stop "gp" or "trace" once no more than this share of the front's hypervolume
            may be missing, such as 0.02.

    Returns:
        The cover and the designs. A run that is stopped, by a budget or by Ctrl-C, returns too,
        and `Result.status` says so.

    Raises:
        InputError: if an option or the form of the model's answer is wrong.
        ModelError: if the model fails everywhere, or stops working.
        StoreError: if the store is refused, or cannot be written.
        ClusterError: if the cluster cannot be reached, or cannot run this study.

    Examples:
        >>> problem = moidist.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-2, 2)])
        >>> result = moidist.solve(problem, tolerance=0.1)
        >>> print(result.status, result.lower.min(), result.upper.max())
        finished -0.0625 1.0625
    """
    arguments = locals().copy()
    if not isinstance(arguments.pop("problem"), Problem):
        raise InputError(f"problem must be a moidist.Problem, not {problem!r}.")
    model = problem._model
    options = options_with(**arguments)
    if model.objectives is None:
        if options.max_evaluations != 0:
            raise InputError(
                'This problem has no model to call. Give it one (objectives = "model.py:function" or a '
                "command), use ask and tell, or set max_evaluations=0 to see what `reuse` holds."
            )
        settle_pausing_method(options, model)
    with open_run(model, options) as run, progress_for(options.progress) as shown:
        snapshot = Runner(run, shown).run()
    if snapshot.ending.status == Status.INTERRUPTED:
        message = f"{snapshot.ending.message} The result is partial."
        warnings.warn(message, MoidistWarning, stacklevel=2)
    return Result(snapshot)


def options_with(**given: Any) -> Options:
    """Check some of `solve`'s keywords, with its defaults for the others."""
    arguments = (solve.__kwdefaults__ or {}) | given
    start = arguments["start"]
    if isinstance(start, Result):
        arguments = arguments | {"start": start._snapshot.on_lattice()}
    elif start is not None:
        raise InputError(f"start must be a Result, as from moidist.load(store), not {start!r}.")
    return Options(**arguments)
