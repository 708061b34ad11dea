"""What a store says about its problem: enough to read the results without the user's code."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from moidist.boxes.domain import Domain
from moidist.boxes.table import Array
from moidist.models.model import Model
from moidist.selection.findings import Traits

from .fingerprint import Fingerprint


@dataclass
class Study:
    domain: Domain
    problem: dict[str, Any]  # the other arguments of `Problem`, as plain data
    method: dict[str, Any]  # the arguments of `solve` that the boxes depend on
    code: Fingerprint
    traits: Traits | None = None  # unknown until the model has answered

    @classmethod
    def of(cls, model: Model, method: dict[str, Any]) -> Self:
        arguments = ("value_error", "gradient_error", "maximize", "lipschitz")
        stated = {name: _plain(getattr(model, name)) for name in arguments}
        stated["objective_names"] = model.objective_names and list(model.objective_names)
        stated["jacobian"] = _plain(model.jacobian)
        stated["constraints"] = [
            {"lb": str(c.low.tolist()), "ub": str(c.high.tolist())}
            | ({} if c.matrix is None else {"A": c.matrix.tolist()})
            for c in model.constraints
        ]
        return cls(model.domain, stated, method, Fingerprint.of(model.functions()))

    @property
    def known_traits(self) -> Traits:
        """The traits of a study whose model has answered."""
        assert self.traits is not None
        return self.traits

    @property
    def is_learnt(self) -> bool:
        return bool(self.method["method"] == "gp")

    @property
    def k(self) -> int:
        return self.traits.k if self.traits else len(self.problem["objective_names"] or ())

    @property
    def objective_names(self) -> tuple[str, ...]:
        return tuple(self.problem["objective_names"] or (f"f{i + 1}" for i in range(self.k)))

    @property
    def output_names(self) -> tuple[str, ...]:
        constraints = range(1, len(self.known_traits.equality) + 1)
        return (*self.objective_names, *(f"constraint{i}" for i in constraints))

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
        return {name: [low, high, "log"] if log else [low, high] for name, low, high, log in ranges}

    def columns(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        """The headings of a table of evaluations after the variables', with field and index."""
        objectives = list(enumerate(self.objective_names))
        columns: dict[str, tuple[str, tuple[int, ...]]] = {
            name: ("f", (i,)) for i, name in objectives
        }
        columns |= {f"{name}_error": ("value_error", (i,)) for i, name in objectives}
        columns |= {
            f"constraint{i + 1}": ("constraints", (i,))
            for i in range(len(self.known_traits.equality))
        }
        for i, name in objectives if self.known_traits.has_jacobian else ():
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
        return None if argument is None else "a function"
    return argument.ravel()[0].item() if len(np.unique(argument)) == 1 else argument.tolist()
