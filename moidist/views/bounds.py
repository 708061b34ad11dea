"""What `gp` expects of the front, and how far its bounds can be trusted."""

from typing import Any

from moidist.methods.gp.observations import Band
from moidist.study.snapshot import Snapshot

from .kinks import formula_for

WIDE = 0.01  # of an output's range; a bound this wide keeps many boxes


def predicted_front(result: Snapshot) -> Band | None:
    """In the user's signs."""
    learnt, signs = result.learnt, result.formulas.signs
    return learnt.front.of(slice(len(signs))).signed(signs) if learnt and learnt.front else None


def bound_facts(result: Snapshot) -> dict[str, dict[str, Any]]:
    """For each output, how its bounds fared against the evaluations that came after them."""
    learnt = result.learnt
    if learnt is None:
        return {}
    outputs = zip(
        result.formulas.output_names, learnt.calibrations, learnt.widths, learnt.rough, strict=False
    )
    return {
        name: {"tested": c.tested, "held": c.held, "width": width, "rough": rough}
        for name, c, width, rough in outputs
    }


def share_left(result: Snapshot) -> tuple[float, bool] | None:
    """Of the domain that may be optimal, and whether that is an estimate rather than a bound."""
    if (learnt := result.learnt) is None or learnt.left is None:
        return None
    kept, drawn = learnt.left
    # If none of m is kept, the share is below 3 / m with 95% confidence.
    return result.volume * (kept or 3) / drawn, kept > 0


def bound_rows(result: Snapshot) -> list[tuple[str, str]]:
    """For the summary."""
    if not result.statistical:
        return []
    formulas = result.formulas
    exact = {*formulas.known, *(str(c) for c in formulas.limits if c.name in formulas.known)}
    facts = {name: fact for name, fact in bound_facts(result).items() if name not in exact}
    rows = [("statistical", "this cover rests on learnt error bounds, and is no proof")]
    if (left := share_left(result)) is not None:
        size = f"{'about' if left[1] else 'under'} {float(f'{100 * left[0]:.2g}'):g}%"
        rows.insert(0, ("", f"point by point, {size} of the domain may still be optimal"))
    for i, (name, fact) in enumerate(facts.items()):
        text = f"{name}: held at {fact['held']:,} of {fact['tested']:,} new points"
        if not fact["tested"]:
            text = f"{name}: not yet tested at a new point"
        percent = float(f"{100 * fact['width']:.2g}")
        rows.append(("" if i else "bounds", f"{text}, ±{percent:g}% of its range"))
    wide = [name for name, fact in facts.items() if fact["width"] > WIDE]
    if rough := [name for name in wide if facts[name]["rough"]]:
        cause = "a kink, a jump, or noise beyond value_error"
        rows.append(("not learnt", f"{', '.join(rough)}: boxes stay, as if for {cause}"))
        rows += [
            ("", formula_for(name, formulas, result.table.finest))
            for name in _rough_outputs(result, rough)
        ]
    if smooth := [name for name in wide if name not in rough]:
        names = " and on ".join(smooth)
        rows.append(
            ("uncertain", f"the bounds on {names} keep boxes, until there are more evaluations")
        )
    return rows


def _rough_outputs(result: Snapshot, columns: list[str]) -> list[str]:
    """The model's own outputs behind these objectives and constraints."""
    from moidist.methods.gp.learning.composition import Composition

    formulas, learnt = result.formulas, result.learnt
    assert learnt is not None
    titled = zip(formulas.output_names, formulas.columns(), strict=True)
    composition = Composition(formulas)
    names = [
        c.key[1]
        for j, (title, c) in enumerate(titled)
        if title in columns and j not in composition.columns
    ]
    groups = zip(composition.groups, learnt.rough[len(learnt.widths) :], strict=True)
    names += [group.name for group, is_rough in groups if is_rough]
    return [name for name in dict.fromkeys(names) if name in formulas.needed(formulas.k)]
