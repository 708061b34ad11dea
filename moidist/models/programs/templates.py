"""The placeholders in a command's words and templates: `{name}`, or `{name:#.12g}` with a format."""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.space.domain import Domain
from moidist.table.table import FIDELITY

OWN = ("id", "folder")
# Other text after a colon makes the braces the program's own, as in {width: 3}.
FORMAT = r"(?::((?:.?[<>^=])?[-+]?#?\d*[,_]?(?:\.\d+)?[a-zA-Z%]?))?"
FIELD_WIDTH = 20  # characters of a number that CalculiX and Abaqus read
COARSE = 1e-3  # of a variable's range: a format that rounds by more feeds the program other designs


class Risk(IntEnum):
    """That a program reads another number than is meant."""

    SLIGHT = 0
    POSSIBLE = 1  # it depends on the program
    LIKELY = 2


def filled(text: str, values: Mapping[str, Any]) -> str:
    return _placeholder(values).sub(lambda found: _written(values[found[1]], found[2]), text)


def with_properties(point: dict[str, Any], domain: Domain | None) -> dict[str, Any]:
    values = dict(point)
    for choice in domain.choice_at.values() if domain else ():
        place = choice.labels.index(point[choice.name])
        values |= {f"{choice.name}.{key}": own[place] for key, own in choice.properties.items()}
    return values


def _written(value: Any, spec: str | None) -> str:
    """Fortran's F20.6 takes a number without a decimal point for so many millionths."""
    text = format(value, spec or "")
    return text if spec or "." in text or not isinstance(value, float) else text.replace("e", ".0e")


def require_known(
    words: list[str], templates: list[str], domain: Domain, fidelities: Sequence[str]
) -> None:
    """Catch placeholders that are misspelt, and formats that do not suit their variable."""
    names, texts = domain.names, "\n".join([*words, *templates])
    if taken := set(names) & set(OWN):
        raise InputError(
            f"{{{min(taken)}}} is taken in a command. Give that variable another name."
        )
    example = with_properties(domain.named(np.array(domain.low)), domain)
    example |= dict.fromkeys([*OWN, *[FIDELITY] * bool(fidelities)], "")
    if len(fidelities) > 1 and not _placeholder([FIDELITY]).search(texts):
        raise InputError(
            "The command is the same for all fidelities. Put {fidelity} in it or a template."
        )
    owners = {c.name: c.name for c in domain.choice_at.values()}
    owners |= {f"{c.name}.{key}": c.name for c in domain.choice_at.values() for key in c.properties}
    used = {owners.get(f[1], f[1]) for f in _placeholder(example).finditer(texts)} & set(names)
    for word, _ in re.findall(rf"\{{(\w+\.\w+){FORMAT}\}}", texts):
        if word.partition(".")[0] in owners and word not in example:
            raise InputError(
                f"The command has {{{word}}}, but no such property. {suggestion(word, owners)}"
            )
    # Braces may be the program's own, unless they stand alone or some variable goes unused.
    alone = (word for word in words if re.fullmatch(rf"([-\w]+=)?\{{\w+{FORMAT}\}}", word))
    suspects = "\n".join(alone) if len(used) == len(names) else texts
    for word, _ in re.findall(rf"(?<!\$)\{{([^\W\d]\w*){FORMAT}\}}", suspects):
        if word not in example:
            raise InputError(
                f"The command has {{{word}}}, but no such variable. {suggestion(word, names)}"
            )
    for found in _placeholder(example).finditer(texts):
        try:
            if re.search(r"[1-9]\d{3}", found[2] or ""):  # a width that no number needs
                raise ValueError
            filled(found[0], example)
        except (ValueError, OverflowError):
            raise InputError(
                f"{found[0]} has no format for this variable. Use one such as {{{found[1]}:#.12g}}; "
                "d is for whole numbers."
            ) from None


def hazards(name: str | None, template: str, domain: Domain) -> Iterator[tuple[Risk, str]]:
    """Where a program may read another number than is meant. Without a name, in its arguments."""
    is_deck = re.search(r"^\*(NODE|STEP|MATERIAL)\b", template, re.I | re.M)
    steps = np.linspace(0, 1, 1001)[:, None].repeat(domain.n, axis=1)
    # With all their digits, like the points of a run.
    x = domain.place(np.clip(steps + np.sqrt(2) * 1e-9, 0, 1))
    placeholders = {found[0]: found for found in _placeholder(domain.names).finditer(template)}
    for text, found in placeholders.items():
        variable, spec = found.groups()
        j, where = domain.names.index(variable), f"{text} in {name or 'the command'}"
        if j in domain.choice_at:
            continue
        low, high, better = domain.low[j], domain.high[j], f"{{{variable}:#.12g}}"
        values = [round(v) if domain.whole[j] else v for v in x[:, j].tolist()]
        written = [_written(value, spec).strip() for value in values]
        if name and (long := [number for number in written if len(number) > FIELD_WIDTH]):
            # Cutting off an exponent is what changes the value.
            harmful = [number for number in long if "e" in number.lower()]
            yield (
                Risk.LIKELY if len(harmful) > 2 or (harmful and is_deck) else Risk.SLIGHT,
                f"{where} can be as long as {(harmful or long)[-1]}. Programs such as CalculiX read "
                f"only {FIELD_WIDTH} characters, without a word: write {better}.",
            )
        elif (miss := _rounding(written, values)) > COARSE * (high - low) > 0:
            yield (
                Risk.LIKELY,
                f"{where} rounds by up to {miss:.2g}, so the program sees other designs than the "
                f"results name. Write {better}, or give {variable} a catalogue.",
            )
        if not (domain.allowed and domain.allowed[j]):
            values += [
                r for v in values for r in (float(round(v)), float(f"{v:.0e}")) if low <= r <= high
            ]
        bare = [number for value in values if "." not in (number := _written(value, spec))]
        if bare and not domain.whole[j]:
            yield (
                Risk.POSSIBLE,
                f"{where} can be {bare[0].strip()}, with no decimal point. A Fortran format such as "
                f"F20.6 reads that as a millionth of it: write {better}.",
            )


def _rounding(written: list[str], values: list[float]) -> float:
    try:
        return max(abs(float(text) - value) for text, value in zip(written, values, strict=True))
    except ValueError:  # such as a percentage
        return 0.0


def _placeholder(names: Any) -> re.Pattern[str]:
    return re.compile(r"\{(" + "|".join(map(re.escape, names)) + ")" + FORMAT + r"\}")
