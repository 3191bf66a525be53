"""Least squares on the covariates, for each trait over the samples where it is present."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, sample_weights

TIED = 1e-13
"""A gap between two residuals that is this small beside the trait's spread is rounding noise."""

# A direction of the covariates with less than this fraction of its length on the present samples is lost.
_LOST = 1e-10

_MOST_WEIGHED = 128


def orthonormal_basis(covariates: Floats) -> Floats:
    """Samples × k, spanning the intercept and the covariates."""
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    varying = centred[np.ptp(covariates, axis=1) > 0]
    design = np.vstack([np.ones(covariates.shape[1]), varying]).T
    vectors, lengths, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0), full_matrices=False)
    # Samples with equal covariates get the very same row, so that no rounding can part them.
    _, first, alike = np.unique(design, axis=0, return_index=True, return_inverse=True)
    return np.ascontiguousarray(vectors[:, lengths > 1e-10 * lengths[0]][first[alike]])


class _Gaps(NamedTuple):
    correction: Floats
    """With W these rows, I + WᵀW inverts the Gram matrix of the basis over the present samples."""

    lost: int
    inflation: float


class Regression:
    """Of a block of traits. What their gaps need is far larger than they are, so it goes with the block."""

    def __init__(self, basis: Floats, present: NDArray[np.bool_]) -> None:
        self.basis, self.present, self.count = basis, present, present.sum(axis=1)
        self.rank, self.inflation = np.full(len(present), basis.shape[1]), np.ones(len(present))
        self._corrections: dict[int, Floats] = {}
        if basis.shape[1] == 1:
            self.inflation = present.shape[1] / np.maximum(self.count, 1)
            return
        patterns: dict[bytes, _Gaps] = {}
        for row in np.flatnonzero(self.count < present.shape[1]).tolist():
            if (key := np.packbits(present[row]).tobytes()) not in patterns:
                patterns[key] = self._gaps(~present[row])
            self._corrections[row], lost, self.inflation[row] = patterns[key]
            self.rank[row] -= lost

    def centred(self, values: Floats) -> tuple[Floats, Floats]:
        """The values less their means, with zero where absent, and those means."""
        centred = np.where(self.present, values, 0)
        means = centred.sum(axis=1) / np.maximum(self.count, 1)
        centred -= means[:, None]
        centred *= self.present
        return centred, means

    def residuals(self, centred: Floats) -> Floats:
        """Zero where absent, as `centred` must be."""
        coefficients = centred @ self.basis
        for row, correction in self._corrections.items():
            coefficients[row] += correction.T @ (correction @ coefficients[row])
        return (centred - coefficients @ self.basis.T) * self.present

    def _gaps(self, absent: NDArray[np.bool_]) -> _Gaps:
        """Over the present samples the basis has Gram matrix I − AᵀA, where A is its absent rows.

        The singular vectors of A invert that, which is far cheaper than a new factorisation for each trait.
        """
        _, lengths, directions = np.linalg.svd(self.basis[absent], full_matrices=False)
        left = 1 - lengths**2
        if left.min() < 1e-3:  # The subtraction has cancelled, so measure what is left directly.
            _, roots, directions = np.linalg.svd(self.basis * ~absent[:, None], full_matrices=False)
            left = np.minimum(roots**2, 1)
        kept = left > _LOST
        correction = directions[kept] * np.sqrt(1 / left[kept] - 1)[:, None]
        lost, least = int((~kept).sum()), left[kept].min(initial=1)
        if lost < (count := int(absent.sum())) <= _MOST_WEIGHED:
            # With more, `least` has to serve. It is never larger, since no weight is under 1.
            rows, roots = self.basis[absent], np.sqrt(sample_weights(self.basis[absent]))
            weighed = (np.eye(count) - rows @ rows.T) * roots * roots[:, None]
            least = max(least, np.linalg.eigvalsh(weighed)[lost])
        return _Gaps(correction, lost, 1 / least)
