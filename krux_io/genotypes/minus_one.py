"""What −1 means in a matrix of codes: a missing call, as in kruX, or a homozygote, as in rrBLUP."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice

MEANINGS = ("missing", "homozygote")

_TOO_OFTEN_MISSING = 0.2
_CLEAR = 5  # In log likelihoods or standard errors.
_MANY_CALLS = 10_000
_NINE = 9  # A missing call, to EIGENSTRAT and to breeders.


def is_homozygote(batches: Iterable[NDArray[Any]], meaning: str | None, name: str) -> bool:
    """Whether −1 is a homozygote in a matrix of markers × samples. `meaning` is what the user said."""
    if meaning is not None:
        return meaning == "homozygote"
    found = likely_meaning(batches)
    if found is None:
        raise InputError(
            f"{name} holds only -1, 0 and 1, and their frequencies don't tell whether -1 is a genotype. Add "
            "--minus-one homozygote or --minus-one missing."
        )
    if found == "homozygote":
        notice(
            f"{name} is coded -1, 0 and 1, which were read as three genotypes. If -1 is a missing call, add "
            "--minus-one missing."
        )
    return found == "homozygote"


def from_zero(codes: NDArray[Any]) -> NDArray[Any]:
    """The codes −1, 0 and 1 as 0, 1 and 2. What may mark a missing call stays as it is."""
    return np.where((codes >= -1) & (codes != _NINE), codes + 1, codes)


def has_higher_codes(codes: NDArray[Any]) -> bool:
    """Whether any code shows at once that −1 is missing."""
    return bool(((codes > 1) & (codes != _NINE)).any())


def likely_meaning(batches: Iterable[NDArray[Any]]) -> str | None:
    """One of `MEANINGS`, or None if the codes leave it open."""
    counts, has_gaps = [], False
    for codes in batches:
        counts.append(np.stack([(codes == code).sum(axis=1) for code in (-1, 0, 1)]))
        present = np.count_nonzero((codes >= -1) & (codes != _NINE))
        if present > counts[-1].sum():
            return "missing"
        has_gaps = has_gaps or bool(present < codes.size)
    table = np.hstack([np.zeros((3, 0)), *counts])
    if not table[0].any():
        return "missing"
    low, middle, _ = table.sum(axis=1)
    if has_gaps or low >= _TOO_OFTEN_MISSING * table.sum() or low > middle:
        return "homozygote"
    return _by_frequencies(table[:, table.any(axis=0)])


def _by_frequencies(counts: NDArray[np.float64]) -> str | None:
    """From the counts of −1, 0 and 1 at each marker.

    A homozygote's count follows that of the heterozygotes, as Hardy and Weinberg predict, or exceeds it in
    inbred lines. Missing calls fall on all markers alike.
    """
    low, middle, high = counts
    calls, rate = counts.sum(axis=0), low.sum() / counts.sum()
    allele = (low + middle / 2) / calls
    as_genotype = calls * np.array([allele**2, 2 * allele * (1 - allele), (1 - allele) ** 2])
    kept = calls * (1 - rate) / np.maximum(middle + high, 1)
    as_missing = np.array([calls * rate, middle * kept, high * kept])
    misfit, misfit_as_missing = _misfit(counts, as_genotype), _misfit(counts, as_missing)
    lead = misfit_as_missing.sum() - misfit.sum()
    markers = len(calls)
    # Each marker adds a quarter on average. Linkage makes the sum vary more than chance alone would.
    is_too_rare = misfit[low < as_genotype[0]].sum() > 0.4 * markers + 2 * np.sqrt(markers)
    unevenness = _excess_variance(low, calls * rate, rate)
    is_uneven = unevenness > _CLEAR and (lead > 0 or low.sum() >= as_genotype[0].sum())
    if not is_too_rare and (is_uneven or lead > _CLEAR + 2 * np.sqrt(markers)):
        return "homozygote"
    # No population has one common allele frequency at all its markers, as a cross of 0 and 1 seems to.
    is_cross = calls.sum() >= _MANY_CALLS and middle.sum() > calls.sum() / 3
    is_clear = lead < -_CLEAR - np.sqrt(markers) and unevenness < _CLEAR - 1
    return "missing" if is_clear or (is_cross and unevenness < _CLEAR / 2) else None


def _excess_variance(counts: NDArray[np.float64], expected: NDArray[np.float64], rate: float) -> float:
    """By how many standard errors the counts vary more than binomial ones."""
    pearson = ((counts - expected) ** 2 / (expected * (1 - rate))).sum()
    return float((pearson - len(counts)) / np.sqrt((2 + 1 / expected).sum()))


def _misfit(counts: NDArray[np.float64], expected: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each marker, how far the log likelihood under `expected` falls short of the best."""
    ratio = np.divide(counts, expected, out=np.ones_like(counts), where=counts > 0)
    return (counts * np.log(ratio)).sum(axis=0)
