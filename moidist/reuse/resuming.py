"""Whether a run may go on from its store or its start, and from where."""

import copy
from contextlib import suppress

import numpy as np

from moidist.errors import InputError, OtherStudyError, RefusedStoreError, ShapeError
from moidist.formulas.formulas import Formulas
from moidist.models.model import Model
from moidist.store.groups import Damaged
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.snapshot import Snapshot
from moidist.support.status import Status
from moidist.table.table import FINAL, FailureKind, Table

AFRESH = "To start afresh, choose another store (--store NEW.zarr) or delete this one."
SETTINGS = ("constraints[", "jacobian", "value_error", "gradient_error")  # `reuse` redoes these
MOST_NAMED_EDITS = 5


def continue_study(study: Description, store: Store, model: Model, trust_model: bool) -> bool:
    """Refuse a store of another problem; otherwise let `study` take over what it knows of the model.

    Returns False for a store that holds only failures of another problem: that is no reason to
    refuse a model once it is mended. A writer must then call `start_afresh`.
    """
    stored = store.study(model)
    if stored is None:
        return True
    compares_code = stored.code.has_model and not (trust_model or _has_never_worked(store, stored))
    edits = study.code.edits(stored.code) if compares_code else []
    if stored.is_method_open:
        stored.method = stored.method | {"method": study.method["method"]}
    differences = study.differences(stored)

    if differences or edits:
        if stored.formulas.answer_form is None and _has_only_failed_runs(store, stored):
            return False
        reason = _changed(store.name, edits)
        if differences:
            reason = f"{store.name} holds a different study:\n  " + "\n  ".join(differences)
        if model.is_surrogate or _obstacle_to_reuse(study, stored, store.name, trust_model):
            raise RefusedStoreError(f"{reason}\n{AFRESH}")
        raise OtherStudyError(reason, store.name, store.unused_name())

    if not study.code.has_model:
        study.code = stored.code
    elif compares_code:
        study.code = study.code.without_state_of(stored.code)
    study.formulas.answer_form = stored.formulas.answer_form
    study.design_formulas.digits = stored.design_formulas.digits
    if not trust_model:
        _require_same_units(study, stored, store.name)
    study.formulas.add_units(stored.formulas.units)
    return True


def _require_same_units(study: Description, stored: Description, name: str) -> None:
    try:
        stored.formulas.note_units(study.formulas.units, "The problem")
    except InputError as error:
        raise RefusedStoreError(
            f"{name}: {error} If only the label was wrong, pass trust_model=True (--trust-model)."
        ) from None


def _has_never_worked(store: Store, stored: Description) -> bool:
    """Whether all answers in the store are from sheets, and the model failed when it was run."""
    answer_form = stored.formulas.answer_form
    last_run = store.last_run()
    if answer_form is None or last_run is None:
        return False
    return answer_form.presumed and last_run[0].status == Status.FAILED


def _has_only_failed_runs(store: Store, stored: Description) -> bool:
    """Whether the store holds nothing but failures of a model that `solve` called."""
    table = store.journal(stored).read()
    was_told = table.strikes >= FINAL
    return not (store.is_asked() or table.answered.any() or was_told.any())


def start_afresh(study: Description, store: Store, model: Model) -> None:
    """Give a store of failures to another study, which keeps the answers that a formula did not fit."""
    stored = store.required_study()
    failures = store.journal(stored).read().finest
    has_same_answers = (
        stored.domain.choices == study.domain.choices
        and not _obstacle_to_reuse(study, stored, store.name, trust_model=False)
        and not study.formulas.constraints
    )
    store.set_aside_study()
    if not has_same_answers:
        return
    formulas = copy.copy(study.formulas)
    answers = _answers_that_fit_now(failures, formulas)
    if len(answers):
        study.formulas.answer_form = formulas.answer_form
        store.describe(study)
        store.journal(study).append(answers)


def _answers_that_fit_now(failures: Table, formulas: Formulas) -> Table:
    """Return as answers the rows that failed only for a formula, and set the form that they show."""
    is_misfit = failures.failure_kind == FailureKind.FORMULA
    answers = failures[is_misfit & formulas.domain.holds(failures.x)]
    answers.answered[:] = True
    answers.set_failure(slice(None), None)
    answers.strikes[:] = 0
    widths = formulas.widths_in(answers)
    if not len(answers) or not all(widths.values()):
        return answers[:0]
    try:
        formulas.answer_form = formulas.presumed_form(formulas.k, False, widths)
    except ShapeError:
        return answers[:0]
    return answers[formulas.is_complete(answers)]


def require_startable(study: Description, start: Snapshot | None, last_level: int) -> None:
    """Refuse a `start` whose boxes do not fit this study, or are finer than it asks for."""
    if start is None:
        return
    if start.study.domain != study.domain:
        raise InputError(
            f"start has the variables {start.study.variables()}, but this problem has "
            f"{study.variables()}. Its boxes fit only the same names and bounds."
        )
    if start.stage.level > last_level and study.kind.keeps_levels:
        raise InputError(
            f"start is at level {start.stage.level}, beyond the {last_level} asked for. levels counts "
            "from the whole domain: ask for more, or load an earlier level."
        )


def require_same_branch(store: Store, start: Snapshot | None, last_level: int) -> None:
    """Refuse a store whose levels begin after the last one asked for, or not with this `start`."""
    study = store.study()
    if study is None or not study.kind.keeps_levels:
        return
    checkpoints = store.checkpoints(study)
    levels = checkpoints.steps()
    if levels and levels[0] > last_level:
        raise RefusedStoreError(
            f"{store.name} branches off at level {levels[0]}. Ask for at least that."
        )
    if not levels or start is None:
        return
    with suppress(Damaged):
        stage = checkpoints.read(start.stage.level)
        has_other_boxes = stage and not np.array_equal(stage.boxes.cells, start.stage.boxes.cells)
        if start.stage.level not in levels or has_other_boxes:
            raise RefusedStoreError(
                f"{store.name} holds a study that did not begin with this start. Choose "
                "another store, or leave start out to resume it."
            )


def require_reusable(study: Description, stored: Description, name: str, trust_model: bool) -> None:
    if obstacle := _obstacle_to_reuse(study, stored, name, trust_model):
        raise RefusedStoreError(obstacle)


def _obstacle_to_reuse(
    study: Description, stored: Description, name: str, trust_model: bool
) -> str:
    """Say why a store's evaluations are not this model's; nothing if they are. Settings may differ."""
    if study.domain.names != stored.domain.names:
        return (
            f"The evaluations in {name} cannot be reused: its variables are "
            f"{', '.join(stored.domain.names)}. If their values still hold, export them to CSV, give "
            "that a column for each variable, and reuse it."
        )
    edits = [edit for edit in study.code.edits(stored.code) if not edit.startswith(SETTINGS)]
    return _changed(name, edits) if edits and not trust_model else ""


def _changed(name: str, edits: list[str]) -> str:
    """Tell the user which parts of the model were edited since a store was written."""
    return (
        f"The model has changed since {name} was written: {', '.join(edits[:MOST_NAMED_EDITS])}. If its "
        "values are still the same, pass trust_model=True (--trust-model)."
    )
