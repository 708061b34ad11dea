"""Which variables drive which output."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from moidist.space.columns import Array
from moidist.support.wording import Listing

from .prediction import Forecaster
from .shown import shown

HEADING = (
    "The share of each output's variance, over the whole domain, in which a variable has a part "
    "(its total Sobol index, unless that is about 0):"
)


def importance(
    forecaster: Forecaster, names: Sequence[str] | None = None, show: Sequence[str] = ()
) -> dict[str, dict[str, float]]:
    """Return each variable's total Sobol index, for the outputs and formulas that are single numbers."""
    from moidist.methods.gp.answers.sensitivity import total_indices  # SciPy is slow to import

    domain = forecaster.result.domain
    found = {}
    for name in names or forecaster.named.names:
        if forecaster.named.width(name) == 1:
            shares = np.zeros(len(domain.names))
            shares[domain.free] = total_indices(domain, partial(_where_defined, forecaster, name))
            found[name] = dict(zip(domain.names, shares.tolist(), strict=True))
    texts = {name: _ranked(shares) for name, shares in found.items()}
    return Listing(found, HEADING, shown(texts, forecaster.named.extras, show))


def _where_defined(forecaster: Forecaster, name: str, x: Array) -> Array:
    """Return the predicted values, with NaN where the model fails: there they are a guess at nothing."""
    fails = forecaster.predictor.fails(forecaster.result.domain.clipped_unit(x))
    return np.where(fails, np.nan, forecaster.value(name, x))


def _ranked(shares: Mapping[str, float]) -> str:
    """Return the variables that matter as text, the most important first."""
    ranked = sorted(shares.items(), key=lambda pair: -round(pair[1], 2))
    return ", ".join(f"{name} {share:.2f}" for name, share in ranked if round(share, 2)) or "none"
