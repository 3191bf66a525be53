"""The values that adapters hand to the engine."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_io import arrow

PathLike = str | os.PathLike[str]


@runtime_checkable
class DataFrame(Protocol):
    """A pandas data frame, named without importing pandas."""

    def itertuples(self) -> Any: ...


class AnnData(Protocol):
    """An AnnData object, named without importing anndata."""

    def to_df(self) -> Any: ...


MAX_GROUPS = 4096
"""The most genotype groups that one marker may have."""

VARIANT_SCHEMA = pa.schema(
    [
        ("variant_id", pa.string()),
        ("chrom", pa.string()),
        ("pos", pa.int64()),
        ("other_allele", pa.string()),
        ("effect_allele", pa.string()),
    ]
)
"""A row a marker, with no nulls. Unknown text is empty, and an unknown `pos` (else 1-based) is 0."""


@dataclass(frozen=True)
class Region:
    """A chromosome, or the 1-based positions `first` to `last` on it, both included."""

    chrom: str
    first: int = 0
    last: int = 2**62


@dataclass(frozen=True)
class MarkerSlice:
    """Consecutive markers of a genotype source, for the requested samples in the requested order."""

    variants: pa.Table
    """One row a marker, in `VARIANT_SCHEMA`."""

    calls: NDArray[np.signedinteger[Any]]
    """Markers × samples, int8 or int16: the group code, below `MAX_GROUPS`, or negative for missing.

    At a biallelic site the code is the number of effect alleles: 0, 1 or 2.
    """

    group_dosages: NDArray[np.float64] | None = None
    """Markers × codes: the effect-allele count that each code stands for. None where it is the code itself.

    All ALT alleles count as the effect allele, and other ploidies are scaled to 0–2.
    """

    group_names: Sequence[str] | None = None
    """For each marker, its codes' genotypes joined by commas (`0/0,0/1,1/1,0/2`), or "" if biallelic."""

    dosages: NDArray[np.floating[Any]] | None = None
    """Markers × samples, NaN for missing. Only on request, and only from a field that isn't hard calls."""

    probabilities: NDArray[np.floating[Any]] | None = None
    """Markers × samples × codes, NaN for missing and zero for unused codes. Only on request."""

    def __len__(self) -> int:
        return len(self.calls)

    def called_dosages(self) -> NDArray[np.float64]:
        """Markers × samples: the effect-allele count of each call, NaN for missing."""
        if self.group_dosages is None:
            return np.where(self.calls < 0, np.nan, self.calls.astype(np.float64))
        dosages = np.take_along_axis(self.group_dosages, np.maximum(self.calls, 0), axis=1)
        return np.where(self.calls < 0, np.nan, dosages)

    def take(self, rows: NDArray[np.integer[Any]]) -> MarkerSlice:
        """The markers at `rows`, in that order."""
        return MarkerSlice(
            variants=arrow.take(self.variants, rows),
            calls=self.calls[rows],
            group_dosages=None if self.group_dosages is None else self.group_dosages[rows],
            group_names=None if self.group_names is None else [self.group_names[row] for row in rows],
            dosages=None if self.dosages is None else self.dosages[rows],
            probabilities=None if self.probabilities is None else self.probabilities[rows],
        )


def dosages_of(markers: MarkerSlice) -> NDArray[np.float64]:
    """Markers × samples: the dosages where they were read, and else those of the calls."""
    return markers.called_dosages() if markers.dosages is None else np.asarray(markers.dosages, np.float64)


@dataclass(frozen=True)
class Expression:
    """Trait values, with the traits' positions where they are known."""

    values: NDArray[np.float64]
    """Traits × samples, NaN for missing."""

    trait_ids: Sequence[str]
    sample_ids: Sequence[str]

    chrom: Sequence[str] | None = None
    """Empty for a trait with no position."""

    start: NDArray[np.int64] | None = None
    """As in BED: 0-based."""

    end: NDArray[np.int64] | None = None
    """As in BED: the last base, 1-based."""

    strand: Sequence[str] | None = None
    """`+`, `-`, or `.` for unknown."""

    group_ids: Sequence[str] | None = None
    """The group of each trait, such as the gene of an intron."""

    gene_names: Sequence[str] | None = None
    """The symbol of each trait's gene, or empty where it is unknown."""

    gene_types: Sequence[str] | None = None
    """The biotype of each trait's gene, such as `protein_coding`, or empty where it is unknown."""

    def take(self, rows: NDArray[np.integer[Any]]) -> Expression:
        """The traits at `rows`, in that order."""

        def texts(column: Sequence[str] | None) -> list[str] | None:
            return None if column is None else [column[row] for row in rows]

        return replace(
            self,
            values=self.values[rows],
            trait_ids=[self.trait_ids[row] for row in rows],
            chrom=texts(self.chrom),
            start=None if self.start is None else self.start[rows],
            end=None if self.end is None else self.end[rows],
            strand=texts(self.strand),
            group_ids=texts(self.group_ids),
            gene_names=texts(self.gene_names),
            gene_types=texts(self.gene_types),
        )


@dataclass(frozen=True)
class Covariates:
    """Numeric covariates, without an intercept."""

    values: NDArray[np.float64]
    """Covariates × samples, NaN for missing."""

    names: Sequence[str]
    sample_ids: Sequence[str]
