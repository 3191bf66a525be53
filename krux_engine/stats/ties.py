"""What a trait's ties decide: how it is scored, and which traits' permutations judge its pairs."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints

_FEW_OTHERS, _FEWEST_IN_A_LEVEL = 10, 10


def largest_ties(values: Floats) -> NDArray[np.int32]:
    """How many of each row's values are its commonest. NaN is no value.

    >>> largest_ties(np.array([[0, 1, 0, np.nan, np.nan, np.nan], [1, 2, 3, 4, 5, 6]])).tolist()
    [2, 1]
    """
    ordered = np.sort(np.fmin(values, np.inf), axis=1)
    same = (ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] < np.inf)
    largest, tied = (ordered[:, 0] < np.inf).astype(np.int32), same.any(axis=1)
    places = np.arange(1, values.shape[1], dtype=np.int32)
    runs = places - np.maximum.accumulate(places * ~same[tied], axis=1)
    largest[tied] += runs.max(axis=1, initial=0)
    return largest


def has_light_ties(largest_tie: Ints, present: Ints) -> NDArray[np.bool_]:
    """Whether no value is held by more than a fifth of the samples."""
    return 5 * largest_tie <= present


def tie_classes(largest_tie: Ints, present: Ints) -> NDArray[np.int8]:
    """0 for an ordinary trait. For a heavily tied one, how often 40% can be halved before it falls below the
    fraction of samples with another value than the commonest. Traits of one class have much the same null.

    >>> tie_classes(np.array([240, 241, 319, 320, 360, 399]), np.full(6, 400)).tolist()
    [0, 1, 1, 2, 3, 8]
    """
    others = np.maximum(present - largest_tie, 1)
    halvings = np.frexp(2 * present // (5 * others))[1]
    return np.where(5 * largest_tie > 3 * present, halvings, 0).astype(np.int8)


def is_nearly_constant(largest_tie: Ints, present: Ints) -> NDArray[np.bool_]:
    """Whether a trait is heavily tied, with another value in at most ten samples or at most 5%."""
    others = present - largest_tie
    return (tie_classes(largest_tie, present) > 0) & ((others <= _FEW_OTHERS) | (20 * others <= present))


def ties_follow(values: Floats, levels: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For one trait and each row of `levels`: whether its commonest value is far commoner on one side.

    The two fractions must differ by a half, and by five standard errors.

    >>> levels = np.array([np.arange(60) < 30, np.arange(60) % 2 == 0])
    >>> ties_follow(np.r_[np.zeros(30), 1:31], levels).tolist()
    [True, False]
    """
    present = ~np.isnan(values)
    distinct, counts = np.unique(values[present], return_counts=True)
    is_tied, inside = values[present] == distinct[counts.argmax()], levels[:, present]
    sizes, tied = inside.sum(axis=1), inside[:, is_tied].sum(axis=1)
    sides = np.maximum([sizes, len(is_tied) - sizes], 1)
    gap = np.abs(tied / sides[0] - (counts.max() - tied) / sides[1])
    error = np.sqrt(is_tied.var() * (1 / sides).sum(axis=0))
    return (sides.min(axis=0) >= _FEWEST_IN_A_LEVEL) & (gap >= 0.5) & (gap >= 5 * error)
