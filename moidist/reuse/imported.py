"""What a study takes over from elsewhere: the result that it branches from, and `reuse`."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import InputError
from moidist.methods.known import Known
from moidist.methods.plan import Plan
from moidist.methods.selection.dominance import front_of
from moidist.methods.stage import Stage
from moidist.models.model import Model
from moidist.space.choices import place_of
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.options import Options
from moidist.study.snapshot import Snapshot
from moidist.support.writing import SHEET_SUFFIXES
from moidist.table.queries import Queries
from moidist.table.sources import is_in_memory
from moidist.table.table import Table

from .completing import Completion, Perform
from .repeats import merged_and_completed
from .resuming import require_reusable
from .sheets import SheetRows, unknown_fidelity
from .stores import StoreRows, pending_here


class _Source(NamedTuple):
    """Another study's evaluations, from its store or its result."""

    name: str
    rows: StoreRows
    returned_constraints: int  # how many came with each answer


class Imported:
    """The sources of a study's evaluations. All are read at once, so a fault shows before any work."""

    def __init__(self, study: Description, options: Options, model: Model) -> None:
        if model.is_surrogate and options.reuse:
            raise InputError("reuse cannot serve a surrogate, whose answers change. Leave it out.")
        self.sheets: list[SheetRows] = []
        self.reused_stores: dict[str, Table] = {}  # by their names
        self._study = study
        self._options = options
        self._model = model
        self._start_has_same_model = False
        self._stores: list[_Source] = []
        self._pending: list[Queries] = []
        if options.start is not None:
            self._take_start(options.start)
        for source, fidelity_name in options.reuse:
            fidelity = None if fidelity_name is None else _fidelity_number(fidelity_name, study)
            if _is_sheet(source):
                self._take_sheet(SheetRows(source, study.formulas, fidelity))
            else:
                self._take_store(Store(source), fidelity)

    def hand_over_pending(self, plan: Plan, known: Known) -> None:
        """Make the points that are pending in the reused stores pending in this plan too."""
        for queries in self._pending:
            plan.add_pending(queries, known)

    def _take_sheet(self, sheet: SheetRows) -> None:
        self._study.formulas.note_units(sheet.units, sheet.name)
        self.sheets.append(sheet)

    def _take_start(self, start: Snapshot) -> None:
        """Take over the evaluations of the result that this study branches from, if they still hold."""
        study = self._study
        is_edited = study.code.edits(start.study.code) and not self._options.trust_model
        differs = is_edited or study.differences(start.study, with_method=False)
        self._start_has_same_model = not (self._model.is_surrogate or differs)
        if self._start_has_same_model:
            self._take_evaluations("the start", start.study, start.runs, fidelity=None)
        elif not study.kind.keeps_levels:
            raise InputError(
                f'method="{study.method["method"]}" takes the evaluations of a start, not its boxes, '
                "and this start is of another model or problem. Leave it out, or give its store to "
                "`reuse`."
            )

    def _take_store(self, store: Store, fidelity: int | None) -> None:
        """Take over a reused store's evaluations and pending points, as being of this `fidelity`."""
        study = self._study
        stored = store.required_study(self._model)
        is_coarse = bool(fidelity)  # such a model may be any other code, as no design rests on it
        require_reusable(study, stored, store.name, self._options.trust_model or is_coarse)
        is_fidelity_unknown = fidelity is None and not stored.formulas.fidelities
        if is_fidelity_unknown and len(study.formulas.fidelities) > 1:
            raise unknown_fidelity(store.name, study.formulas)
        if bool(stored.formulas.scenarios) != bool(study.formulas.scenarios):
            raise InputError(
                f"Of this study and {store.name}, only one has scenarios, so its runs cannot be matched. "
                "Export them, give the sheet the right columns, and reuse that."
            )
        evaluations = store.journal(stored).read()
        study.formulas.note_units(stored.formulas.units, store.name)
        self.reused_stores[store.name] = self._take_evaluations(
            store.name, stored, evaluations, fidelity
        )
        if study.kind.can_pause and store.is_asked():
            pending = store.pending(stored, evaluations)
            self._pending.append(pending_here(study, stored, pending, fidelity))

    def _take_evaluations(
        self, name: str, source: Description, table: Table, fidelity: int | None
    ) -> Table:
        """Keep another study's rows, and what it knew of the model. Returns them as this one has them."""
        study = self._study
        formulas = study.formulas
        if formulas.digits is None and source.formulas.digits and not fidelity:
            formulas.digits = source.formulas.digits
        rows = StoreRows(study, source, table, self._options.trust_model, fidelity)
        if not formulas.is_confirmed:
            formulas.answer_form = rows.answer_form or formulas.answer_form
        differs = study.code.edits(source.code) or study.differences(source, with_method=False)
        if source.code.has_model and not differs:
            study.code = study.code.without_state_of(source.code)
        answer_form = source.formulas.answer_form
        returned_constraints = answer_form.returned_constraints if answer_form else 0
        self._stores.append(_Source(name, rows, returned_constraints))
        return rows.table

    def tables(self, perform: Perform, is_last: bool) -> list[Table]:
        """Return the rows that are of use, with the problem's constraints worked out by `perform`.

        More rows may be of use once the model has answered. Only if this `is_last` time are the
        others warned of.
        """
        completion = Completion(self._study, perform)
        tables = [
            completion.usable(rows.table, rows.k, returned_constraints, name if is_last else "")
            for name, rows, returned_constraints in self._stores
        ]
        if self.sheets:
            tables.append(self._sheets_table(completion, is_last))
        if self._options.retry_failures:
            return [table[table.answered | table.incomplete] for table in tables]
        return tables

    def _sheets_table(self, completion: Completion, is_last: bool) -> Table:
        """Join the sheets' usable rows, each bounded by its own sheet's digits, and merge repeats."""
        formulas = self._study.formulas
        k = self.sheets[0].k
        names = formulas.needed(k)
        parts: list[Table] = []
        for sheet in self.sheets:
            name = sheet.name if is_last else ""
            earlier = Table.join(parts) if parts and is_last else None
            part = completion.usable(sheet.table, sheet.k, None, name, earlier)
            parts.append(formulas.with_rounding(part, formulas.digits_in(part, names)))
        return merged_and_completed(Table.join(parts), completion, k)

    def first_stage(self, certified: bool, table: Table) -> Stage:
        """Return the stage that a new subdivision begins with. Its history lacks its own line."""
        formulas = self._study.design_formulas
        whole = replace(Stage.whole(formulas.domain, formulas.k, certified), history=())
        if self._options.start is not None:
            return self._branched_from(self._options.start, whole)
        if self._options.reuse:
            designs = formulas.designs(table)
            stage = replace(whole, front=front_of(designs.worst))
            return stage.with_designs(formulas.domain, designs)
        return whole

    def _branched_from(self, start: Snapshot, whole: Stage) -> Stage:
        """Return the stage of a `start`, with only those of its verdicts that hold for this study."""
        branch = start.stage
        if self._start_has_same_model and start.study.kind.keeps_levels:
            return replace(
                branch,
                cover=branch.boxes.revived(branch.boxes.unresolved & self._options.retry_failures),
                certified=whole.certified and branch.certified,
                history=tuple(replace(line, evaluations=0) for line in branch.history[:-1]),
            )
        # Verdicts on accuracy and failure from another model, or a learnt one, do not hold here.
        return replace(
            whole,
            step=branch.level,
            level=branch.level,
            cover=branch.boxes.revived(np.ones(len(branch.boxes), bool)),
            designs=branch.designs if self._start_has_same_model else whole.designs,
            certified=False,
            statistical=start.statistical,
        )


def _is_sheet(source: Any) -> bool:
    """Whether a source of `reuse` is a sheet. The suffix keeps a missing one from seeming a store."""
    return is_in_memory(source) or Path(source).is_file() or source.lower().endswith(SHEET_SUFFIXES)


def _fidelity_number(name: str, study: Description) -> int:
    if not study.formulas.fidelities:
        raise InputError(f"reuse names the fidelity {name!r}, and the problem has no fidelities.")
    try:
        return place_of(name, study.formulas.fidelity_names, "fidelity")
    except ValueError as error:
        raise InputError(f"reuse: {error}") from None
