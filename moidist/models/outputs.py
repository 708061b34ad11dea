"""Reading what an external program wrote. Whatever is unclear is a ValueError, never a guess."""

import json
import re
from typing import Any

from moidist.evaluation import Evaluation

FIELDS = ("values", "jacobian", "value_error", "gradient_error", "constraints")


def parse(text: str) -> Evaluation:
    text = text.strip()
    if not text:
        raise ValueError("the output is empty")
    if text[0] in "{[":
        return _from_json(json.loads(text))
    if re.search(r"\d,\d", text) and re.search(r"\d[ \t;\n]+[-+]?\d", text):
        raise ValueError(
            f"{text!r:.200} seems to have decimal commas; set LC_NUMERIC=C for the program"
        )
    try:
        return Evaluation(
            [_number(word) for word in re.split(r"\s*[,;]\s*|\s+", text.rstrip(",;"))]
        )
    except ValueError:
        raise ValueError(f"expected only numbers, or JSON, but found {text!r:.200}") from None


def _number(word: str) -> float:
    """Fortran writes 1.0D-3, and drops the letter from an exponent of three digits."""
    return float(re.sub(r"(?<=[\d.])[dDqQ]|(?<=\d)(?=[-+]\d{3}$)", "e", word))


def _from_json(data: Any) -> Evaluation:
    if isinstance(data, list):
        data = {"values": data}
    if data.get("values") is None:
        raise ValueError(f'the JSON has no "values", only {list(data)}')
    extras = {key: value for key, value in data.items() if key not in FIELDS}
    if isinstance(extras.get("extras"), dict):
        extras |= extras.pop("extras")
    return Evaluation(*(_null_as_nan(data.get(field)) for field in FIELDS), extras=extras)


def _null_as_nan(value: Any) -> Any:
    """JSON has no NaN, so most writers put null."""
    if not isinstance(value, list):
        return value
    return [float("nan") if item is None else _null_as_nan(item) for item in value]
