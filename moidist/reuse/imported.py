"""What a study takes over from elsewhere: the result that it branches from, and `reuse`."""

from dataclasses import replace
from pathlib import Path

from moidist.errors import InputError
from moidist.methods.gp.plan import Plan
from moidist.methods.known import Known
from moidist.methods.selection.dominance import front_of
from moidist.methods.stage import Stage
from moidist.models.model import Model
from moidist.space.choices import place_of
from moidist.space.columns import Array
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.options import Options
from moidist.support.writing import SHEET_SUFFIXES
from moidist.table.sources import is_in_memory
from moidist.table.table import Table

from .completing import Completion, Perform
from .repeats import merged_and_completed
from .resuming import require_reusable, stored_study
from .sheets import SheetRows, unknown_fidelity
from .stores import StoreRows, pending_here


class Imported:
    """Reads the sources at once, so that a fault shows before any work begins."""

    def __init__(self, study: Description, options: Options, model: Model) -> None:
        if model.is_surrogate and options.reuse:
            raise InputError("reuse cannot serve a surrogate, whose answers change. Leave it out.")
        self._study, self._options, self._same_model = study, options, False
        self.sheets: list[SheetRows] = []
        self._stores: list[tuple[StoreRows, int]] = []  # each with its answers' own constraints
        self._pending: list[Array] = []
        self.reused_stores: dict[str, Table] = {}
        if (start := options.start) is not None:
            edited = study.code.edits(start.study.code) and not options.trust_model
            self._same_model = not (
                model.is_surrogate or edited or study.differences(start.study, False)
            )
            if self._same_model:
                self._take(start.study, start.table)
            elif study.is_learnt:
                raise InputError(
                    'method="gp" takes the evaluations of a start, not its boxes, and this start '
                    "is of another model or problem. Leave it out, or give its store to `reuse`."
                )
        for source, name in options.reuse:
            level = None if name is None else _level(name, study)
            if (
                is_in_memory(source)
                or Path(source).is_file()
                or source.lower().endswith(SHEET_SUFFIXES)
            ):
                self._take_sheet(SheetRows(source, study.formulas, level))
                continue
            store = Store(source)
            store.required_study()
            theirs = stored_study(store, model)
            assert theirs is not None
            # A coarse model may be any other code, as no design rests on it.
            require_reusable(study, theirs, store.name, options.trust_model or bool(level))
            if (
                len(study.formulas.fidelities) > 1
                and not theirs.formulas.fidelities
                and level is None
            ):
                raise unknown_fidelity(store.name, study.formulas)
            evaluations = store.journal(theirs).read()
            study.formulas.note_units(theirs.formulas.units, store.name)
            self.reused_stores[store.name] = self._take(theirs, evaluations, level)
            if study.is_learnt and store.is_asked():
                pending = store.pending(theirs, evaluations)
                self._pending.append(pending_here(study, theirs, pending, level))

    def hand_over_pending(self, plan: Plan, known: Known) -> None:
        """Make the points that are pending in the reused stores pending in this plan too."""
        for points in self._pending:
            plan.add_pending(points, known)

    def _take_sheet(self, sheet: SheetRows) -> None:
        self._study.formulas.note_units(sheet.units, sheet.name)
        self.sheets.append(sheet)

    def _take(self, theirs: Description, table: Table, level: int | None = None) -> Table:
        """Returns the rows as this study has them."""
        study = self._study
        traits = theirs.formulas.traits
        if study.formulas.digits is None and not level:
            study.formulas.digits = theirs.formulas.digits
        rows = StoreRows(self._study, theirs, table, self._options.trust_model, level)
        if not study.formulas.is_confirmed:
            study.formulas.traits = rows.traits or study.formulas.traits
        if theirs.code.has_model and not (
            study.code.edits(theirs.code) or study.differences(theirs, False)
        ):
            study.code = study.code.without_state_of(theirs.code)
        self._stores.append((rows, traits.own if traits else 0))
        return rows.table

    def tables(self, perform: Perform, is_last: bool) -> list[Table]:
        """Of the rows that are of use. More may be once the model has answered, unless `is_last`."""
        completion = Completion(
            self._study.formulas, perform, bool(self._study.problem["jacobian"])
        )
        tables = [completion.usable(rows.table, rows.k, own) for rows, own in self._stores]
        if self.sheets:
            tables.append(self._sheets_table(completion, is_last))
        if self._options.retry_failures:
            return [table[table.answered | table.incomplete] for table in tables]
        return tables

    def _sheets_table(self, completion: Completion, is_last: bool) -> Table:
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
        """Its history lacks its own line."""
        formulas, start = self._study.formulas, self._options.start
        stage = replace(Stage.whole(formulas.domain, formulas.k, certified), history=())
        if start is not None:
            theirs = start.stage
            if self._same_model and not start.study.is_learnt:
                history = tuple(replace(line, evaluations=0) for line in theirs.history[:-1])
                cover = theirs.cover.revived(theirs.cover.unresolved & self._options.retry_failures)
                return replace(
                    theirs, cover=cover, certified=certified and theirs.certified, history=history
                )
            # Verdicts on accuracy and failure from another model, or a learnt one, do not hold here.
            cover = theirs.cover.revived(theirs.cover.level >= 0)
            stage = replace(
                stage, step=theirs.level, level=theirs.level, cover=cover, certified=False
            )
            stage.statistical = start.statistical
            return replace(stage, designs=theirs.designs) if self._same_model else stage
        if self._options.reuse:
            designs = formulas.designs(table)
            return replace(stage, front=front_of(designs.worst)).with_designs(
                formulas.domain, designs
            )
        return stage


def _level(name: str, study: Description) -> int:
    if not study.formulas.fidelities:
        raise InputError(f"reuse names the fidelity {name!r}, and the problem has no fidelities.")
    try:
        return place_of(name, study.formulas.fidelity_names, "fidelity")
    except ValueError as error:
        raise InputError(f"reuse: {error}") from None
