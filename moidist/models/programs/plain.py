"""A plain result: only numbers, or JSON, as a program's last line or as a whole file."""

import json
import re
from collections.abc import Sequence
from typing import Any

from moidist.models.evaluation import Printout

from .headings import is_sentence
from .numerals import ABOVE, Reading, number, scale_above, unit_named
from .scanning import Scan

FIELDS = ("values", "jacobian", "value_error", "gradient_error", "constraints")
LONGEST = 100_000  # characters of plain numbers; more of them are a dump of the solution


class Doubt(ValueError):
    """Numbers that may or may not be the result."""


def parse(text: str, names: Sequence[str] = ()) -> Printout:
    """Read numbers, or JSON with the fields of `Evaluation` or with the outputs' `names`.

    Raises:
        ValueError: if the text is anything else.
    """
    text = text.strip()
    if not text:
        raise ValueError("the output is empty")
    if text[0] in "{[":
        try:
            return _from_json(json.loads(text), names)
        except json.JSONDecodeError as error:
            raise ValueError(f"{text!r:.60} is no valid JSON: {error}") from None
        except RecursionError:
            raise ValueError("the JSON is nested too deeply") from None
    if len(text) > LONGEST:
        raise ValueError(f"expected a few numbers, or JSON, but found {text[:200]!r} and far more")
    if re.search(r"\d,\d", text) and re.search(r"\d[ \t;\n]+[-+]?\d", text):
        raise ValueError(
            f"{text!r:.200} seems to have decimal commas; set LC_NUMERIC=C for the program"
        )
    try:
        return Printout([number(word) for word in re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;"))])
    except ValueError:
        raise ValueError(f"expected only numbers, or JSON, but found {text!r:.200}") from None


def _from_json(data: Any, names: Sequence[str]) -> Printout:
    if isinstance(data, list):
        data = {"values": data}
    fields = {field: _null_as_nan(data.get(field)) for field in FIELDS}
    others = {key: value for key, value in data.items() if key not in FIELDS}
    if "values" not in data and others.keys() & set(names):
        fields["values"] = others
        return Printout(**fields)
    if fields["values"] is None:
        raise ValueError(f'the JSON has no "values", only {list(data)}')
    if isinstance(others.get("extras"), dict):
        others |= others.pop("extras")
    return Printout(**fields, extras=others)


def _null_as_nan(value: Any) -> Any:
    """JSON has no NaN, so most writers put null."""
    if isinstance(value, dict):
        return {name: _null_as_nan(item) for name, item in value.items()}
    if not isinstance(value, list):
        return value
    return [float("nan") if item is None else _null_as_nan(item) for item in value]


def confirm_numbers(
    values: Sequence[Any], last: Reading, start: int, found: Scan, names: Sequence[str]
) -> dict[str, str]:
    """Check that nothing speaks against a line of numbers being the objectives, in their order.

    Args:
        values: the numbers.
        last: their line.
        start: its place in the scan's tail.
        found: the scan of the output.
        names: of the objectives, if they have any.

    Returns:
        The units that a heading such as "mass_kg,drag_N" gives them.

    Raises:
        ValueError: if they are not the objectives; a `Doubt` if they might be.
    """
    scale = scale_above(found.tail.text, start)
    if scale:
        raise Doubt(f'{last.source} stands under "{scale}"; print it unscaled')
    if len(values) != len(names):
        if names and (found.named or found.extras):
            raise ValueError("a last line of numbers may be a count or a time")
        return {}
    above = found.tail.text[max(start - ABOVE, 0) : start]
    lines_with_words = re.findall(r"(?m)^.*?\b[^\W\d].*", above)
    heading = lines_with_words[-1] if lines_with_words else ""

    for name, value in zip(names, values, strict=True):
        stated = found.named.get(name) or _loosely_stated(name, above)
        if stated and stated.line_number == last.line_number:  # the numbers are a table's row
            raise _doubt(last, heading)
        if stated and not stated.agrees(str(value)):
            raise _doubt(last, stated.line)
    if found.named.keys() >= set(names):
        return {}
    units = _units_if_titles(heading, names)
    if units is None and _may_name_other_columns(heading, names):
        raise _doubt(last, heading)
    return units or {}


def _doubt(last: Reading, rival: str) -> Doubt:
    return Doubt(f'{last.source} is not taken for them, because of "{rival.strip()[:160]}"')


def _loosely_stated(name: str, text: str) -> Reading | None:
    """The last line such as `name: 1.5`. That form is too loose to be read, but may contradict."""
    lines = list(re.finditer(rf"(?im)^[ \t]*{re.escape(name)}[ \t:,;]+([-+.\d]\S*).*", text))
    return Reading(lines[-1][1], lines[-1][0]) if lines else None


def _units_if_titles(heading: str, names: Sequence[str]) -> dict[str, str] | None:
    """The units in a heading that lists just the names, in their order; None for any other."""
    titles = [rf"(?i:{re.escape(name)})(?:[_\W]{{1,2}}([^\s,;|\])]+))??" for name in names]
    found = re.fullmatch(r"\W*" + r"\W+".join(titles) + r"\W*", heading)
    if not found:
        return None
    units = {
        name: unit_named(word) for name, word in zip(names, found.groups(), strict=True) if word
    }
    return units if all(units.values()) else None


def _may_name_other_columns(heading: str, names: Sequence[str]) -> bool:
    """Whether a line that mentions objectives may be a heading, rather than a line of a log."""
    mentions = [re.search(rf"(?i)(?<![a-z]){re.escape(name)}(?![a-z])", heading) for name in names]
    places = [mention.start() for mention in mentions if mention]
    if is_sentence(heading) and places == sorted(places):
        return False
    words = heading.lstrip("#% ").split()
    has_a_word_for_each = len(words) == len(names) and all(map(str.isidentifier, words))
    return len(places) == len(names) or (bool(places) and has_a_word_for_each)
