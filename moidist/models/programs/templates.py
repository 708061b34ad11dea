"""The placeholders in a command's words and templates: `{name}`, or `{name:.6f}` with a format."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.formulas.scenarios import SCENARIO, Scenarios
from moidist.space.domain import Domain, entries_of
from moidist.table.table import FIDELITY

from .formats import FORMAT, format_fault, written

OWN_NAMES = ("id", "folder")  # placeholders for the evaluation itself
EXAMPLES = 200  # values of each variable with which its formats are tried
_OPTIONAL_FORMAT = rf"(?::({FORMAT}))?"


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Return the text with each placeholder replaced by its value, or by a vector's entries."""

    def replacement(placeholder: re.Match[str]) -> str:
        value = values[placeholder[1]]
        entries = value if isinstance(value, list) else [value]
        return " ".join(written(entry, placeholder[2] or "") for entry in entries)

    return _placeholders(values).sub(replacement, text)


def with_properties(point: dict[str, Any], domain: Domain | None) -> dict[str, Any]:
    """Return the point, its vectors as lists, and its choices' properties, such as "metal.E"."""
    values = dict(point)
    for vector in domain.vectors if domain else ():
        values[vector] = [point[entry] for entry in entries_of(vector, list(point))]
    for choice in domain.choice_at.values() if domain else ():
        place = choice.labels.index(point[choice.name])
        for key, by_label in choice.properties.items():
            values[f"{choice.name}.{key}"] = by_label[place]
    return values


def require_sound_placeholders(
    words: Sequence[str],
    templates: Mapping[str, str],
    domain: Domain,
    fidelities: Sequence[str],
    scenarios: Scenarios,
) -> None:
    """Refuse placeholders that are misspelt, and formats that a program would misread."""
    for name in OWN_NAMES:
        if name in (*domain.names, *scenarios.parameter_names):
            raise InputError(f"{{{name}}} is taken in a command. Give that variable another name.")
    examples = _examples(domain)
    for name in OWN_NAMES:
        examples[name] = [""]
    if fidelities:
        examples[FIDELITY] = list(fidelities)
    if scenarios:
        examples[SCENARIO] = scenarios.names
        examples |= {name: scenarios.values_of(name) for name in scenarios.parameter_names}

    all_text = "\n".join([*words, *templates.values()])
    used = {found[1] for found in _placeholders(examples).finditer(all_text)}
    if len(fidelities) > 1 and FIDELITY not in used:
        raise InputError(
            "The command is the same for all fidelities. Put {fidelity} in it or a template."
        )
    for name in scenarios.parameter_names:
        if len(set(examples[name])) > 1 and not used & {name, SCENARIO}:
            raise InputError(
                f"The scenarios differ in {name}, which the command never gets. Put {{{name}}} in it or "
                "a template."
            )
    _require_known_properties(all_text, list(examples), domain)
    # Unknown braces are the program's own, unless they are a whole word or a variable goes unused.
    used |= {name.partition(".")[0] for name in used}
    for vector in used.intersection(domain.vectors):
        used.update(entries_of(vector, domain.names))
    if used.issuperset(domain.names):
        whole_word = rf"([-\w]+=)?\{{\w+{_OPTIONAL_FORMAT}\}}"
        suspects = "\n".join(word for word in words if re.fullmatch(whole_word, word))
    else:
        suspects = all_text
    _require_known_variables(suspects, list(examples), domain)

    _require_sound_formats("the command", "\n".join(words), examples, domain)
    for name, template in templates.items():
        _require_sound_formats(f"the template for {name}", template, examples, domain)


def _examples(domain: Domain) -> dict[str, list[Any]]:
    """Values from all over the range of each variable, and all values of each property."""
    # Irrational steps, so that the values have all their digits, like the points of a run.
    steps = np.r_[0, np.arange(1, EXAMPLES) * math.sqrt(2) % 1, 1]
    points = [domain.named(x) for x in domain.place(np.repeat(steps[:, None], domain.n, axis=1))]
    examples = {name: [point[name] for point in points] for name in domain.names}
    for vector in domain.vectors:
        examples[vector] = examples[f"{vector}[0]"]
    for choice in domain.choice_at.values():
        examples[choice.name] = choice.labels
        for key, by_label in choice.properties.items():
            examples[f"{choice.name}.{key}"] = by_label
    return examples


def _require_known_properties(text: str, known: Sequence[str], domain: Domain) -> None:
    choices = {choice.name for choice in domain.choice_at.values()}
    for found in re.finditer(rf"\{{((\w+)\.\w+){_OPTIONAL_FORMAT}\}}", text):
        name = found[1]
        if found[2] in choices and name not in known:
            of_choices = [other for other in known if other.partition(".")[0] in choices]
            raise InputError(
                f"The command has {{{name}}}, but no such property. {suggestion(name, of_choices)}"
            )


def _require_known_variables(text: str, known: Sequence[str], domain: Domain) -> None:
    for found in re.finditer(rf"(?<!\$)\{{([^\W\d]\w*){_OPTIONAL_FORMAT}\}}", text):
        name = found[1]
        if name not in known:
            remedy = suggestion(name, [*domain.vectors, *domain.names])
            raise InputError(f"The command has {{{name}}}, but no such variable. {remedy}")
    for found in re.finditer(rf"(?<!\$)\{{((\w+)\[-?\d+\]){_OPTIONAL_FORMAT}\}}", text):
        if found[2] in domain.vectors and found[1] not in known:
            last = entries_of(found[2], domain.names)[-1]
            raise InputError(
                f"The command has {{{found[1]}}}, but the entries go from 0 to {last}."
            )


def _require_sound_formats(
    where: str, text: str, examples: Mapping[str, list[Any]], domain: Domain
) -> None:
    logarithmic = {name for name, is_log in zip(domain.names, domain.log, strict=True) if is_log}
    for name, spec in dict.fromkeys(_placeholders(examples).findall(text)):
        fault = spec and format_fault(spec, examples[name], name in logarithmic)
        if fault:
            raise InputError(
                f"{{{name}:{spec}}} in {where} {fault}. Write a plain {{{name}}}, or for fixed "
                f"columns a format such as {{{name}:15.8e}}."
            )


def _placeholders(names: Iterable[str]) -> re.Pattern[str]:
    """The pattern of a placeholder for one of the names. Its groups are the name and the format."""
    any_name = "|".join(map(re.escape, names))
    return re.compile(rf"\{{({any_name}){_OPTIONAL_FORMAT}\}}")
