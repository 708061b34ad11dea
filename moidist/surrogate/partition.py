"""Sorting an output's observations into smooth pieces, as on the two sides of a cliff or a kink.

A piece starts from the smoothest neighbourhood. It then tries the observations one by one, always
the one that it predicts most surely, and takes those that agree. One from beyond a cliff is so
tried when it is plainest that it does not belong. The piece is fitted to what it took, and grown anew.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.spatial import KDTree

from moidist.space.columns import Array
from moidist.space.domain import spacing

from .fitting import smooth_fit, smooth_start
from .hyperparameters import Fit
from .kernel import JITTER
from .output import Output
from .process import DEVIATIONS, cholesky

LOOSE = -1  # the label of an observation in no piece
NOTABLE = 5e-4  # of the range; where the whole fit's errors are mostly less, no piece is sought
SEEDS, REFITS = 4, 5  # the most that are tried; further ones seldom change a label
SHARPER = 10.0  # than the whole fit, a piece must predict; picking among noise can gain that much
LEAST_DEVIATION = 1e-6  # of the range, or a constant piece would refuse a point for its rounding


def with_pieces(output: Output, whole: Fit) -> Fit:
    """The fit, with the pieces that are worth having. Only one number, learnt from values, gets any."""
    output = whole.usable(output)
    if whole.discrepancies or output.has_slope.any() or output.value.ndim > 1:
        return whole
    partition, pieces = Partition(output, whole), list[Fit]()
    for _ in range(SEEDS if partition.large_error > NOTABLE else 0):
        if (piece := partition.next_piece()) is not None:
            pieces.append(piece)
    return replace(whole, pieces=tuple(pieces))


class Partition:
    """Masks are over the observations."""

    def __init__(self, output: Output, whole: Fit) -> None:
        self._output, self._whole, self._separated = output, whole, output.separated
        self._values = output.blurred().value
        self._points = output.unit * spacing(whole.unordered)
        self._fewest = 3 * output.unit.shape[1] + 3  # observations in a seed; with fewer, any fit
        self._free, self._untried = np.ones((2, len(output)), bool)
        errors = self._left_out(whole, self._free)
        self.usual_error = float(np.median(errors[self._separated]))
        # Most points crowd along the Pareto set, so the median says little of the rest of the domain.
        self.large_error = float(np.quantile(errors[self._separated], 0.75))
        # Where points are few, a piece is weighed against the larger errors that the fit has there.
        self._to_beat = np.maximum(errors, self.usual_error) / SHARPER

    def labels(self) -> Array:
        """Each observation's place among the fit's pieces, which were fitted to the earlier ones."""
        found = np.full(len(self._output), LOOSE)
        for label, piece in enumerate(self._whole.pieces):
            found[self._claim(piece)] = label
        return found

    def next_piece(self) -> Fit | None:
        """If it is worth having. It then holds its observations."""
        if (seed := self._seed()) is None:
            return None
        start, best = smooth_start(self._output, self._whole), None
        rows = self._grown(start, seed)  # a seed alone is too little to fit to
        most = len(start.parameters) / 2 * np.log(len(seed))  # Schwarz's price of its parameters
        for _ in range(REFITS):
            # Not from the last fit: one that bent to take in a stranger would stay bent.
            fit = smooth_fit(self._output[rows], start)
            before, rows = rows, self._grown(fit, seed)
            gains = np.log(self._to_beat[rows] / self._left_out(fit, rows))[self._separated[rows]]
            if gains.sum() > most and rows.sum() > seed.sum():
                best, most = fit, gains.sum()
            if (rows == before).all():
                break
        self._untried &= ~rows
        if best is not None:
            best = replace(best, seed=tuple(map(tuple, self._output.unit[seed].tolist())))
            self._claim(best)
            self._untried[:] = True  # an earlier seed may have failed by taking in some of these
        return best

    def _claim(self, piece: Fit) -> Array:
        """The free observations that belong to a piece. They are no longer free."""
        nearest = KDTree(self._output.unit).query(piece.seed)[1]
        seed = np.isin(np.arange(len(self._free)), nearest) & self._free
        rows = self._grown(piece, seed) if 2 * seed.sum() > self._fewest else seed & False
        self._free &= ~rows
        return rows

    def _seed(self) -> Array | None:
        """The neighbourhood that a smooth kernel explains with the least amplitude."""
        rows = np.flatnonzero(self._free & self._separated)
        centres = self._points[rows[self._untried[rows]]]
        if len(rows) < self._fewest or not len(centres):
            return None
        around = rows[KDTree(self._points[rows]).query(centres, self._fewest)[1]]
        matrix, y = self._covariance(smooth_start(self._output, self._whole))
        blocks, y = matrix[around[:, None], around[..., None]], y[around] - y[around[:, :1]]
        amplitudes = (y * np.linalg.solve(blocks, y[..., None])[..., 0]).sum(axis=1)
        return np.isin(np.arange(len(self._free)), around[amplitudes.argmin()])

    def _grown(self, piece: Fit, seed: Array) -> Array:
        """By a Cholesky factorisation that pivots on the least variance."""
        matrix, y = self._covariance(piece)
        errors, variances, factor = y - y[seed].mean(), matrix.diagonal().copy(), 0 * matrix
        rates = self._whole.output_warp.slope(self._values) / piece.output_warp.slope(self._values)
        taken, open_, squares = np.zeros(len(y), bool), self._free.copy(), 0.0
        while open_.any():
            count, first = taken.sum(), open_ & seed
            i = int(np.where(first if first.any() else open_, variances, np.inf).argmin())
            open_[i], root = False, np.sqrt(max(variances[i], JITTER))
            deviation = np.hypot(root * np.sqrt(squares / max(count, 1)), LEAST_DEVIATION)
            is_vague = deviation * rates[i] > self.large_error
            if not seed[i] and (is_vague or abs(errors[i]) > DEVIATIONS * deviation):
                continue
            factor[count] = (matrix[i] - factor[:count, i] @ factor[:count]) / root
            taken[i], innovation = True, errors[i] / root
            errors -= innovation * factor[count]
            variances -= factor[count] ** 2
            squares += innovation**2
        return taken

    def _left_out(self, fit: Fit, rows: Array) -> Array:
        """The standard deviation of each, as the others predict it, in the whole fit's scale."""
        matrix, y = self._covariance(fit)
        root = cholesky(matrix[np.ix_(rows, rows)], np.full(rows.sum(), JITTER))
        inverse, values = lapack.dtrtri(root, lower=True)[0], self._values[rows]
        variance = ((inverse @ (y[rows] - y[rows].mean())) ** 2).mean()
        rates = self._whole.output_warp.slope(values) / fit.output_warp.slope(values)
        return np.hypot(rates * np.sqrt(variance / (inverse**2).sum(axis=0)), LEAST_DEVIATION)

    def _covariance(self, fit: Fit) -> tuple[Array, Array]:
        """Of all observations, noise included; and their warped values."""
        z, kernel = fit.scaled(self._output.unit), fit.kernel
        noise = kernel.variances[0] * (fit.nuggets[0] + 100 * JITTER)
        return kernel.between(z, z) + noise * np.eye(len(z)), fit.output_warp(self._values)
