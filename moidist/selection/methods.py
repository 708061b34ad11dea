"""The methods by name."""

from .findings import Method
from .printed import Printed


def method_for(name: str, recover: bool, adaptive: bool) -> Method:
    return Printed(
        images=name in ("gradient", "hybrid"), dominance=name != "gradient", recover=recover
    )
