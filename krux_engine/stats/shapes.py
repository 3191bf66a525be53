"""What kind of association a pair shows: its class in the kruX paper, and its mode of inheritance."""

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Shapes

CLASSES = ("other", "non-linear", "skewed")
INHERITANCE = ("unclear", "additive", "dominant", "recessive", "overdominant", "underdominant")

SMALL_GROUP = 5
"""A group below this size makes a pair skewed. It also gets no median, which would expose individuals."""

_CHI_SQUARE_5_PERCENT = 3.841458820694124  # One df: the square of the two-sided Wilcoxon z.
_ONE_SIDED_Z = 1.6448536269514722


def classify(shapes: Shapes) -> NDArray[np.int8]:
    """Each pair's index into `CLASSES`."""
    non_linear = shapes.heterozygous > _CHI_SQUARE_5_PERCENT
    return np.where(shapes.smallest < SMALL_GROUP, 2, non_linear).astype(np.int8)


def inheritance(shapes: Shapes, nonadditive: Floats) -> NDArray[np.int8]:
    """Each pair's index into `INHERITANCE`: a mode, if tests at 5% rule out all the others.

    `nonadditive` is NaN where additivity can't be tested.
    """
    first, second = shapes.first_allele, shapes.second_allele
    first_acts, second_acts = first**2 > _CHI_SQUARE_5_PERCENT, second**2 > _CHI_SQUARE_5_PERCENT
    is_bent, is_straight = nonadditive > _CHI_SQUARE_5_PERCENT, nonadditive <= _CHI_SQUARE_5_PERCENT
    both_lead_on = (first * second > 0) & (np.minimum(np.abs(first), np.abs(second)) > _ONE_SIDED_Z)
    modes = [
        shapes.smallest < SMALL_GROUP,
        is_straight & both_lead_on,
        is_bent & first_acts & ~second_acts,
        is_bent & second_acts & ~first_acts,
        first_acts & second_acts & (first > 0) & (second < 0),
        first_acts & second_acts & (first < 0) & (second > 0),
    ]
    return np.select(modes, range(len(modes))).astype(np.int8)


def safe_medians(shapes: Shapes, wanted: NDArray[np.bool_], offsets: Floats) -> Floats:
    """The ragged medians of the `wanted` pairs, moved by each pair's offset, and NaN for small groups."""
    sizes = shapes.sizes[np.repeat(wanted, shapes.codes)]
    medians = shapes.medians + np.repeat(offsets[wanted], shapes.codes[wanted])
    return np.where(sizes < SMALL_GROUP, np.nan, medians)
