"""The methods by name."""

from .auto import Auto
from .certified import Certified
from .findings import Method
from .printed import Printed

Slopes = tuple[tuple[float, ...], tuple[float, ...]]  # bounds for the objectives and constraints


def method_for(name: str, recover: bool, adaptive: bool, proven: Slopes | None) -> Method:
    if name != "auto":
        return Printed(images=name != "sampling", dominance=name != "gradient", recover=recover)
    return Auto(recover, adaptive) if proven is None else Certified(recover, adaptive, *proven)
