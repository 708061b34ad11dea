"""Finding outputs in a text of any size: in lines `name = value`, and by the user's patterns."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

from moidist.errors import InputError
from moidist.support.text import BLOCK

from .numerals import NEAR, POWER, UNIT, Reading, is_part, scale_above

SURROUNDINGS = 400  # characters around an array's entry that may put it in doubt
MOST_LABELS = 1_000  # that are kept track of; more of them are a dump of the solution
VALUE = rf"[ \t]*+(?==[ \t]*+((?:[^\s,;]|[,;](?=[-+.\d])){{0,{NEAR}}}))"
# A name starts a line or a clause, or follows another value and perhaps its unit. Any other word
# before it belongs to a longer label, unless a wide gap parts the two.
BEFORE_NAME = (
    rf"(?:^|[,;]|=[ \t]*+[^\s=]++(?: [^\s=]++(?=  |\t)| {UNIT}|[ \t]++{UNIT}(?=  |\t)"
    r"|[ \t]++[(\[|][^\s=]*+)?[ \t])[ \t]*+"
)
ANY_NAME = re.compile(rf"^[ \t]*+([^\W\d][^\s=]*+){VALUE}", re.M)


class Window(NamedTuple):
    """Two blocks of a text, so that what spans their border is seen whole."""

    text: str
    first_line: int
    fresh: int  # where the second block begins
    is_last: bool

    def reading(self, start: int, end: int, pattern: str = "", known: range = range(0)) -> Reading:
        text, word = self.text, self.text[start:end]
        before = text[max(start - NEAR, 0) : start].rpartition("\n")[2]
        after = text[end : end + NEAR].partition("\n")[0]
        doubt, scale = "", scale_above(text, start - len(before)) if pattern else ""
        if is_part(before, word, after, pattern, known) or re.match(POWER, word + after, re.I):
            remedy = "let the pattern match what follows too" if pattern else "give a pattern"
            doubt = f"may be only part of the number; print it plainly, or {remedy}"
        elif scale and scale not in pattern.replace("\\", ""):
            doubt = f'stands under "{scale}"; print it unscaled, or put that into the pattern'
        line_number = self.first_line + text.count("\n", 0, start)
        return Reading(word, before[-80:] + word[:NEAR] + after, line_number, doubt)


def windows(blocks: Iterable[str]) -> Iterator[Window]:
    previous, first_line = "", 1
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        yield Window(previous + block, first_line, len(previous), following is None)
        previous, first_line = block, first_line + previous.count("\n")


def assigned(window: Window, names: Sequence[str]) -> dict[str, Reading]:
    """The last value of each spelling of the names."""
    lower = window.text[window.fresh :].lower()
    if not (present := [re.escape(name) for name in names if name.lower() in lower]):
        return {}
    pattern = re.compile(rf"{BEFORE_NAME}((?i:{'|'.join(present)})){VALUE}", re.M)
    last = {found[1]: found.span(2) for found in pattern.finditer(window.text, window.fresh)}
    return {name: window.reading(*span) for name, span in last.items()}


def assignments(window: Window) -> dict[str, Reading]:
    """The lines that start with any `name = value`, until they are too many."""
    last = {}
    for found in ANY_NAME.finditer(window.text, window.fresh) if "=" in window.text else ():
        last[found[1]] = found.span(2)
        if len(last) > MOST_LABELS:
            break
    return {name: window.reading(*span) for name, span in last.items()}


def matched(window: Window, patterns: Mapping[str, re.Pattern[str]]) -> dict[str, Reading]:
    """The group of each pattern's last match."""
    text = window.text
    last = {name: m for name, p in patterns.items() for m in deque(p.finditer(text), 1)}
    readings = {}
    for name, found in last.items():
        spans = [m.span() for m in last.values() if m != found]
        readings[name] = _group(window, found, spans)
        if found.end() - found.start() > BLOCK // 2 and not window.is_last:
            doubt = "ends a match of megabytes that may go on; give a pattern for fewer lines"
            readings[name] = readings[name]._replace(doubt=doubt)
    return readings


def every_match(windows_: Iterable[Window], pattern: re.Pattern[str]) -> Iterator[Reading]:
    """The group of each match. One that begins in a window's second block waits for the next."""
    resume = 0
    for window in windows_:
        text, counted, line_number = window.text, 0, window.first_line
        for found in pattern.finditer(text, resume):
            if found.start() >= window.fresh and not window.is_last:
                break
            # Only its surroundings, so that the time does not grow with the square of the matches.
            start = max(found.start() - SURROUNDINGS, 0)
            line_number = line_number + text.count("\n", counted, start)
            counted = start
            resume = found.end()
            near = Window(text[start : found.end() + SURROUNDINGS], line_number, 0, True)
            yield _group(near, found, [], start)
        resume = max(resume - window.fresh, 0)


def _group(
    window: Window, found: re.Match[str], others: list[tuple[int, int]], offset: int = 0
) -> Reading:
    """`others` are the spans of other patterns' matches. The window begins at `offset`."""
    group, pattern = found[1] or "", found.re.pattern
    start = max(found.start(1), found.start()) + len(group) - len(group.lstrip())
    # A wildcard that runs up to the group does not show that what it skips is another column.
    skips = re.search(r"\.[*+]\??(?:\\[sb]| )?[*+]?\(", pattern)
    spans = [(s, e) for s, e in others if s <= start < e]
    spans.append((start if skips else found.start(), found.end()))
    known = range(min(s for s, _ in spans) - start, max(e for _, e in spans) - start)
    return window.reading(start - offset, start - offset + len(group.strip()), pattern, known)


def compiled(patterns: Any) -> dict[str, re.Pattern[str]]:
    patterns = {} if patterns is None else patterns
    if not isinstance(patterns, Mapping):
        raise InputError(f"patterns must be {{name: regular expression}}, not {patterns!r}.")
    found = {}
    for name, given in patterns.items():
        try:
            found[name] = given if isinstance(given, re.Pattern) else re.compile(given, re.M)
        except (re.error, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"The pattern for {name} is no regular expression: {error}.") from None
        if found[name].groups != 1 or "\b" in found[name].pattern:
            raise InputError(
                f"The pattern for {name} needs exactly one group, around the number, as in "
                r"'CD\s*=\s*(\S+)'. Write other groups as (?:...), and in TOML use single quotes."
            )
    return found
