"""The marker filters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats, Ints
from krux_engine.pipeline.inputs.context import ScanContext
from krux_engine.pipeline.inputs.windows import CisWindows, Keys
from krux_engine.stats.markers import MarkerCounts, count_markers
from krux_engine.stats.shapes import SMALL_GROUP
from krux_io.arrow import encoded
from krux_io.errors import notice
from krux_io.model import MarkerSlice
from krux_io.results.metadata import Tally

REASONS = {
    "outside_windows": "in no window",
    "uncalled": "with no call (for dosages or probabilities, see --field)",
    "monomorphic": "monomorphic",
    "max_missing": "above --max-missing",
    "maf": "below --maf",
    "hwe": "below --hwe",
    "min_group_size": "below --min-group-size",
}
"""Why a marker may go untested. It is counted under the first reason that applies."""


@dataclass(frozen=True)
class FilteredMarkers:
    """The markers of a slice that pass the filters, in order of position where windows call for it."""

    markers: MarkerSlice
    keys: Keys
    frequency: Floats

    rows: Ints
    """Where each stood in the slice as read."""

    tally: Tally

    def take(self, rows: Ints) -> FilteredMarkers:
        """Those at `rows`, with no tally."""
        markers = self.markers.take(rows)
        return FilteredMarkers(markers, self.keys[rows], self.frequency[rows], np.arange(len(rows)), Tally())


def filter_markers(context: ScanContext, read: MarkerSlice, *, is_prepared: bool = False) -> FilteredMarkers:
    markers = read if is_prepared else context.test.prepare(read)
    passes, tally = np.ones(len(markers), bool), Tally()
    counts, keys = count_markers(markers), context.windows.keys(markers.variants)
    smallest = context.test.smallest_group(markers, counts)
    for reason, fails in _failures(context, markers, counts, smallest):
        tally.markers[reason] = int(np.count_nonzero(fails & passes))
        passes &= ~fails
    rows = np.flatnonzero(passes)
    tally.markers["tested"] = len(rows)
    tally.remarks["small_group"] = int(np.count_nonzero(passes & (smallest < SMALL_GROUP)))
    if context.windows.needs_positions:
        rows = rows[np.argsort(keys[rows], kind="stable")]
    if len(rows) < len(markers) or (np.diff(rows) != 1).any():
        markers = markers.take(rows)
    tally.spans.update(_spans(markers.variants))
    return FilteredMarkers(markers, keys[rows], counts.frequency[rows], rows, tally)


def _failures(
    context: ScanContext, markers: MarkerSlice, counts: MarkerCounts, smallest: Floats
) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    options, test, windows = context.options, context.test, context.windows
    if (uncalled := counts.called == 0).any():
        yield "uncalled", uncalled
    yield "monomorphic", ~test.varies(markers, counts)
    if options.max_missing is not None:
        samples = markers.calls.shape[1]
        yield "max_missing", (samples - counts.called) / samples > options.max_missing
    if options.maf is not None:
        yield "maf", counts.minor_frequency < options.maf
    if options.hwe is not None:
        yield "hwe", (counts.hardy_weinberg() < options.hwe) & ~_may_be_haploid(markers, windows)
    if options.min_group_size is not None:
        yield "min_group_size", smallest < options.min_group_size


def _may_be_haploid(markers: MarkerSlice, windows: CisWindows) -> NDArray[np.bool_]:
    """Haploid calls count as homozygotes, which would put sound markers out of equilibrium."""
    chroms, codes = encoded(markers.variants["chrom"])
    exempt = np.array([windows.meaning(name) in ("X", "Y", "MT") for name in chroms], bool)
    if exempt.any():
        notice("--hwe leaves the markers on X, Y and MT alone, since some of their samples are haploid.")
    return exempt[codes]


def _spans(variants: pa.Table) -> dict[str, list[int]]:
    (chroms, codes), pos = encoded(variants["chrom"]), variants["pos"].to_numpy()
    first, last = np.full(len(chroms), np.iinfo(np.int64).max), np.zeros(len(chroms), np.int64)
    np.minimum.at(first, codes, pos)
    np.maximum.at(last, codes, pos)
    return dict(zip(chroms, np.c_[first, last].tolist(), strict=True))
