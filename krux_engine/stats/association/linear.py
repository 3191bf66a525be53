"""Matrix eQTL's linear model: a trait's values against dosage, with a t test."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_engine.stats.association.least_squares import LeastSquares
from krux_engine.stats.dense.designs import Design, centred
from krux_engine.stats.dense.products import Measured
from krux_engine.stats.markers import MarkerCounts
from krux_io.model import MarkerSlice, dosages_of

# Dosages that differ by less than this were parted only by rounding, in a sum over probabilities.
_SAME_DOSAGE = 1e-12


class Linear(LeastSquares):
    def designs(self, markers: MarkerSlice) -> Iterator[Design]:
        dosages = dosages_of(markers)
        rows = np.flatnonzero(_varies(dosages))
        return self.adjusted(rows, centred(dosages[rows])[:, None], df=1)

    def statistic(self, pairs: Measured) -> tuple[Floats, Ints]:
        return np.where(pairs.negative, -1, 1) * np.sqrt(self.f_ratio(pairs)), self.free - pairs.df

    def varies(self, markers: MarkerSlice, counts: MarkerCounts) -> NDArray[np.bool_]:
        return _varies(dosages_of(markers))


def _varies(dosages: Floats) -> NDArray[np.bool_]:
    return np.fmax.reduce(dosages, axis=1) - np.fmin.reduce(dosages, axis=1) > _SAME_DOSAGE
