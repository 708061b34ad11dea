"""The methods, by the names that `solve` takes."""

from .gp.method import GaussianProcessMethod
from .levels import AutoLevels, GradientLevels, HybridLevels, SamplingLevels
from .method import Method
from .trace.method import TraceMethod

METHODS: dict[str, type[Method]] = {
    "auto": AutoLevels,
    "gp": GaussianProcessMethod,
    "trace": TraceMethod,
    "gradient": GradientLevels,
    "sampling": SamplingLevels,
    "hybrid": HybridLevels,
}
