"""Rules that show from its enclosure alone that a box holds no Pareto point.

A rule takes an `Enclosure` of m boxes and the model's `AnswerForm`, and returns (m,) bool: True where
every point of the box is infeasible, or is dominated by a feasible point. A point on a face that
is shared with another box may be left to that one. This must hold for every function that fits the
enclosure. Constraints are feasible where <= 0.

Rules are also asked about single faces, and by `gp`. The enclosure may hold boxes that are already
excluded or whose samples failed; their values are finite, and the verdict on them is ignored.
"""

from itertools import product

import numpy as np

from moidist.formulas.samples import AnswerForm
from moidist.space.columns import Array

from . import constants as const
from .cone import has_descent
from .enclosure import Enclosure


def active(enclosure: Enclosure, answer_form: AnswerForm) -> Array:
    """Return which constraints may reach zero in each box, as (m, c)."""
    return enclosure.bounds[1][:, answer_form.k :] >= 0


def violated(enclosure: Enclosure, answer_form: AnswerForm) -> Array:
    """Return which constraints are violated throughout each box, as (m, c)."""
    least, greatest = enclosure.bounds
    return never_met(least[:, answer_form.k :], greatest[:, answer_form.k :], answer_form)


def never_met(least: Array, greatest: Array, answer_form: AnswerForm) -> Array:
    """Return which constraints no value between these (m, c) bounds meets."""
    return (least > 0) | (np.array(answer_form.equality, bool) & (greatest < 0))


def infeasible(enclosure: Enclosure, answer_form: AnswerForm) -> Array:
    """Exclude a box throughout which one constraint is violated."""
    return np.asarray(violated(enclosure, answer_form).any(axis=1))


def monotone(enclosure: Enclosure, answer_form: AnswerForm) -> Array:
    """Exclude a box along one of whose axes nothing gets worse, and an objective gets better.

    A small step that way dominates any feasible point of the box, if it leaves no bound and raises
    no active constraint. Unlike the cone test this lets the other objectives stay level, and so
    removes weakly optimal faces. On the face ahead, the step is the next box's to judge.
    """
    k = answer_form.k
    is_equality = np.array(answer_form.equality, bool)[:, None]
    is_inactive = ~active(enclosure, answer_form)[..., None]
    least, greatest = enclosure.slopes
    is_constant = (least[:, k:] == 0) & (greatest[:, k:] == 0)
    found = np.zeros(enclosure.metric.shape, bool)
    for most_rise, at_bound in ((greatest, enclosure.at_high), (-least, enclosure.at_low)):
        stays_met = is_inactive | np.where(is_equality, is_constant, most_rise[:, k:] <= 0)
        none_worse = (most_rise[:, :k] <= 0).all(axis=1)
        one_better = (most_rise[:, :k] < 0).any(axis=1)
        found |= ~at_bound & stays_met.all(axis=1) & none_worse & one_better
    return np.asarray(found.any(axis=1))


def descending(enclosure: Enclosure, answer_form: AnswerForm) -> Array:
    """Exclude a box all over which one feasible direction descends for every objective.

    At a Pareto point, the Fritz John conditions give a combination of the gradients that is zero,
    with nonnegative weights on the objectives and the active inequalities. A direction along which
    all of those fall rules that out. An equality's weight may have either sign, so each case of
    the signs needs its own direction.
    """
    equalities = answer_form.k + np.flatnonzero(answer_form.equality)
    if len(equalities) > const.MOST_EQUALITIES:
        return np.zeros(len(enclosure.base), bool)
    signs = np.c_[np.ones((len(enclosure.base), answer_form.k)), active(enclosure, answer_form)]
    rows = np.arange(len(signs))
    for case in product((1, -1), repeat=len(equalities)):
        signs[:, equalities] = case
        rows = rows[has_descent(enclosure[rows], signs[rows])]
    return np.isin(np.arange(len(signs)), rows)


RULES = (infeasible, monotone, descending)  # cheapest first


def excluded(enclosure: Enclosure, answer_form: AnswerForm, candidates: Array) -> Array:
    """Return which of the boxes in the mask `candidates` some rule excludes."""
    rows = np.flatnonzero(candidates)  # that no rule has excluded yet
    for rule in RULES:
        # Only the cone test costs more than copying those rows.
        if rule is descending and len(rows) < len(candidates):
            found = rule(enclosure[rows], answer_form)
        else:
            found = rule(enclosure, answer_form)[rows]
        rows = rows[~found]
    is_excluded = candidates.copy()
    is_excluded[rows] = False
    return is_excluded
