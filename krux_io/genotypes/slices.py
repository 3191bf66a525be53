"""Join marker slices, and cut them to one size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from krux_io.genotypes.variants import join_variants
from krux_io.model import MarkerSlice

ORDINARY_DOSAGES = (0.0, 1.0, 2.0)


class GroupTable(NamedTuple):
    """The groups of a marker whose codes are not simply counts of the effect allele."""

    row: int
    names: str
    dosages: NDArray[np.float64]


def with_group_tables(markers: MarkerSlice, tables: Sequence[GroupTable]) -> MarkerSlice:
    """The same markers with their groups described, and with calls no wider than they need to be."""
    groups = max([len(ORDINARY_DOSAGES), *(len(table.dosages) for table in tables)])
    calls: NDArray[Any] = markers.calls.astype(np.int8 if groups <= 127 else np.int16, copy=False)
    if not tables:
        return replace(markers, calls=calls)
    names, dosages = [""] * len(calls), _padded(_ordinary_dosages(len(calls)), groups)
    for table in tables:
        names[table.row] = table.names
        dosages[table.row] = _padded(table.dosages, groups)
    return replace(markers, calls=calls, group_dosages=dosages, group_names=names)


def in_fixed_size(pieces: Iterable[MarkerSlice], size: int) -> Iterator[MarkerSlice]:
    """The same markers in slices of `size`. Only the last may be shorter."""
    held: list[MarkerSlice] = []
    wanted = size
    for piece in pieces:
        done = 0
        while done < len(piece):
            held.append(marker_range(piece, slice(done, done + wanted)))
            done, wanted = done + len(held[-1]), wanted - len(held[-1])
            if not wanted:
                yield join_slices(held)
                held, wanted = [], size
    if held:
        yield join_slices(held)


def join_slices(pieces: Sequence[MarkerSlice]) -> MarkerSlice:
    """One slice of all the markers. The pieces come from one request, but their groups may differ."""
    if len(pieces) == 1:
        return pieces[0]
    dosages = [piece.dosages for piece in pieces if piece.dosages is not None]
    probabilities = [piece.probabilities for piece in pieces if piece.probabilities is not None]
    joined = MarkerSlice(
        join_variants(piece.variants for piece in pieces).combine_chunks(),
        np.concatenate([piece.calls for piece in pieces]),
        dosages=np.concatenate(dosages) if dosages else None,
        probabilities=_join_padded(probabilities) if probabilities else None,
    )
    if all(piece.group_dosages is None for piece in pieces):
        return joined
    tables = [
        _ordinary_dosages(len(piece)) if piece.group_dosages is None else piece.group_dosages
        for piece in pieces
    ]
    names = [name for piece in pieces for name in piece.group_names or [""] * len(piece)]
    return replace(joined, group_dosages=_join_padded(tables), group_names=names)


def marker_range(markers: MarkerSlice, rows: slice) -> MarkerSlice:
    """As `MarkerSlice.take`, but with no copy."""
    return replace(markers, **{name: held[rows] for name, held in vars(markers).items() if held is not None})


def _ordinary_dosages(markers: int) -> NDArray[np.float64]:
    return np.tile(ORDINARY_DOSAGES, (markers, 1))


def _join_padded(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    groups = max(array.shape[-1] for array in arrays)
    return np.concatenate([_padded(array, groups) for array in arrays])


def _padded(array: NDArray[Any], groups: int) -> NDArray[Any]:
    """Zeros for the codes up to `groups`, or NaN where the others are."""
    if array.shape[-1] == groups:
        return array
    return np.concatenate([array, np.repeat(array[..., :1] * 0, groups - array.shape[-1], -1)], -1)
