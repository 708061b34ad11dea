"""What a run takes over: from its own store, from a result it branches from, and from `reuse`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..boxes.points import uniform
from ..boxes.table import Array
from ..errors import InputError, RefusedStoreError
from ..options import Options
from ..records import Records, point_keys
from ..result import Result
from ..selection.dominance import front_of
from ..selection.findings import Traits
from ..stage import Stage
from ..store.groups import Damaged
from ..store.store import Store
from ..study import Study
from .ledger import Ledger
from .outage import HOPELESS
from .seeds import Seeds

AFRESH = "To start afresh, choose another store (--store NEW.zarr) or delete this one."


def continue_study(study: Study, store: Store, trust_model: bool) -> None:
    """Refuse a store of another problem; otherwise take over what it knows of the model."""
    stored = store.study()
    if stored is None:
        return
    if differences := study.differences(stored):
        raise RefusedStoreError(
            f"{store.name} holds a different study:\n  "
            + "\n  ".join(differences)
            + f"\n{AFRESH} If the model is the same, `reuse` takes over the old evaluations."
        )
    _require_unedited(study, stored, store.name, trust_model)
    if not trust_model:
        # What an earlier run found to be state is still state.
        known = stored.code.parts
        study.code.parts = {name: part for name, part in study.code.parts.items() if name in known}
    study.traits = stored.traits


def require_startable(study: Study, start: Result | None, last_level: int) -> None:
    if start is None:
        return
    if start._study.domain != study.domain:
        raise InputError(
            f"start has the variables {start._study.variables()}, but this problem has "
            f"{study.variables()}. Its boxes fit only the same names and bounds."
        )
    if start.level > last_level:
        raise InputError(
            f"start is at level {start.level}, beyond the {last_level} asked for. levels counts "
            "from the whole domain: ask for more, or load an earlier level."
        )


def require_same_branch(store: Store, start: Result | None, last_level: int) -> None:
    study, levels = store.study(), store.levels()
    if study is None or not levels:
        return
    if levels[0] > last_level:
        raise RefusedStoreError(
            f"{store.name} branches off at level {levels[0]}. Ask for at least that."
        )
    if start is not None:
        with suppress(Damaged):
            stage = store.stage(study, start.level)
            if start.level not in levels or (
                stage and not np.array_equal(stage.cover.cells, start._stage.cover.cells)
            ):
                raise RefusedStoreError(
                    f"{store.name} holds a study that did not begin with this start. Choose "
                    "another store, or leave start out to resume it."
                )


def before_failures(study: Study, store: Store, stage: Stage) -> Stage:
    """The last stored level that no failed point has influenced."""
    first = min((line.level for line in stage.history if line.unresolved), default=None)
    if first is None:
        return stage
    return store.required_stage(study, max(first - 1, store.levels()[0]))


class Inheritance:
    def __init__(self, study: Study, options: Options, surrogate: bool) -> None:
        if surrogate and options.reuse:
            raise InputError("reuse cannot serve a surrogate, whose answers change. Leave it out.")
        self._study, self._start = study, options.start
        self.traits: Traits | None = None
        self._records: list[Records] = []
        self._same_model = False
        if self._start is not None:
            theirs = self._start._study
            edited = study.code.edits(theirs.code) and not options.trust_model
            self._same_model = not (surrogate or edited or study.differences(theirs, method=False))
            if self._same_model and self._start._records is not None:
                self._take(theirs, self._start._records)
        self._seeded = bool(options.reuse)
        self._seeds: list[Seeds] = []
        for source in options.reuse:
            if Path(source).is_file() or source.lower().endswith((".csv", ".tsv", ".txt")):
                self._seeds.append(Seeds(Path(source), study))
                continue
            store = Store(source)
            theirs = store.required_study()
            _require_reusable(study, theirs, store.name, options.trust_model)
            self._take(theirs, store.journal(theirs).read())

    def _take(self, theirs: Study, records: Records) -> None:
        self.traits = theirs.traits
        self._records.append(records[self._study.domain.holds(records.x)])

    def unknown(self, x: Array, jacobian: Array) -> tuple[Array, Array]:
        """The points that nothing inherited answers, shuffled, so the first few are spread out."""
        known = {key for seeds in self._seeds for key in point_keys(seeds.x)}
        new = np.flatnonzero([key not in known for key in point_keys(x)])
        if not len(new):  # the model must still answer once, to show its form
            return self._study.domain.place(
                uniform(x[:HOPELESS], 1, self._study.domain.n)
            ), jacobian[:HOPELESS]
        new = new[np.argsort(uniform(x[new], 0, 1)[:, 0])]
        return x[new], jacobian[new]

    def records(self, ledger: Ledger) -> list[Records]:
        erring = bool(np.nansum(ledger.records.value_error))
        return self._records + [seeds.records(erring) for seeds in self._seeds]

    def first_stage(self, certified: bool, ledger: Ledger) -> Stage:
        study = self._study
        stage = Stage.whole(study.domain, study.k, certified)
        if self._start is not None:
            theirs = self._start._stage
            if self._same_model:
                history = tuple(replace(line, evaluations=0) for line in theirs.history)
                return replace(theirs, certified=certified and theirs.certified, history=history)
            # Another model's verdicts on accuracy and failure say nothing about this one.
            cover = theirs.cover.revived(np.ones(len(theirs.cover), bool))
            return replace(stage, level=theirs.level, cover=cover, certified=False)
        if self._seeded:
            designs = ledger.records.all_designs(ledger.traits, study.signs)
            stage = replace(stage, front=front_of(designs.worst)).with_designs(
                study.domain, designs
            )
        return stage


def _require_unedited(study: Study, stored: Study, name: str, trust_model: bool) -> None:
    if (edits := study.code.edits(stored.code)) and not trust_model:
        raise RefusedStoreError(
            f"The model has changed since {name} was written: {', '.join(edits[:5])}. {AFRESH} "
            "If its values are still the same, pass trust_model=True (--trust-model)."
        )


def _require_reusable(study: Study, stored: Study, name: str, trust_model: bool) -> None:
    """Bounds and signs may differ; whatever goes into a record may not."""
    recorded = ("value_error", "gradient_error", "jacobian", "constraints")
    differing = [key for key in recorded if study.problem[key] != stored.problem[key]]
    ours, theirs = study.domain, stored.domain
    if ours.names != theirs.names or not np.array_equal(ours.free, theirs.free):
        differing.append("variables")
    if differing:
        raise RefusedStoreError(
            f"The evaluations in {name} cannot be reused: its {', '.join(differing)} differ. "
            "Export them to CSV and reuse that, if the values still hold."
        )
    _require_unedited(study, stored, name, trust_model)
