"""Storey's q-values (Storey and Tibshirani 2003)."""

from __future__ import annotations

import numpy as np

from krux_engine.kernel.contract import Floats

_LAMBDAS = np.arange(1, 20) / 20
_SPLINE_DF = 3

# With fewer, the smoother rests on a handful of p-values near 1, and a low guess would make false eGenes.
_FEWEST_TO_SMOOTH = 100


def estimate_pi0(pvalues: Floats, at: float | None = None) -> float | None:
    """π0, the fraction of true nulls, from the p-values at or above λ = `at`. None if it can't be estimated.

    With no `at`, a cubic spline through the estimates at λ = 0.05, ..., 0.95 is read off at the last.

    >>> estimate_pi0(np.array([0.001, 0.01, 0.2, 0.9]), 0.5)
    0.5
    """
    lambdas = _LAMBDAS if at is None else np.array([at])
    above = len(pvalues) - np.searchsorted(np.sort(pvalues), lambdas)
    if not above[-1] or (at is None and len(pvalues) < _FEWEST_TO_SMOOTH):
        return None
    estimates = above / (len(pvalues) * (1 - lambdas))
    pi0 = float(estimates[0] if at is not None else _smoother(len(lambdas), _SPLINE_DF)[-1] @ estimates)
    return min(pi0, 1.0) if pi0 > 0 else None


def qvalues(pvalues: Floats, pi0: float = 1.0) -> Floats:
    """For each p-value, the least FDR at which it is a discovery. A `pi0` of 1 gives Benjamini-Hochberg's.

    >>> qvalues(np.array([0.04, 0.01, 0.9])).round(3).tolist()
    [0.06, 0.03, 0.9]
    """
    order = np.argsort(pvalues)[::-1]
    rates = pvalues[order] * len(pvalues) / np.arange(len(pvalues), 0, -1)
    result = np.empty(len(pvalues))
    result[order] = pi0 * np.minimum(np.minimum.accumulate(rates), 1)
    return result


def _smoother(points: int, df: float) -> Floats:
    """The matrix from evenly spaced values to their cubic smoothing spline of `df` degrees of freedom.

    SciPy's spline takes a penalty rather than degrees of freedom, and is slow to import.
    """
    differences = np.diff(np.eye(points), 2, axis=0)
    overlaps = (4 * np.eye(points - 2) + np.eye(points - 2, k=1) + np.eye(points - 2, k=-1)) / 6
    roughness, shapes = np.linalg.eigh(differences.T @ np.linalg.solve(overlaps, differences))
    low, high = 1e-6, 1e6
    for _ in range(60):
        penalty = np.sqrt(low * high)
        shrinkage = 1 / (1 + penalty * roughness)
        low, high = (penalty, high) if shrinkage.sum() > df else (low, penalty)
    return (shapes * shrinkage) @ shapes.T
