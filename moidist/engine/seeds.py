"""Evaluations from a CSV file, with the columns that `moidist export` writes."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.files.spreadsheet import Spreadsheet
from moidist.study.description import Study
from moidist.study.records import Records


class Seeds:
    """The points are read at once. Their values wait until the model has shown its form."""

    def __init__(self, path: Path, study: Study) -> None:
        self._study, domain = study, study.domain
        self._sheet = sheet = Spreadsheet(path, [domain.names[j] for j in domain.free])
        fixed = zip(domain.names, domain.low, strict=True)
        self.x = np.column_stack(
            [sheet.numbers(name) if name in sheet else np.full(len(sheet), v) for name, v in fixed]
        )
        for line in sheet.lines[np.isnan(self.x).any(axis=1)]:
            raise InputError(
                f"{path}, line {line}: a variable has no value. Fill it in, or remove the row."
            )

    def records(self, erring: bool) -> Records:
        """`erring`: the model has reported error bounds of its own, which the file must too."""
        study, sheet = self._study, self._sheet
        assert study.traits is not None
        records = Records.blank(self.x, study.domain, study.traits)
        for title, (field, index) in study.columns().items():
            column = getattr(records, field)[(slice(None), *index)]
            stated: Any = study.problem.get(field)
            if (
                title in sheet
                or field in ("f", "constraints")
                or (field == "value_error" and (isinstance(stated, str) or (erring and not stated)))
            ):
                column[:] = sheet.numbers(title)
            elif field.endswith("_error"):
                known = not isinstance(stated, str)
                column[:] = np.broadcast_to(stated if known else np.nan, study.k)[index]
        partial = ~np.isfinite(
            records.jacobian.sum(axis=(1, 2)) + records.gradient_error.sum(axis=1)
        )
        records.jacobian[partial], records.gradient_error[partial] = np.nan, 0
        for line in sheet.lines[
            (np.c_[records.value_error, records.gradient_error] < 0).any(axis=1)
        ]:
            raise InputError(f"{sheet.path}, line {line}: an error bound is negative.")
        complete = np.isfinite(np.c_[records.f, records.value_error, records.constraints]).all(
            axis=1
        )
        usable = complete & study.domain.holds(self.x)
        if not usable.all():
            warnings.warn(
                f"{(~usable).sum()} of {len(usable)} rows in {sheet.path} are left out, as they lack "
                f"a value or lie outside the bounds; the first is line {sheet.lines[~usable][0]}.",
                MoidistWarning,
                stacklevel=2,
            )
        return records[usable]
