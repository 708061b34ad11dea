"""What `gp` expects of the front, and how far its bounds can be trusted."""

from typing import Any

import numpy as np

from moidist.decision.measures import share_left
from moidist.methods.gp.observations import Band
from moidist.study.snapshot import Snapshot
from moidist.support.wording import percent, with_unit

from .kinks import formula_for

WIDE = 0.01  # of an output's range; a bound this wide keeps many boxes


def predicted_front(result: Snapshot) -> Band | None:
    """Return the predicted front with its bounds, in the user's signs; None if none was learnt."""
    learnt = result.learnt
    if not (learnt and learnt.front):
        return None
    signs = result.formulas.signs
    return learnt.front.of(slice(len(signs))).signed(signs)


def bound_facts(result: Snapshot) -> dict[str, dict[str, Any]]:
    """Return, by output, how its bounds fared against the evaluations that came after them."""
    learnt = result.learnt
    if learnt is None:
        return {}
    front = learnt.front
    errors = np.full(len(learnt.widths), np.nan)
    if front:
        errors = np.median(front.upper - front.lower, axis=0) / 2
    names = result.formulas.output_names
    outputs = zip(names, learnt.calibrations, learnt.widths, learnt.rough, errors, strict=False)
    return {
        name: {
            "tested": calibration.tested,
            "held": calibration.held,
            "width": width,
            "rough": rough,
            "error_on_front": float(error) if np.isfinite(error) else None,
        }
        for name, calibration, width, rough, error in outputs
    }


def bound_rows(result: Snapshot) -> list[tuple[str, str]]:
    """Return the summary's rows on a cover that rests on learnt bounds."""
    if not result.statistical:
        return []
    rows = []
    left = share_left(result)
    if left is not None:
        size = f"{'about' if left.is_estimate else 'under'} {percent(left.share)}"
        rows.append(("", f"point by point, {size} of the domain may still be optimal"))
    rows.append(("statistical", "this cover rests on learnt error bounds, and is no proof"))

    formulas = result.formulas
    exact = {str(limit) for limit in formulas.limits if limit.name in formulas.known}
    exact.update(formulas.known)
    facts = {name: fact for name, fact in bound_facts(result).items() if name not in exact}
    for i, (name, fact) in enumerate(facts.items()):
        record = f"held at {fact['held']:,} of {fact['tested']:,} new points"
        if not fact["tested"]:
            record = "not yet tested at a new point"
        if fact["error_on_front"] is not None:
            error = with_unit(f"±{fact['error_on_front']:.2g}", result.unit_of(name))
            record += f"; usually {error} along the front"
        rows.append(("" if i else "bounds", f"{name}: {record}"))
    return rows + _wide_bound_rows(result, facts)


def _wide_bound_rows(result: Snapshot, facts: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    """Return the rows that name the outputs whose bounds keep many boxes, with what would help."""
    wide = [name for name, fact in facts.items() if fact["width"] > WIDE]
    rough = [
        name for name in wide if facts[name]["rough"] and _has_erred(result, name, facts[name])
    ]
    smooth = [name for name in wide if name not in rough]
    rows = []
    if rough:
        cause = "a kink, a jump, or noise beyond value_error"
        rows.append(("not learnt", f"{', '.join(rough)}: boxes stay, as if for {cause}"))
        for name in _rough_outputs(result, rough):
            rows.append(("", formula_for(name, result.formulas, result.table.finest)))
    if smooth:
        names = " and on ".join(smooth)
        text = f"the bounds on {names} keep boxes, until there are more evaluations"
        rows.append(("uncertain", text))
    return rows


def _has_erred(result: Snapshot, name: str, fact: dict[str, Any]) -> bool:
    """Tell whether an output is poorly predicted where it matters. A rough fit alone is no evidence."""
    assert result.learnt is not None
    values = result.learnt.observations.output(result.formulas.output_names.index(name)).value
    error = fact["error_on_front"]
    is_wide_on_front = error is None or error > WIDE * np.ptp(values)
    return bool(fact["held"] < fact["tested"] or (fact["tested"] and is_wide_on_front))


def _rough_outputs(result: Snapshot, titles: list[str]) -> list[str]:
    """Return the model's own outputs that make the objectives and constraints of these titles rough."""
    from moidist.methods.gp.learning.composition import Composition  # SciPy is slow to import

    formulas = result.formulas
    learnt = result.learnt
    assert learnt is not None
    composition = Composition(formulas)
    names = []
    for j, (title, column) in enumerate(
        zip(formulas.output_names, formulas.columns(), strict=True)
    ):
        is_learnt_directly = j not in composition.columns
        if title in titles and is_learnt_directly:
            names.append(column.key[1])
    rough_groups = learnt.rough[len(learnt.widths) :]
    for group, is_rough in zip(composition.groups, rough_groups, strict=True):
        is_array = formulas.known_form.arrays.get(group.name, 1) > 1  # it comes in parts already
        if is_rough and not is_array:
            names.append(group.name)
    return [name for name in dict.fromkeys(names) if name in formulas.needed(formulas.k)]
