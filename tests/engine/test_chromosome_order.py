"""Rows keep the order of chromosomes that release 0.1.0 gave them."""

import gzip

import numpy as np
import pytest

from krux_engine import export, pool, scan_cis, scan_egenes
from krux_io import ArrayGenotypes, Expression

CHROMS = ["s_10", "Y", "10", "MT", "chrUn", "X", "s_2", "2"]


@pytest.fixture(scope="module")
def inputs():
    rng, samples, ones = np.random.default_rng(0), list("abcdefghijkl"), np.ones(len(CHROMS), int)
    genotypes = ArrayGenotypes(np.tile([0, 1, 2], (8, 4)), samples, chrom=CHROMS, pos=ones)
    return genotypes, Expression(rng.normal(size=(8, 12)), CHROMS, samples, CHROMS, ones - 1, ones)


def chroms_of(result):
    return result.to_arrow(["chrom"])["chrom"].to_pylist()


def test_genes(inputs):
    assert chroms_of(scan_egenes(*inputs, permutations=0)) == [
        "2",
        "10",
        "MT",
        "s_10",
        "s_2",
        "chrUn",
        "X",
        "Y",
    ]


@pytest.mark.slow
def test_pools(inputs):
    pairs = pool([scan_cis(*inputs, region=chrom, p_threshold=1) for chrom in CHROMS])
    genes = pool([scan_egenes(*inputs, region=chrom, permutations=0) for chrom in CHROMS])
    assert chroms_of(pairs) == ["2", "10", "X", "Y", "MT", "s_2", "s_10", "chrUn"]
    assert chroms_of(genes) == ["2", "10", "MT", "s_2", "s_10", "chrUn", "X", "Y"]


def test_indexed_exports(inputs, tmp_path):
    export(scan_cis(*inputs, p_threshold=1), tmp_path / "r.tsv.gz", index=True, columns=["chrom", "pos"])
    assert gzip.decompress((tmp_path / "r.tsv.gz").read_bytes()).decode().split()[2::2] == [
        *("2", "10", "X", "Y", "MT", "chrUn", "s_10", "s_2")
    ]
