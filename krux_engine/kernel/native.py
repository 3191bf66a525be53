"""The C++ kernel behind the contract."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel import _native
from krux_engine.kernel.contract import AdjustedTraits, Floats, Hits, Pairs, Permutations, Shapes, Windows
from krux_io.concurrency import ordered_map
from krux_io.model import MarkerSlice

_RANKED_AT_ONCE = 1 << 18


class NativeKernel:
    def __init__(self, traits: AdjustedTraits, backend: str, threads: int = 1) -> None:
        self.name = backend
        self._traits = traits
        count, samples = traits.values.shape
        self._kernel = _native.Kernel(count, samples, backend)
        step = max(1, _RANKED_AT_ONCE // samples)

        def fill(first: int) -> None:
            values = traits.values[first : first + step]
            # NumPy's vectorised sort gives way to a slow one at the first NaN.
            self._kernel.fill(first, values, np.argsort(np.fmin(values, np.inf), axis=1))

        list(ordered_map(fill, range(0, count, step), threads))

    def scan(
        self, markers: MarkerSlice, windows: Windows, permutations: Permutations, threshold: float
    ) -> Hits:
        return Hits(*self._kernel.scan(_calls(markers), _int32(windows), _int32(permutations), threshold))

    def best(self, markers: MarkerSlice, windows: Windows, permutations: Permutations) -> Floats:
        best = self._kernel.best(_calls(markers), _int32(windows), _int32(permutations))
        return best.reshape(len(windows), len(permutations))

    def describe(self, markers: MarkerSlice, pairs: Pairs, wants_medians: NDArray[np.bool_]) -> Shapes:
        genotypes = _calls(markers), _optional(markers.group_dosages)
        return Shapes(*self._kernel.describe(self._traits.values, *genotypes, _int32(pairs), wants_medians))

    def fit(self, markers: MarkerSlice, pairs: Pairs) -> tuple[Floats, Floats]:
        traits = self._traits
        return self._kernel.fit(
            traits.values,
            traits.basis,
            traits.corrections,
            traits.correction_rows,
            traits.centres,
            traits.sum_squares,
            traits.slope_df,
            _calls(markers),
            _optional(markers.group_dosages),
            _optional(markers.dosages),
            _int32(pairs),
        )


def _calls(markers: MarkerSlice) -> NDArray[np.int16]:
    return np.ascontiguousarray(markers.calls, np.int16)


def _int32(array: NDArray[Any]) -> NDArray[np.int32]:
    return np.ascontiguousarray(array, np.int32)


def _optional(array: NDArray[Any] | None) -> Floats:
    return np.empty((0, 0)) if array is None else np.ascontiguousarray(array, np.float64)
