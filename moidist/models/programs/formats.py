"""Writing a variable's value so that a program reads the number that is meant.

Two habits of Fortran programs decide the form of a real number, and neither gives an error:

- The input format `F20.6` takes a number without a decimal point for so many millionths.
- CalculiX reads 20 characters of a number, and so turns `5.500000000000001e-05` into 5.5.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

# A Python format. Other text after a colon makes the braces the program's own, as in {width: 3}.
FORMAT = r"(?:.?[<>^=])?[-+]?#?\d*[,_]?(?:\.\d+)?[a-zA-Z%]?"
LONGEST_NUMBER = 20  # characters that CalculiX and Abaqus read
MOST_DIGITS = 17  # that a float has
# A format that rounds by more than this share of a variable's range feeds the program other designs.
COARSEST_ROUNDING = 1e-3


def written(value: Any, spec: str) -> str:
    """The value in a Python format, which may be empty.

    A real number gets a decimal point and at most 20 characters, whatever the format, and is
    padded to the format's width. Whole numbers and labels are written as Python does.
    """
    text = format(value, spec)
    if not isinstance(value, float) or spec.endswith("%"):
        return text
    number = _with_point(text.strip())
    if len(number) > LONGEST_NUMBER:
        number = _shortened(value)
    if number == text.strip():
        return text
    if text.endswith(" "):
        return number.ljust(_width(spec))
    return number.rjust(_width(spec))


def _with_point(number: str) -> str:
    if "." in number:
        return number
    return re.sub(r"\d+", r"\g<0>.0", number, count=1)


def _shortened(value: float) -> str:
    """The value with as many digits as fit. That is 15 or more, unless its exponent has three."""
    number = _with_point(repr(value))
    decimals = MOST_DIGITS - 1
    while len(number) > LONGEST_NUMBER:
        mantissa, exponent = f"{value:.{decimals}e}".split("e")
        number = f"{mantissa}e{int(exponent):+d}"
        decimals -= 1
    return number


def _width(spec: str) -> int:
    """The number of characters that a format asks for, or 0."""
    digits = re.sub(r"^(?:.?[<>^=])?[-+]?#?(\d*).*", r"\1", spec)
    return int(digits or 0)


def format_fault(spec: str, values: Sequence[Any], is_log: bool = False) -> str:
    """Why a program would misread some of a variable's values in this format, or "" if it would not.

    Args:
        spec: the format.
        values: examples from all over the variable's range.
        is_log: whether the variable is searched by its logarithm.
    """
    if re.search(r"[1-9]\d{3}", spec):  # checked first, since such a width could fill the memory
        return "is no format for this variable: no number needs so many characters"
    try:
        texts = [written(value, spec) for value in values]
    except (ValueError, OverflowError):
        return "is no format for this variable, and d is only for whole numbers"
    if spec.endswith("%") or any(isinstance(value, str | bool) for value in values):
        return ""
    if re.search(r"[,_](\.\d+)?[a-zA-Z]?$", spec):
        return "sets thousands apart, and a program would read only the first group of digits"
    if not any(isinstance(value, float) for value in values) and spec[-1] not in "eEfFgG":
        return ""  # whole numbers, with all their digits
    if re.fullmatch(r"[^#]*\.0[fF]", spec) and isinstance(values[0], float):
        return 'makes a whole number of a real one, which only suits an "int" variable'
    return _rounding_fault(values, texts, is_log) or _width_fault(texts, _width(spec))


def _rounding_fault(values: Sequence[float], texts: Sequence[str], is_log: bool) -> str:
    """Say how the `texts` misstate a variable's `values`, or return "" if they are close enough."""
    low = min(values)
    high = max(values)
    for value, text in zip(values, texts, strict=True):
        # The whole range, at the scale that it has near this value.
        extent = value * math.log(high / low) if is_log else high - low
        try:
            error = abs(float(text) - value)
        except ValueError:
            return f"writes {text!r}, which is no number"
        if error > COARSEST_ROUNDING * (extent or abs(value)):
            return (
                f"rounds {value:.6g} to {text.strip()}, so the program would see other designs "
                "than the results name"
            )
    return ""


def _width_fault(texts: Sequence[str], width: int) -> str:
    """A width that no value keeps to, as in `1.6f`, is not meant as a field of fixed columns."""
    longest = max(texts, key=len)
    if len(longest) > width and any(len(text) == width for text in texts):
        return (
            f"is too narrow for {longest}, which a program that reads fixed columns would cut off"
        )
    return ""
