"""The r² of many pairs at once, in float32, and of chosen ones exactly."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_engine.stats.dense.designs import Singles


class Measured(NamedTuple):
    """Chosen pairs, in float64."""

    r2: Floats
    """NaN for a pair that is no test. At one df, −log10 p depends on this alone and rises with it."""

    df: Ints
    n: Ints

    negative: NDArray[np.bool_]
    """Whether the trait falls along the marker's first direction."""


class Products:
    """Products of lanes with directions in float32. The memory is reused, so each thread needs its own."""

    def __init__(self, most_pairs: int) -> None:
        self._buffers = np.empty((2, most_pairs), np.float32)

    def r2(self, lanes: Singles, directions: Singles) -> Singles:
        """Lanes × markers: the squared length of each lane along each marker's directions."""
        shape = len(lanes), directions.shape[1]
        total, term = (buffer[: shape[0] * shape[1]].reshape(shape) for buffer in self._buffers)
        np.square(np.matmul(lanes, directions[0].T, out=total), out=total)
        for direction in directions[1:]:
            total += np.square(np.matmul(lanes, direction.T, out=term), out=term)
        return total


def rounding(samples: int) -> float:
    """Twice the most that a float32 product of two unit vectors can be out, in any order of summing."""
    return (samples + 16) * 2.0**-23
