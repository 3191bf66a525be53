"""The markers of a simulated cohort: where they lie, and what a genotyping of them reports."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from krux_engine.simulation.design import Design, Stream
from krux_engine.simulation.haplotypes import independent_genotypes, linked_genotypes
from krux_io.model import VARIANT_SCHEMA, MarkerSlice

_CALLS_IN_A_SLICE = 2**21
_FEWEST_MARKERS_IN_A_SLICE = 128  # Arcs are reused only within a slice.
_BASES = pa.array(list("ACGT"))


def true_markers(design: Design) -> Iterator[MarkerSlice]:
    """Every marker in order of position, with its true genotypes. A slice lies on one chromosome."""
    sites, genotypes = design.random(Stream.SITES), design.random(Stream.GENOTYPES)
    draw = linked_genotypes if design.linkage else independent_genotypes
    step = max(_FEWEST_MARKERS_IN_A_SLICE, _CALLS_IN_A_SLICE // design.samples)
    before = 0
    for chrom, count in design.markers_by_chromosome.items():
        firsts = range(0, count, step)
        sizes = [min(step, count - first) for first in firsts]
        for first, calls in zip(firsts, draw(genotypes, sizes, design.samples, design.maf), strict=True):
            # Each marker has a segment of the chromosome to itself, so positions rise without a sort.
            edges = np.arange(first, first + len(calls) + 1) * design.length // count
            positions = sites.integers(edges[:-1], edges[1:]) + 1
            yield MarkerSlice(_variants(sites, chrom, positions, before + first + 1), calls)
        before += count


def _variants(
    random: np.random.Generator, chrom: str, positions: NDArray[np.int64], first_number: int
) -> pa.Table:
    size = len(positions)
    numbers = pa.array(np.arange(first_number, first_number + size)).cast(pa.string())
    other = random.integers(4, size=size)
    effect = (other + random.integers(1, 4, size)) % 4
    names = pc.binary_join_element_wise("snp", numbers, "")
    columns = [names, pa.repeat(chrom, size), positions, _BASES.take(other), _BASES.take(effect)]
    return pa.table(columns, schema=VARIANT_SCHEMA)


class Genotyping:
    """Turns true genotypes into reported ones: uncertain, and now and then missing."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._noise = design.random(Stream.UNCERTAINTY)
        self._losses = design.random(Stream.MISSING_CALLS)

    def report(self, truth: MarkerSlice) -> MarkerSlice:
        calls, probabilities = truth.calls, None
        if self._design.uncertainty:
            probabilities = self._posterior(truth)
            calls = probabilities.argmax(axis=-1).astype(np.int8)
        if self._design.missing_calls:
            lost = self._losses.random(calls.shape, np.float32) < self._design.missing_calls
            calls = np.where(lost, np.int8(-1), calls)
            if probabilities is not None:
                probabilities[lost] = np.nan
        return replace(truth, calls=calls, probabilities=probabilities)

    def _posterior(self, truth: MarkerSlice) -> NDArray[np.float32]:
        """Bayes' rule on the allele count plus normal noise, so that the probabilities mean what they say."""
        genotypes = truth.calls
        spread = self._design.uncertainty * self._noise.uniform(0.5, 1.5, (len(genotypes), 1))
        signal = genotypes + spread * self._noise.standard_normal(genotypes.shape, np.float32)
        frequency = (genotypes.sum(axis=1, keepdims=True) + 0.5) / (2 * genotypes.shape[1] + 1)
        priors = [(1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2]
        logs = np.array([np.log(priors[count]) - ((signal - count) / spread) ** 2 / 2 for count in range(3)])
        weights = np.exp(logs - logs.max(axis=0), dtype=np.float32)
        # Rounded as a file holds them, so that the call is the most probable genotype there too.
        return np.moveaxis(np.round(weights / weights.sum(axis=0), 3), 0, -1)
