"""The unpermuted pairs of some genes: each gene's best, and all that could prove significant."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from krux_engine.kernel.contract import Floats, Hits, Ints, Windows
from krux_engine.pipeline.scans.egenes.slices import WindowSlices
from krux_engine.stats.association.base import Association
from krux_engine.stats.significance.fdr import TIE_TOLERANCE
from krux_io.concurrency import ordered_map
from krux_io.model import MarkerSlice

# Wider than `TIE_TOLERANCE`, so that no pair which ties with a kept one is left behind.
_MARGIN = 1 - 1e-9


@dataclass(frozen=True)
class Observed:
    hits: Hits
    """By gene, trait and marker. Its `tests` are by window."""

    gene: Ints
    """Of each hit."""

    best: Ints
    """The best hit of each gene that has a test. Ties go to the first marker, and then the first trait."""


@dataclass(frozen=True)
class Observer:
    test: Association
    slices: WindowSlices
    threads: int

    def observe(self, windows: Windows, genes: Ints, floors: Floats, threshold: float) -> Observed:
        """Each gene's best pairs, and its others from its −log10 p in `floors` up.

        `genes` says whose each window is. The kernel is slow to report every pair, so it is first asked for
        those from `threshold` up, which settles most genes.
        """
        gene_of = np.zeros(len(self.test.traits.values), np.intp)
        gene_of[windows[:, 0]] = genes
        hits = self._scan(windows, threshold)
        top = _tops(hits, gene_of, len(floors))
        unsettled = np.minimum(top, floors) * _MARGIN < threshold
        if threshold > 0 and unsettled[genes].any():
            settled = hits.take(np.flatnonzero(~unsettled[gene_of[hits.trait]]))
            hits = Hits.join([settled, self._scan(windows[unsettled[genes]], 0)], hits.tests)
            top = _tops(hits, gene_of, len(floors))
        gene = gene_of[hits.trait]
        kept = np.flatnonzero(hits.neg_log10_p >= np.minimum(top, floors)[gene] * _MARGIN)
        kept = kept[np.lexsort((hits.marker[kept], hits.trait[kept], gene[kept]))]
        hits, gene = hits.take(kept), gene[kept]
        tied = np.flatnonzero(hits.neg_log10_p >= top[gene] * (1 - TIE_TOLERANCE))
        tied = tied[np.lexsort((hits.trait[tied], hits.marker[tied], gene[tied]))]
        return Observed(hits, gene, tied[np.diff(gene[tied], prepend=-1) != 0])

    def _scan(self, windows: Windows, threshold: float) -> Hits:
        unpermuted = np.empty((0, self.slices.markers.calls.shape[1]), np.int32)

        def scan(piece: tuple[int, MarkerSlice, Ints, Windows]) -> tuple[Ints, Hits]:
            first, markers, rows, cut = piece
            hits = self.test.scan(markers, cut, unpermuted, threshold)
            return rows, replace(hits, marker=hits.marker + first)

        tests, parts = np.zeros(len(windows), np.int64), []
        for rows, hits in ordered_map(scan, self.slices.meeting(windows), self.threads):
            tests[rows] += hits.tests
            parts.append(hits)
        return Hits.join(
            parts or [self.test.scan(self.slices.markers, windows, unpermuted, threshold)], tests
        )


def _tops(hits: Hits, gene_of: Ints, genes: int) -> Floats:
    top = np.zeros(genes)
    np.maximum.at(top, gene_of[hits.trait], hits.neg_log10_p)
    return top
