"""What Matrix eQTL's two models share: mean-filled traits, covariates in the model, and an F tail."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from krux_engine.kernel.contract import EXPLAINED_SQUARES, AdjustedTraits, Floats, Ints, Kernel
from krux_engine.stats.association.dense import DenseAssociation
from krux_engine.stats.dense.designs import Design, Lanes, alike, arranged, centred, orthonormalise, project
from krux_engine.stats.dense.products import Measured

# Below this, 1 − R² is rounding noise. So all perfect fits get one finite statistic.
_LEAST_UNEXPLAINED = 1e-14

_TINY = 1e-290


class LeastSquares(DenseAssociation[Design]):
    def __init__(self, raw: Floats, traits: AdjustedTraits, kernel: Kernel) -> None:
        super().__init__(raw, traits, kernel)
        self._basis = np.ascontiguousarray(traits.basis.T)
        self.free = self.samples - len(self._basis)
        """The degrees of freedom that the intercept and the covariates leave."""
        columns = centred(raw)[:, None]
        orthonormalise(columns, self._basis, np.zeros(len(raw)))
        self.values = columns[:, 0]
        self.values[traits.sum_squares == 0] = 0

    def adjusted(self, markers: Ints, columns: Floats, df: int) -> Iterator[Design]:
        """The designs of markers with these columns (markers × columns × samples), which are overwritten."""
        if df >= self.free:
            return
        noise = EXPLAINED_SQUARES * np.square(columns).sum(axis=2).max(axis=1)
        for rank, rows in alike(orthonormalise(columns, self._basis, noise)[0]):
            yield Design(markers[rows], np.ascontiguousarray(columns[rows, :rank]), df)

    def lanes(self, traits: Ints, samples: Ints | None) -> Lanes:
        """A permuted residual is adjusted again, as a new trait would be.

        Otherwise its variance would spread over more degrees of freedom than the test assumes, the null
        p-values would be too large, and the FDR too small. The directions are orthogonal to the covariates
        already, so only the length changes.
        """
        if samples is None or len(self._basis) == 1:
            return super().lanes(traits, samples)
        values, every = arranged(self.values, traits, samples), np.arange(len(traits))
        left = 1 - np.square(project(values, self._basis[None], every, np.zeros_like(every))).sum(axis=1)
        scale = (left > EXPLAINED_SQUARES) / np.sqrt(np.maximum(left, EXPLAINED_SQUARES))
        values *= scale[:, None]
        return Lanes(traits, samples, values, float(scale.max()))

    def neg_log10_p(self, r2: Floats, df: Ints | int) -> Floats:
        return f_neg_log10_p(r2, df, self.free - df)

    def f_ratio(self, pairs: Measured) -> Floats:
        r2 = np.minimum(pairs.r2, 1 - _LEAST_UNEXPLAINED)
        return r2 / (1 - r2) * (self.free - pairs.df) / pairs.df


def f_neg_log10_p(r2: ArrayLike, df: ArrayLike, residual_df: ArrayLike) -> Floats:
    """−log10 p of the F test at which a model explains this r², also where p underflows.

    >>> f_neg_log10_p([0.0, 0.9], 2, 1000).round(6).tolist()
    [0.0, 500.0]
    """
    from scipy import special

    r2 = np.minimum(np.atleast_1d(r2), 1 - _LEAST_UNEXPLAINED)
    r2, a, b = np.broadcast_arrays(r2, np.divide(residual_df, 2), np.divide(df, 2))
    tail = special.betainc(a, b, 1 - r2)
    log_tail = np.log(np.maximum(tail, _TINY))
    near, far = tail > 0.5, tail < _TINY
    log_tail[near] = np.log1p(-special.betainc(b[near], a[near], r2[near]))
    log_tail[far] = _log_far_tail(a[far], b[far], r2[far]) - special.betaln(a[far], b[far])
    return np.abs(log_tail) / np.log(10)


def _log_far_tail(a: Floats, b: Floats, r2: Floats) -> Floats:
    """ln of the incomplete beta function B(1 − r²; a, b), by parts, for an r² far above its mean."""
    term, series, k = np.ones_like(r2), np.ones_like(r2), 1
    while term.any():
        term *= (b - k) / (a + k) * (1 - r2) / r2
        term[np.abs(term) < 1e-17] = 0
        series += term
        k += 1
    return a * np.log1p(-r2) + (b - 1) * np.log(r2) - np.log(a) + np.log(series)
