"""What a model may answer with, instead of plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike


@dataclass
class Evaluation:
    """All that one simulation yields. A field given here overrides the `Problem`'s.

    Args:
        values: k numbers, or outputs by name as in a model's plain answer.
        jacobian: (k, n), or by the names of any outputs: (n,), or (entries, n) for an array.
        value_error: a bound on each value's error at this point: a number, k numbers, or by name.
        gradient_error: a bound on each gradient's error at this point: a number, k numbers, or by name.
        constraints: feasible where <= 0. They count in addition to the `Problem`'s.
        extras: further outputs to keep with the point: anything that JSON can hold.

    Examples:
        >>> def model(x):
        ...     values = x[0] ** 2, (x[0] - 1) ** 2
        ...     return moidist.Evaluation(values, constraints=[x[0] - 0.5], extras={"steps": 7})
        >>> result = moidist.solve(moidist.Problem(model, [(-2, 2)]))
        >>> float(result.x.max()), result.extras[0]
        (0.5, {'steps': 7})
    """

    values: ArrayLike | Mapping[str, Any]
    jacobian: ArrayLike | Mapping[str, ArrayLike] | None = None
    value_error: ArrayLike | Mapping[str, ArrayLike] | None = None
    gradient_error: ArrayLike | Mapping[str, ArrayLike] | None = None
    constraints: ArrayLike | None = None
    extras: Mapping[str, Any] | None = field(default=None, kw_only=True)


@dataclass
class Printout(Evaluation):
    """A program's answer, with the unit that it printed beside each output, by the output's name."""

    units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
