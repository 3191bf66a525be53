"""What a kernel takes and gives. The native kernel and the NumPy reference both keep to this.

P-values and thresholds on them are −log10 p, which stays finite where p underflows. A pair is a *test* if
the samples that have both a value and a call fall in two or more groups and don't all share one value.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from krux_io.model import MarkerSlice

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]

Windows = Ints
"""Rows of (trait, first, stop): test that trait against the slice's markers first, ..., stop − 1."""

Permutations = Ints
"""Rounds × samples. In round r, sample j has the trait values of sample `permutations[r, j]`."""

Pairs = Ints
"""Rows of (marker, trait)."""


@dataclass(frozen=True)
class AdjustedTraits:
    """Traits adjusted for covariates, with what a further regression on a marker needs."""

    values: Floats
    """Traits × samples, NaN where absent and otherwise finite.

    These are ranked. With no covariates they are the raw values."""

    centres: Floats
    """Subtracting these from `values` gives the residuals."""

    means: Floats
    """Adding these to the residuals puts them back at the trait's own level."""

    sum_squares: Floats
    """Of the residuals. Zero for a trait that is constant or wholly explained by the covariates."""

    present: NDArray[np.int32]
    """How many samples have a value."""

    slope_df: NDArray[np.int32]
    """Residual degrees of freedom after the intercept, the covariates and one more term."""

    basis: Floats
    """Samples × k: orthonormal columns that span the intercept and the covariates."""

    corrections: Floats
    """Rows of length k. Over a trait's present samples the basis isn't orthonormal. With c = basisᵀx over
    those samples and W the trait's rows here, the covariates explain |c|² + |Wc|² of |x|²."""

    correction_rows: NDArray[np.int64]
    """Traits × 2: each trait's first row of `corrections`, and its stop."""

    @property
    def levels(self) -> Floats:
        """Adding these to `values` puts them back at the trait's own level."""
        return self.means - self.centres

    def take(self, rows: Ints) -> AdjustedTraits:
        """The traits at `rows`."""
        by_trait = {each.name for each in fields(self)} - {"basis", "corrections"}
        return replace(self, **{name: getattr(self, name)[rows] for name in by_trait})


@dataclass(frozen=True)
class Hits:
    """The tests that reach a threshold, in no particular order."""

    marker: Ints
    trait: Ints
    statistic: Floats
    df: Ints
    n: Ints
    neg_log10_p: Floats

    null_neg_log10_p: Floats
    """What reaches it under permutation, from all rounds together."""

    tests: Ints
    """For each window, how many of its unpermuted pairs are tests."""

    def take(self, rows: Ints) -> Hits:
        """The unpermuted hits at `rows`."""
        by_hit = vars(self).keys() - {"null_neg_log10_p", "tests"}
        return replace(self, **{name: getattr(self, name)[rows] for name in by_hit})

    @staticmethod
    def join(parts: list[Hits], tests: Any) -> Hits:
        names = vars(parts[0]).keys() - {"tests"}
        return Hits(tests=tests, **{n: np.concatenate([vars(each)[n] for each in parts]) for n in names})


@dataclass(frozen=True)
class Shapes:
    """The genotype groups of chosen pairs."""

    trend: Floats
    """The part of H that is linear in dosage."""

    heterozygous: Floats
    """H of the samples with one effect allele against all others. NaN unless those lie on both sides."""

    smallest: Ints
    """The size of the smallest group that isn't empty."""

    codes: Ints
    """How many entries the pair has in the ragged arrays: its marker's largest code + 1, and at least 3."""

    sizes: Ints
    """Ragged: the samples with each code."""

    medians: Floats
    """Ragged, and only for the pairs that asked: the median adjusted value for each code, or NaN."""


class Kernel(Protocol):
    """Rank statistics and slopes of one set of traits. Its methods may run on several threads at once."""

    name: str

    def scan(
        self, markers: MarkerSlice, windows: Windows, permutations: Permutations, threshold: float
    ) -> Hits:
        """The tests in the windows, unpermuted and in each round, whose −log10 p reaches `threshold`."""

    def best(self, markers: MarkerSlice, windows: Windows, permutations: Permutations) -> Floats:
        """Windows × rounds: the largest −log10 p, or NaN with no test. A trait's windows share work."""

    def describe(self, markers: MarkerSlice, pairs: Pairs, wants_medians: NDArray[np.bool_]) -> Shapes:
        """The groups of each pair."""

    def fit(self, markers: MarkerSlice, pairs: Pairs) -> tuple[Floats, Floats]:
        """Each pair's additive slope and its standard error, NaN if the covariates explain the marker.

        The regressor is `markers.dosages` if set, else the calls' dosages.
        A missing one takes the marker's mean.
        """
