"""The reference kernel's description of a pair, with a regression for each number."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from krux_engine.kernel.contract import BENDING_TREND, AdjustedTraits, Floats, Ints
from krux_engine.kernel.reference_adjusted import orthonormal


class PairShape:
    """A pair's samples. If it `adjusts` for the covariates, those with no call are among them."""

    def __init__(
        self, traits: AdjustedTraits, trait: int, calls: Ints, dosages: Floats, adjusts: bool
    ) -> None:
        used = ~np.isnan(traits.values[trait]) & ((calls >= 0) | adjusts)
        self.values, self.calls = traits.values[trait, used], calls[used]
        self._dosages = np.where(self.calls >= 0, dosages[used], 0)
        self._codes = np.unique(self.calls[self.calls >= 0])
        self._tested = rankdata(self.values) if traits.scores is None else traits.scores[trait, used]
        nuisance = np.c_[traits.basis[used], self.calls < 0] if adjusts else np.ones((len(self.values), 1))
        self._nuisance = orthonormal(nuisance) if len(self.values) else nuisance

    def statistics(self) -> tuple[float, ...]:
        """The first five fields of `Shapes`."""
        if len(self._codes) < 2 or not np.ptp(self._tested):
            return (np.nan,) * 5
        trend = self._explained(self._tested, self._dosages)
        tested = self._aligned_ranks() if trend >= BENDING_TREND and len(self._codes) > 2 else self._tested
        beyond = self._explained(tested, *(self.calls == code for code in self._codes))
        nonadditive = np.maximum(beyond - self._explained(tested, self._dosages), 0)
        levels = sorted(self._dosages[self.calls == code][0] for code in self._codes)
        carries, has_two = self._dosages >= 1, self._dosages > 1
        steps = (self._step(carries, has_two), self._step(has_two, carries))
        is_between = levels[0] < 1 < levels[-1] and 1 in levels
        heterozygous = self._explained(self._tested, self._dosages == 1) if is_between else np.nan
        nonadditive = 0 if np.isnan(nonadditive) and not np.isnan(trend) else nonadditive
        return trend, nonadditive, *(steps if levels == [0, 1, 2] else (np.nan, np.nan)), heterozygous

    def _aligned_ranks(self) -> Floats:
        called, medians = self.calls >= 0, np.empty(len(self.calls))
        for code in np.unique(np.maximum(self.calls, -1)):
            members = np.maximum(self.calls, -1) == code
            medians[members] = np.median(self.values[members])
        line = np.polyval(np.polyfit(self._dosages[called], medians[called], 1), self._dosages)
        aligned = self.values - np.where(called, line, medians) + medians[called].mean()
        ordered, n = np.sort(aligned), len(aligned)
        tolerance = 1e-13 * (abs(ordered[n // 2]) + ordered[3 * n // 4] - ordered[n // 4])
        return rankdata(
            np.searchsorted(ordered[np.diff(ordered, prepend=-np.inf) > tolerance], aligned, "right")
        )

    def _residuals(self, columns: Floats) -> Floats:
        return columns - self._nuisance @ (self._nuisance.T @ columns)

    def _explained(self, tested: Floats, *regressors: NDArray[Any]) -> float:
        """R² times the degrees of freedom, or NaN if nothing is left of the one or the others."""
        columns, residuals = np.array(regressors, float).T, self._residuals(tested)
        directions = orthonormal(self._residuals(columns / np.maximum(np.linalg.norm(columns, axis=0), 1)))
        if not directions.size or residuals @ residuals <= 1e-10 * tested.var() * len(tested) + 1e-20:
            return np.nan
        free = len(tested) - self._nuisance.shape[1]
        return float(free * np.square(residuals @ directions).sum() / (residuals @ residuals))

    def _step(self, x: NDArray[np.bool_], given: NDArray[np.bool_]) -> float:
        columns = self._residuals(np.array([x, given], float).T)
        if orthonormal(columns / np.sqrt(len(x))).shape[1] < 2:
            return np.nan
        beyond = self._explained(self._tested, x, given) - self._explained(self._tested, given)
        return float(np.copysign(np.sqrt(abs(beyond)), np.linalg.lstsq(columns, self._tested)[0][0]))
