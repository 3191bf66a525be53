"""With a threshold, the kept pairs are exactly those that brute force keeps."""

import numpy as np
import pytest
from brute_force import awkward_expression, awkward_genotypes, kruskal_matrix

from krux_engine.kernel import _native, make_kernel, usable_kernels
from krux_engine.stats.adjustment.residuals import adjust
from krux_engine.stats.significance.permutations import PermutationScheme
from krux_io.genotypes.arrays import as_markers


def random_windows(rng, traits, markers):
    ends = np.sort(rng.integers(0, markers + 1, (traits, 2)), axis=1)
    ends[rng.random(traits) < 0.3] = 0, markers
    return np.c_[np.arange(traits), ends]


def inside(windows, markers):
    return (np.arange(markers) >= windows[:, 1:2]) & (np.arange(markers) < windows[:, 2:3])


def assert_same_hits(hits, scores, null_scores, least):
    expected = np.argwhere(scores >= least)
    order = np.lexsort((hits.marker, hits.trait))
    np.testing.assert_array_equal(np.c_[hits.trait, hits.marker][order], expected)
    np.testing.assert_allclose(hits.neg_log10_p[order], scores[scores >= least], rtol=1e-9)
    np.testing.assert_allclose(
        np.sort(hits.null_neg_log10_p), np.sort(null_scores[null_scores >= least]), rtol=1e-9
    )


@pytest.mark.parametrize(("missing_calls", "missing_values"), [(0, 0), (0.3, 0), (0, 0.3), (0.8, 0.8)])
@pytest.mark.parametrize("samples", [7, 40, 363])
def test_kept_pairs_nulls_and_test_counts_equal_brute_force(samples, missing_calls, missing_values):
    rng = np.random.default_rng([samples, int(10 * missing_calls), int(10 * missing_values)])
    genotypes = awkward_genotypes(rng, 50, samples, missing_calls)
    expression = awkward_expression(rng, 24, genotypes, missing_values)
    windows, rounds = random_windows(rng, 24, 50), PermutationScheme(samples, 1, seed=3).rounds()
    real, null = (
        np.where(inside(windows, 50), -np.log10(kruskal_matrix(values, genotypes)[2]), np.nan)
        for values in (expression, expression[:, rounds[0]])
    )
    for name in usable_kernels():
        kernel = make_kernel(adjust(expression), name)
        for least in (1.0, 3.0) if name == "numpy" else (0.1, 0.4, 1.0, 3.0):
            hits = kernel.scan(as_markers(genotypes), windows, rounds, least)
            assert_same_hits(hits, real, null, least)
            np.testing.assert_array_equal(hits.tests, (~np.isnan(real)).sum(axis=1))
        best = kernel.best(as_markers(genotypes), windows, rounds)
        np.testing.assert_allclose(best[:, 0], np.fmax.reduce(null, axis=1), rtol=1e-9, atol=1e-12)


def unscreened_scores(kernel, markers, traits):
    """Every pair's score by the exact routine alone, which test_statistic.py holds against SciPy."""
    everything = np.c_[np.arange(traits), np.zeros(traits, int), np.full(traits, len(markers))]
    hits = kernel.scan(markers, everything, np.empty((0, markers.calls.shape[1])), 0)
    scores = np.full((traits, len(markers)), np.nan)
    scores[hits.trait, hits.marker] = hits.neg_log10_p
    return scores


@pytest.mark.parametrize(("missing_calls", "missing_values"), [(0, 0), (0.05, 0), (0, 0.1), (0.3, 0.3)])
@pytest.mark.parametrize(
    ("samples", "traits", "markers"),
    [(30, 150, 1500), (110, 150, 600), (362, 70, 600), (1024, 40, 300), (2500, 20, 300)],
)
def test_many_tiles_and_batches_lose_no_pair(samples, traits, markers, missing_calls, missing_values):
    rng = np.random.default_rng([samples, int(100 * missing_calls), int(100 * missing_values)])
    genotypes = as_markers(awkward_genotypes(rng, markers, samples, missing_calls))
    expression = awkward_expression(rng, traits, genotypes.calls, missing_values)
    windows, rounds = random_windows(rng, traits, markers), PermutationScheme(samples, 1, seed=4).rounds()
    real, null = (
        np.where(inside(windows, markers), unscreened_scores(kernel, genotypes, traits), np.nan)
        for kernel in (
            make_kernel(adjust(v), _native.backends()[0]) for v in (expression, expression[:, rounds[0]])
        )
    )
    ranked = np.sort(real[real >= 1])
    for backend in _native.backends():
        kernel = make_kernel(adjust(expression), backend)
        # A threshold at a pair's very score leaves the screen no room at all.
        for least in ranked[[0, len(ranked) * 8 // 10, -20, -1]]:
            assert_same_hits(kernel.scan(genotypes, windows, rounds, least), real, null, least)


@pytest.mark.parametrize("samples", [20, 102, 144, 362, 363, 1024, 1025, 32_769, 92_683])
@pytest.mark.parametrize("gap", ["none", "lowest", "middle", "highest"])
def test_the_bound_holds_for_the_worst_sums_and_missing_calls(samples, gap):
    """Genotypes sorted by expression, with the missing calls side by side in rank, where they move most."""
    rising, lost = np.arange(samples), max(1, samples // 10)
    genotypes = np.array(
        [rising >= samples // 2, rising * 3 // samples, abs(2 * rising - samples) < samples // 3]
    )
    genotypes = genotypes.astype(np.int8)
    if gap != "none":
        first = {"lowest": 0, "middle": (samples - lost) // 2, "highest": samples - lost}[gap]
        genotypes[:, first : first + lost] = -1
    markers = as_markers(genotypes)
    expression = np.array([rising, np.maximum(rising, samples * 0.7), (rising * 7919) % samples], float)
    for backend in _native.backends():
        kernel = make_kernel(adjust(expression), backend)
        scores = unscreened_scores(kernel, markers, 3)
        for trait, marker in np.argwhere(scores > 0.5):
            windows = np.tile([trait, 0, 3], (8, 1))  # With fewer lanes the kernel wouldn't screen.
            hits = kernel.scan(markers, windows, np.empty((0, samples)), scores[trait, marker])
            assert marker in hits.marker


@pytest.mark.parametrize(("samples", "missing"), [(25, 0), (25, 0.3), (400, 0), (400, 0.05), (1100, 0.02)])
def test_best_scores_of_overlapping_windows_that_share_a_trait(samples, missing):
    rng = np.random.default_rng(samples)
    markers = as_markers(awkward_genotypes(rng, 260, samples, missing))
    expression = np.array([rng.normal(size=samples), rng.poisson(1, samples)])
    expression[1, rng.random(samples) < missing] = np.nan
    windows = random_windows(rng, 40, 260)
    windows[:, 0] = np.arange(40) % 4 == 0
    rounds = PermutationScheme(samples, 135, seed=5).rounds()
    permuted = adjust(expression[:, rounds].reshape(-1, samples))
    scores = unscreened_scores(make_kernel(permuted, _native.backends()[0]), markers, 270).reshape(
        2, 135, 260
    )
    expected = [
        np.fmax.reduce(scores[trait, :, first:stop], axis=1, initial=np.nan) for trait, first, stop in windows
    ]
    for backend in _native.backends():
        np.testing.assert_array_equal(
            make_kernel(adjust(expression), backend).best(markers, windows, rounds), expected
        )


@pytest.mark.parametrize(
    ("windows", "rounds", "message"),
    [
        ([[1, 0, 1]], [[0, 1, 2]], "names no trait"),
        ([[0, 0, 2]], [[0, 1, 2]], "outside the slice"),
        ([[0, 0, 1]], [[0, 1, 3]], "names no sample"),
        ([[0, 0, 1]], [[0, 1, 1]], "not a permutation"),
    ],
)
def test_the_native_kernel_checks_every_index(windows, rounds, message):
    kernel = make_kernel(adjust(np.array([[1.0, 2, 3]])), "baseline")
    with pytest.raises(ValueError, match=message):
        kernel.scan(as_markers([[0, 1, 1]]), np.array(windows), np.array(rounds), 1)
