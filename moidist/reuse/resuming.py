"""Whether a run may go on from its store or its start, and from where."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from moidist.errors import InputError, OtherStudyError, RefusedStoreError, ShapeError
from moidist.models.calling.evaluator import InProcess
from moidist.models.model import Model
from moidist.store import format1
from moidist.store.groups import Damaged
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.snapshot import Snapshot
from moidist.support.status import Status
from moidist.table.table import FINAL

AFRESH = "To start afresh, choose another store (--store NEW.zarr) or delete this one."
SETTINGS = ("constraints[", "jacobian", "value_error", "gradient_error")  # `reuse` redoes these


def stored_study(store: Store, model: Model) -> Description | None:
    """Where an early store does not say how many values each constraint has, the functions do."""
    stored = store.study()
    if (
        stored is not None
        and store.is_ambiguous
        and len(model.constraints) == len(stored.formulas.constraints)
    ):
        table, counts = store.journal(stored).read(), list(stored.formulas.known_traits.counts)
        for i in model.formulas.functions if table.answered.any() else ():
            (values,) = InProcess(model).constraint(i, table.x[table.answered][:1], wary=False)
            counts[i] = counts[i] if values is None else len(values)
        format1.complete_traits(stored.formulas, counts=counts)
    return stored


def continue_study(study: Description, store: Store, model: Model, trust_model: bool) -> bool:
    """Refuse a store of another problem; otherwise take over what it knows of the model.

    Returns False for one that holds only failures of another: that is no reason to refuse a model
    once it is mended. `start_afresh` must follow.
    """
    if (stored := stored_study(store, model)) is None:
        return True
    last, traits = store.last_run(), stored.formulas.traits
    never_worked = traits and traits.presumed and last and last[0].status == Status.FAILED
    unchecked = trust_model or never_worked or not stored.code.has_model
    edits = [] if unchecked else study.code.edits(stored.code)
    if stored.is_method_open:
        stored.method = stored.method | {"method": study.method["method"]}
    differences = study.differences(stored)
    if differences or edits:
        if traits is None and _has_only_failed_runs(store, stored):
            return False
        reason = f"{store.name} holds a different study:\n  " + "\n  ".join(differences)
        reason = reason if differences else _changed(store.name, edits)
        if not model.is_surrogate and not _obstacle(study, stored, store.name, trust_model):
            raise OtherStudyError(reason, store.name, store.unused_name())
        raise RefusedStoreError(f"{reason}\n{AFRESH}")
    if not study.code.has_model:
        study.code = stored.code
    elif not unchecked:
        study.code = study.code.without_state_of(stored.code)
    study.formulas.traits = traits
    study.formulas.digits = stored.formulas.digits
    study.formulas.units = stored.formulas.units
    return True


def _has_only_failed_runs(store: Store, stored: Description) -> bool:
    """Whether the store holds nothing but failures of a model that `solve` called."""
    table = store.journal(stored).read()
    was_told = table.strikes >= FINAL
    return not (store.is_asked() or table.answered.any() or was_told.any())


def start_afresh(study: Description, store: Store, model: Model) -> None:
    """Of a store of failures, only those stay that were answers which a formula did not fit."""
    stored, formulas = store.required_study(), copy.copy(study.formulas)
    table = store.journal(stored).read().finest
    is_same = (
        stored.domain.choices == study.domain.choices
        and not _obstacle(study, stored, store.name, False)
        and not formulas.constraints
    )
    table.answered = np.array(
        [str(r).startswith(("In the formula", "The formula")) for r in table.reason], bool
    )
    table = table[table.answered & study.domain.holds(table.x)] if is_same else table[:0]
    store.set_aside_study()
    if len(table) and all((widths := formulas.widths_in(table)).values()):
        with suppress(ShapeError):
            formulas.traits = replace(
                formulas.form(formulas.k, False, (), 0, widths), by_name=True, presumed=True
            )
            if len(table := table[formulas.is_complete(table)]):
                study.formulas.traits, table.reason[:], table.strikes[:] = formulas.traits, None, 0
                store.describe(study)
                store.journal(study).append(table)


def require_startable(study: Description, start: Snapshot | None, last_level: int) -> None:
    if start is None:
        return
    if start.study.domain != study.domain:
        raise InputError(
            f"start has the variables {start.study.variables()}, but this problem has "
            f"{study.variables()}. Its boxes fit only the same names and bounds."
        )
    if start.stage.level > last_level and not study.is_learnt:
        raise InputError(
            f"start is at level {start.stage.level}, beyond the {last_level} asked for. levels counts "
            "from the whole domain: ask for more, or load an earlier level."
        )


def require_same_branch(store: Store, start: Snapshot | None, last_level: int) -> None:
    study = store.study()
    if study is None or study.is_learnt or not (levels := store.checkpoints(study).steps()):
        return
    if levels[0] > last_level:
        raise RefusedStoreError(
            f"{store.name} branches off at level {levels[0]}. Ask for at least that."
        )
    if start is not None:
        with suppress(Damaged):
            stage = store.checkpoints(study).read(start.stage.level)
            if start.stage.level not in levels or (
                stage and not np.array_equal(stage.cover.cells, start.cover.cells)
            ):
                raise RefusedStoreError(
                    f"{store.name} holds a study that did not begin with this start. Choose "
                    "another store, or leave start out to resume it."
                )


def require_reusable(study: Description, stored: Description, name: str, trust_model: bool) -> None:
    if obstacle := _obstacle(study, stored, name, trust_model):
        raise RefusedStoreError(obstacle)


def _obstacle(study: Description, stored: Description, name: str, trust_model: bool) -> str:
    """Why a store's evaluations are not this model's. Any setting may differ."""
    if study.domain.names != stored.domain.names:
        return (
            f"The evaluations in {name} cannot be reused: its variables are "
            f"{', '.join(stored.domain.names)}. If their values still hold, export them to CSV, give "
            "that a column for each variable, and reuse it."
        )
    edits = [edit for edit in study.code.edits(stored.code) if not edit.startswith(SETTINGS)]
    return _changed(name, edits) if edits and not trust_model else ""


def _changed(name: str, edits: list[str]) -> str:
    return (
        f"The model has changed since {name} was written: {', '.join(edits[:5])}. If its values are "
        "still the same, pass trust_model=True (--trust-model)."
    )
