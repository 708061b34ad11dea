"""Finding outputs by the user's regular expressions, and noticing if one takes half a number."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from moidist.errors import InputError
from moidist.support.text import BLOCK

from .numerals import GAP, NEAR, POWER, Reading, is_number, scale_above, unit_named
from .windows import Window

# What follows the first part of a number: more digits, or an exponent.
REST_OF_NUMBER = re.compile(
    rf"\.?\d|[eE]\b|[eEdDqQ][-+\d]|[-+]\d{{3}}(?![\d.])"
    rf"|{GAP}+[eEdD] ?[-+\u2212]? ?\d+\b(?!{GAP}*=)"
)
# What multiplies or divides a number. A lone m, K or T is a unit.
FACTOR = re.compile(
    rf"{GAP}*(?:[x\xd7*·] ?1(?:0|[eE])|(?:[kMGunpµμ]|(?i:meg|thousand|[mb]illion))\b(?!{GAP}*[=:/^]))"
    r"|[mKTf]\b(?![/^])|(?:[/:^]|\*\*)[-+]?\d|[⁻⁰¹²³⁴-⁹]"
)
# What precedes the last part of a number.
_START_OF_NUMBER = re.compile(r"(?:\d|\d\.|(?<![\w.])\.|[\d.] ?[eEdD][-+]?|\d\^[-+]?)\Z")
# A number with its thousands set apart, or with a decimal comma.
_GROUPED = re.compile(
    r"(?<![\w.,])(?<![eEdD][-+])(?:\d{1,3}(?:[ ,'_\u2019\xa0\u2009\u202f]\d{3})+(?:\.\d*)?"
    r"|(?:\d{1,3}(?:[. ]\d{3})+|\d+),\d+)(?:[eEdD][-+]?\d+)?(?![.,]?\d)"
)
_UNIT_IN_LABEL = re.compile(r"(\[[^][]+\]| \([^()]+\))[\s:=]*+\Z")  # as in "mass [kg] = "
_WILDCARD_UP_TO_GROUP = re.compile(r"\.[*+]\??(?:\\[sb]| )?[*+]?\(")

Span = tuple[int, int]


def compiled(patterns: Any) -> dict[str, re.Pattern[str]]:
    """The user's patterns by name. Raises InputError unless each has one group."""
    patterns = {} if patterns is None else patterns
    if not isinstance(patterns, Mapping):
        raise InputError(f"patterns must be {{name: regular expression}}, not {patterns!r}.")
    found = {}
    for name, given in patterns.items():
        try:
            found[name] = given if isinstance(given, re.Pattern) else re.compile(given, re.M)
        except (re.error, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"The pattern for {name} is no regular expression: {error}.") from None
        # A backspace is what "\b" becomes between double quotes.
        if found[name].groups != 1 or "\b" in found[name].pattern:
            raise InputError(
                f"The pattern for {name} needs exactly one group, around the number, as in "
                r"'CD\s*=\s*(\S+)'. Write other groups as (?:...), and in TOML use single quotes."
            )
    return found


def last_matches(window: Window, patterns: Mapping[str, re.Pattern[str]]) -> dict[str, Reading]:
    """The group of each pattern's last match in the window."""
    matches = {}
    for name, pattern in patterns.items():
        for found in deque(pattern.finditer(window.text), maxlen=1):
            matches[name] = found
    readings = {}
    for name, found in matches.items():
        others = [other.span() for other in matches.values() if other is not found]
        readings[name] = _group_of(found, window, others)
        if found.end() - found.start() > BLOCK // 2 and not window.is_last:
            doubt = "ends a match of megabytes that may go on; give a pattern for fewer lines"
            readings[name] = readings[name]._replace(doubt=doubt)
    return readings


def every_match(windows: Iterable[Window], pattern: re.Pattern[str]) -> Iterator[Reading]:
    """The group of each match. One that begins in a window's second block waits for the next."""
    resume = 0
    for window in windows:
        line_number = window.first_line
        counted = 0  # the place up to which lines were counted
        for found in pattern.finditer(window.text, resume):
            if found.start() >= window.fresh and not window.is_last:
                break
            # Only its surroundings, so that the time does not grow with the square of the matches.
            start = max(found.start() - NEAR, 0)
            line_number += window.text.count("\n", counted, start)
            counted = start
            resume = found.end()
            surroundings = Window(window.text[start : found.end() + NEAR], line_number, 0, True)
            yield _group_of(found, surroundings, [], offset=start)
        resume = max(resume - window.fresh, 0)


def _group_of(found: re.Match[str], window: Window, others: list[Span], offset: int = 0) -> Reading:
    """The number in a match, in doubt if it may reach further or stands under a factor.

    Args:
        found: the match.
        window: text around it, which begins at `offset` of the text that was searched.
        others: where other patterns matched.
        offset: see `window`.
    """
    pattern = found.re.pattern
    group = found[1] or ""
    start = max(found.start(1), found.start()) + len(group) - len(group.lstrip())
    word = group.strip()
    reading = window.reading(start - offset, start - offset + len(word))
    before = window.before(start - offset)
    after = window.after(start - offset + len(word))

    if _is_part(before, word, after, pattern, _spelt_out(found, start, others)):
        return reading._replace(
            doubt="may be only part of the number; print it plainly, or let the pattern match "
            "what follows too"
        )
    scale = scale_above(window.text, start - offset - len(before))
    if scale and scale not in pattern.replace("\\", ""):
        return reading._replace(
            doubt=f'stands under "{scale}"; print it unscaled, or put that into the pattern'
        )
    in_label = _UNIT_IN_LABEL.search(before)
    if in_label and not reading.unit:
        return reading._replace(unit=unit_named(in_label[1]))
    return reading


def _spelt_out(found: re.Match[str], start: int, others: list[Span]) -> range:
    """The places that the patterns account for, counted from the `start` of the number.

    What stands there is another column, or a factor that the user knows of.
    """
    # A wildcard does not show that what it skips is another column.
    first = start if _WILDCARD_UP_TO_GROUP.search(found.re.pattern) else found.start()
    last = found.end()
    for other_start, other_end in others:
        if other_start <= start < other_end:
            first = min(first, other_start)
            last = max(last, other_end)
    return range(first - start, last - start)


def _is_part(before: str, word: str, after: str, pattern: str, spelt_out: range) -> bool:
    """Whether the number may reach beyond `word` in its line."""
    if REST_OF_NUMBER.match(after) or re.match(POWER, word + after, re.I):
        return True
    if word[:1] not in "+-":
        expects_dash = re.search(r"-[]?]*\(", pattern)
        lost_sign = before.endswith(("-", "\u2212")) and not expects_dash
        if lost_sign or _START_OF_NUMBER.search(before):
            return True
    next_word_at = len(word + after) - len(after.lstrip())
    if FACTOR.match(after) and next_word_at not in spelt_out:
        return True
    return _is_one_of_groups(before, word, after, pattern, spelt_out)


def _is_one_of_groups(before: str, word: str, after: str, pattern: str, spelt_out: range) -> bool:
    """Whether `word` is a piece of a number such as 12 345.6 or 1,5.

    `spelt_out` are the places that the pattern itself matches, counted from the start of the word.
    """
    line = before + word + after
    for grouped in _GROUPED.finditer(line):
        first = grouped.start() - len(before)
        last = grouped.end() - 1 - len(before)
        if last < 0 or first >= len(word):
            continue
        if all(end in range(len(word)) or end in spelt_out for end in (first, last)):
            continue
        if "," in grouped[0]:  # a pattern with a comma of its own reads a list
            return "," not in re.sub(r"\{[\d,]*\}", "", pattern)
        # In a row of further numbers, a blank parts columns.
        neighbours = line[: grouped.start()].split()[-1:] + line[grouped.end() :].split()[:1]
        return not (" " in grouped[0] and any(map(is_number, neighbours)))
    return False
