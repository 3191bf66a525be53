"""A scan uses the adjustment and the permutation scheme that it is given, and no other."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import kruskal_matrix
from gene_study import GeneStudy, columns, linked_calls, smallest_p

from krux_engine.pipeline.execution.runner import claim_output, run
from krux_engine.pipeline.inputs.context import prepare_scan
from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.inputs.traits import adjust_traits
from krux_engine.pipeline.inputs.windows import CisWindows
from krux_engine.pipeline.options import scan_options
from krux_engine.pipeline.scans.egenes.scan import GeneScan
from krux_engine.pipeline.scans.pairs import PairScan
from krux_engine.stats.adjustment.base import Adjustment

STRATA = np.arange(60) // 30


@pytest.fixture
def study():
    """The two strata differ in allele frequency and in expression, and hold no eQTL."""
    rng = np.random.default_rng(3)
    calls = linked_calls(rng, 20, 60)
    calls = np.where(STRATA, 2 - calls, calls).astype(np.int8)
    return GeneStudy(calls, np.arange(1, 21), rng.normal(size=(6, 60)) + 3 * STRATA, np.full(6, 10), 100)


def scan(study, name, adjustment=None, strata=None, **options):
    checked = scan_options(name, options)
    with claim_output(study.genotypes(), study.expression(), checked) as output:
        dataset = load_dataset(study.genotypes(), study.expression(), checked)
        dataset = replace(dataset, adjustment=adjustment or dataset.adjustment)
        context = prepare_scan(dataset, adjust_traits(dataset), CisWindows, checked)
        context = replace(context, permutations=replace(context.permutations, strata=strata))
        return run(
            (GeneScan if name == "egenes" else PairScan)(context), output
        ), context.permutations.rounds()


def test_genes_are_shuffled_within_strata_and_share_no_null(study):
    result, rounds = scan(study, "egenes", strata=STRATA, permutations=199)
    best = smallest_p(study.values, study.calls)
    reached = [
        (smallest_p(row[rounds], study.calls) <= p * (1 + 1e-9)).sum()
        for row, p in zip(study.values, best, strict=True)
    ]
    np.testing.assert_allclose(*columns(result, "pval_perm"), (np.array(reached) + 1) / 200)
    (mixed,) = columns(scan(study, "egenes", permutations=199)[0], "pval_perm")
    assert mixed.max() < 0.02 < np.median(*columns(result, "pval_perm"))


def test_a_pair_scan_stores_the_schemes_rounds(study):
    result, _ = scan(study, "cis", strata=STRATA)
    assert result.permutations.shape == (10, 60) and (STRATA[result.permutations] == STRATA).all()


def test_a_scan_tests_what_its_adjustment_gives(study):
    class Folding(Adjustment):
        def apply(self, values, threads):
            return super().apply(np.abs(values - 1), threads)

    result, _ = scan(study, "cis", Folding(np.empty((0, 60))), p_threshold=1)
    expected = kruskal_matrix(np.abs(study.values - 1), study.calls)[0]
    np.testing.assert_allclose(*columns(result, "statistic"), expected.T.ravel(), rtol=1e-9)
