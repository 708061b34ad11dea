"""The range of every output within a design's tolerances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.formulas.limits import Limit
from moidist.space.columns import Array
from moidist.space.groups import briefly
from moidist.support.tolerances import tolerance_steps
from moidist.support.wording import Listing, with_unit

from .learnt_tolerances import LearntTolerances
from .prediction import Forecaster
from .shown import shown
from .sloped_tolerances import SlopedTolerances
from .tolerances import Tolerances


def judge_of(forecaster: Forecaster, steps: Array, limits: Mapping[str, Any]) -> Tolerances:
    """Return what judges tolerances by what this result has: gradients along a tube, or a learnt model."""
    kind = LearntTolerances if forecaster.result.tube is None else SlopedTolerances
    return kind(forecaster, steps, limits)


def worst_case(
    forecaster: Forecaster,
    x: Array,
    tolerances: Any,
    limits: Mapping[str, Any],
    show: Sequence[str] = (),
) -> dict[str, tuple[Any, Any]]:
    """Return the range of every output and formula within a design's tolerances.

    If the model fails within them, all that depends on it is unbounded.
    """
    domain = forecaster.result.domain
    if x.ndim != 1:
        raise InputError(
            f"x must be one design, of {len(domain.names)} values, not {len(x)} of them."
        )
    judge = judge_of(forecaster, tolerance_steps(domain, tolerances), limits)
    forecaster.require_within(x[None])
    unknown = judge.why_unknown(x)
    if unknown:
        raise InputError(f"At this design, {unknown}. Widen the bounds, and reuse this study.")
    failing = judge.why_failing(x)
    found = {}
    texts = {}
    for name in judge.names:
        least, most = judge.extremes(name, x)
        unit = forecaster.result.unit_of(name)
        text = with_unit(f"{least.min():.6g} to {most.max():.6g}", unit)
        if failing and not judge.is_exact(name):
            text = f"unbounded; where the model answers, {text}"
            least = np.full_like(least, -np.inf)
            most = np.full_like(most, np.inf)
        found[name] = (float(least[0]), float(most[0])) if len(least) == 1 else (least, most)
        verdicts = [_verdict(limit, np.r_[least, most]) for limit in judge.limits.get(name, ())]
        texts[name] = "  ".join([text, *verdicts])
    heading = f"{judge.basis} within the tolerances, error bounds included, at {briefly(domain, x)}"
    if failing:
        heading += f". No range holds for the outputs, as {failing}"
    unlimited_extras = [name for name in judge.extras if name not in judge.limits]
    return Listing(found, f"{heading}:", shown(texts, unlimited_extras, show))


def _verdict(limit: Limit, values: Array) -> str:
    """Return words on whether these values keep a limit."""
    return f"may break {limit}" if limit.excess(values).max() > 0 else f"keeps {limit}"
