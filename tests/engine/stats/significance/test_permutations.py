import numpy as np

from krux_engine.pipeline.options import ScanOptions
from krux_engine.stats.significance.permutations import PermutationScheme


def test_permutations_are_uniform():
    rounds = PermutationScheme(4, 24_000, seed=7).rounds()
    orders, counts = np.unique(rounds, axis=0, return_counts=True)
    assert (np.sort(orders, axis=1) == np.arange(4)).all()
    assert len(orders) == 24 and np.abs(counts - 1000).max() < 4 * np.sqrt(1000)


def test_permutations_never_change():
    """Shards from different releases and machines are pooled on the strength of this."""
    keys = np.random.PCG64(20140114).random_raw((300, 6)) << np.uint64(3)
    np.testing.assert_array_equal(
        PermutationScheme(6, 300, ScanOptions.seed).rounds(), np.argsort(keys, axis=1)
    )
    np.testing.assert_array_equal(
        PermutationScheme(6, 300, ScanOptions.seed).rounds(first=280), np.argsort(keys[280:], axis=1)
    )


def test_strata_are_shuffled_uniformly_and_never_mixed():
    strata = np.array([7, 2, 7, 2, 7, 5])
    rounds = PermutationScheme(6, 12_000, 7, strata).rounds()
    orders, counts = np.unique(rounds, axis=0, return_counts=True)
    assert (strata[rounds] == strata).all() and (np.sort(orders, axis=1) == np.arange(6)).all()
    assert len(orders) == 6 * 2 and np.abs(counts - 1000).max() < 4 * np.sqrt(1000)


def test_only_plain_ranks_share_a_null_and_only_without_strata():
    values = np.array([[3, 1, 2, 9], [3, 1, 3, 9], [3, 1, np.nan, 9]])
    assert PermutationScheme(4, 1, 0).can_share_null(values).tolist() == [True, False, False]
    assert not PermutationScheme(4, 1, 0, np.array([0, 0, 1, 1])).can_share_null(values).any()
