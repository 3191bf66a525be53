"""Plots of a result. docs/guides/plots.md shows them.

Each takes a `Result` or its path, draws on `ax` or else on a new pyplot figure, and returns the axes.
"""

from krux_engine.plots.calibration import plot_fdr, plot_qq
from krux_engine.plots.genome_wide import plot_manhattan, plot_trans_map
from krux_engine.plots.locus import plot_locus
from krux_engine.plots.pair import plot_pair
from krux_engine.plots.tss import plot_tss

__all__ = ["plot_fdr", "plot_locus", "plot_manhattan", "plot_pair", "plot_qq", "plot_trans_map", "plot_tss"]
