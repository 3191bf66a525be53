"""Adjust traits for covariates, a block at a time: least-squares residuals, and scores for a rank test."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from krux_engine.kernel.contract import AdjustedTraits, Floats, Ints
from krux_engine.stats.adjustment.regression import TIED, Regression, orthonormal_basis
from krux_engine.stats.ties import largest_ties
from krux_io.concurrency import ordered_map

_BLOCK_VALUES = 1 << 17

# A residual this small beside the trait's spread is rounding noise.
_NOISE = 1e-10

Scoring = Callable[[Floats, Ints, Regression], tuple[Floats, NDArray[np.bool_]]]
"""From a block's values, largest ties and regression: its scores, and which of them are ranks."""


def adjust(
    values: Floats, covariates: Floats | None = None, scoring: Scoring | None = None, threads: int = 1
) -> AdjustedTraits:
    """Regress traits × samples (NaN for absent) on an intercept and covariates × samples.

    If any covariate varies, `scoring` gives the traits scores.

    >>> adjust(np.array([[1.0, 2.0, 4.0, 5.0]]), np.array([[0.0, 0.0, 1.0, 1.0]])).values.round(9).tolist()
    [[-0.5, 0.5, -0.5, 0.5]]
    """
    values = np.ascontiguousarray(values, np.float64)
    step = max(1, _BLOCK_VALUES // values.shape[1])
    blocks = (slice(first, first + step) for first in range(0, len(values), step))
    # The last bit of a BLAS product depends on its number of threads.
    with threadpool_limits(1):
        basis = orthonormal_basis(values[:0] if covariates is None else covariates)
        traits = _unfilled(values, basis, has_scores=scoring is not None and basis.shape[1] > 1)
        list(ordered_map(lambda rows: _fill(traits, rows, values[rows], scoring), blocks, threads))
    return traits


def _unfilled(raw: Floats, basis: Floats, has_scores: bool) -> AdjustedTraits:
    count = len(raw)
    return AdjustedTraits(
        values=np.empty_like(raw) if basis.shape[1] > 1 else raw,
        centres=np.zeros(count),
        means=np.empty(count),
        sum_squares=np.empty(count),
        present=np.empty(count, np.int32),
        slope_df=np.empty(count, np.int32),
        basis=basis,
        gap_inflation=np.empty(count),
        largest_tie=np.empty(count, np.int32),
        is_ranked=np.ones(count, bool),
        scores=np.empty_like(raw) if has_scores else None,
        score_squares=np.empty(count) if has_scores else None,
    )


def _fill(traits: AdjustedTraits, rows: slice, raw: Floats, scoring: Scoring | None) -> None:
    regression = Regression(traits.basis, ~np.isnan(raw))
    traits.present[rows], traits.slope_df[rows] = regression.count, regression.count - regression.rank - 1
    traits.gap_inflation[rows], traits.largest_tie[rows] = regression.inflation, largest_ties(raw)
    residuals, traits.means[rows] = regression.centred(raw)
    varies = traits.largest_tie[rows] < regression.count
    if traits.basis.shape[1] == 1:
        traits.centres[rows] = traits.means[rows]
    else:
        spread, level = np.abs(residuals).max(axis=1), np.abs(traits.means[rows])
        residuals = regression.residuals(residuals)
        varies &= np.abs(residuals).max(axis=1) > _NOISE * spread + 1e-15 * level
        kept = np.where(regression.present, residuals * varies[:, None], np.nan)
        traits.values[rows] = _restore_ties(kept, TIED * spread)
    if scoring and traits.scores is not None and traits.score_squares is not None:
        scores, traits.is_ranked[rows] = scoring(raw, traits.largest_tie[rows], regression)
        varies &= scores.any(axis=1)
        traits.scores[rows] = np.where(regression.present, scores, np.nan)
        traits.score_squares[rows] = np.einsum("ij,ij->i", scores, scores) * varies
    squares = np.maximum(np.einsum("ij,ij->i", residuals, residuals), np.finfo(float).tiny)
    traits.sum_squares[rows] = np.where(varies, squares, 0)


def _restore_ties(residuals: Floats, tolerance: Floats) -> Floats:
    """Make equal again the residuals that only rounding has parted."""
    gaps = np.diff(np.sort(residuals, axis=1), axis=1)
    for row in np.flatnonzero(((gaps > 0) & (gaps <= tolerance[:, None])).any(axis=1)):
        order = np.argsort(residuals[row])
        starts_run = np.r_[True, ~(gaps[row] <= tolerance[row])]
        residuals[row, order] = residuals[row, order][starts_run][np.cumsum(starts_run) - 1]
    return residuals
