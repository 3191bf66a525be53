"""The plots under the names that the command gives them, each on a figure of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from krux_engine.plots import calibration, genome_wide, locus, pair, style, tss
from krux_engine.plots.findings import ResultLike

# Each kind's function, usual size and subject.
KINDS: dict[str, tuple[Callable[..., Axes], tuple[float, float], str]] = {
    "pair": (pair.plot_pair, pair.SIZE, "expression by genotype, for one pair"),
    "locus": (locus.plot_locus, locus.SIZE, "one trait along a region, coloured by LD"),
    "manhattan": (genome_wide.plot_manhattan, style.WIDE, "p-values along the genome"),
    "trans-map": (genome_wide.plot_trans_map, genome_wide.MAP_SIZE, "variant against trait position"),
    "qq": (calibration.plot_qq, style.SQUARE, "observed against expected p-values, with the permutations"),
    "fdr": (calibration.plot_fdr, style.SIZE, "the false discovery rate at each p-value"),
    "tss": (tss.plot_tss, style.SIZE, "the distance from the TSS to each lead variant"),
}


def figure_of(
    kind: str, result: ResultLike, size: tuple[float, float] | None = None, **options: Any
) -> Figure:
    plot, usual_size, _ = KINDS[kind]
    figure = style.new_figure(size or usual_size)
    plot(result, ax=figure.add_subplot(), **options)
    return figure
