"""The scores that a rank test with covariates tests. docs/reference/statistics.md gives the steps."""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import EXPLAINED_SQUARES, Floats, Ints
from krux_engine.stats.adjustment.regression import TIED, Regression
from krux_engine.stats.ties import has_light_ties, is_nearly_constant


def centred_ranks(values: Floats, tolerance: Floats | float = 0) -> Ints:
    """Each row's doubled mid-ranks less their mean, and 0 for NaN. Values within `tolerance` are tied.

    >>> centred_ranks(np.array([[5.0, np.nan, 1.0, 5.0]])).tolist()
    [[1, 0, -2, 1]]
    """
    filled = np.fmin(values, np.inf)  # NumPy's vectorised sort gives way to a slow one at a NaN.
    order = np.argsort(filled, axis=1)
    ordered, present = np.take_along_axis(filled, order, axis=1), (filled < np.inf).sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        same = np.diff(ordered, axis=1) <= np.reshape(tolerance, (-1, 1))
    places = np.arange(values.shape[1])
    first = last = np.broadcast_to(places, values.shape)
    if same.any():
        first, last = first.copy(), last.copy()
        first[:, 1:][same], last[:, :-1][same] = 0, len(places)
        first, last = (
            np.maximum.accumulate(first, axis=1),
            np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1],
        )
    ranks = np.empty(values.shape, np.int64)
    np.put_along_axis(ranks, order, (first + last + 1 - present) * (places < present), axis=1)
    return ranks


def normal_scores(values: Floats) -> Floats:
    """Φ⁻¹(mid-rank / (n + 1)) for each row's n values, and 0 for NaN.

    >>> normal_scores(np.array([[7.0, np.nan, 1.0, 5.0]])).round(4).tolist()
    [[0.6745, 0.0, -0.6745, 0.0]]
    """
    ranks, counts = centred_ranks(values), (~np.isnan(values)).sum(axis=1)
    scores = np.empty(values.shape)
    for count in np.unique(counts).tolist():
        scores[counts == count] = _quantiles(count)[ranks[counts == count]]
    return scores


def rank_scores(
    values: Floats, largest_tie: Ints, regression: Regression
) -> tuple[Floats, NDArray[np.bool_]]:
    """What is tested and shuffled, zero where absent or wholly explained, and which rows are ranks."""
    normal, _ = regression.centred(normal_scores(values))
    scores = regression.residuals(normal)
    # This is stricter than the kernel, which can therefore test every trait that passes.
    varies = np.square(scores).sum(axis=1) > 10 * EXPLAINED_SQUARES * np.square(normal).sum(axis=1)
    light = has_light_ties(largest_tie, regression.count)
    tolerance = TIED * np.abs(normal[light]).max(axis=1)
    scores[light] = centred_ranks(np.where(regression.present, scores, np.nan)[light], tolerance)
    # A fit smears a few values over all samples, and shuffles of those residuals have too light a tail.
    # The kernel takes the covariates out again, so this changes only the null.
    few = is_nearly_constant(largest_tie, regression.count)
    scores[few] = normal[few]
    return scores * varies[:, None], light


@lru_cache(maxsize=64)
def _quantiles(count: int) -> Floats:
    """By centred rank, so that a negative one counts from the end."""
    quantile = NormalDist().inv_cdf  # SciPy would take longer to import than a short scan takes.
    lower = np.array([quantile((count + 1 - rank) / (2 * count + 2)) for rank in range(1, count)])
    return np.r_[0, -lower, lower[::-1]]
