"""The operating points, load cases or samples of uncertain parameters at which every design is run."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from moidist.errors import InputError
from moidist.support.arguments import names

SCENARIO = "scenario"  # its name as a heading and a placeholder
WEIGHT = "weight"
MOST_SCENARIOS = 200  # each multiplies the formulas' steps, and what `gp` has to learn
EXAMPLE = '{"bend": {"moment": 3}, "twist": {"moment": 0}}'

Parameters = dict[str, float | str]


@dataclass(frozen=True)
class Scenarios:
    """A problem's scenarios, numbered in the order in which they were stated. There may be none."""

    parameters: dict[str, Parameters] = field(default_factory=dict)  # by the scenario's name
    weights: tuple[float, ...] = ()  # as stated

    @classmethod
    def of(cls, stated: Any, taken_names: Container[str] = ()) -> Self:
        """Check the argument `scenarios`. No parameter may have one of the `taken_names`."""
        if stated is None:
            return cls()
        is_by_name = isinstance(stated, Mapping) and len(stated) > 0
        if not (is_by_name and all(isinstance(each, Mapping) for each in stated.values())):
            raise InputError(
                f"scenarios must give each one's parameters by name, as in {EXAMPLE}; not {stated!r:.80}."
            )
        if len(stated) > MOST_SCENARIOS:
            raise InputError(
                f"There are {len(stated):,} scenarios, and moidist takes up to {MOST_SCENARIOS}. "
                "moidist.scenarios makes a small weighted set."
            )
        scenario_names = names("The scenarios' names", list(stated))
        scenarios = cls(
            {name: _parameters(name, stated[name]) for name in scenario_names},
            tuple(_weight(name, stated[name]) for name in scenario_names),
        )
        scenarios._require_alike(stated, taken_names)
        return scenarios

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def runs_per_design(self) -> int:
        """Without scenarios, a design is its own only run."""
        return max(len(self), 1)

    @property
    def names(self) -> list[str]:
        return list(self.parameters)

    @property
    def parameter_names(self) -> list[str]:
        return list(next(iter(self.parameters.values()), ()))

    @property
    def shares(self) -> list[float]:
        """The weights, scaled to a sum of 1."""
        return [weight / math.fsum(self.weights) for weight in self.weights]

    def values_of(self, parameter: str) -> list[Any]:
        """Return a parameter's value in each scenario."""
        return [parameters[parameter] for parameters in self.parameters.values()]

    def given(self, number: int) -> Parameters:
        """Return the keywords that the model gets in this scenario; none if there are no scenarios."""
        return dict(self.parameters[self.names[number]]) if self else {}

    def named(self, number: int) -> dict[str, Any]:
        """Return a scenario as users see it beside a point: its name, and then its parameters."""
        return {SCENARIO: self.names[number], **self.given(number)} if self else {}

    def number_of(self, parameters: Mapping[str, Any]) -> int | None:
        """Return the number of the scenario with just these parameters, if there is one."""
        listed = list(self.parameters.values())
        return listed.index(dict(parameters)) if parameters in listed else None

    def stated(self) -> dict[str, Parameters]:
        """Return these as `Problem` takes them."""
        pairs = zip(self.parameters.items(), self.weights, strict=True)
        return {name: parameters | {WEIGHT: weight} for (name, parameters), weight in pairs}

    def _require_alike(self, stated: Mapping[str, Any], taken_names: Container[str]) -> None:
        """Refuse scenarios that do not all state the same things, or that cannot be told apart."""
        first = self.names[0]
        for number, (name, parameters) in enumerate(self.parameters.items()):
            if odd := sorted(set(stated[name]) ^ set(stated[first])):
                raise InputError(
                    f"Of the scenarios {first} and {name}, only one states {odd[0]}. State it in all."
                )
            twin = self.number_of(parameters)
            if twin is not None and twin < number:
                raise InputError(
                    f"The scenarios {self.names[twin]} and {name} have the same parameters. Keep one, "
                    f"with a larger {WEIGHT}."
                )
        if not any(self.weights):
            raise InputError(f"Every scenario has the {WEIGHT} 0. Give some a positive one.")
        for name in self.parameter_names:
            if name in taken_names or name == SCENARIO:
                raise InputError(
                    f"{name!r} names a scenario's parameter and something else. Rename one."
                )
        if SCENARIO in taken_names:
            raise InputError(f"With scenarios, the name {SCENARIO!r} is taken. Rename what has it.")


def in_scenario(output: str, scenario: str) -> str:
    """Return the name of an output's column for one scenario, in a table of designs."""
    return f"{output} in {scenario}"


def _parameters(scenario: str, stated: Mapping[str, Any]) -> Parameters:
    """Return a scenario's parameters as Python's own numbers and text."""
    parameters: dict[str, Any] = {}
    for name in names(f"The parameters of {scenario}", list(stated)):
        value = stated[name].item() if isinstance(stated[name], np.generic) else stated[name]
        if not (isinstance(value, str) or (isinstance(value, Real) and math.isfinite(value))):
            raise InputError(
                f"In the scenario {scenario}, {name} must be one number or text, not {value!r:.80}. "
                "For a range or a distribution, use moidist.scenarios."
            )
        if name != WEIGHT:
            parameters[name] = value
    if not parameters:
        raise InputError(f"The scenario {scenario} has no parameters. Write them as in {EXAMPLE}.")
    return parameters


def _weight(scenario: str, stated: Mapping[str, Any]) -> float:
    weight = stated.get(WEIGHT, 1.0)
    if isinstance(weight, str) or weight < 0:
        raise InputError(f"The {WEIGHT} of {scenario} must be a number from 0 up, not {weight!r}.")
    return float(weight)
