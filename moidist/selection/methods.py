"""The methods by name."""

from .auto import Auto
from .findings import Method
from .printed import Printed


def method_for(name: str, recover: bool, adaptive: bool) -> Method:
    if name == "auto":
        return Auto(recover, adaptive)
    return Printed(
        images=name in ("gradient", "hybrid"), dominance=name != "gradient", recover=recover
    )
