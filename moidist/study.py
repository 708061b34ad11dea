"""What a store says about its problem: enough to read the results without the user's code."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from .boxes.domain import Domain
from .boxes.table import Array
from .fingerprint import Fingerprint
from .options import Options
from .problem import Problem
from .selection.findings import Traits


@dataclass
class Study:
    domain: Domain
    problem: dict[str, Any]  # the other arguments of `Problem`, as plain data
    method: dict[str, Any]  # the arguments of `solve` that the boxes depend on
    code: Fingerprint
    traits: Traits | None = None  # unknown until the model has answered

    @classmethod
    def of(cls, problem: Problem, options: Options) -> Self:
        arguments = ("value_error", "gradient_error", "maximize", "lipschitz")
        stated = {name: _plain(getattr(problem, name)) for name in arguments}
        stated["objective_names"] = problem.objective_names and list(problem.objective_names)
        stated["jacobian"] = _plain(problem.jacobian)
        stated["constraints"] = [
            {"lb": str(c.low.tolist()), "ub": str(c.high.tolist())}
            | ({} if c.matrix is None else {"A": c.matrix.tolist()})
            for c in problem.constraints
        ]
        method = {
            name: getattr(options, name) for name in ("method", "recover", "adaptive", "seed")
        }
        return cls(problem.domain, stated, method, Fingerprint.of(problem.functions()))

    @property
    def k(self) -> int:
        return self.traits.k if self.traits else len(self.problem["objective_names"] or ())

    @property
    def objective_names(self) -> tuple[str, ...]:
        return tuple(self.problem["objective_names"] or (f"f{i + 1}" for i in range(self.k)))

    @property
    def signs(self) -> Array:
        """What turns each objective into one to minimise, and back."""
        return np.resize(np.where(self.problem["maximize"], -1.0, 1.0), self.k)

    def differences(self, stored: "Study", method: bool = True) -> list[str]:
        """Where this study's arguments are not the stored one's."""
        there, here = (
            {"variables": s.variables(), **s.problem, **(s.method if method else {})}
            for s in (stored, self)
        )
        if stored.domain.names == self.domain.names:
            there |= {f"bounds of {name}": v for name, v in there.pop("variables").items()}
            here |= {f"bounds of {name}": v for name, v in here.pop("variables").items()}
        return [
            f"{name}: {there.get(name)!r} there, {value!r} here"
            for name, value in here.items()
            if there.get(name) != value
        ]

    def variables(self) -> dict[str, list[Any]]:
        d = self.domain
        ranges = zip(d.names, d.low, d.high, d.log, strict=True)
        return {name: [low, high, *["log"] * log] for name, low, high, log in ranges}

    def columns(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The headings of a table of evaluations after the variables', with field and index."""
        assert self.traits is not None
        objectives = list(enumerate(self.objective_names))
        columns: dict[str, tuple[str, tuple[int, ...]]] = {
            name: ("f", (i,)) for i, name in objectives
        }
        columns |= {f"{name}_error": ("value_error", (i,)) for i, name in objectives}
        columns |= {
            f"constraint{i + 1}": ("constraints", (i,)) for i in range(len(self.traits.equality))
        }
        for i, name in objectives if self.traits.has_jacobian else ():
            variables = (self.domain.names[j] for j in self.domain.free)
            columns |= {f"d({name})/d({v})": ("jacobian", (i, j)) for j, v in enumerate(variables)}
            columns[f"{name}_gradient_error"] = ("gradient_error", (i,))
        return columns

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        traits = data["traits"]
        return cls(
            Domain(**{name: tuple(values) for name, values in data["domain"].items()}),
            data["problem"],
            data["method"],
            Fingerprint(**data["code"]),
            traits and Traits(traits["k"], traits["has_jacobian"], tuple(traits["equality"])),
        )


def _plain(argument: Any) -> Any:
    """As JSON. One number and k equal ones mean the same."""
    if argument is None or callable(argument):
        return argument and "a function"
    return argument.ravel()[0].item() if len(np.unique(argument)) == 1 else argument.tolist()
