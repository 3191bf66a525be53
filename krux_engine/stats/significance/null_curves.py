"""A window's permutation null as a short curve, from its best −log10 p to a gene-level p-value P and back.

The best of many tests is nearly Gumbel: ln(−ln(1 − P)) falls in a straight line as −log10 p rises. So a
curve is −log10 p at some fixed levels of P, joined by straight lines on that scale. In the body these are
the null's own quantiles. In the tail, where permutations run out, they lie on a line fitted to it alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats
from krux_engine.stats.significance.fdr import TIE_TOLERANCE

LEVELS = np.array(
    [
        *(0.999, 0.99, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15, 0.1),
        *(0.07, 0.05, 0.03, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 1e-4, 1e-5),
    ]
)
"""Result files store curves at these levels, so they can't change."""

FITS = ("tail", "one_marker", "failed")
TAIL, ONE_MARKER, FAILED = range(3)

_TAIL_FRACTION, _FEWEST_IN_TAIL, _FEWEST_ROUNDS = 0.1, 100, 20
_RANKS_CHECKED = 200
_LN_10 = np.log(10)
_PLAIN_FROM = 20  # From here on, −ln(1 − p) is p.


@dataclass(frozen=True)
class NullCurves:
    knots: Floats
    """Windows × `LEVELS`: the −log10 p that the null passes with that chance."""

    fit: NDArray[np.int8]
    """Each window's index into `FITS`. A window of one test keeps its nominal p-value. A failed fit has only
    what the permutations show, with infinite knots beyond them."""

    def pvalues(self, best: Floats, counted: Floats) -> Floats:
        """The gene-level p-value of each window's −log10 p. Where the fit failed it is the `counted` one."""
        fitted = _chances(self.knots, self.fit, best[:, None])[:, 0]
        return np.where(self.fit == FAILED, counted, np.maximum(fitted, np.finfo(float).tiny))

    def thresholds_at(self, level: float) -> Floats:
        """For each window, the −log10 p beyond which its gene-level p-value is at most `level`."""
        heights, height = _height(LEVELS), _height(level)
        right = int(np.count_nonzero(level < LEVELS))
        if right == len(LEVELS):
            fitted = self.knots[:, -1] + (heights[-1] - height) / _far_slope(self.knots)
            counted = np.full(len(self.knots), np.inf)
        else:
            left, counted = max(right - 1, 0), self.knots[:, right]
            back = (height - heights[right]) / (heights[left] - heights[right]) if right else 0
            with np.errstate(invalid="ignore"):
                fitted = counted - back * (counted - self.knots[:, left])
        return np.choose(self.fit, [fitted, -np.log10(level), counted])


def permutation_pvalues(nulls: Floats, best: Floats) -> Floats:
    """(exceedances + 1) / (rounds + 1) for each row of windows × rounds, and NaN with no rounds.

    >>> permutation_pvalues(np.array([[1.0, 2.0, 3.0]]), np.array([2.0])).tolist()
    [0.75]
    """
    reached = np.count_nonzero(nulls >= best[:, None] * (1 - TIE_TOLERANCE), axis=1)
    return (reached + 1) / (nulls.shape[1] + 1) if nulls.shape[1] else np.full(len(best), np.nan)


def fit_curves(nulls: Floats, one_test: NDArray[np.bool_] | None = None) -> NullCurves:
    """Fit windows × rounds of the best −log10 p, each row in increasing order."""
    fit = np.full(len(nulls), TAIL, np.int8)
    if nulls.shape[1] < _FEWEST_ROUNDS:
        return NullCurves(counted_knots(nulls), np.full_like(fit, FAILED))
    knots = _fitted_knots(nulls[:, ::-1])
    if one_test is not None:
        fit[one_test], knots[one_test] = ONE_MARKER, -np.log10(LEVELS)
    failed = (knots[:, -1] <= knots[:, -2] * (1 + 1e-6)) | _contradicted(nulls, knots, fit)
    fit[failed], knots[failed] = FAILED, counted_knots(nulls)[failed]
    return NullCurves(knots, fit)


def counted_knots(nulls: Floats) -> Floats:
    """The −log10 p to pass for a permutation p-value of at most each level. Rows are increasing."""
    rounds = nulls.shape[1]
    ranks = np.floor(LEVELS * (rounds + 1)).astype(int)
    knots = np.full((len(nulls), len(LEVELS)), np.inf)
    knots[:, ranks > 0] = nulls[:, rounds - ranks[ranks > 0]]
    return knots


def _height(chance: Floats | float) -> Floats:
    return np.log(-np.log1p(-np.asarray(chance)))


def _depth_of(best: Floats) -> Floats:
    """Minus the height of the nominal p-value. On this scale the best of even two tests lies on a line."""
    near = np.clip(best, 1e-9, _PLAIN_FROM)
    return np.maximum(best - _PLAIN_FROM, 0) * _LN_10 - _height(10.0**-near)


def _from_depth(depths: Floats) -> Floats:
    near = np.minimum(depths, _PLAIN_FROM * _LN_10)
    return (depths - near) / _LN_10 - np.log10(-np.expm1(-np.exp(-near)))


def _fitted_knots(falling: Floats) -> Floats:
    rounds = falling.shape[1]
    ranks = np.clip(LEVELS * (rounds + 1), 1, rounds) - 1
    above, below = falling[:, np.floor(ranks).astype(int)], falling[:, np.ceil(ranks).astype(int)]
    knots = above + (below - above) * (ranks % 1)

    # Hill's estimator: the mean excess over the tail's foot, against what a slope of one would give.
    count = max(int(rounds * _TAIL_FRACTION), min(_FEWEST_IN_TAIL, rounds // 2))
    tail = _depth_of(falling[:, : count + 1])
    foot, foot_level = tail[:, count], (count + 1) / (rounds + 1)
    excess = tail[:, :count].mean(axis=1) - foot
    within = (np.arange(1000) + 0.5) / 1000 * foot_level
    scale = np.maximum(excess, 0) / (_height(foot_level) - _height(within)).mean()
    far = foot_level > LEVELS
    knots[:, far] = _from_depth(foot[:, None] + scale[:, None] * (_height(foot_level) - _height(LEVELS[far])))
    return knots


def _far_slope(knots: Floats) -> Floats:
    """Past the last knot P falls no faster than the nominal p-value, or noise in the slope would grow."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum((_height(LEVELS[-2]) - _height(LEVELS[-1])) / (knots[:, -1] - knots[:, -2]), _LN_10)


def _chances(knots: Floats, fit: NDArray[np.int8], best: Floats) -> Floats:
    """Windows × some −log10 p: the chance of reaching each. Meaningless for a failed fit."""
    heights = _height(LEVELS)
    passed = np.count_nonzero(knots[:, None, :] < best[:, :, None] * (1 - TIE_TOLERANCE), axis=2)
    right = np.clip(passed, 1, len(LEVELS) - 1)
    low, high = np.take_along_axis(knots, right - 1, axis=1), np.take_along_axis(knots, right, axis=1)
    with np.errstate(all="ignore"):
        fraction = np.minimum((best - low) / (high - low), 1)
        between = heights[right - 1] + fraction * (heights[right] - heights[right - 1])
        beyond = heights[-1] - (best - high) * _far_slope(knots)[:, None]
        chances = -np.expm1(-np.exp(np.where(passed == len(LEVELS), beyond, between)))
    return np.where(fit[:, None] == ONE_MARKER, 10.0**-best, np.where(passed == 0, 1, chances))


def _contradicted(nulls: Floats, knots: Floats, fit: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Whether some value was reached clearly more often than the curve allows, as in a null of few values."""
    rounds = nulls.shape[1]
    ranks = np.flatnonzero(np.bincount(np.geomspace(1, rounds, _RANKS_CHECKED).round().astype(int)))
    best = nulls[:, rounds - ranks]
    reached = np.empty_like(best)
    for row, null in enumerate(nulls):
        reached[row] = rounds - null.searchsorted(best[row] * (1 - TIE_TOLERANCE))
    expected = rounds * _chances(knots, fit, best)
    # A tenth too often is let pass, and so are four standard deviations of a Poisson count.
    return (reached > 1.1 * expected + 4 * np.sqrt(expected) + 3).any(axis=1)
