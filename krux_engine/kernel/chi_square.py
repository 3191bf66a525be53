"""The chi-square tail as −log10 p, through SciPy."""

import numpy as np
from numpy.typing import ArrayLike

from krux_engine.kernel.contract import Floats

_TINY = 1e-290


def chi_square_neg_log10_p(statistic: ArrayLike, df: ArrayLike) -> Floats:
    """−log10 P(χ² ≥ statistic), accurate both where p is near 1 and where it underflows.

    >>> chi_square_neg_log10_p([0.0, 2000.0], 2).round(3).tolist()
    [0.0, 434.294]
    """
    from scipy import special

    half, shape = np.broadcast_arrays(np.maximum(np.atleast_1d(statistic), 0) / 2, np.divide(df, 2))
    upper = special.gammaincc(shape, half)
    log_tail = np.log(np.maximum(upper, _TINY))
    near, far = upper > 0.5, upper < _TINY
    log_tail[near] = np.log1p(-special.gammainc(shape[near], half[near]))
    log_tail[far] = _log_far_tail(shape[far], half[far]) - special.gammaln(shape[far])
    return np.abs(log_tail) / np.log(10)


def _log_far_tail(shape: Floats, x: Floats) -> Floats:
    """ln Γ(shape, x) by its asymptotic series, for x far above the shape."""
    term, series, k = np.ones_like(x), np.ones_like(x), 1
    while (np.abs(term) > 1e-17).any():
        term *= (shape - k) / x
        series += term
        k += 1
    return (shape - 1) * np.log(x) - x + np.log(series)
