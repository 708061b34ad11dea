"""A pyMOR model and its reductor as a surrogate. pyMOR is imported only when one is made."""

import copy
import io
import pickle
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array

from .evaluation import Evaluation
from .shipping import CachePickler

if TYPE_CHECKING:
    from pymor.models.basic import StationaryModel
    from pymor.reductors.coercive import CoerciveRBReductor

MOST_OUTPUTS = 12  # each evaluation calls the objectives at 2^outputs corners
ROUNDING = 1e-11  # the estimate holds in exact arithmetic; both solves round


class PymorSurrogate:
    """Objectives of a stationary pyMOR model's outputs, from a reduced basis that grows on demand.

    The bound on each objective is its largest change over the corners of the outputs' error
    bounds. That is rigorous if the reductor's estimate is, and if within those bounds the
    objective is monotone in each output, or convex, or concave. pyMOR has no bound for gradients,
    so none are given.

    Args:
        fom: the full-order model, with linear outputs.
        reductor: a `CoerciveRBReductor` or `SimpleCoerciveRBReductor` for it, whose
            `coercivity_estimator` is a true lower bound. It is copied, not changed.
        objectives: (outputs, x) -> k values.
        parameters: x -> the model's parameter values; by default x itself, in pyMOR's order.

    Raises:
        InputError: if the model's outputs or the reductor give no error bound.

    Examples:
        >>> from pymor.basic import CoerciveRBReductor, discretize_stationary_cg, thermal_block_problem
        >>> block = thermal_block_problem((2, 1))
        >>> block = block.with_(outputs=[("l2", block.rhs)])
        >>> fom, _ = discretize_stationary_cg(block, diameter=1 / 8)
        >>> least = lambda mu: min(mu["diffusion"])
        >>> reductor = CoerciveRBReductor(fom, product=fom.h1_0_semi_product, coercivity_estimator=least)
        >>> model = moidist.PymorSurrogate(fom, reductor, lambda heat, x: (heat[0], x.sum()))
        >>> moidist.solve(moidist.Problem(model, [(0.1, 1)] * 2), levels=6).full_solves < 10
        True
    """

    def __init__(
        self,
        fom: "StationaryModel",
        reductor: "CoerciveRBReductor",
        objectives: Callable[[Array, Array], Any],
        parameters: Callable[[Array], Any] | None = None,
    ) -> None:
        if not 0 < getattr(fom, "dim_output", 0) <= MOST_OUTPUTS:
            raise InputError(f"fom must be a pyMOR model with 1 to {MOST_OUTPUTS} outputs.")
        if not fom.output_functional.linear:
            raise InputError(
                "pyMOR bounds linear outputs only. Put what is nonlinear in objectives."
            )
        if getattr(reductor, "coercivity_estimator", None) is None or "RB" not in reductor.bases:
            raise InputError(
                "The reductor must be a CoerciveRBReductor with a coercivity_estimator. Without "
                "one, pyMOR's estimate is a residual and no bound."
            )
        self._fom = fom
        self._objectives = objectives
        self._parameters = parameters
        self._reduce(self._copy_of(reductor))
        self._initial_size = len(reductor.bases["RB"])

    def __call__(self, x: Array) -> Evaluation:
        """The objectives of the reduced model at x, with bounds on their errors."""
        with _quiet():
            outputs, bounds = self._rom.output(self._mu(x), return_error_estimate=True)
        outputs = np.ravel(outputs)
        bounds = np.ravel(bounds) + ROUNDING * np.abs(outputs)
        values = np.asarray(self._objectives(outputs, x), float)
        signs = np.array(list(product((-1, 1), repeat=len(outputs))))
        # A bound can reach beyond where the objectives are defined; then nothing is known.
        with np.errstate(all="ignore"):
            at_corners = [self._objectives(corner, x) for corner in outputs + bounds * signs]
            change = np.abs(at_corners - values).max(axis=0)
        unknown = ~np.isfinite(change)
        return Evaluation(
            np.where(unknown, 0, values), value_error=np.where(unknown, np.inf, change)
        )

    def refine(self, x: Array) -> Self:
        """A copy whose basis also holds the full solution at x."""
        return self.extend(x[None], [self.full_solve(x)])

    def full_solve(self, x: Array) -> Array:
        """The full-order solution at x."""
        with _quiet():
            return np.asarray(self._fom.solve(self._mu(x)).to_numpy())

    def extend(self, points: Array, solutions: Sequence[Array]) -> Self:
        """A copy whose basis also holds these results of `full_solve`."""
        return self._extended(np.hstack(solutions), "gram_schmidt")

    def state(self) -> dict[str, Array]:
        """What the basis has gained, for the store."""
        return {"basis": self._reductor.bases["RB"][self._initial_size :].to_numpy()}

    def with_state(self, state: dict[str, Array]) -> Self:
        """A copy that has gained a stored `state`."""
        return self._extended(state["basis"], "trivial")

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> bytes:
        with io.BytesIO() as file:
            _Pickler(file).dump(vars(self))
            return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def _fingerprint_(self) -> dict[str, Any]:
        """The full model and the objectives, but not the reduced model, which changes."""
        parts: dict[str, Any] = {"objectives": self._objectives, "parameters": self._parameters}
        for name in ("operator", "rhs", "output_functional"):
            whole = getattr(self._fom, name)
            for i, term in enumerate(getattr(whole, "operators", [whole])):
                with suppress(AttributeError):
                    parts[f"{name}[{i}]"] = np.array([*term.matrix.shape, abs(term.matrix).sum()])
            parts[f"fom.{name}"] = whole
        parts["coercivity_estimator"] = self._reductor.coercivity_estimator
        return parts

    def _extended(self, columns: Array, method: str) -> Self:
        """A copy whose basis has gained these columns, by one of pyMOR's methods of extension."""
        from pymor.core.exceptions import ExtensionError

        reductor = self._copy_of(self._reductor)
        with _quiet(), suppress(ExtensionError):  # the basis holds them already
            reductor.extend_basis(self._fom.solution_space.from_numpy(columns), method=method)
        extended = copy.copy(self)
        extended._reduce(reductor)
        return extended

    def _copy_of(self, reductor: Any) -> Any:
        """A copy of a reductor that shares the immutable operators, with their factorisations."""
        from pymor.core.base import ImmutableObject

        holders = (reductor, self._fom, getattr(reductor, "residual_reductor", reductor))
        shared = {
            id(part): part
            for holder in holders
            for part in vars(holder).values()
            if isinstance(part, ImmutableObject)
        }
        return copy.deepcopy(reductor, memo=shared)

    def _reduce(self, reductor: Any) -> None:
        self._reductor = reductor
        with _quiet():
            self._rom = reductor.reduce()

    def _mu(self, x: Array) -> Any:
        """The model's parameter values for the design x."""
        return self._fom.parameters.parse(self._parameters(x) if self._parameters else x)


class _Pickler(CachePickler):
    """pyMOR 2026.1 pickles its sparse solver with None for a cache, and then cannot solve."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing).__name__ != "ScipySpSolveSolver":
            return super().reducer_override(thing)
        state = {name: value for name, value in vars(thing).items() if name != "_factorizations"}
        return object.__new__, (type(thing),), state


def _quiet() -> AbstractContextManager[Any]:
    from pymor.core.logger import log_levels

    return log_levels({"pymor": "WARN"})
