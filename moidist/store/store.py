"""A study on disk: its format, its description, and how its last run ended."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

from moidist.errors import InputError, RefusedStoreError, StoreError
from moidist.methods.known import Listed
from moidist.models.model import Model
from moidist.study.description import Description
from moidist.support.status import Cost, Ending, Status
from moidist.table.queries import Queries
from moidist.table.table import Table

from . import groups, upgrade
from .backend import ROOT, Backend
from .bucket import Bucket
from .checkpoints import COVERS, LEVELS, Checkpoints
from .folder import Folder
from .journal import Journal
from .plans import ASKED, ROUNDS, StoredPlan
from .upgrade import FORMAT


class Store:
    """One study in a folder or a bucket. Only the methods that say so write to it."""

    def __init__(self, location: str) -> None:
        self.backend = _backend_for(location)
        self.name = self.backend.name

    def exists(self) -> bool:
        """Whether a store is here. It is False for an empty place, and an error for anything else."""
        root = self.backend.get(ROOT)
        if not root and self.backend.children("") in ([], [ROOT]):
            return False
        try:
            version = int(json.loads(root or b"")["attributes"]["moidist_format"])
        except (ValueError, LookupError, TypeError):
            raise RefusedStoreError(
                f"{self.name} is not a moidist store, and not empty. It was left as it is; "
                "choose another path."
            ) from None
        if version > FORMAT:
            raise RefusedStoreError(
                f"{self.name} has format version {version}, which is newer than this moidist's "
                f"{FORMAT}. Upgrade moidist."
            )
        return True

    def unused_name(self) -> str:
        """Return a free name for a store beside this one, such as study-2.zarr."""
        stem = re.sub(r"(-\d{1,3})?(\.zarr)?$", "", self.name)
        suffix = ".zarr" if self.name.endswith(".zarr") else ""
        names = (f"{stem}-{number}{suffix}" for number in count(2))
        return next(name for name in names if not _backend_for(name).children(""))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Create the store if need be, and hold its lock."""
        if not self.exists():
            self.backend.create(groups.metadata({"moidist_format": FORMAT}))
        self.backend.lock()
        import_module("zarr")  # now, rather than while workers wait for their next points
        try:
            yield
        finally:
            self.backend.unlock()

    def study(self, model: Model | None = None) -> Description | None:
        """Read the study's description from the first group that has it intact; None if none has.

        The `model` that is to go on with the study may be needed to upgrade the description.
        """
        for path in self._descriptions():
            with suppress(groups.Damaged):
                record = groups.read_record(self.backend, path)
                if record is None:
                    continue
                data = record if path == "study" else record["study"]
                if upgrade.is_current(record):
                    return Description.from_json(data)
                return upgrade.description(data, self.backend, model)
        return None

    def _descriptions(self) -> Iterator[str]:
        """Yield the groups that describe the study. Each checkpoint has a copy, in case of damage."""
        yield "study"
        for parent in (COVERS, LEVELS):
            yield from (f"{parent}/{step}" for step in groups.numbered(self.backend, parent)[::-1])

    def required_study(self, model: Model | None = None) -> Description:
        """Read the study's description, or raise an error that tells the user why there is none."""
        if not self.exists():
            raise RefusedStoreError(f"There is no moidist store at {self.name}. Check the path.")
        study = self.study(model)
        if study is None:
            raise StoreError(f"{self.name} holds no result yet: its model has not answered.")
        return study

    def describe(self, study: Description) -> None:
        """Write the study's description. That precedes all other writing, so it raises an old format."""
        root = groups.metadata({"moidist_format": FORMAT})
        if self.backend.get(ROOT) != root:
            self.backend.create(root)
        groups.make(self.backend, "evaluations")
        groups.set_aside_if_damaged(self.backend, "study")
        groups.write(self.backend, "study", upgrade.stamped(study.to_json()))

    def is_asked(self) -> bool:
        """Whether points were given to a user to run."""
        return self.backend.get(f"{ASKED}/{ROOT}") is not None

    def pending(self, study: Description, evaluations: Table) -> Queries:
        """Return the queries that a user was given, and that have no outcome among the evaluations."""
        known = study.designs_among(Listed(study.formulas, evaluations))
        return StoredPlan(self.backend, known).read().pending_queries(known)

    def pending_runs(self, study: Description, evaluations: Table) -> Queries:
        """Return the runs that the `pending` designs still lack."""
        if not self.is_asked():
            return Queries.of([], len(study.domain.names))
        designs = self.pending(study, evaluations)
        return Listed(study.formulas, evaluations).missing_runs(designs)

    def set_aside_study(self) -> None:
        """Make room for another study, where the model has only failed."""
        for group in ("evaluations", ROUNDS, "run", "study"):
            groups.set_aside(self.backend, group)

    def journal(self, study: Description) -> Journal:
        return Journal(self.backend, study.formulas)

    def checkpoints(self, study: Description) -> Checkpoints:
        return Checkpoints(self.backend, study)

    def note_run(self, ending: Ending, level: int, cost: Cost | None = None) -> None:
        """Write how a run stands, the level that it has reached, and what one evaluation takes."""
        record = asdict(ending) | {"level": level, "cost": asdict(cost) if cost else None}
        groups.write(self.backend, "run", upgrade.stamped(record))

    def cost(self) -> Cost | None:
        """Return what one evaluation took in the last run, if that is on record."""
        cost = self._run_record().get("cost")
        return Cost(**cost) if cost else None

    def last_run(self) -> tuple[Ending, int] | None:
        """Return how the last run ended and at which level, if that is on record."""
        run = self._run_record()
        if not run:
            return None
        status = Status(run["status"])
        return Ending(status, run["message"], run["evaluations"], run["full_solves"]), run["level"]

    def _run_record(self) -> dict[str, Any]:
        """Return the record of the last run, which is empty if it is missing or damaged."""
        with suppress(groups.Damaged):
            record = groups.read_record(self.backend, "run")
            if record:
                return upgrade.run(record)
        return {}


def _backend_for(location: str) -> Backend:
    """Return the folder or the bucket that a path or a URL names."""
    scheme, separator, rest = location.partition("://")
    if not separator or scheme == "file":
        return Folder(Path(rest or location).expanduser().absolute())
    if scheme != "s3":
        raise InputError(
            f"A store is a path or an s3:// URL, but this one starts with {scheme}://."
        )
    return Bucket(location)
