"""What a marker's genotypes say by themselves: group sizes, allele frequency, Hardy-Weinberg equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_io.model import MarkerSlice


@dataclass(frozen=True)
class MarkerCounts:
    """Counts over the analysed samples, for each marker of a slice."""

    sizes: Ints
    """Markers × codes: the samples with each call."""

    code_dosages: Floats
    """Markers × codes: the effect-allele count of each call."""

    called: Ints
    effect_alleles: Floats

    are_copy_numbers: NDArray[np.bool_]
    """Copies of a stretch of the genome, which are no alleles even if there are at most two."""

    @property
    def frequency(self) -> Floats:
        """Of the effect allele. NaN where the codes can't be allele counts."""
        return self.per_allele(self.effect_alleles)

    def per_allele(self, count: Floats) -> Floats:
        diploid = (self.called > 0) & ~((self.sizes > 0) & (self.code_dosages > 2)).any(axis=1)
        diploid &= ~self.are_copy_numbers
        return np.where(diploid, count / np.maximum(2 * self.called, 1), np.nan)

    def hardy_weinberg(self) -> Floats:
        """The exact test's p-value, with all ALT alleles as one. Haploid calls count as homozygotes."""
        genotypes = np.stack(
            [(self.sizes * (self.code_dosages == count)).sum(axis=1) for count in range(3)], axis=1
        )
        distinct, alike = np.unique(genotypes, axis=0, return_inverse=True)
        return np.array([hardy_weinberg(*counts) for counts in distinct.tolist()])[alike]


def count_markers(markers: MarkerSlice) -> MarkerCounts:
    sizes = _group_sizes(markers.calls)
    code_dosages = np.broadcast_to(np.arange(sizes.shape[1], dtype=float), sizes.shape)
    if markers.group_dosages is not None:
        sizes = sizes[:, : markers.group_dosages.shape[1]]
        code_dosages = np.where(sizes > 0, markers.group_dosages[:, : sizes.shape[1]], 0)
    if markers.dosages is None:
        called, effect_alleles = sizes.sum(axis=1), (sizes * code_dosages).sum(axis=1)
    else:
        called = (~np.isnan(markers.dosages)).sum(axis=1)
        effect_alleles = np.nansum(markers.dosages, axis=1, dtype=np.float64)
    are_copy_numbers = np.zeros(len(markers), bool)
    if markers.group_names is not None:
        are_copy_numbers[:] = [names.startswith("CN") for names in markers.group_names]
    return MarkerCounts(sizes, code_dosages, called, effect_alleles, are_copy_numbers)


def minor_frequency(markers: MarkerSlice, counts: MarkerCounts) -> Floats:
    """The frequency of all alleles but the commonest. NaN where the codes can't be allele counts."""
    commonest_alt = counts.effect_alleles.astype(float)
    for row, names in enumerate(markers.group_names or ()):
        if "/" not in names:
            continue
        # Dosages are summed over the ALT alleles, so the groups must say how the sum is shared.
        chances = markers.probabilities
        sizes = counts.sizes[row] if chances is None else np.nansum(chances[row], axis=0)
        copies = _alt_copies(names, sizes)
        if max(copies, default=0) < sum(copies):
            commonest_alt[row] = commonest_alt[row] * max(copies) / sum(copies)
    return counts.per_allele(np.minimum(counts.effect_alleles, 2 * counts.called - commonest_alt))


def _alt_copies(names: str, sizes: Ints | Floats) -> list[float]:
    """Of each ALT allele in groups of these sizes, with every sample scaled to two copies."""
    copies: dict[str, float] = {}
    for name, size in zip(names.split(","), sizes.tolist(), strict=False):
        for allele in (alleles := name.split("/")):
            copies[allele] = copies.get(allele, 0) + 2 * size / len(alleles)
    return [count for allele, count in copies.items() if allele != "0"]


def _group_sizes(calls: Ints) -> Ints:
    largest = calls.max(axis=1)
    sizes = np.zeros((len(calls), max(3, int(largest.max(initial=0)) + 1)), np.int64)
    counter = np.uint16 if calls.shape[1] < 1 << 16 else np.uint32
    for code in range(3):
        sizes[:, code] = (calls == code).view(np.uint8).sum(axis=1, dtype=counter)
    for row in np.flatnonzero(largest > 2):
        sizes[row] = np.bincount(calls[row][calls[row] >= 0], minlength=sizes.shape[1])
    return sizes


@lru_cache(maxsize=1 << 16)
def hardy_weinberg(first_homozygotes: int, heterozygotes: int, second_homozygotes: int) -> float:
    """The chance, given the allele counts, of a heterozygote count no more likely than this one.

    >>> round(hardy_weinberg(1, 0, 1), 6)
    0.333333
    """
    rare = 2 * min(first_homozygotes, second_homozygotes) + heterozygotes
    common = 2 * max(first_homozygotes, second_homozygotes) + heterozygotes
    counts = np.arange(rare % 2, rare - 1, 2, dtype=float)
    # Two more heterozygotes take one homozygote of each kind.
    steps = np.log((rare - counts) * (common - counts) / ((counts + 1) * (counts + 2)))
    log_chances = np.r_[0, np.cumsum(steps)]
    chances = np.exp(log_chances - log_chances.max())
    return float(chances[log_chances <= log_chances[heterozygotes // 2] + 1e-9].sum() / chances.sum())
