"""Adjust traits for covariates by least squares, each over the samples where it is present."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from krux_engine.kernel.contract import AdjustedTraits, Floats

_BLOCK_VALUES = 1 << 17

# A residual this small beside the trait's spread is rounding noise. So is such a gap between two residuals.
_EXPLAINED = 1e-10
_TIED = 1e-13

# A direction of the covariates with less than this fraction of its length on the present samples is lost.
_LOST = 1e-10


def adjust(values: Floats, covariates: Floats | None = None) -> AdjustedTraits:
    """Regress traits × samples (NaN for absent) on an intercept and covariates × samples.

    >>> adjust(np.array([[1.0, 2.0, 4.0, 5.0]]), np.array([[0.0, 0.0, 1.0, 1.0]])).values.round(9).tolist()
    [[-0.5, 0.5, -0.5, 0.5]]
    """
    values = np.ascontiguousarray(values, np.float64)
    # The last bit of a BLAS product depends on its number of threads.
    with threadpool_limits(1):
        return _Regression(values, values[:0] if covariates is None else covariates).traits()


def _orthonormal_basis(covariates: Floats) -> Floats:
    """Samples × k, spanning the intercept and the covariates."""
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    varying = centred[np.ptp(covariates, axis=1) > 0]
    design = np.vstack([np.ones(covariates.shape[1]), varying]).T
    vectors, lengths, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    # Samples with equal covariates get the very same row, so that no rounding can part them.
    _, first, alike = np.unique(design, axis=0, return_index=True, return_inverse=True)
    return np.ascontiguousarray(vectors[:, lengths > 1e-10 * lengths[0]][first[alike]])


class _Regression:
    def __init__(self, values: Floats, covariates: Floats) -> None:
        self.raw = values
        self.basis = _orthonormal_basis(covariates)
        self.has_covariates = self.basis.shape[1] > 1
        self.values = np.empty_like(values) if self.has_covariates else values
        self.means, self.sum_squares = np.zeros((2, len(values)))
        self.present = np.zeros(len(values), np.int32)
        self.rank = np.full(len(values), self.basis.shape[1], np.int32)
        self.corrections = [np.empty((0, self.basis.shape[1]))]
        self.correction_rows = np.zeros((len(values), 2), np.int64)
        self.patterns: dict[bytes, tuple[Floats, int, int]] = {}
        self.next_row = 0

    def traits(self) -> AdjustedTraits:
        step = max(1, _BLOCK_VALUES // self.raw.shape[1])
        for first in range(0, len(self.raw), step):
            self.adjust_block(slice(first, first + step))
        if not self.has_covariates:
            self.correct_intercept()
        return AdjustedTraits(
            values=self.values,
            centres=np.zeros_like(self.means) if self.has_covariates else self.means,
            means=self.means,
            sum_squares=self.sum_squares,
            present=self.present,
            slope_df=self.present - self.rank - 1,
            basis=self.basis,
            corrections=np.vstack(self.corrections),
            correction_rows=self.correction_rows,
        )

    def adjust_block(self, rows: slice) -> None:
        raw = self.raw[rows]
        present = ~np.isnan(raw)
        self.present[rows] = count = present.sum(axis=1)
        residuals = np.where(present, raw, 0)
        self.means[rows] = residuals.sum(axis=1) / np.maximum(count, 1)
        residuals -= self.means[rows, None]
        residuals *= present
        varies = np.fmax.reduce(raw, axis=1) > np.fmin.reduce(raw, axis=1)
        if self.has_covariates:
            spread = np.abs(residuals).max(axis=1)
            residuals -= self.coefficients(residuals, present, rows.start) @ self.basis.T
            residuals *= present
            level = np.abs(self.means[rows])
            varies &= np.abs(residuals).max(axis=1) > _EXPLAINED * spread + 1e-15 * level
            self.values[rows] = _restore_ties(
                np.where(present, residuals * varies[:, None], np.nan), _TIED * spread
            )
        squares = np.maximum(np.einsum("ij,ij->i", residuals, residuals), np.finfo(float).tiny)
        self.sum_squares[rows] = np.where(varies, squares, 0)

    def coefficients(self, centred: Floats, present: NDArray[np.bool_], first: int) -> Floats:
        coefficients = centred @ self.basis
        for row in np.flatnonzero(~present.all(axis=1)):
            correction, start, lost = self.correction_for(~present[row])
            coefficients[row] += correction.T @ (correction @ coefficients[row])
            self.correction_rows[first + row] = start, start + len(correction)
            self.rank[first + row] -= lost
        return coefficients

    def correction_for(self, absent: NDArray[np.bool_]) -> tuple[Floats, int, int]:
        """A pattern's rows of `corrections`, where they start, and how many covariates it loses.

        Over the present samples the basis has Gram matrix I − AᵀA, where A is its absent rows. The singular
        vectors of A invert that, which is far cheaper than a new factorisation for each trait.
        """
        key = np.packbits(absent).tobytes()
        if key not in self.patterns:
            _, lengths, directions = np.linalg.svd(self.basis[absent], full_matrices=False)
            left = 1 - lengths**2
            if left.min() < 1e-3:  # The subtraction has cancelled, so measure what is left directly.
                _, roots, directions = np.linalg.svd(self.basis * ~absent[:, None], full_matrices=False)
                left = np.minimum(roots**2, 1)
            kept = left > _LOST
            correction = directions[kept] * np.sqrt(1 / left[kept] - 1)[:, None]
            self.patterns[key] = correction, self.next_row, int((~kept).sum())
            self.corrections.append(correction)
            self.next_row += len(correction)
        return self.patterns[key]

    def correct_intercept(self) -> None:
        absent = self.raw.shape[1] - self.present
        self.corrections = [np.sqrt(absent / np.maximum(self.present, 1))[:, None]]
        self.correction_rows = np.arange(len(absent), dtype=np.int64)[:, None] + np.arange(2)


def _restore_ties(residuals: Floats, tolerance: Floats) -> Floats:
    """Make equal again the residuals that only rounding has parted."""
    gaps = np.diff(np.sort(residuals, axis=1), axis=1)
    for row in np.flatnonzero(((gaps > 0) & (gaps <= tolerance[:, None])).any(axis=1)):
        order = np.argsort(residuals[row])
        starts_run = np.r_[True, ~(gaps[row] <= tolerance[row])]
        residuals[row, order] = residuals[row, order][starts_run][np.cumsum(starts_run) - 1]
    return residuals
