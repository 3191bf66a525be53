"""Studies in arrays for the gene-level tests, and their nulls by brute force."""

from dataclasses import dataclass, replace

import numpy as np
from brute_force import kruskal_matrix

import krux_engine
from krux_io import ArrayGenotypes, Covariates, Expression


@dataclass(frozen=True)
class GeneStudy:
    """Traits sit at one base each. Marker m is called `m{m}`, and trait t `t{t}`, with three digits."""

    calls: np.ndarray
    pos: np.ndarray
    values: np.ndarray
    sites: np.ndarray
    window: int
    covariates: np.ndarray | None = None

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def samples(self):
        return [f"s{sample:04}" for sample in range(self.values.shape[1])]

    @property
    def traits(self):
        return [f"t{trait:03}" for trait in range(len(self.values))]

    def inside(self, trait):
        return np.abs(self.pos - self.sites[trait]) <= self.window

    def genotypes(self, rows=slice(None), **uncertain):
        ids, pos = np.array([f"m{marker:03}" for marker in range(len(self.pos))])[rows], self.pos[rows]
        calls = None if uncertain else self.calls[rows]
        return ArrayGenotypes(
            calls, self.samples, variant_ids=ids.tolist(), chrom=["1"] * len(pos), pos=pos, **uncertain
        )

    def expression(self):
        return Expression(
            self.values, self.traits, self.samples, ["1"] * len(self.values), self.sites - 1, self.sites
        )

    def scan(self, genotypes=None, scan="egenes", **options):
        if self.covariates is not None:
            names = [f"c{row}" for row in range(len(self.covariates))]
            options["covariates"] = Covariates(self.covariates, names, self.samples)
        run = getattr(krux_engine, f"scan_{scan}")
        return run(
            genotypes or self.genotypes(), self.expression(), window=self.window, **{"threads": 1} | options
        )

    def null_minima(self, trait, permutations):
        """Each round's smallest p-value, or 1 with no test. Ranks 1, ..., n stand in for plain ranks."""
        values = self.values[trait]
        if len(np.unique(values[~np.isnan(values)])) == len(values):
            values = np.arange(len(values), dtype=float)
        return smallest_p(values[permutations], self.calls[self.inside(trait)])


def smallest_p(values, calls):
    return np.fmin.reduce(kruskal_matrix(values, calls)[2], axis=1, initial=1)


def linked_calls(rng, markers, samples):
    """Each haplotype mostly keeps its allele from one marker to the next."""
    alleles = rng.random((markers, 2, samples)) < 0.35
    for marker in range(1, markers):
        alleles[marker] = np.where(rng.random((2, samples)) < 0.8, alleles[marker - 1], alleles[marker])
    return alleles.sum(axis=1).astype(np.int8)


def columns(result, *names, **filters):
    """Columns of a result's rows, as arrays."""
    table = result.to_arrow(list(names), **filters)
    return [np.array(table[name].to_pylist()) for name in names]


def geuvadis_calls(folder):
    """Markers × samples, and the positions."""
    from bed_reader import open_bed

    with open_bed(folder / "plink.bed") as bed:
        return np.ascontiguousarray(bed.read(dtype="int8", num_threads=1).T), bed.bp_position.astype(np.int64)
