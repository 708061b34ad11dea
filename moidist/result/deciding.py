"""The part of a `Result` that leads to a decision."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from moidist.decision import measures, picking, prediction
from moidist.decision.importance import importance
from moidist.decision.ranges import ranges
from moidist.decision.tolerances import worst_case
from moidist.decision.wishes import by_name
from moidist.formulas.limits import Limits
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot

PerObjective = Sequence[float] | Mapping[str, float] | Array
Tolerances = float | Mapping[str, float | Sequence[float]]


class Deciding:
    _snapshot: Snapshot
    _forecaster: prediction.Forecaster

    def pick(
        self,
        *,
        weights: PerObjective | None = None,
        reference: PerObjective | None = None,
        limits: Limits | None = None,
        tolerances: Tolerances | None = None,
    ) -> picking.Design:
        """One evaluated design: by default the knee, where a small gain starts to cost much.

        Args:
            weights: k numbers or {name: weight}. The least weighted sum wins, with each objective
                scaled by its range on the front.
            reference: k values hoped for. The design whose worst miss is least wins.
            limits: {name: (low, high)} on objectives, extras or variables, with None for an open
                end. For an output, one number is the worst acceptable value. They must hold within
                the error bounds. Alone, they leave the choice to the objectives without a limit.
                For a choice, give a label or a list of them.
            tolerances: as for `worst_case`. Within them the design keeps these limits and the
                problem's, and the model is not known or likely to fail.

        Returns:
            Its `x`, `f`, `value_error` and `extras`, and its `index` among the designs. That is None
            if the limits or tolerances call for an evaluation beside the front.

        Raises:
            InputError: if no design meets the limits, or if those that do are far from the best
                that would. The message then names a better one.

        Examples:
            >>> result.pick().x.tolist(), result.pick(limits={"f1": 1 / 16}).x.tolist()
            ([0.5], [0.25])
        """
        return picking.pick(self._forecaster, weights, reference, limits, tolerances)

    def ranges(
        self, *, limits: Limits | None = None, within: PerObjective | None = None
    ) -> dict[str, Any]:
        """Where each variable lies among the likely optima: a best estimate, narrower than the cover.

        For the other methods than "gp", it is that of the boxes around the designs.

        Args:
            limits: as for `pick`, to name a stretch of the front.
            within: {objective: loss}, in its own units. All designs count that lose no more against
                an optimum, and nothing in the other objectives.

        Returns:
            {variable: (low, high)}, or for a choice a list of labels.

        Examples:
            >>> learnt = moidist.solve(problem, method="gp", max_evaluations=16)
            >>> [abs(round(end, 1)) for end in learnt.ranges()["a"]]
            [0.0, 1.0]
        """
        return ranges(self._forecaster, limits, within)

    def importance(self) -> dict[str, dict[str, float]]:
        """For "gp": {output: {variable: total Sobol index}}, of the learnt model between the bounds.

        That is the share of the output's variance in which the variable has a part.

        Examples:
            >>> round(learnt.importance()["f1"]["a"], 1)
            1.0
        """
        return importance(self._forecaster)

    def worst_case(
        self, x: ArrayLike | picking.Design, tolerances: Tolerances, *, limits: Limits | None = None
    ) -> dict[str, tuple[Any, Any]]:
        """For "gp": the range of every output and formula as a design varies, error bounds included.

        Args:
            x: (n,) the design, or one from `pick`. The tolerances may reach a little beyond the bounds.
            tolerances: {variable: size} in both directions, or {variable: (below, above)}.
                One number is for all continuous variables.
            limits: as for `pick`. Printed, the answer says whether these and the problem's are kept.

        Returns:
            {name: (low, high)}; for an array, each with a value for every entry. An end is infinite
            across a pole. Both are if the model fails within the tolerances.

        Examples:
            >>> [round(end, 2) for end in learnt.worst_case([0.5], {"a": 0.1})["f1"]]
            [0.16, 0.36]
        """
        x = self._snapshot.domain.numbered(x.x if isinstance(x, picking.Design) else x)
        return worst_case(self._forecaster, x, tolerances, by_name(limits))

    def pieces(self) -> Array:
        """(boxes,) which connected piece of the cover each box is in, from 0 for the largest.

        Examples:
            >>> set(result.pieces().tolist())
            {0}
        """
        return measures.pieces(self._snapshot)

    def hypervolume(self, reference: PerObjective) -> float:
        """The volume that `f` dominates.

        Args:
            reference: k values, worse than the front, up to which it is measured.

        Examples:
            >>> round(result.hypervolume([1, 1]), 1)
            0.8
        """
        return measures.hypervolume(self._snapshot, reference)
