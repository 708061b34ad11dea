"""Mistakes in a problem that no array's shape reveals, but the evaluations do."""

import numpy as np

from moidist.errors import InputError
from moidist.formulas.formulas import Formulas
from moidist.table.table import VALUE, Table

FULLER_ANSWERS = 5  # with more in them than a constant first answer, before that is disbelieved
# The evaluations that a Jacobian is tested on. The distances between all pairs are computed.
MOST_TESTED = 200
FEWEST_TESTED = 16
# A Jacobian counts as transposed if it misses the changes by so many times more than its transpose
# does, plus the error bounds, plus this share of the changes themselves.
MISFIT_RATIO = 3
MISFIT_SHARE = 0.1


def never_met(table: Table, formulas: Formulas) -> str:
    """Return a sentence on the first constraint that is never met, or an empty string.

    That is a linear constraint which no point within the bounds can meet, or any constraint that
    all evaluations miss on the same side, as one in wrong units does. The sentence begins with a
    space.
    """
    region = formulas.region
    domain = formulas.domain
    # Each term of A x - b is least at one of its variable's two bounds.
    least_terms = np.minimum(region.matrix * domain.low, region.matrix * domain.high)
    least_excesses = least_terms.sum(axis=1) - region.limits
    for number, excess in enumerate(least_excesses, start=1):
        if excess > 0:
            return (
                f" Within the bounds, constraint{number} misses by {excess:.3g} or more: check it."
            )

    if formulas.answer_form is None:
        return ""
    constraints = formulas.samples(table[table.answered]).constraints
    names = formulas.output_names[formulas.k :]
    for name, values, is_equality in zip(
        names, constraints.T, formulas.answer_form.equality, strict=True
    ):
        if len(values) and (values.min() > 0 or (is_equality and values.max() < 0)):
            return (
                f" At all {len(values):,} points, {name} missed by "
                f"{np.abs(values).min():.3g} or more: check its sign and units."
            )
    return ""


def require_true_form(table: Table, formulas: Formulas, fuller: list[str]) -> None:
    """Raise an `InputError` if the model's first answer seems to have been a mere penalty value.

    The first answer sets the form of all, so later ones with more in them are refused. `fuller` has
    the reasons for those refusals. If there are several, and all accepted answers are one and the
    same, it is the first answer that had the wrong form.
    """
    values = table.block(VALUE, formulas.objective_names)[table.answered]
    if len(fuller) >= FULLER_ANSWERS and (values == values[0]).all():
        raise InputError(
            f"The model's first answer, {values[0].tolist()}, seems to be a penalty value, as "
            f"others have more in them: {fuller[0]}\nRaise an error or return NaN where the model "
            "gives up, and start afresh with another store."
        )


def require_untransposed(table: Table, formulas: Formulas) -> None:
    """Raise an `InputError` if a square Jacobian fits the values far worse than its transpose.

    With as many objectives as variables, its shape cannot show that mistake. So the change of the
    objectives from each point to its nearest neighbour is compared with what the mean of their two
    Jacobians predicts, either way up. Every objective must speak for the transpose.
    """
    domain = formulas.domain
    samples = formulas.samples(table[:MOST_TESTED])
    k, n = samples.jacobian.shape[1:]
    has_fixed_variable = n != len(domain.names)
    if k != n or n == 1 or has_fixed_variable or domain.discrete:
        return
    samples = samples[np.isfinite(samples.jacobian).all(axis=(1, 2)) & ~samples.failed]
    if len(samples) < FEWEST_TESTED:
        return

    unit = domain.unit(samples.x)
    distances = np.linalg.norm(unit[:, None] - unit, axis=2)
    np.fill_diagonal(distances, np.inf)
    neighbours = samples[distances.argmin(axis=1)]
    steps = neighbours.x - samples.x
    changes = neighbours.f - samples.f
    jacobians = (samples.jacobian + neighbours.jacobian) / 2
    misfit = np.abs(np.einsum("mkn,mn->mk", jacobians, steps) - changes).mean(axis=0)
    transposed_misfit = np.abs(np.einsum("mnk,mn->mk", jacobians, steps) - changes).mean(axis=0)

    step_lengths = np.linalg.norm(steps, axis=1)[:, None]
    error_bound = (2 * samples.value_error + samples.gradient_error * step_lengths).mean(axis=0)
    usual_change = np.abs(changes).mean(axis=0)
    excusable = MISFIT_RATIO * transposed_misfit + error_bound + MISFIT_SHARE * usual_change
    if (misfit > excusable).all():
        raise InputError(
            "The Jacobian contradicts the values, while its transpose agrees with them. It is "
            "transposed: give one row per objective and one column per variable."
        )
