"""`scenarios`: from ranges and distributions to a small weighted set of scenarios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .errors import InputError
from .formulas.scenarios import MOST_SCENARIOS, WEIGHT
from .space.columns import Array
from .support.arguments import names, whole

DIGITS = 10  # significant ones of a parameter, which a spreadsheet and a template both keep
FINE_STEPS = 4_000  # equally likely values that stand in for a distribution
LEAST_NODES = 2  # of a Gauss rule that matches the variance; three also match a normal's tails


def scenarios(parameters: Mapping[str, Any], count: int = 9) -> dict[str, dict[str, float]]:
    """Return up to `count` weighted scenarios that stand for independent uncertain parameters.

    If `count` allows two or more values of each parameter in every combination, those are the nodes
    of a Gauss rule, which give the mean and the spread of a smooth output very well. Otherwise the
    scenarios are a Latin hypercube of equal weights. Neither reaches the ends of a range.

    Args:
        parameters: by name, a frozen SciPy distribution, a range `(low, high)` that is taken as
            uniform, or one number.
        count: the most scenarios. Every design is run in each.

    Raises:
        InputError: if a parameter is none of these.

    Examples:
        >>> from scipy.stats import norm
        >>> loads = moidist.scenarios({"load": norm(1, 0.1)}, count=3)
        >>> [(round(each["load"], 2), round(each["weight"], 2)) for each in loads.values()]
        [(0.83, 0.17), (1.0, 0.67), (1.17, 0.17)]
    """
    if not (isinstance(parameters, Mapping) and parameters):
        raise InputError(
            f'parameters must be by name, as in {{"load": (1, 2)}}; not {parameters!r}.'
        )
    count = whole("count", count)
    if not 1 <= count <= MOST_SCENARIOS:
        raise InputError(f"count must be from 1 to {MOST_SCENARIOS}, not {count:,}.")
    if WEIGHT in parameters:
        raise InputError(f"The name {WEIGHT!r} is taken in a scenario. Rename that parameter.")
    spreads = [
        _fine_values(name, parameters[name]) for name in names("parameters", list(parameters))
    ]
    varying = sum(np.ptp(values) > 0 for values in spreads)
    node_count = int(count ** (1 / max(varying, 1)) + 1e-9)
    if node_count >= LEAST_NODES or count == 1:
        points, weights = _gauss_grid(spreads, node_count)
    else:
        points, weights = _latin_hypercube(spreads, count)

    merged: dict[tuple[float, ...], float] = {}  # discrete parameters can give a point twice
    for point, weight in zip(points, weights.tolist(), strict=True):
        rounded = tuple(float(f"{value:.{DIGITS}g}") for value in point)
        merged[rounded] = merged.get(rounded, 0.0) + weight
    return {
        f"s{number}": dict(zip(parameters, point, strict=True))
        | {WEIGHT: float(f"{weight:.{DIGITS}g}")}
        for number, (point, weight) in enumerate(merged.items(), 1)
    }


def _fine_values(name: str, stated: Any) -> Array:
    """Return a parameter's quantiles at `FINE_STEPS` even levels."""
    levels = (np.arange(FINE_STEPS) + 0.5) / FINE_STEPS
    try:
        if hasattr(stated, "ppf"):
            values = stated.ppf(levels)
        elif hasattr(stated, "icdf"):  # SciPy's newer distributions
            values = stated.icdf(levels)
        else:
            low, high = np.broadcast_to(np.asarray(stated, float), 2)
            values = low + (high - low) * levels
    except (TypeError, ValueError):
        values = np.nan
    if np.shape(values) != levels.shape or not np.isfinite(values).all():
        raise InputError(
            f"{name} must be a number, a range (low, high), or a distribution with its arguments, such "
            f"as scipy.stats.norm(1, 0.1); not {stated!r:.80}."
        )
    return np.sort(np.asarray(values, float))


def _gauss_grid(spreads: list[Array], node_count: int) -> tuple[Array, Array]:
    """Return all combinations of the parameters' Gauss nodes, with their weights."""
    nodes, weights = zip(*(_gauss_rule(values, node_count) for values in spreads), strict=True)
    points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(spreads))
    return points, np.prod(np.meshgrid(*weights, indexing="ij"), axis=0).ravel()


def _gauss_rule(values: Array, node_count: int) -> tuple[Array, Array]:
    """Return the nodes and weights that match the most moments of equally likely values.

    That is Golub and Welsch's rule. A parameter that has few enough values keeps them.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= node_count:
        return distinct, counts / len(values)
    standard = (values - values.mean()) / values.std()
    polynomials = np.ones((1, len(values))) / np.sqrt(len(values))  # orthonormal, by their values
    while len(polynomials) < node_count:
        new = standard * polynomials[-1]
        for _ in range(2):  # again, against rounding
            new -= (polynomials @ new) @ polynomials
        polynomials = np.vstack([polynomials, new / np.linalg.norm(new)])
    nodes, vectors = np.linalg.eigh(polynomials * standard @ polynomials.T)
    nodes = values.mean() + values.std() * nodes
    if (distinct == np.round(distinct)).all():  # a count stays one
        nodes = np.round(nodes)
    # A node at the middle of a symmetric distribution would otherwise be its rounding error.
    return np.where(np.abs(nodes) < 1e-12 * values.std(), 0.0, nodes), vectors[0] ** 2


def _latin_hypercube(spreads: list[Array], count: int) -> tuple[Array, Array]:
    """Return equally likely points, of which one lies in each `count`-th of every distribution."""
    from scipy.stats import qmc  # slow to import

    levels = qmc.LatinHypercube(len(spreads), scramble=False, optimization="random-cd", rng=0)
    places = (levels.random(count) * FINE_STEPS).astype(int)
    points = np.take_along_axis(np.array(spreads).T, places, axis=0)
    return points, np.full(count, 1 / count)
