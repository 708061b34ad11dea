"""Where each variable lies among the optima, or among the designs that are nearly as good."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.methods.selection.dominance import dominated, front_of, thinning
from moidist.space.columns import Array
from moidist.space.groups import groups
from moidist.space.tube import Tube
from moidist.space.uneven import touching
from moidist.study.snapshot import Snapshot
from moidist.support.wording import Listing, with_unit

from .measures import share_left
from .prediction import Forecaster
from .slack import slack
from .wishes import (
    RESTATE,
    by_name,
    has_label,
    is_choice,
    meeting,
    per_objective,
    require_named,
    stated_ends,
    why_none_meets,
)

# Of an output's extent along the front. The optima are only a sample, so a stretch must reach a
# little beyond its limits to hold those at its very ends.
OVERLAP = 0.02
# Of the domain. If more may still be optimal, the learnt bounds are too wide to locate the optima.
MOST_OPEN = 0.5
MOST_SLACKS = 30  # designs along a trace whose slack is worked out; it varies slowly
BESIDE = "`ranges` only describes the front, while `pick` also looks beside it."
Ranges = dict[str, Any]  # by variable: (low, high), or a list of labels


def ranges(forecaster: Forecaster, limits: Any, within: Any) -> Ranges:
    """Return each variable's range among the optima that meet the limits, or `within` a loss."""
    result = forecaster.result
    limits = by_name(result, limits)
    losses = None if within is None else per_objective(result, "within", within, default=0.0)
    if losses is not None and (losses < 0).any():
        raise InputError(
            f"within is how much worse an objective may be, so not negative: {within!r}."
        )
    if not len(result.x):
        raise InputError(f"There is no design yet, and so no range. {result.ending.message}")
    if _cover_says_little(result) and (is_chosen := meeting(result, limits)).any():
        x = result.x[is_chosen] if losses is None else _evaluated_within(result, is_chosen, losses)
        heading = (
            "Most of the domain may still be optimal, so these are the ranges of the best designs "
            "so far. The optima may lie outside them:"
        )
    elif result.learnt:
        x = _learnt(forecaster, limits, losses)
        heading = _learnt_heading(has_losses=losses is not None)
    elif result.tube is not None:
        x = _traced(forecaster, result.tube, limits, losses)
        heading = _traced_heading(result, has_losses=losses is not None)
    else:
        x = _evaluated(result, limits, losses)
        heading = "Where the boxes around the designs lie:"
    if not set(limits) <= set(result.formulas.objective_names):
        heading = f"The best design within these limits may lie elsewhere: {BESIDE} {heading}"
    found = {name: _range(result, j, x[:, j], limits) for j, name in enumerate(result.domain.names)}
    ranges_in_order = list(found.values())
    texts = {
        title: _text_of_group([ranges_in_order[j] for j in numbers])
        for title, numbers in groups(result.domain).items()
    }
    texts = {title: with_unit(text, result.unit_of(title)) for title, text in texts.items()}
    return Listing(found, heading, texts)


def _stretch(result: Snapshot, limits: Mapping[str, Any]) -> Array:
    """Return which designs of the front keep the limits, or raise why none does."""
    is_chosen = meeting(result, limits)
    if not is_chosen.any():
        require_named(result, limits)
        raise InputError(
            f"No design of the front {why_none_meets(result, limits)}. {BESIDE} {RESTATE}"
        )
    return is_chosen


def _cover_says_little(result: Snapshot) -> bool:
    """Tell whether a learnt cover leaves most of the domain open, even point by point."""
    if result.learnt is None:
        return False
    left = share_left(result)
    share = result.volume if left is None else left.share
    return share > MOST_OPEN


def _traced_heading(result: Snapshot, has_losses: bool) -> str:
    """Return the sentence above ranges that come from a tube."""
    if has_losses:
        return "Where the designs within that loss lie, as roughly estimated from the curvature:"
    if result.stage.certified:
        return "Where the tube around the optima lies:"
    return "Where the optima likely lie, as estimated by a local search:"


def _learnt_heading(has_losses: bool) -> str:
    """Return the sentence above ranges that come from the learnt model."""
    estimate = (
        "by the learnt model's best estimate, which is narrower than the cover and less sure."
    )
    if has_losses:
        return f"Where the designs within that loss lie {estimate}"
    return f"Where the optima lie {estimate} Nearly as good designs lie farther out: see `within`."


def _range(result: Snapshot, j: int, values: Array, limits: Mapping[str, Any]) -> Any:
    """Return what these values of variable j span within its own limit; for a choice, their labels."""
    domain = result.domain
    name = domain.names[j]
    if j in domain.choice_at:
        return [domain.choice_at[j].labels[i] for i in np.unique(values).astype(int)]
    ends = stated_ends(result, name, limits[name]) if name in limits else (-np.inf, np.inf)
    low, high = np.clip([values.min(), values.max()], *ends).tolist()
    return (round(low), round(high)) if domain.whole[j] else (low, high)


def _text_of_group(found: list[Any]) -> str:
    """Return in words the range of one variable, or the ranges of many together."""
    if len(found) == 1:
        return _text(found[0])
    lows, highs = np.array(found).T
    widths = highs - lows
    return (
        f"{len(found):,} ranges within {_text((lows.min(), highs.max()))}, usually "
        f"{np.median(widths):.3g} wide and at most {widths.max():.3g}"
    )


def _text(found: Any) -> str:
    """Return a range in words. Ends that print alike are given once."""
    if isinstance(found, list):
        return ", ".join(map(str, found))
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in found))


def _learnt(forecaster: Forecaster, limits: Mapping[str, Any], losses: Array | None) -> Array:
    """Return points that span the likely optima, or with losses the designs near those."""
    result = forecaster.result
    likely = forecaster.likely
    in_stretch = partial(_in_stretch, forecaster, limits)
    optima = likely.among(in_stretch) if limits else forecaster.optima
    if not len(optima):
        return _evaluated(result, limits, losses)  # which names a limit that no design meets
    unit = np.r_[optima.low, optima.high]
    if losses is None:
        return np.clip(
            result.domain.place(unit), result.lower.min(axis=0), result.upper.max(axis=0)
        )
    if limits:  # a design at the end of a stretch loses against optima beyond it
        optima = likely.among(partial(in_stretch, losses=losses))
    near = likely.near(optima, losses, partial(in_stretch, overlap=0))
    return result.domain.place(np.r_[unit, near[in_stretch(near)]])


def _in_stretch(
    forecaster: Forecaster,
    limits: Mapping[str, Any],
    unit: Array,
    overlap: float = OVERLAP,
    losses: Array | None = None,
) -> Array:
    """Return which points are predicted to meet the limits, eased by the overlap and by the losses."""
    result = forecaster.result
    objectives = result.formulas.objective_names
    kept = np.ones(len(unit), bool)
    if not len(unit):
        return kept
    x = result.domain.place(unit)
    for name, limit in limits.items():
        if is_choice(result, name):
            kept &= has_label(result, x, name, limit)
            continue
        low, high = stated_ends(result, name, limit)
        easing = 0.0
        if overlap:
            along_front = forecaster.value(name, result.domain.place(forecaster.likely.pool))
            easing += overlap * np.ptp(along_front)
        if losses is not None and name in objectives:
            easing += losses[objectives.index(name)]
        values = forecaster.value(name, x)
        kept &= (values >= low - easing) & (values <= high + easing)
    return kept


def _traced(
    forecaster: Forecaster, tube: Tube, limits: Mapping[str, Any], losses: Array | None
) -> Array:
    """Return points that span the stretches where the designs meet the limits, and their slack."""
    result = forecaster.result
    domain = result.domain
    is_chosen = _stretch(result, limits)
    designs = domain.clipped_unit(result.x)
    stretches = _stretches_beside(tube, designs, is_chosen)
    corners = np.r_[result.lower[stretches], result.upper[stretches]]
    if not result.stage.certified:
        vertices = tube.vertices[stretches]
        reach = tube.likely_reach(tube.radii[stretches] + tube.sag[stretches, None])
        ends = np.r_[vertices - reach, vertices + reach].reshape(-1, domain.n)
        corners = domain.place(np.clip(ends, 0, 1))
    if losses is None:
        return corners
    rows = np.flatnonzero(is_chosen)
    rows = rows[thinning(result.f[rows], MOST_SLACKS)]
    extent = np.linalg.norm(np.ptp(designs, axis=0))
    slopes = np.ptp(result.f, axis=0) / extent if extent else np.ones(len(losses))
    slacks = np.array(
        [slack(forecaster.tangents.near(result.x[row]), losses, slopes) for row in rows]
    )
    strayed = np.clip(np.r_[designs[rows] - slacks, designs[rows] + slacks], 0, 1)
    return np.r_[corners, domain.place(strayed), _evaluated_within(result, is_chosen, losses)]


def _stretches_beside(tube: Tube, designs: Array, is_chosen: Array) -> Array:
    """Return the mask of the stretches that end at one of the chosen designs, or nearest to one."""
    from scipy.spatial.distance import cdist  # slow to import

    distances = cdist(tube.vertices.reshape(-1, designs.shape[1]), designs)
    has_chosen_nearest = is_chosen[distances.argmin(axis=1)]
    is_nearest_to_chosen = (distances == distances.min(axis=0))[:, is_chosen].any(axis=1)
    is_beside = has_chosen_nearest | is_nearest_to_chosen
    return np.asarray(is_beside.reshape(len(tube), -1).any(axis=1))


def _evaluated(result: Snapshot, limits: Mapping[str, Any], losses: Array | None) -> Array:
    """Return the corners of the boxes around the designs, and evaluations within the losses."""
    chosen = _stretch(result, limits)
    pairs = touching((result.x[chosen],) * 2, (result.lower, result.upper))
    boxes = np.unique(np.concatenate([rows for _, rows in pairs]))
    corners = np.r_[result.lower[boxes], result.upper[boxes]]
    if losses is None:
        return corners
    return np.r_[corners, _evaluated_within(result, chosen, losses)]


def _evaluated_within(result: Snapshot, chosen: Array, losses: Array) -> Array:
    """Return the feasible evaluations that lose no more than this against one of the chosen designs."""
    feasible = result.formulas.designs(result.table)
    worst = np.nextafter(result.stage.designs.f[chosen] + losses, np.inf)
    # With all signs turned, an evaluation that beats one of those values is dominated by it.
    is_near = dominated(-feasible.f, front_of(-worst))
    return np.asarray(feasible.x[is_near])
