"""Which variables matter, and what their tolerances do to a design."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning, suggestion
from moidist.formulas.limits import Limit, limits_between
from moidist.space.columns import Array
from moidist.support.arguments import amounts
from moidist.support.wording import Listing

from .picking import stated_ends
from .prediction import Forecaster

FARTHEST = 0.25  # of a range: how far beyond its bounds a prediction is continued


def importance(
    forecaster: Forecaster, names: Sequence[str] | None = None
) -> dict[str, dict[str, float]]:
    from moidist.methods.gp.answers.sensitivity import total_indices

    domain, found = forecaster.result.domain, {}

    def values(name: str, x: Array) -> Array:
        """Where the model fails, a prediction is a wild guess at nothing."""
        fails = forecaster.predictor.fails(domain.clipped_unit(x))
        return np.where(fails, np.nan, forecaster.value(name, x))

    for name in names or forecaster.named.names:
        if forecaster.named.band(name, np.array([domain.low])).value.shape[1] == 1:
            shares = np.zeros(len(domain.names))
            shares[domain.free] = total_indices(domain, partial(values, name))
            found[name] = dict(zip(domain.names, shares.tolist(), strict=True))
    texts = {name: _ranked(shares) for name, shares in found.items()}
    heading = (
        "The share of each output's variance, over the whole domain, in which a variable has a part "
        "(its total Sobol index, unless that is about 0):"
    )
    return Listing(found, heading, texts)


def _ranked(shares: Mapping[str, float]) -> str:
    ranked = sorted(shares.items(), key=lambda pair: -round(pair[1], 2))
    return ", ".join(f"{name} {share:.2f}" for name, share in ranked if round(share, 2)) or "none"


def worst_case(
    forecaster: Forecaster, x: Array, tolerances: Any, limits: Mapping[str, Any]
) -> dict[str, tuple[Any, Any]]:
    named, domain = forecaster.named, forecaster.result.domain
    if x.ndim != 1:
        raise InputError(
            f"x must be one design, of {len(domain.names)} values, not {len(x)} of them."
        )
    forecaster.require_within(x[None])
    corners, wanted = _reach(forecaster, x, tolerances), _wanted(forecaster, limits)
    if forecaster.at(x).fails:
        warnings.warn("The model is likely to fail at this design.", MoidistWarning, stacklevel=3)
    found, texts = {}, {}
    for name in [*named.names, *named.constraints]:
        least, most = _extremes(forecaster, name, corners)
        found[name] = (float(least[0]), float(most[0])) if len(least) == 1 else (least, most)
        ends = np.array([least.min(), most.max()])
        verdicts = [
            f"{'may break' if limit.excess(ends).max() > 0 else 'keeps'} {limit}"
            for limit in wanted.get(name, ())
        ]
        texts[name] = "  ".join([f"{ends[0]:.6g} to {ends[1]:.6g}", *verdicts])
    heading = (
        f"Predicted within the tolerances, error bounds included, at {domain.describe(x, '.6g')}:"
    )
    return Listing(found, heading, texts)


def shortfall(forecaster: Forecaster, x: Array, tolerances: Any, limits: Mapping[str, Any]) -> str:
    """How a design may break one of these limits or the problem's; empty if it keeps all."""
    corners = _reach(forecaster, x, tolerances)
    for name, own in _wanted(forecaster, limits).items():
        ends = np.ravel(_extremes(forecaster, name, corners))
        for limit in own:
            if (excess := limit.excess(ends)).max() > 0:
                return f"{name} may reach {ends[excess.argmax()]:.6g}, beyond {limit.value:g}"
    return ""


def _wanted(forecaster: Forecaster, limits: Mapping[str, Any]) -> dict[str, list[Limit]]:
    """By output: the problem's limits and inequalities, and those of these that are on outputs."""
    result, named = forecaster.result, forecaster.named
    every = [*result.formulas.limits, *(Limit(name, 1, 0.0, -1) for name in named.constraints)]
    for name in (name for name in limits if name not in result.domain.names):
        if name not in named.names:
            remedy = suggestion(name, [*named.names, *result.domain.names])
            raise InputError(f"limits: there is nothing named {name!r}. {remedy}")
        every += limits_between(name, *stated_ends(result, name, limits[name]))[::-1]
    return {limit.name: [own for own in every if own.name == limit.name] for limit in every}


def _extremes(forecaster: Forecaster, name: str, corners: Array) -> tuple[Array, Array]:
    from moidist.methods.gp.answers.sensitivity import extremes

    return extremes(partial(forecaster.named.band, name), *corners)


def _reach(forecaster: Forecaster, x: Array, tolerances: Any) -> Array:
    """(2, n) the corners of the box that the tolerances allow."""
    domain, ends = forecaster.result.domain, np.array([x, x])
    if isinstance(tolerances, Real):
        continuous = domain.free[domain.continuous]
        tolerances = {domain.names[j]: tolerances for j in continuous}
    if not isinstance(tolerances, Mapping):
        raise InputError(
            f'tolerances must be one number, or by variable as in {{"width": 0.1}}; not {tolerances!r}.'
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
