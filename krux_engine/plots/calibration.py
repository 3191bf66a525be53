"""Plots of the p-values as a whole: against their null, and against the false discovery rate."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from krux_engine.kernel.contract import Floats
from krux_engine.keywords import keywords
from krux_engine.pipeline.results.selection import how_to_get_qvalues
from krux_engine.plots import style
from krux_engine.plots.findings import Findings, ResultLike
from krux_engine.plots.thinning import curve, ranked
from krux_engine.plots.wording import counted, cutoff_text, percent, threshold_text
from krux_io.errors import InputError

_LOWEST_RATE = 1e-5
_MOST_DECADES = 30


@keywords()
def plot_qq(result: ResultLike, *, ax: Axes | None = None) -> Axes:
    """Observed against expected p-values, with those of the permutations. For eGenes, the genes' p-values.

    A kept pair has its rank among all tests, so a threshold cuts the curve short and doesn't move it.
    """
    findings = Findings(result)
    if findings.are_genes and not findings.has_gene_p:
        raise InputError(f"{findings.result.path} has no gene-level p-values. Scan with --permutations.")
    rounds = 0 if findings.are_genes else findings.parameters.permutations
    ranks, observed = ranked(rows[:, 0] for rows in findings.neg_log10_p())
    null_ranks, null = ranked(findings.null_neg_log10_p() if rounds else [])
    expected, null_expected = (
        _expected(ranks, findings.n_tests),
        _expected(null_ranks, findings.n_tests * rounds),
    )
    floor = -math.log10(findings.threshold)
    right = max(math.log10(findings.n_tests * max(rounds, 1) + 1), 1) * 1.04
    null_top = max(right, null.max(initial=0) * 1.04, floor * 1.1)
    top = max(null_top, observed.max(initial=0) * 1.04)

    ax = style.styled_axes(ax, style.SQUARE)
    style.add_points(ax, expected, observed, style.BLUE, 3.5, label="Observed", gid="observed", zorder=3)
    if rounds:
        label = f"Permuted ({counted(rounds, 'round')})"
        style.add_points(ax, null_expected, null, style.ORANGE, label=label, gid="permuted")
    _qq_frame(ax, right, top, floor)
    ax.set(xlabel=f"Expected {findings.p_label}", ylabel=f"Observed {findings.p_label}")
    style.set_title(ax, "Quantile–quantile plot", findings.extent())
    style.add_legend(ax, loc="upper left", markerscale=1.8)
    if len(null) and top > 3 * null_top:
        _null_inset(ax, null_expected, null, (right, null_top, floor), observed[expected > 0.63 * right])
    if not len(observed):
        style.say_empty(ax, findings.nothing())
    return ax


@keywords()
def plot_fdr(result: ResultLike, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """The false discovery rate at each p-value cutoff, with the cutoff that gives `fdr` (default 0.05)."""
    findings = Findings(result)
    level = findings.level(fdr)
    if not findings.has_fdr:
        remedy = how_to_get_qvalues(findings.run)
        raise InputError(f"{findings.result.path} has no false discovery rates to draw. {remedy}.")
    neg_log10_p, rate, qval = curve(findings.neg_log10_p("fdr", "qval"), 3).T
    count, cutoff = findings.significant(level)

    ax = style.styled_axes(ax)
    ax.set(xscale="log", yscale="log", ylabel="False discovery rate")
    ax.set_xlabel(f"Cutoff on the {findings.noun}'s $p$-value")
    _fdr_limits(ax, findings, neg_log10_p, qval, (level, cutoff))
    ax.minorticks_off()
    ax.yaxis.set_major_formatter(lambda rate, _: percent(rate))
    if not findings.are_genes:
        label = "Permuted ÷ observed pairs"
        ax.plot(10**-neg_log10_p, _positive(rate), color=style.SKY, linewidth=3, label=label, gid="fdr")
    ax.plot(10**-neg_log10_p, _positive(qval), color=style.BLUE, linewidth=1.2, label="q-value", gid="qval")
    joint = "at " * (cutoff < np.inf)
    found = (
        f"{counted(count, findings.noun)} {joint}{findings.cutoff(cutoff)}"
        if count
        else f"no {findings.noun}"
    )
    ax.axhline(level, color=style.RED, linewidth=0.8, linestyle="--", label=f"FDR {percent(level)}: {found}")
    if cutoff < np.inf:
        ax.axvline(10**-cutoff, color=style.RED, linewidth=0.8, linestyle="--", gid="cutoff")
    style.set_title(ax, "False discovery rate", _fdr_note(findings, neg_log10_p, qval))
    style.add_legend(ax, loc="best", frameon=True, edgecolor="none", framealpha=0.9)
    if not findings.count:
        style.say_empty(ax, findings.nothing())
    elif len(qval) and not (qval > 0).any():
        style.say_empty(ax, f"No permutation reached a kept pair, so the FDR is {findings.info.fdr_bound}")
    return ax


def _expected(ranks: NDArray[np.int64], tests: int) -> Floats:
    return -np.log10(ranks / (tests + 1))


def _qq_frame(ax: Axes, right: float, top: float, floor: float) -> None:
    ax.plot([0, right], [0, right], color=style.INK, linewidth=0.8, label="No association", zorder=4)
    if floor > 0:
        label = f"Not kept (p > {threshold_text(10**-floor)})"
        ax.axhspan(0, floor, color=style.PALE, alpha=0.6, linewidth=0, label=label, zorder=0)
    ax.set(xlim=(0, right), ylim=(0, top))


def _null_inset(
    ax: Axes, expected: Floats, null: Floats, frame: tuple[float, float, float], late: Floats
) -> None:
    """Strong signals flatten the null, so show it again at its own scale, where the observed curve is not."""
    curve_is_high = late.min(initial=np.inf) > 0.5 * ax.get_ylim()[1]
    place = (0.7, 0.38, 0.28, 0.24) if curve_is_high else (0.09, 0.44, 0.27, 0.24)
    inset = style.styled_axes(ax.inset_axes(place))
    style.add_points(inset, expected, null, style.ORANGE, 2.5)
    _qq_frame(inset, *frame)
    inset.tick_params(labelsize=7)
    inset.patch.set_alpha(0)
    inset.set_title("Permuted, enlarged", fontsize=8, pad=3)


def _positive(rates: Floats) -> Floats:
    return np.where(rates > 0, rates, np.nan)


def _fdr_limits(
    ax: Axes, findings: Findings, neg_log10_p: Floats, qval: Floats, mark: tuple[float, float]
) -> None:
    """Leave out the far tail, where the rate is nil and which would take most of the axis."""
    level, cutoff = mark
    lowest = min(max(qval[qval > 0].min(initial=1), _LOWEST_RATE) / 1.5, level / 10)
    first = -math.log10(findings.threshold)
    last = max(neg_log10_p[qval >= lowest].max(initial=first), cutoff if cutoff < np.inf else 0, first + 1)
    ax.set(xlim=(10 ** -min(last + 0.3, first + _MOST_DECADES), findings.threshold * 1.2), ylim=(lowest, 1.3))


def _fdr_note(findings: Findings, neg_log10_p: Floats, qval: Floats) -> str:
    if findings.are_genes:
        return findings.extent()
    note = f"From {counted(findings.parameters.permutations, 'round')} of permutation"
    if (qval == 0).any():
        return f"{note}; FDR {findings.info.fdr_bound} at p ≤ {cutoff_text(neg_log10_p[qval == 0].min())}"
    return f"{note}; pairs were kept at p ≤ {threshold_text(findings.threshold)}"
