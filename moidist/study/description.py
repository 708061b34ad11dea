"""What a store says about its problem: enough to read the results without the user's code."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from moidist.formulas.constraints import Constraint
from moidist.formulas.digits import Digits
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import Limit, as_limits
from moidist.formulas.parsing import program_of
from moidist.formulas.samples import Traits
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.domain import Domain

from .fingerprint import Fingerprint

BOUNDS = ("value_error", "gradient_error")


@dataclass
class Description:
    domain: Domain
    problem: dict[str, Any]  # the other arguments of `Problem`, as plain data
    method: dict[str, Any]  # the arguments of `solve` that the boxes depend on
    code: Fingerprint
    is_method_open: bool = False  # nobody chose it, and the run stopped before it was of any use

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
        if model.limits:
            stated["limits"] = _ranges(model.limits)
        named: dict[str, Any] = {
            "formulas": model.program.texts,
            "output_errors": model.output_errors,
        }
        stated |= {name: dict(given) for name, given in named.items() if given}
        if model.fidelities:
            stated["fidelities"] = [list(pair) for pair in model.fidelities.items()]
        return cls(model.domain, stated, method, Fingerprint.of(model.functions()))

    @cached_property
    def formulas(self) -> Formulas:
        given, names = self.problem, self.problem["objective_names"]

        def numbers(text: str) -> Array:
            return np.array([float(word) for word in text.strip("[]").split(",")])

        constraints = [
            Constraint(
                None, np.array(c["A"]) if "A" in c else None, numbers(c["lb"]), numbers(c["ub"])
            )
            for c in given["constraints"]
        ]
        maximize = np.array(given["maximize"])
        limits = as_limits(given.get("limits"), names, maximize)
        xi, eps = (None if isinstance(given[b], str) else np.array(given[b]) for b in BOUNDS)
        program = program_of(
            given.get("formulas"), self.domain.names, self.domain.choice_at.values()
        )
        errors = given.get("output_errors", {})
        return Formulas(
            self.domain,
            names and tuple(names),
            maximize,
            constraints,
            limits,
            xi,
            eps,
            program,
            errors,
            dict(given.get("fidelities", ())),
        )

    @property
    def is_learnt(self) -> bool:
        return bool(self.method["method"] == "gp")

    def differences(self, stored: "Description", method: bool = True) -> list[str]:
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
            for name, value in (dict.fromkeys(there) | here).items()
            if there.get(name) != value
        ]

    def variables(self) -> dict[str, Any]:
        """As `Problem` takes them."""
        d, variables = self.domain, dict[str, Any]()
        for j, name in enumerate(d.names):
            allowed = d.allowed[j] if d.allowed else None
            scale = [allowed] if allowed else ["log"] if d.log[j] else []
            listed = isinstance(allowed, tuple) and {"values": list(allowed)}
            variables[name] = listed or [d.low[j], d.high[j], *scale]
        return variables | {choice.name: choice.stated() for choice in d.choice_at.values()}

    def to_json(self) -> dict[str, Any]:
        traits = self.formulas.traits
        data: dict[str, Any] = asdict(self) | {"traits": traits and asdict(traits)}
        digits = self.formulas.digits
        data["digits"] = digits and {name: asdict(printed) for name, printed in digits.items()}
        data["units"] = self.formulas.units
        data["domain"] = {name: values for name, values in data["domain"].items() if values}
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        domain, traits = Domain(**_tuples(data["domain"])), data["traits"]
        study = cls(domain, data["problem"], data["method"], Fingerprint(**data["code"]))
        study.formulas.traits = traits and Traits(**_tuples(traits))
        study.is_method_open = data.get("is_method_open", False)
        study.formulas.units = data.get("units", {})
        if (digits := data.get("digits")) is not None:
            study.formulas.digits = {name: Digits(**printed) for name, printed in digits.items()}
        return study


def _tuples(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _tuples(value) for key, value in data.items()}
    return tuple(map(_tuples, data)) if isinstance(data, list | tuple) else data


def _ranges(limits: tuple[Limit, ...]) -> dict[str, list[float | None]]:
    ranges: dict[str, list[float | None]] = {}
    for limit in limits:
        ranges.setdefault(limit.name, [None, None])[limit.sign > 0] = limit.value
    return ranges


def _plain(argument: Any) -> Any:
    """As JSON. One number and k equal ones mean the same."""
    if argument is None or callable(argument):
        return None if argument is None else "a function"
    return argument.ravel()[0].item() if len(np.unique(argument)) == 1 else argument.tolist()
