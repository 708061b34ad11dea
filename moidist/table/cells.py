"""What one cell of a sheet holds: a number, a list of numbers, a truth value or text."""

import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from moidist.space.columns import Array

# With either decimal mark and Fortran's exponent. Python's float would also take 12_0 for 120.
NUMBER = re.compile(
    r"'?[-+\u2212]?((\d+([.,]\d*)?|[.,]\d+)([ed][-+\u2212]?\d+)?|inf(inity)?)", re.I
)
MISSING = re.compile(r"'?(|-+|[\u2013\u2014]|-?nan|#?n[/.]?a\.?|#nv|<na>|nat|null|none)", re.I)
# A spreadsheet's or a script's word for a calculation that went wrong.
WENT_WRONG = re.compile(r"'?(#[^\s\d#][^\s#]*|err:\d+|error|fail(ed|ure)?)", re.I)
# Spreadsheets write truth values in their user's language.
_TRUE = (
    "true yes wahr vrai verdadero vero verdadeiro waar prawda pravda sant sand sann tosi igaz "
    "do\u011fru \u0438\u0441\u0442\u0438\u043d\u0430"
)
_FALSE = (
    "false no falsch faux falso onwaar fa\u0142sz nepravda falskt falsk usann epätosi hamis "
    "yanli\u015f \u043b\u043e\u0436\u044c"
)
TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)
# Digits in a spreadsheet's format, such as 1,234.5 or (12.5) or 12.5-.
FORMATTED = re.compile(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?|\([\d.,]+\)|[\d.,]+-")
_CALLS = re.compile(r"np\.\w+\(|array\(")  # as NumPy shows its numbers and arrays
_NO_BRACKETS = str.maketrans("[](){}", "      ")


def is_number(cell: Any) -> bool:
    """Whether a cell holds one number that is not NaN."""
    if isinstance(cell, str):
        return NUMBER.fullmatch(cell.strip()) is not None
    return isinstance(cell, int | float | np.number) and bool(cell == cell)


def is_missing(cell: Any) -> bool:
    """Whether a cell is blank, or says that it has no value."""
    if isinstance(cell, list | tuple | dict) or np.ndim(cell):
        return False
    return MISSING.fullmatch(str(cell).strip()) is not None


def number(cell: Any) -> float:
    """A cell's number: NaN if it is missing, and infinity if its calculation went wrong.

    A comma is taken for the decimal mark. Whether it is one, only the whole sheet can tell.

    Raises:
        ValueError: with the rest of a sentence about the cell.
    """
    if isinstance(cell, float):
        return cell
    if not isinstance(cell, str):
        with suppress(TypeError, ValueError, OverflowError):
            return float(np.reshape(cell, ()))
    text = str(cell).strip()
    if NUMBER.fullmatch(text):
        text = text.lower().lstrip("'").replace("\u2212", "-")
        return float(text.replace(",", ".").replace("d", "e"))
    if MISSING.fullmatch(text):
        return math.nan
    if WENT_WRONG.fullmatch(text):
        return math.inf
    if text.startswith("="):
        raise ValueError("was never calculated. Open the file in a spreadsheet, and save it")
    raise ValueError("is not a number. Give plain numbers, without units")


def is_list(cell: Any) -> bool:
    """Whether a cell holds several values, or is text that opens like a list."""
    if isinstance(cell, str):
        return cell.lstrip().startswith(("[", "(", "{", "array("))
    return isinstance(cell, list | tuple) or np.ndim(cell) > 0


def entries(cell: Any) -> Array:
    """The numbers of a list, flat. As text, it may be as JSON, Python or NumPy prints it.

    Raises:
        ValueError: with the rest of a sentence about the cell.
    """
    if not isinstance(cell, str):
        try:
            return np.array(cell, float).ravel()
        except (TypeError, ValueError, OverflowError):
            raise ValueError("is no list of numbers") from None
    if "..." in cell:
        raise ValueError("was shortened when it was printed. Save arrays with tolist()")
    if not cell.rstrip().endswith(("]", ")", "}")):
        raise ValueError("breaks off before its closing bracket")
    inner = _CALLS.sub(" ", cell) if "(" in cell else cell
    inner = inner.translate(_NO_BRACKETS).strip().removesuffix(",")
    words = inner.split("," if "," in inner else None)
    if "_" not in inner:
        with suppress(ValueError):
            return np.array(words, float)  # much the quickest, for plain numbers
    try:
        return np.array([number(word) for word in words])
    except ValueError:
        raise ValueError("is no list of numbers. Write it as [1.5, 2, 2.5]") from None


def plain(cell: Any) -> Any:
    """A value from Python as JSON can hold it, or None if it is blank."""
    cell = cell.tolist() if hasattr(cell, "tolist") else cell
    if isinstance(cell, str | int):
        return cell
    if is_missing(cell):
        return None
    return json.loads(json.dumps(cell, default=str, skipkeys=True))


def typed(text: str) -> Any:
    """A value from a file's text, or None if it is blank. What only resembles a number stays text."""
    if text.startswith("'"):
        return text[1:]
    if MISSING.fullmatch(text):
        return None
    if text in ("True", "False"):
        return text == "True"
    if NUMBER.fullmatch(text) and not re.match(r"[-+]?0\d", text):
        return int(text) if re.fullmatch(r"[-+]?\d{1,100}", text) else number(text)
    if text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        with suppress(ValueError):
            return entries(text).tolist()
    return text
