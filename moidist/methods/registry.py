"""The methods, by the names that `solve` takes."""

from .gp.method import GaussianProcessMethod
from .levels import AutoLevels, GradientLevels, HybridLevels, SamplingLevels
from .method import Method

METHODS: dict[str, type[Method]] = {
    "auto": AutoLevels,
    "gp": GaussianProcessMethod,
    "gradient": GradientLevels,
    "sampling": SamplingLevels,
    "hybrid": HybridLevels,
}
