"""Which variables matter, and what their tolerances do to a design."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning, suggestion
from moidist.space.columns import Array
from moidist.support.arguments import amounts
from moidist.support.wording import Listing

from .picking import stated_ends
from .prediction import Forecaster

FARTHEST = 0.25  # of a range: how far beyond its bounds a prediction is continued


def importance(
    forecaster: Forecaster, names: Sequence[str] | None = None
) -> dict[str, dict[str, float]]:
    from moidist.methods.gp.sensitivity import total_indices

    domain, found = forecaster.result.domain, {}

    def values(name: str, x: Array) -> Array:
        """Where the model fails, a prediction is a wild guess at nothing."""
        fails = forecaster.predictor.fails(np.clip(domain.unit(x), 0, 1))
        return np.where(fails, np.nan, forecaster.value(name, x))

    for name in names or forecaster.named.names:
        if forecaster.named.band(name, np.array([domain.low])).value.shape[1] == 1:
            shares = np.zeros(len(domain.names))
            shares[domain.free] = total_indices(domain, partial(values, name))
            found[name] = dict(zip(domain.names, shares.tolist(), strict=True))
    texts = {name: _ranked(shares) for name, shares in found.items()}
    return Listing(found, "Total Sobol indices of the learnt model:", texts)


def _ranked(shares: Mapping[str, float]) -> str:
    ranked = sorted(shares.items(), key=lambda pair: -pair[1])
    return ", ".join(f"{name} {share:.2f}" for name, share in ranked if round(share, 2)) or "none"


def worst_case(
    forecaster: Forecaster, x: Array, tolerances: Any, names: Sequence[str] | None = None
) -> dict[str, tuple[Any, Any]]:
    from moidist.methods.gp.sensitivity import extremes

    named, domain = forecaster.named, forecaster.result.domain
    if x.ndim != 1:
        raise InputError(
            f"x must be one design, of {len(domain.names)} values, not {len(x)} of them."
        )
    forecaster.require_within(x[None])
    low, high = _reach(forecaster, x, tolerances)
    if names is None and forecaster.at(x).fails:
        warnings.warn("The model is likely to fail at this design.", MoidistWarning, stacklevel=3)
    found = {}
    for name in [*named.names, *named.constraints] if names is None else names:
        least, most = extremes(partial(named.band, name), low, high)
        found[name] = (float(least[0]), float(most[0])) if len(least) == 1 else (least, most)
    texts = {}
    for name, pair in found.items():
        ends = np.array([np.min(pair[0]), np.max(pair[1])])
        verdicts = [
            f"{'may break' if limit.excess(ends).max() > 0 else 'keeps'} {limit}"
            for limit in forecaster.result.formulas.limits
            if limit.name == name
        ]
        texts[name] = "  ".join([f"{ends[0]:.6g} to {ends[1]:.6g}", *verdicts])
    heading = (
        f"Predicted within the tolerances, error bounds included, at {domain.describe(x, '.6g')}:"
    )
    return Listing(found, heading, texts)


def shortfall(forecaster: Forecaster, x: Array, tolerances: Any, limits: Mapping[str, Any]) -> str:
    """How a design may break one of these limits or the problem's; empty if it keeps all."""
    result = forecaster.result
    wanted = [
        (c.name, *((-np.inf, c.value) if c.sign > 0 else (c.value, np.inf)))
        for c in result.formulas.limits
    ]
    wanted += [(name, -np.inf, 0.0) for name in forecaster.named.constraints]
    outputs = (name for name in limits if name not in result.domain.names)
    wanted += [(name, *stated_ends(result, name, limits[name])) for name in outputs]
    _reach(forecaster, x, tolerances)
    for name, low, high in wanted:
        least, most = worst_case(forecaster, x, tolerances, [name])[name]
        if least < low or most > high:
            reached, limit = (least, low) if least < low else (most, high)
            return f"{name} may reach {reached:.6g}, beyond {limit:g}"
    return ""


def _reach(forecaster: Forecaster, x: Array, tolerances: Any) -> Array:
    """(2, n) the corners of the box that the tolerances allow."""
    domain, ends = forecaster.result.domain, np.array([x, x])
    if not isinstance(tolerances, Mapping):
        raise InputError(
            f'tolerances must be by variable, such as {{"width": 0.1}}, not {tolerances!r}.'
        )
    for name, given in tolerances.items():
        if name not in domain.names:
            raise InputError(
                f"tolerances: there is no variable {name!r}. {suggestion(name, domain.names)}"
            )
        j, sizes = domain.names.index(name), amounts(f"The tolerance of {name}", given)
        if sizes.size > 2:
            raise InputError(f"The tolerance of {name} must be one number, or (below, above).")
        if sizes.any() and (j in domain.choice_at or j not in domain.free):
            raise InputError(
                f"{name} is fixed or a choice, so nothing was learnt of small changes in it. Leave it "
                "out, or give it a range and reuse this study."
            )
        ends[:, j] += np.array([-1, 1]) * sizes
    with np.errstate(all="ignore"):
        beyond = ~(np.abs(replace(domain, allowed=()).unit(ends) - 0.5) <= 0.5 + FARTHEST).all(
            axis=0
        )
    for j in domain.free[beyond]:
        raise InputError(
            f"The tolerance of {domain.names[j]} reaches more than {FARTHEST:.0%} of its range beyond "
            "its bounds, where nothing was learnt. Widen the bounds, and reuse this study."
        )
    return ends
