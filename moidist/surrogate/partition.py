"""Sorting an output's observations into smooth pieces, as on the two sides of a cliff or a kink.

A piece starts from the smoothest neighbourhood, its *seed*. It then tries the observations one by one,
always the one that it predicts most surely, and takes those that agree. One from beyond a cliff is so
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
from .posterior import cholesky
from .process import DEVIATIONS

LOOSE = -1  # the label of an observation in no piece
NOTABLE = 5e-4  # of the range; where the whole fit's errors are mostly less, no piece is sought
MOST_SEEDS = 4  # that are tried; further ones seldom change a label
MOST_REFITS = 5  # of one piece, for the same reason
SHARPER = 10.0  # than the whole fit, a piece must predict; picking among noise can gain that much
LEAST_DEVIATION = 1e-6  # of the range, or a constant piece would refuse a point for its rounding


def with_pieces(output: Output, whole: Fit) -> Fit:
    """The fit of the whole output, with any smooth pieces that predict far better than it does.

    Only a scalar output that is learnt from values of one fidelity gets pieces.
    """
    output = whole.usable(output)
    if whole.discrepancies or output.has_slope.any() or output.value.ndim > 1:
        return whole
    partition = Partition(output, whole)
    pieces = []
    if partition.large_error > NOTABLE:
        for _ in range(MOST_SEEDS):
            piece = partition.next_piece()
            if piece is not None:
                pieces.append(piece)
    return replace(whole, pieces=tuple(pieces))


class Partition:
    """Hands an output's observations out to smooth pieces. All masks are over the observations.

    Attributes:
        usual_error: the whole fit's median leave-one-out deviation, at the well-spread points.
        large_error: the upper quartile of the same.
    """

    def __init__(self, output: Output, whole: Fit) -> None:
        self._output = output
        self._whole = whole
        self._separated = output.separated
        self._values = output.blurred().value
        self._points = output.unit * spacing(whole.unordered)
        self._seed_size = 3 * output.unit.shape[1] + 3  # fewer observations would suit any fit
        self._is_free = np.ones(len(output), bool)  # not yet in a piece
        self._is_untried = np.ones(len(output), bool)  # as the centre of a seed
        errors = self._leave_one_out_deviations(whole, self._is_free)
        self.usual_error = float(np.median(errors[self._separated]))
        # Most points crowd along the Pareto set, so the median says little of the rest of the domain.
        self.large_error = float(np.quantile(errors[self._separated], 0.75))
        # Where points are few, a piece is weighed against the larger errors that the fit has there.
        self._errors_to_beat = np.maximum(errors, self.usual_error) / SHARPER

    def labels(self) -> Array:
        """For each observation, the index of the fit's piece that it belongs to, or `LOOSE`.

        The pieces may have been fitted to fewer observations, so each is grown anew from its seed.
        """
        labels = np.full(len(self._output), LOOSE)
        for label, piece in enumerate(self._whole.pieces):
            labels[self._claim(piece)] = label
        return labels

    def next_piece(self) -> Fit | None:
        """Grow a piece from the next seed, and return its fit; None if it is not worth having.

        Fitting and growing take turns until the members no longer change. The best of those fits is
        kept if it gains more than the price of its parameters. Its members are then no longer free.
        """
        seed = self._smoothest_seed()
        if seed is None:
            return None
        start = smooth_start(self._output, self._whole)
        members = self._grown(start, seed)  # a seed alone is too little to fit to
        best_fit = None
        gain_to_beat = len(start.parameters) / 2 * np.log(len(self._output))  # Schwarz's criterion
        for _ in range(MOST_REFITS):
            # Not from the last fit: one that bent to take in a stranger would stay bent.
            fit = smooth_fit(self._output[members], start)
            earlier_members = members
            members = self._grown(fit, seed)
            gain = self._gain(fit, members)
            if gain > gain_to_beat and members.sum() > seed.sum():
                best_fit = fit
                gain_to_beat = gain
            if (members == earlier_members).all():
                break
        if best_fit is None:
            self._is_untried &= ~members
            return None

        seed_points = tuple(tuple(point) for point in self._output.unit[seed].tolist())
        piece = replace(best_fit, seed=seed_points)
        self._claim(piece)
        self._is_untried[:] = True  # an earlier seed may have failed by taking in some of these
        return piece

    def _gain(self, piece: Fit, members: Array) -> float:
        """The sum, over a piece's well-spread members, of the log of the error to beat over its own."""
        errors = self._leave_one_out_deviations(piece, members)
        gains = np.log(self._errors_to_beat[members] / errors)
        return float(gains[self._separated[members]].sum())

    def _claim(self, piece: Fit) -> Array:
        """Grow a piece from its stored seed, take its members from the free ones, and return their mask.

        It gets none unless more than half of its seed is still free.
        """
        _, nearest = KDTree(self._output.unit).query(piece.seed)
        seed = np.isin(np.arange(len(self._output)), nearest) & self._is_free
        if 2 * seed.sum() <= self._seed_size:
            return np.zeros_like(seed)
        members = self._grown(piece, seed)
        self._is_free &= ~members
        return members

    def _smoothest_seed(self) -> Array | None:
        """The mask of the neighbourhood that a smooth kernel explains with the least amplitude.

        Neighbourhoods are made of free, well-spread observations, around each that is untried. The
        result is None if there is no such neighbourhood.
        """
        candidates = np.flatnonzero(self._is_free & self._separated)
        centres = self._points[candidates[self._is_untried[candidates]]]
        if len(candidates) < self._seed_size or not len(centres):
            return None
        _, nearest = KDTree(self._points[candidates]).query(centres, self._seed_size)
        neighbourhoods = candidates[nearest]  # (centres, seed size), each with its centre first
        covariance, values = self._covariance_and_values(smooth_start(self._output, self._whole))
        blocks = covariance[neighbourhoods[:, None], neighbourhoods[..., None]]
        y = values[neighbourhoods] - values[neighbourhoods[:, :1]]
        quadratic_forms = (y * np.linalg.solve(blocks, y[..., None])[..., 0]).sum(axis=1)
        return np.isin(np.arange(len(self._output)), neighbourhoods[quadratic_forms.argmin()])

    def _grown(self, piece: Fit, seed: Array) -> Array:
        """The mask of the free observations that a piece takes in, as it grows from the mask `seed`.

        After the seed, each is tried once, always the one that the members so far predict with the
        least variance. It joins if that prediction is both sharp and right. This is a Cholesky
        factorisation that pivots on the least variance, and skips the rows that are refused.
        """
        covariance, values = self._covariance_and_values(piece)
        to_whole_scale = self._warp_ratios(piece, self._values)
        # Of each observation, given the members so far. The variances are for an amplitude of 1.
        residuals = values - values[seed].mean()
        variances = covariance.diagonal().copy()
        factor = np.zeros_like(covariance)  # a row for each member
        squared_innovations = 0.0
        members = np.zeros(len(values), bool)
        is_waiting = self._is_free.copy()
        while is_waiting.any():
            waiting_seed = is_waiting & seed
            candidates = waiting_seed if waiting_seed.any() else is_waiting
            i = int(np.where(candidates, variances, np.inf).argmin())
            is_waiting[i] = False

            count = members.sum()
            pivot = np.sqrt(max(variances[i], JITTER))
            amplitude = np.sqrt(squared_innovations / max(count, 1))
            deviation = np.hypot(pivot * amplitude, LEAST_DEVIATION)
            is_vague = deviation * to_whole_scale[i] > self.large_error
            disagrees = abs(residuals[i]) > DEVIATIONS * deviation
            if not seed[i] and (is_vague or disagrees):
                continue

            members[i] = True
            factor[count] = (covariance[i] - factor[:count, i] @ factor[:count]) / pivot
            innovation = residuals[i] / pivot
            residuals -= innovation * factor[count]
            variances -= factor[count] ** 2
            squared_innovations += innovation**2
        return members

    def _leave_one_out_deviations(self, fit: Fit, members: Array) -> Array:
        """The standard deviation with which the other members predict each, in the whole fit's scale.

        For the members' covariance K, its square is the amplitude squared over (K^-1)_ii.
        """
        covariance, values = self._covariance_and_values(fit)
        root = cholesky(covariance[np.ix_(members, members)], np.full(members.sum(), JITTER))
        inverse_root = lapack.dtrtri(root, lower=True)[0]
        innovations = inverse_root @ (values[members] - values[members].mean())
        precision = (inverse_root**2).sum(axis=0)
        deviations = np.sqrt((innovations**2).mean() / precision)
        to_whole_scale = self._warp_ratios(fit, self._values[members])
        return np.hypot(to_whole_scale * deviations, LEAST_DEVIATION)

    def _warp_ratios(self, fit: Fit, values: Array) -> Array:
        """The factors that take small errors at these values from a fit's warp to the whole fit's."""
        return self._whole.output_warp.slope(values) / fit.output_warp.slope(values)

    def _covariance_and_values(self, fit: Fit) -> tuple[Array, Array]:
        """The covariance of all observations under a fit, noise included, and their warped values."""
        z = fit.scaled(self._output.unit)
        kernel = fit.kernel
        noise = kernel.variances[0] * (fit.nuggets[0] + 100 * JITTER)
        return kernel.between(z, z) + noise * np.eye(len(z)), fit.output_warp(self._values)
