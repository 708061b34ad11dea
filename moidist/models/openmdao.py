"""OpenMDAO's problems as they are: their design variables, objectives, constraints and derivatives.

OpenMDAO is imported only when one of its problems is at hand. Values are in the units that the model
declares, and without the driver's scaling.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.formulas.limits import Both
from moidist.space.columns import Array
from moidist.support.arguments import names

from .evaluation import Evaluation
from .factory import Factory

UNBOUNDED = 1e30  # what OpenMDAO writes for an open end
Limits = dict[str, tuple[float | None, float | None]]


def arguments_for(source: Any, given: dict[str, Any], derivatives: bool) -> dict[str, Any]:
    """Return the arguments of `Problem` that describe an OpenMDAO problem, with those `given` on top.

    `source` is that problem, or a function without arguments that returns it. `limits` add to the
    problem's constraints, and `bounds` replace those of the design variables that they name.
    """
    for argument in ("objectives", "jacobian", "vectorized"):
        if argument in given:
            raise InputError(
                f"from_openmdao takes {argument} from the OpenMDAO problem. Leave it out."
            )
    objectives: Any
    if callable(source):
        objectives = Factory(_built, source, derivatives)
        model = objectives._built()
    else:
        objectives = model = _Model(source, derivatives)

    objective_names = _objective_names(model, given.get("objective_names"))
    # A constraint or a formula that is made an objective has no declared direction.
    directions = [model.maximize.get(name, False) for name in objective_names]
    own = {"objectives": objectives, "maximize": directions}
    limits = given.get("limits") or {}
    merged = {
        "objective_names": objective_names,
        "bounds": model.bounds(given.get("bounds") or {}),
        "limits": _both(model.limits, limits) if isinstance(limits, Mapping) else limits,
    }
    return own | given | merged


def _objective_names(model: "_Model", given: Any) -> list[str]:
    """Return the names that are `given`, or else those of the declared objectives."""
    if given is not None:
        return list(names("objective_names", given))
    if not model.maximize:
        raise InputError("This OpenMDAO problem has no objective. Call add_objective for each.")
    return list(model.maximize)


def _both(declared: Limits, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the limits that keep the declared and the given ones, also where they share a name."""
    limits: dict[str, Any] = dict(declared) | dict(given)
    for name in declared.keys() & given.keys():
        # Only `Problem` knows which end a single number is, as that depends on `maximize`.
        limits[name] = Both(declared[name], given[name])
    return limits


def _built(build: Callable[[], Any], derivatives: bool) -> "_Model":
    """Call the user's function, and wrap the OpenMDAO problem that it returns."""
    with _without_reports():
        return _Model(build(), derivatives)


@contextmanager
def _without_reports() -> Iterator[None]:
    """Keep OpenMDAO from writing a folder of reports in every process, unless the user asks for it."""
    is_set_here = "OPENMDAO_REPORTS" not in os.environ
    os.environ.setdefault("OPENMDAO_REPORTS", "0")
    try:
        yield
    finally:
        if is_set_here:
            del os.environ["OPENMDAO_REPORTS"]


@dataclass
class _Quantity:
    """A design variable or a response: some entries of one of the model's outputs, in some unit."""

    source: str
    entries: Array  # of the flattened source
    scale: float  # its value is (the source's + offset) * scale
    offset: float

    @classmethod
    def of(cls, problem: Any, declaration: dict[str, Any]) -> "_Quantity":
        """Read what `add_design_var`, `add_objective` or `add_constraint` has declared."""
        from openmdao.utils.units import unit_conversion

        source = declaration["source"]
        size = np.size(problem.get_val(source))
        indices = declaration["indices"]
        entries = np.arange(size) if indices is None else indices.shaped_array().ravel()
        scale = 1.0
        offset = 0.0
        if declaration["units"] is not None:
            outputs = problem.model.get_io_metadata("output", ["units"], return_rel_names=False)
            scale, offset = unit_conversion(outputs[source]["units"], declaration["units"])
        return cls(source, entries, scale, offset)

    def get(self, problem: Any) -> Array:
        values = np.ravel(problem.get_val(self.source))[self.entries]
        return np.asarray((values + self.offset) * self.scale)

    def set(self, problem: Any, values: Array) -> None:
        whole = np.array(problem.get_val(self.source))
        whole.flat[self.entries] = values / self.scale - self.offset
        problem.set_val(self.source, whole)


@dataclass
class _Margin:
    """An output that stands for limits which differ from entry to entry: a response less its limits."""

    response: str
    entries: Array
    limits: Array


class _Model:
    """An OpenMDAO problem as a function of one flat x, which returns named outputs and gradients.

    Attributes:
        maximize: for each objective, whether it is maximised, which a negative scaler says.
        limits: the constraints, as `Problem` takes them.
    """

    def __init__(self, problem: Any, derivatives: bool) -> None:
        _set_up(problem)
        self._problem = problem
        self._has_derivatives = derivatives
        model = problem.model
        self._declared_variables = model.get_design_vars(use_prom_ivc=True)
        objectives = model.get_objectives(use_prom_ivc=True)
        constraints = model.get_constraints(use_prom_ivc=True)
        if not self._declared_variables:
            raise InputError("This OpenMDAO problem has no design variable. Call add_design_var.")
        self._variables = self._quantities(self._declared_variables)
        self._responses = self._quantities(objectives | constraints)

        self.maximize = {name: _is_maximised(declared) for name, declared in objectives.items()}
        self.limits: Limits = {}
        self._margins: dict[str, _Margin] = {}
        for name, declared in constraints.items():
            self._add_limits(name, declared)

    def _quantities(self, declarations: dict[str, Any]) -> dict[str, _Quantity]:
        for name, declared in declarations.items():
            if declared.get("discrete") or declared.get("distributed"):
                raise InputError(
                    f"{name} is discrete or distributed, which from_openmdao does not take. Wrap "
                    "the problem in a function of your own."
                )
        return {name: _Quantity.of(self._problem, each) for name, each in declarations.items()}

    def bounds(self, given: Any) -> dict[str, Any]:
        """Return the design variables as `Problem` takes them, with the `given` entries in place."""
        if not isinstance(given, Mapping) or not given.keys() <= self._variables.keys():
            raise InputError(
                f"bounds must be by the names of the design variables: {', '.join(self._variables)}."
            )
        bounds: dict[str, Any] = {}
        for name, variable in self._variables.items():
            size = len(variable.entries)
            low, high = _ends(self._declared_variables[name], size)
            if name in given:
                entry = given[name]
            elif np.isfinite([low, high]).all():
                entry = (low.tolist(), high.tolist()) if size > 1 else (low[0], high[0])
            else:
                raise InputError(
                    f"The design variable {name} needs a lower and an upper bound. Give them to "
                    f"add_design_var, or here as bounds={{{name!r}: (low, high)}}."
                )
            if size > 1:
                entry = dict(entry) if isinstance(entry, Mapping) else {"bounds": entry}
                entry["size"] = size
            bounds[name] = entry
        return bounds

    def _add_limits(self, name: str, declared: dict[str, Any]) -> None:
        """Add a constraint to `limits`. If its ends differ by entry, they go on `_Margin`s of it."""
        low, high = _ends(declared, len(self._responses[name].entries))
        if (low == low[0]).all() and (high == high[0]).all():
            self.limits[name] = (low[0], high[0])
            return
        is_equality = low == high
        sides = {
            "equals": (is_equality, high, (0.0, 0.0)),
            "lower": (np.isfinite(low) & ~is_equality, low, (0.0, None)),
            "upper": (np.isfinite(high) & ~is_equality, high, (None, 0.0)),
        }
        for side, (applies, values, limit) in sides.items():
            if applies.any():
                self._margins[f"{name} - {side}"] = _Margin(
                    name, np.flatnonzero(applies), values[applies]
                )
                self.limits[f"{name} - {side}"] = limit

    def __call__(self, x: Array) -> Evaluation:
        """Run the model at x. Its state is then put back, so that no run depends on an earlier one."""
        problem = self._problem
        inputs, outputs, _ = problem.model.get_nonlinear_vectors()
        state = [(vector, vector.asarray(copy=True)) for vector in (inputs, outputs)]
        try:
            first = 0
            for variable in self._variables.values():
                end = first + len(variable.entries)
                variable.set(problem, np.asarray(x[first:end], float))
                first = end
            problem.run_model()
            values = {name: response.get(problem) for name, response in self._responses.items()}
            gradients = self._gradients() if self._has_derivatives else None
        finally:
            for vector, numbers in state:
                vector.set_val(numbers)

        for name, margin in self._margins.items():
            values[name] = values[margin.response][margin.entries] - margin.limits
            if gradients:
                gradients[name] = gradients[margin.response][margin.entries]
        return Evaluation(values, jacobian=gradients)

    def _gradients(self) -> dict[str, Array]:
        """Return the (entries, n) total derivatives of each response, in the declared units."""
        problem = self._problem
        # OpenMDAO converts these to the declared units in only some cases, so it is kept from that.
        with _in_source_units(problem):
            totals = problem.compute_totals(list(self._responses), list(self._variables))
        gradients = {}
        for name, response in self._responses.items():
            blocks = [
                totals[name, key] / variable.scale for key, variable in self._variables.items()
            ]
            gradients[name] = response.scale * np.hstack(blocks)
        return gradients

    def __getstate__(self) -> None:
        raise TypeError("from_openmdao needs a function that builds the problem, to run elsewhere")

    def _fingerprint_(self) -> dict[str, Any]:
        """The parts that identify the problem: its systems, their options, and its fixed inputs."""
        problem = self._problem
        parts: dict[str, Any] = {}
        for system in problem.model.system_iter(include_self=True, recurse=True):
            options = dict(system.options.items())
            expressions = getattr(system, "_exprs", None)  # of an ExecComp
            parts[f"system {system.pathname}"] = (type(system), options, expressions)
        for name, details in problem.list_indep_vars(include_design_vars=False, out_stream=None):
            parts[f"input {name}"] = np.array(details["val"])
        return parts


def _set_up(problem: Any) -> None:
    """Complete the problem's setup, and have a solver that does not converge fail its evaluation."""
    if not all(hasattr(problem, name) for name in ("model", "run_model", "compute_totals")):
        raise InputError(
            f"from_openmdao needs an OpenMDAO Problem, or a function that returns one, not {problem!r}."
        )
    from openmdao.core.driver import Driver

    if not problem.driver.supports["multiple_objectives"]:
        problem.driver = Driver()  # an optimiser's would refuse the second objective
    if problem.model.comm is None:  # `setup` gives it one; a second would undo each `set_val`
        problem.setup()
    problem.final_setup()
    problem.set_solver_print(-1)
    _require_convergence(problem.model)


def _require_convergence(system: Any) -> None:
    """Make the outermost iterative solvers raise if they give up. Those within may stop early."""
    solver = system.nonlinear_solver
    if solver is not None and "err_on_non_converge" in solver.options:
        solver.options["err_on_non_converge"] = True
        return
    for subsystem in system.system_iter(recurse=False):
        _require_convergence(subsystem)


@contextmanager
def _in_source_units(problem: Any) -> Iterator[None]:
    """Hide from the driver, for a while, the factors between the declared units and the model's."""
    model = problem.model
    declarations = [
        *model.get_design_vars(use_prom_ivc=True).values(),
        *model.get_responses(use_prom_ivc=True).values(),
    ]
    factors = [declared.get("unit_scaler") for declared in declarations]
    for declared in declarations:
        declared["unit_scaler"] = None
    try:
        yield
    finally:
        for declared, factor in zip(declarations, factors, strict=True):
            declared["unit_scaler"] = factor


def _is_maximised(objective: dict[str, Any]) -> bool:
    scaler = objective["total_scaler"]
    return scaler is not None and bool(np.all(np.less(scaler, 0)))


def _ends(declared: dict[str, Any], size: int) -> tuple[Array, Array]:
    """Return the lower and upper end of each entry of a design variable or a constraint."""
    lower = declared["lower"]
    upper = declared["upper"]
    if declared.get("equals") is not None:
        lower = upper = declared["equals"]
    low = np.broadcast_to(-np.inf if lower is None else lower, size).astype(float)
    high = np.broadcast_to(np.inf if upper is None else upper, size).astype(float)
    return np.where(low <= -UNBOUNDED, -np.inf, low), np.where(high >= UNBOUNDED, np.inf, high)
