"""A quick, seeded form of the calibration suite. `calibration/run.py` makes the validation page's tables."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from scipy import stats
from validation.calibration import measures, power, signals, studies
from validation.calibration.run import MOST_FAR_TAIL, MOST_FDR, MOST_NULL_RATE, MOST_POWER_LOST

from krux_engine.stats.association.registry import TESTS

pytestmark = pytest.mark.slow

QUICK = {"genes": 450, "windows": 15, "permutations": 128}


@pytest.fixture(scope="module")
def haplotypes(geuvadis):
    return studies.read_haplotypes(geuvadis / "genotypes.chr22.vcf.gz")


def test_every_rank_test_is_in_the_suite():
    listed = {options["test"] for options in measures.METHODS.values()}
    assert listed == {name for name, test in TESTS.items() if test.uses_ranks}


def assert_calibrated(cells):
    """A cell is too small to hold to the limits, so it must only be consistent with the nominal level."""
    total = reduce(add, cells.values())
    assert total.null_rate <= MOST_NULL_RATE and total.fdr <= MOST_FDR and total.power > 0.3
    for case, each in cells.items():
        assert stats.binom.sf(each.null_reaching - 1, each.null, measures.LEVEL) > 1e-3, case


@pytest.mark.parametrize("samples", [60, 350, 2000])
@pytest.mark.parametrize("design", studies.DESIGNS)
def test_null_genes_stay_null(haplotypes, design, samples):
    options = measures.METHODS["kw"]
    cells = {
        shape: measures.count_genes(haplotypes, options, design, shape, samples, **QUICK)
        for shape in studies.SHAPES
    }
    assert_calibrated(cells)


@pytest.mark.parametrize("method", sorted(measures.METHODS.keys() - {"kw"}))
def test_null_genes_stay_null_under_the_other_methods(haplotypes, method):
    cases = [
        (design, shape) for design in ("ancestry", "sex on X", "missing") for shape in ("skewed", "60% zeros")
    ]
    options = measures.METHODS[method]
    assert_calibrated(
        {case: measures.count_genes(haplotypes, options, *case, 120, **QUICK) for case in cases}
    )


@pytest.mark.parametrize(("design", "shape"), [("ancestry", "skewed"), ("sex on X", "60% zeros")])
def test_the_suite_sees_the_fault_of_the_earlier_method(haplotypes, design, shape):
    found = measures.count_genes(haplotypes, measures.EARLIER, design, shape, 350, **QUICK)
    assert found.null_rate > 0.3 and found.fdr > 0.3


@pytest.mark.parametrize("design", studies.DESIGNS)
def test_the_far_tail_of_null_pairs(haplotypes, design):
    counts = [
        measures.count_far_tail(
            haplotypes, measures.METHODS["kw"], design, shape, 350, traits=1500, windows=30
        )
        for shape in ("skewed", "outliers", "20% zeros", "60% zeros")
    ]
    found, expected = np.sum(counts, axis=0)
    assert expected > 50 and found <= MOST_FAR_TAIL * expected


@pytest.mark.parametrize(("design", "shape"), power.TARGETS)
def test_power_is_that_of_the_design_trial(design, shape):
    _, true = power.rates(measures.METHODS["kw"], design, shape, genes=3000, windows=50, permutations=256)
    assert true >= power.TARGETS[design, shape] - MOST_POWER_LOST


def test_a_second_signal_in_linkage_is_found_and_a_false_one_is_not(haplotypes):
    two, one = (signals.study(haplotypes, "normal", 150, second) for second in (True, False))
    assert signals.found_by_krux(two, "both") > max(0.8, signals.found_by_krux(two, "trait") + 0.1)
    assert signals.found_by_krux(one, "both") < 0.1
