"""Slopes against least squares, and the description of a pair against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from brute_force import additive_fit, awkward_expression, awkward_genotypes, kruskal_pair
from scipy import stats

from krux_engine.kernel import make_kernel, usable_kernels
from krux_engine.stats.adjustment.residuals import adjust
from krux_engine.stats.shapes import CLASSES, classify
from krux_io.genotypes.arrays import as_markers


def cohort(seed, samples=70):
    rng = np.random.default_rng(seed)
    genotypes = awkward_genotypes(rng, 12, samples, missing=0.3)
    expression = 100 + awkward_expression(rng, 8, genotypes, missing=0.3)
    pairs = [(m, t) for m, t in np.ndindex(12, 8) if kruskal_pair(expression[t], genotypes[m])]
    return rng, expression, as_markers(genotypes), np.array(pairs)


@pytest.mark.parametrize("covariate_count", [0, 1, 9])
@pytest.mark.parametrize("regressor", ["calls", "group dosages", "dosages"])
def test_slopes_equal_least_squares(covariate_count, regressor):
    rng, expression, markers, pairs = cohort(covariate_count)
    covariates = rng.normal(50, 3, (covariate_count, 70))
    if (
        covariate_count > 1
    ):  # A batch of two, in which the first trait has no value, so it loses that covariate.
        covariates[0] = np.arange(70) < 2
        expression[0, :2] = np.nan
    dosages = markers.called_dosages()
    if regressor == "group dosages":
        markers = replace(markers, group_dosages=rng.random((12, 40)) * 2)
        dosages = markers.called_dosages()
    elif regressor == "dosages":
        dosages = dosages + rng.random(dosages.shape)
        markers = replace(markers, dosages=dosages)
    expected = np.array([additive_fit(expression[t], dosages[m], covariates)[:2] for m, t in pairs])
    for name in usable_kernels():
        found = make_kernel(adjust(expression, covariates), name).fit(markers, pairs)
        np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("name", usable_kernels())
def test_a_marker_that_is_a_covariate_has_no_slope(name):
    rng = np.random.default_rng(0)
    genotypes = rng.integers(0, 3, (1, 30))
    kernel = make_kernel(adjust(rng.normal(size=(1, 30)), genotypes * 2.5 + 1), name)
    assert np.isnan(kernel.fit(as_markers(genotypes), np.array([[0, 0]]))).all()


@pytest.mark.parametrize("name", usable_kernels())
def test_sizes_medians_trend_and_class_equal_scipy(name):
    seen = set()
    for seed in range(3):
        _, expression, markers, pairs = cohort(seed, samples=120)
        wanted = np.arange(len(pairs)) % 3 > 0
        shapes = make_kernel(adjust(expression), name).describe(markers, pairs, wanted)
        sizes, medians = iter(shapes.sizes), iter(shapes.medians)
        for row, (marker, trait) in enumerate(pairs):
            both = ~np.isnan(expression[trait]) & (markers.calls[marker] >= 0)
            values, calls = expression[trait, both], markers.calls[marker, both]
            groups = [values[calls == code] for code in range(shapes.codes[row])]
            assert [next(sizes) for _ in groups] == list(map(len, groups))
            if wanted[row]:
                expected = [np.median(group) if len(group) else np.nan for group in groups]
                np.testing.assert_allclose([next(medians) for _ in groups], expected)
            dosages = markers.called_dosages()[marker, both]
            trend = (len(values) - 1) * np.corrcoef(stats.rankdata(values), dosages)[0, 1] ** 2
            assert shapes.trend[row] == pytest.approx(trend, rel=1e-9, abs=1e-12)
            seen.add(kind := paper_class(values, dosages))
            assert CLASSES[classify(shapes)[row]] == kind
        assert next(sizes, None) is None and next(medians, None) is None
    assert seen == set(CLASSES)


def paper_class(values, calls):
    if np.unique(calls, return_counts=True)[1].min() < 5:
        return "skewed"
    if not ((calls == 0).any() and (calls == 1).any() and (calls > 1).any()):
        return "other"
    test = stats.mannwhitneyu(
        values[calls == 1], values[calls != 1], use_continuity=False, method="asymptotic"
    )
    return "non-linear" if test.pvalue < 0.05 else "other"
