"""An axis along which chromosomes lie end to end."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats
from krux_engine.plots.style import AS_TEXT, printable
from krux_io.chromosomes import AFTER_AUTOSOMES, chromosome_key, chromosome_rank, natural_key

Span = tuple[str, int, int]

_ROMAN = [
    tens + units
    for tens in ("", "X", "XX")
    for units in ("", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX")
][1:]
_GAP = 0.06
"""All gaps between chromosomes together take at most this fraction of an axis."""


class Genome:
    """Has no chromosomes if nothing is placed. With just one, a place on the axis is the position itself."""

    def __init__(self, spans: Iterable[Span]) -> None:
        extents: dict[str, tuple[int, int]] = {}
        self._names: dict[str, str] = {}
        for chrom, first, last in spans:
            if (key := chromosome_key(chrom)) not in ("", "0") and last > 0:
                known = extents.get(key, (first, last))
                extents[key] = min(first, known[0]), max(last, known[1])
                self._names.setdefault(key, chromosome_name(chrom))
        self.keys = _in_order(extents)
        self._codes = {key: code for code, key in enumerate(self.keys)}
        first_bases, last_bases = np.array([extents[key] for key in self.keys], float).reshape(-1, 2).T
        lengths = np.maximum(last_bases - first_bases, 1)
        gap = np.ceil(lengths.sum() * _GAP / max(len(self.keys), 5))  # Whole numbers add up exactly.
        self.starts = first_bases[:1] + np.cumsum(lengths + gap) - lengths - gap
        self.ends = self.starts + lengths
        self._offsets = self.starts - first_bases
        self.limits = (self.starts[0] - gap, self.ends[-1] + gap) if self.keys else (0.0, 1.0)

    def place(self, chroms: pa.ChunkedArray, pos: NDArray[Any]) -> Floats:
        """NaN for what has no position."""
        encoded = chroms.fill_null("").combine_chunks().dictionary_encode()
        codes = [self._codes.get(chromosome_key(name), -1) for name in encoded.dictionary.to_pylist()]
        offsets = np.r_[self._offsets, np.nan][np.array(codes, np.intp)][encoded.indices.to_numpy()]
        return np.where(pos > 0, offsets + pos, np.nan)

    def chromosome_at(self, places: Floats) -> NDArray[np.intp]:
        """Counted along the axis from 0."""
        return np.searchsorted(self.borders(), places)

    def borders(self) -> Floats:
        return (self.ends[:-1] + self.starts[1:]) / 2

    def label(self, axis: Axis, what: str, letters: float) -> None:
        """Name the chromosomes, as many as fit in an axis that has space for `letters`."""
        if len(self.keys) == 1:
            label_positions(axis, f"{what} position", self._names[self.keys[0]], self.limits)
            return
        names = [printable(self._names[key], 14) for key in self.keys]
        middles = (self.starts + self.ends) / 2
        widths = [len(name) + 0.6 if axis.axis_name == "x" else 1 for name in names]  # type: ignore[attr-defined]
        shown = _apart(middles * letters / (self.limits[1] - self.limits[0]), widths)
        axis.set_ticks(middles[shown], [names[each] for each in shown], **AS_TEXT)
        axis.set_tick_params(length=0, labelsize=8)
        axis.set_label_text(f"{what} position, by chromosome")


def label_positions(axis: Axis, what: str, chrom: str, limits: tuple[float, float]) -> None:
    """Label an axis of bases in the unit that suits its length."""
    unit, size = ("Mb", 1e6) if limits[1] - limits[0] > 2e4 else ("bp", 1)
    axis.set_major_locator(MaxNLocator(8 if size > 1 else 5, steps=[1, 2, 2.5, 5, 10], integer=True))
    axis.set_major_formatter(FuncFormatter(lambda bases, _: f"{bases / size:,.12g}"))
    name = printable(chromosome_name(chrom), 24)
    axis.set_label_text(f"{what} on chromosome {name} ({unit})", **AS_TEXT)


def chromosome_name(chrom: str) -> str:
    """Without `chr`, unless it is some contig's name."""
    key = chromosome_key(chrom)
    return key if key.isdigit() or key in _ROMAN or key in AFTER_AUTOSOMES else chrom


def _in_order(keys: Collection[str]) -> list[str]:
    """By number, then X, Y and MT, then other names, in which 2L comes before 10L."""
    # X is the tenth chromosome of yeast, but the sex chromosome of a worm, which has no ninth.
    numerals = _ROMAN if "IX" in keys else _ROMAN[:8]

    def place(key: str) -> tuple[int, Any]:
        key = str(numerals.index(key) + 1) if key in numerals else key
        return (0, natural_key(key)) if key[0].isdigit() else chromosome_rank(key)

    return sorted(keys, key=place)


def _apart(middles: Floats, widths: Sequence[float]) -> list[int]:
    """The labels that don't run into an earlier one."""
    shown, edge = [], -np.inf
    for index, (middle, width) in enumerate(zip(middles, widths, strict=True)):
        if middle - width / 2 >= edge:
            shown.append(index)
            edge = middle + width / 2
    return shown
