"""Figures by which results are compared."""

from typing import TYPE_CHECKING, Any

import moocore
import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from .picking import per_objective

if TYPE_CHECKING:
    from ..result import Result


def hypervolume(result: "Result", reference: Any) -> float:
    point, signs = per_objective(result, "reference", reference), result._study.signs
    return float(moocore.hypervolume(result.f * signs, ref=point * signs)) if len(result.f) else 0.0


def hausdorff(ours: "Result", theirs: "Result", space: str) -> float:
    if space not in ("decision", "objective"):
        raise InputError(f'space must be "decision" or "objective", not {space!r}.')
    a, b = ((r.lower + r.upper) / 2 if space == "decision" else r.f for r in (ours, theirs))
    if not len(a) or not len(b):
        return np.inf if len(a) or len(b) else 0.0
    if a.shape[1] != b.shape[1]:
        raise InputError(
            f"The results have {a.shape[1]} and {b.shape[1]} dimensions in {space} space."
        )
    return float(max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max()))
