"""The formula that would take the kink out of an output that `gp` finds rough."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import arrays_named
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table, padded

PLATEAU = 0.1  # of the evaluations; so many on one extreme value are no accident
LEAST_PLATEAU = 3  # evaluations
MOST_EXTRAS = 20  # that are tried, and in pairs
DIGITS = 1e-4  # a program may print an output and its parts with few


def formula_for(name: str, formulas: Formulas, table: Table) -> str:
    """Return a sentence that advises a formula for a rough output.

    It is the very formula where the model's other outputs show what this one is made of.
    """
    table = table[table.answered]
    values = table.column((VALUE, name), 1)[:, 0]
    for text, made in _candidates(table):
        if np.allclose(made, values, rtol=DIGITS, atol=0):
            return f'{name} is "{text}". State that under formulas, and reuse this study'
    for function, end in (("max", values.min()), ("min", values.max())):
        opening = f"{function}({_quoted(name)},"
        stated = formulas.program.texts.values()
        is_stated = any(opening in text.replace(" ,", ",") for text in stated)
        is_plateau = (values == end).sum() >= max(PLATEAU * len(values), LEAST_PLATEAU)
        if is_plateau and not is_stated:
            text = f"{opening} {end:.12g})"
            return (
                f'{name} stops at {end:g}. Use the formula "{text}" for it, or return it unclipped'
            )
    return (
        f"if {name} is a maximum, a distance or a penalty, return its smooth parts, and use a formula "
        'such as "max(parts)"'
    )


def _candidates(table: Table) -> Iterator[tuple[str, Array]]:
    """Yield formulas with a kink that can be made of the extra outputs, each with its values."""
    arrays = {}
    numbers = {}
    for name in islice(table.extras[0] or (), MOST_EXTRAS):
        values = padded(arrays_named(table.extras, name))
        if values.size and values.shape[1] > 1:
            arrays[_quoted(name)] = values
        elif values.size:
            numbers[_quoted(name)] = values[:, 0]
    for name, values in arrays.items():
        yield f"max({name})", values.max(axis=1)
        yield f"min({name})", values.min(axis=1)
        yield f"max(abs({name}))", np.abs(values).max(axis=1)
        yield f"sum(max({name}, 0))", np.maximum(values, 0).sum(axis=1)
    for name, values in numbers.items():
        yield f"abs({name})", np.abs(values)
    for first, second in combinations(numbers, 2):
        yield f"max({first}, {second})", np.maximum(numbers[first], numbers[second])
        yield f"min({first}, {second})", np.minimum(numbers[first], numbers[second])


def _quoted(name: str) -> str:
    """Return a name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"
