"""Genotypes that are already in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from krux_io.errors import InputError, notice
from krux_io.genotypes.groups import (
    MAX_PROBABILITY_GROUPS,
    SLACK,
    Where,
    markers_from_codes,
    most_probable_calls,
    nearest_calls,
    normalised,
    refuse_any,
)
from krux_io.genotypes.minus_one import has_higher_codes, likely_meaning
from krux_io.genotypes.rows import Indices, TabledSource
from krux_io.genotypes.slices import GroupTable, with_group_tables
from krux_io.genotypes.source import GenotypeOptions, ReadRequest
from krux_io.genotypes.variants import unnamed_variants, variant_table
from krux_io.model import MarkerSlice


def as_markers(genotypes: ArrayLike) -> MarkerSlice:
    """Markers from an array, with nothing known of their variants.

    `genotypes` is markers × samples of any whole-number codes, where NaN and negative numbers are missing.
    Or it is markers × samples × groups of probabilities, where NaN and all zeros are missing.
    """
    array = _numbers(genotypes, "genotypes", (2, 3))
    if array.ndim == 3:
        return _from_probabilities(array)
    return _from_codes(array, "genotypes", "Round dosages to calls first")


class ArrayGenotypes(TabledSource):
    """Genotypes in arrays, to give to a scan in place of a file.

    `calls` is markers × samples of any whole-number codes, where NaN and negative numbers are missing. It may
    be None if there are `probabilities` (markers × samples × groups) or `dosages` (markers × samples, 0 to
    2). `pos` is 1-based. Without `variant_ids`, markers are named by their row, counted from 0.
    """

    format = "arrays"
    thread_safe = True

    def __init__(
        self,
        calls: ArrayLike | None,
        sample_ids: Sequence[str],
        *,
        variant_ids: Sequence[str] | None = None,
        chrom: Sequence[str] | None = None,
        pos: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        dosages: ArrayLike | None = None,
    ) -> None:
        self._markers = _combined(calls, probabilities, dosages)
        count, samples = self._markers.calls.shape
        _check_length("sample_ids", sample_ids, samples, "columns")
        for name, column in ("variant_ids", variant_ids), ("chrom", chrom), ("pos", pos):
            _check_length(name, column, count, "rows")
        if (chrom is None) != (pos is None):
            raise InputError("A marker's place needs both chrom and pos. Give both, or neither.")
        ids = list(map(str, range(count))) if variant_ids is None else variant_ids
        variants = variant_table(ids, chrom, None if pos is None else _positions(pos))
        self.fields = ["GT" if calls is not None else "DS" if probabilities is None else "GP"]
        super().__init__([], list(map(str, sample_ids)), variants, GenotypeOptions())

    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        return 0

    def read_rows(self, rows: Indices, request: ReadRequest) -> MarkerSlice:
        def cells(array: NDArray[Any]) -> NDArray[Any]:
            return array[rows].take(request.samples, axis=1)

        held = self._markers
        return MarkerSlice(
            unnamed_variants(len(rows)),
            cells(held.calls),
            None if held.group_dosages is None else held.group_dosages[rows],
            None if held.group_names is None else [held.group_names[row] for row in rows],
            cells(held.dosages) if request.dosages and held.dosages is not None else None,
            cells(held.probabilities) if request.probabilities and held.probabilities is not None else None,
        )


def _combined(
    calls: ArrayLike | None, probabilities: ArrayLike | None, dosages: ArrayLike | None
) -> MarkerSlice:
    amounts = None if dosages is None else _checked_dosages(dosages)
    if probabilities is not None:
        markers = _from_probabilities(_numbers(probabilities, "probabilities", (3,)))
        markers = markers if calls is None else _with_calls(markers, _numbers(calls, "calls", (2,)))
    elif calls is not None:
        codes = _numbers(calls, "calls", (2,))
        markers = _from_codes(codes, "calls", "Give fractions as dosages=")
    elif amounts is not None:
        markers = MarkerSlice(unnamed_variants(len(amounts)), nearest_calls(amounts))
    else:
        raise InputError("There are no genotypes. Give calls, probabilities or dosages.")
    if amounts is not None:
        _check_shape("dosages", amounts, markers)
    return markers if amounts is None else replace(markers, dosages=amounts)


def _from_codes(codes: NDArray[Any], name: str, advice: str) -> MarkerSlice:
    if not has_higher_codes(codes) and likely_meaning([codes]) != "missing":
        notice(
            f"The {name} hold only -1, 0 and 1, and -1 is read as missing. If it is a homozygote, add 1 to "
            "all."
        )
    return markers_from_codes(codes, _place(name), advice)


def _from_probabilities(array: NDArray[Any]) -> MarkerSlice:
    count, _, groups = array.shape
    if not 2 <= groups <= MAX_PROBABILITY_GROUPS:
        raise InputError(
            f"The probabilities have the shape {array.shape}, but markers × samples × groups was expected, "
            f"with 2 to {MAX_PROBABILITY_GROUPS} groups."
        )
    refuse_any((array < 0) | (array > 1 + SLACK), array, _place("probabilities"), "they lie from 0 to 1")
    chances = normalised(np.pad(array, [(0, 0), (0, 0), (0, max(0, 3 - groups))]))
    codes = np.arange(chances.shape[2], dtype=np.float64)
    names = ",".join(map(str, range(groups)))
    markers = MarkerSlice(
        unnamed_variants(count), most_probable_calls(chances), dosages=chances @ codes, probabilities=chances
    )
    return with_group_tables(markers, [GroupTable(row, names, codes) for row in range(count) if groups > 3])


def _with_calls(markers: MarkerSlice, codes: NDArray[Any]) -> MarkerSlice:
    """Calls beside probabilities keep their codes, since those index the groups."""
    _check_shape("calls", codes, markers)
    groups = 3 if markers.group_dosages is None else markers.group_dosages.shape[1]
    present = codes >= 0
    bad = present & ~np.isin(codes, range(groups))
    refuse_any(bad, codes, _place("calls"), f"the probabilities are for the codes 0 to {groups - 1}")
    calls = np.full_like(markers.calls, -1)
    np.copyto(calls, codes, casting="unsafe", where=present)
    return replace(markers, calls=calls)


def _checked_dosages(dosages: ArrayLike) -> NDArray[np.float64]:
    array = _numbers(dosages, "dosages", (2,))
    refuse_any(array > 2 + SLACK, array, _place("dosages"), "they lie from 0 to 2")
    return np.where(array < -SLACK, np.nan, np.clip(array.astype(np.float64), 0, 2))


def _positions(pos: ArrayLike) -> NDArray[np.int64]:
    array = _numbers(pos, "pos", (1,))
    bad = ~((array >= 0) & (array < 2**53) & (array == np.floor(array)))
    refuse_any(bad[:, None], array[:, None], lambda row, _: f"pos[{row}]", "a position is a whole number")
    return array.astype(np.int64)


def _numbers(values: ArrayLike, name: str, dimensions: tuple[int, ...]) -> NDArray[Any]:
    try:
        array = (
            np.ma.filled(values.astype(np.float64), np.nan)
            if isinstance(values, np.ma.MaskedArray)
            else np.asarray(values)
        )
        array = array if array.dtype.kind in "iuf" else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers, with NaN for missing ({error}).") from None
    if array.ndim not in dimensions:
        expected = " or ".join(" × ".join(["markers", "samples", "groups"][:count]) for count in dimensions)
        raise InputError(f"{name} has the shape {array.shape}, but {expected} was expected.")
    return array


def _place(name: str) -> Where:
    return lambda marker, sample: f"{name}[{marker}, {sample}]"


def _check_shape(name: str, array: NDArray[Any], markers: MarkerSlice) -> None:
    if array.shape != markers.calls.shape:
        raise InputError(
            f"{name} has the shape {array.shape}, but the other genotypes have {markers.calls.shape}. "
            "Give all of them as markers × samples."
        )


def _check_length(name: str, values: Any, expected: int, axis: str) -> None:
    if values is not None and (isinstance(values, str) or np.ndim(values) != 1 or len(values) != expected):
        raise InputError(
            f"{name} has {np.size(values):,} entries, but the genotypes have {expected:,} {axis}. "
            "Give the genotypes as markers × samples."
        )
