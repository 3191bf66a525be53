"""What a simulated cohort is to be like."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from numbers import Integral, Real

import numpy as np

from krux_io.errors import InputError, flag

_AUTOSOMES = 22  # PLINK reads chromosome 23 as X.
_LONGEST_CHROMOSOME = 500_000_000  # A .tbi index ends at 2²⁹.
_HUMAN_CHROMOSOME = 130_000_000
_WIDEST_DEFAULT_SPACING = 20_000


class Stream(IntEnum):
    """Each concern has its own random numbers, so that an option changes only what it is about."""

    SITES, GENOTYPES, UNCERTAINTY, MISSING_CALLS, ANCHORS, TRAITS = range(6)
    EFFECTS, COVARIATES, LOADINGS, NOISE, MISSING_EXPRESSION = range(6, 11)


@dataclass(frozen=True, kw_only=True)
class Design:
    """The options of `simulate` that decide the data, checked."""

    samples: int
    markers: int
    traits: int
    chromosomes: int
    chromosome_length: int | None
    linkage: bool
    maf: float
    missing_calls: float
    uncertainty: float
    missing_expression: float
    zeros: float | None
    covariates: int
    cis_share: float
    trans_share: float
    effect_size: float
    seed: int

    def __post_init__(self) -> None:
        for name, least in {"samples": 2, "markers": 1, "traits": 1, "covariates": 0, "seed": 0}.items():
            self._require(name, least, whole=True)
        self._require("chromosomes", 1, min(_AUTOSOMES, self.markers), whole=True)
        if self.chromosome_length is not None:
            self._require("chromosome_length", self._most_markers, _LONGEST_CHROMOSOME, whole=True)
        for name in ("missing_calls", "missing_expression", "cis_share", "trans_share"):
            self._require(name, 0, 1)
        self._require("maf", 0.0001, 0.5)
        self._require("uncertainty", 0, 10)
        self._require("effect_size", 0, 0.99)
        if self.zeros is not None:
            self._require("zeros", 0, 0.99)
        if self.cis_share + self.trans_share > 1:
            raise InputError(
                f"--cis-share {self.cis_share} and --trans-share {self.trans_share} add up to more than 1, "
                "but a trait has at most one planted effect. Lower one of them."
            )

    def _require(self, name: str, least: float, most: float = np.inf, *, whole: bool = False) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Integral if whole else Real) and least <= float(value) <= most):
            bounds = f"of at least {least:,}" if most == np.inf else f"from {least:,} to {most:,}"
            kind = "whole number" if whole else "number"
            raise InputError(f"{flag(name)} is {value!r}. Give a {kind} {bounds}.")

    def random(self, stream: Stream) -> np.random.Generator:
        return np.random.default_rng([int(stream), self.seed])

    @property
    def _most_markers(self) -> int:
        return -(-self.markers // self.chromosomes)

    @property
    def length(self) -> int:
        """Of every chromosome. By default short enough that a cis window always holds markers."""
        usual = min(_HUMAN_CHROMOSOME, _WIDEST_DEFAULT_SPACING * self._most_markers)
        return self.chromosome_length or max(usual, self._most_markers)

    @property
    def markers_by_chromosome(self) -> dict[str, int]:
        each, extra = divmod(self.markers, self.chromosomes)
        return {str(index + 1): each + (index < extra) for index in range(self.chromosomes)}

    @property
    def sample_ids(self) -> list[str]:
        return numbered("S", self.samples)


def numbered(prefix: str, count: int) -> list[str]:
    """IDs counted from 1, padded so that they sort as text."""
    width = len(str(count))
    return [f"{prefix}{number:0{width}}" for number in range(1, count + 1)]
