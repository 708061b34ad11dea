"""Finding outputs in lines `name = value`."""

import re
from collections.abc import Sequence

from .numerals import GAP, NEAR, Reading, is_number, unit_named
from .patterns import FACTOR, REST_OF_NUMBER
from .windows import Window

MOST_LABELS = 100  # more named numbers than this are a dump of the solution, and no summary
# The value is only looked at, so that a search goes on right after the name.
_VALUE = rf"[ \t]*+(?==[ \t]*+((?:[^\s,;]|[,;](?=[-+.\d])){{0,{NEAR}}}))"
_FIRST_LABEL = re.compile(rf"^[ \t]*+([^\W\d][^\s=]*+){_VALUE}", re.M)
# A value, perhaps one more word, and the gap up to a name.
_EARLIER_VALUE = re.compile(r"=\s*+[^\s=]++(?:(?P<lead>\s++)(?P<word>[^\s=]++))?(?P<gap>\s++)\Z")
_ALSO_IN_LABELS = ("min", "cycle")  # units that begin labels too, as in "min mass"


def labelled(window: Window, names: Sequence[str]) -> dict[str, Reading]:
    """The last value of each name in the window's second block, under each spelling's case."""
    lowered = window.text[window.fresh :].lower()
    present = [re.escape(name) for name in names if name.lower() in lowered]
    if not present:
        return {}
    label = re.compile(rf"(?<![^\s,;])((?i:{'|'.join(present)})){_VALUE}")
    last_spans = {}
    for found in label.finditer(window.text, window.fresh):
        if _label_may_follow(window.before(found.start())):
            last_spans[found[1]] = found.span(2)
    return {name: _value_at(window, *span) for name, span in last_spans.items()}


def all_labelled(window: Window) -> dict[str, Reading]:
    """The values of the lines that start with any `name =`, until they are too many."""
    last_spans = {}
    for found in _FIRST_LABEL.finditer(window.text, window.fresh):
        last_spans[found[1]] = found.span(2)
        if len(last_spans) > MOST_LABELS:
            break
    return {name: _value_at(window, *span) for name, span in last_spans.items()}


def _label_may_follow(before: str) -> bool:
    """Whether a name after this start of a line is a whole label, unlike drag in "pressure drag".

    It is if it starts a line or a clause, or follows another value and what belongs to that.
    """
    if before.rstrip()[-1:] in ",;":  # which includes nothing at all
        return True
    earlier = _EARLIER_VALUE.search(before)
    if not earlier:
        return False
    word = earlier["word"]
    if not word or word[0] in "([|" or earlier["gap"] != " ":
        return True
    return earlier["lead"] == " " and word not in _ALSO_IN_LABELS and bool(unit_named(word))


def _value_at(window: Window, start: int, end: int) -> Reading:
    """The value of a label, in doubt if what follows it may belong to the number."""
    reading = window.reading(start, end)
    after = window.after(end)
    next_word = re.match(rf"{GAP}*([^\s,;]*)", after)
    assert next_word is not None
    goes_on = is_number(next_word[1]) or after.strip() == "*"
    if goes_on or REST_OF_NUMBER.match(after) or FACTOR.match(after):
        doubt = "may be only part of the value; print one plain number, or give a pattern"
        return reading._replace(doubt=doubt)
    return reading
