"""Where each variable lies among the optima, or among the designs that are nearly as good."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.methods.selection.dominance import dominated, front_of
from moidist.space.columns import Array
from moidist.space.uneven import touching
from moidist.support.wording import Listing

from .picking import allowed_places, meeting, per_objective, stated_ends
from .prediction import Forecaster

# Of an output's extent along the front. The optima are only a sample, so a stretch must reach a
# little beyond its limits to hold those at its very ends.
OVERLAP = 0.02
Ranges = dict[str, Any]  # by variable: (low, high), or a list of labels


def ranges(forecaster: Forecaster, limits: Any, within: Any) -> Ranges:
    result = forecaster.result
    if not (limits is None or isinstance(limits, Mapping)):
        raise InputError(f'limits must be by name, such as {{"mass": (600, 750)}}, not {limits!r}.')
    losses = None if within is None else per_objective(result, "within", within, default=0.0)
    if losses is not None and (losses < 0).any():
        raise InputError(
            f"within is how much worse an objective may be, so not negative: {within!r}."
        )
    if not len(result.x):
        raise InputError(f"There is no design yet, and so no range. {result.ending.message}")
    found = _learnt if result.stage.learnt else _evaluated
    limits = limits or {}
    x, domain = found(forecaster, limits, losses), result.domain
    named: Ranges = {}
    for j, name in enumerate(domain.names):
        if choice := domain.choice_at.get(j):
            named[name] = [choice.labels[i] for i in np.unique(x[:, j]).astype(int)]
            continue
        ends = stated_ends(result, name, limits[name]) if name in limits else (None, None)
        low, high = np.clip([x[:, j].min(), x[:, j].max()], *ends).tolist()
        named[name] = (round(low), round(high)) if domain.whole[j] else (low, high)
    heading = "Where the boxes around the designs lie:"
    if result.stage.learnt:
        optima = "optima" if losses is None else "designs within that loss"
        heading = (
            f"Where the {optima} lie by the learnt model's best estimate, which is narrower than "
            "the cover and less sure."
        ) + " Nearly as good designs lie farther out: see `within`." * (losses is None)
    texts = {
        name: ", ".join(map(str, own)) if isinstance(own, list) else _span(*own)
        for name, own in named.items()
    }
    return Listing(named, heading, texts)


def _span(low: float, high: float) -> str:
    """One number, where both ends print alike."""
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (low, high)))


def _learnt(forecaster: Forecaster, limits: Mapping[str, Any], losses: Array | None) -> Array:
    result, likely = forecaster.result, forecaster.likely
    domain, objectives = result.domain, result.formulas.objective_names

    def counts(unit: Array, overlap: float = OVERLAP, losses: Array | None = None) -> Array:
        x, kept = domain.place(unit), np.ones(len(unit), bool)
        for name, limit in limits.items() if len(unit) else ():
            j = domain.names.index(name) if name in domain.names else None
            if j in domain.choice_at:
                kept &= np.isin(x[:, j], allowed_places(result, domain.names.index(name), limit))
                continue
            low, high = stated_ends(result, name, limit)
            reach = overlap * (
                np.ptp(forecaster.value(name, domain.place(likely.pool))) if overlap else 0
            )
            if losses is not None and name in objectives:
                reach += losses[objectives.index(name)]
            values = forecaster.value(name, x)
            kept &= (values >= low - reach) & (values <= high + reach)
        return kept

    optima = likely.among(counts) if limits else forecaster.optima
    if not len(optima):
        meeting(result, limits)  # which names the limit, and what the designs have
        return _evaluated(forecaster, limits, losses)
    unit = np.r_[optima.low, optima.high]
    if losses is not None:
        if limits:  # a design at the end of a stretch loses against optima beyond it
            optima = likely.among(partial(counts, losses=losses))
        near = likely.near(optima, losses, partial(counts, overlap=0))
        return domain.place(np.r_[unit, near[counts(near)]])
    return np.clip(domain.place(unit), result.lower.min(axis=0), result.upper.max(axis=0))


def _evaluated(forecaster: Forecaster, limits: Mapping[str, Any], losses: Array | None) -> Array:
    """The boxes around the designs; or with losses, also the evaluations that lose no more."""
    result = forecaster.result
    chosen = meeting(result, limits)
    pairs = touching((result.x[chosen],) * 2, (result.lower, result.upper))
    boxes = np.unique(np.concatenate([rows for _, rows in pairs]))
    x = np.r_[result.lower[boxes], result.upper[boxes]]
    if losses is None:
        return x
    known, worst = result.formulas.designs(result.table), result.stage.designs.f[chosen] + losses
    return np.r_[x, known.x[dominated(-known.f, front_of(-np.nextafter(worst, np.inf)))]]
