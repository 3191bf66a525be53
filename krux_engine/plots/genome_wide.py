"""Plots along the genome: the Manhattan plot, and the map of markers against traits."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from krux_engine.kernel.contract import Floats
from krux_engine.keywords import keywords
from krux_engine.pipeline.results.selection import how_to_get_qvalues
from krux_engine.plots import style
from krux_engine.plots.findings import Findings, Points, ResultLike
from krux_engine.plots.genome import Genome, Span
from krux_engine.plots.thinning import Grid
from krux_engine.plots.wording import counted, percent, threshold_text
from krux_io.chromosomes import chromosome_key
from krux_io.errors import InputError

MAP_SIZE = (6.6, 5.6)

_MANHATTAN_CELLS, _MAP_CELLS = (1200, 400), (500, 500)
_MOST_BORDERS = 60
_SAME_PEAK = 0.03  # As a fraction of the axis.


@keywords()
def plot_manhattan(
    result: ResultLike,
    *,
    trait: str | None = None,
    fdr: float | None = None,
    labels: int = 5,
    ax: Axes | None = None,
) -> Axes:
    """−log10 p along the genome, for every kept pair or those of one `trait`. For eGenes, a point a gene.

    A line marks `fdr` (default 0.05), and up to `labels` peaks are named for their genes or traits.
    A gene's name as `trait` stands for all its traits.
    """
    findings = Findings(result)
    level, rows = findings.level(fdr), None if trait is None else findings.traits_called(trait)
    if labels < 0:
        raise InputError(f"--labels must be 0 or more, not {labels}.")
    markers, floor = _Markers(findings, findings.marker_spans()), -math.log10(findings.threshold)
    top = max((batch[:, 0].max(initial=0) for batch in findings.neg_log10_p()), default=0)
    if rows is not None:
        own = (points.neg_log10_p[np.isin(points.trait, rows)] for points in findings.points())
        top = max((each.max(initial=0) for each in own), default=0)
    grid, peaks = Grid(markers.limits, (floor, top), _MANHATTAN_CELLS), _Peaks(len(findings.trait_ids))
    doubtful, drawn, unplaced = Grid(markers.limits, (floor, top), _MANHATTAN_CELLS), 0, 0
    for points in findings.points():
        chosen = slice(None) if rows is None else np.isin(points.trait, rows)
        x, neg_log10_p = markers.place(points)[chosen], points.neg_log10_p[chosen]
        sound = ~findings.doubtful(points, level)[chosen]
        for cells, these in (grid, sound), (doubtful, ~sound):
            cells.add(x[these], neg_log10_p[these], neg_log10_p[these])
        peaks.add(points.trait[chosen][sound], x[sound], neg_log10_p[sound])
        drawn, unplaced = drawn + len(x), unplaced + int(np.isnan(x).sum())

    ax = style.styled_axes(ax, style.WIDE)
    x, y, _ = doubtful.points()
    if has_grey := len(x) > 0:
        style.add_points(ax, x, y, style.PALE, 3, gid="doubtful")
    x, y, _ = grid.points()
    odd = markers.genome.chromosome_at(x) % 2 == 1
    for chosen, colour in (~odd, style.BLUE), (odd, style.SKY):
        style.add_points(ax, x[chosen], y[chosen], colour, 3 if len(x) > 2000 else 4.5, gid="pairs")
    ax.set(xlim=markers.limits, ylim=(floor, floor + max(top - floor, 1) * 1.12), ylabel=findings.p_label)
    markers.label(ax.xaxis, "Lead variant" if findings.are_genes else "Variant", 15 * style.inches_across(ax))
    _mark_fdr(ax, findings, level)
    _name_peaks(ax, peaks, findings.short_names, labels if rows is None else 0)
    note = findings.extent()
    if rows is not None:
        note = f"{counted(drawn, findings.noun)} with p ≤ {threshold_text(findings.threshold)}"
    title = "Manhattan plot" if rows is None else _title(findings, str(trait), rows)
    grey = "; grey: heavily tied traits, with p too small" * has_grey
    style.set_title(ax, title, note + _left_out(unplaced) + grey)
    if not drawn:
        style.say_empty(ax, findings.nothing())
    return ax


def _title(findings: Findings, trait: str, rows: list[int]) -> str:
    if len(rows) == 1:
        return findings.title(findings.trait_ids[rows[0]], style.LONGEST)
    return f"{style.printable(trait)} ({counted(len(rows), 'trait')})"


@keywords()
def plot_trans_map(result: ResultLike, *, fdr: float | None = None, ax: Axes | None = None) -> Axes:
    """Each kept pair, or each at `fdr`, at its variant's and its trait's position.

    Variants or traits with no positions at all are taken in their order.
    """
    findings = Findings(result)
    note, floor = findings.extent(), -math.log10(findings.threshold)
    if fdr is not None:
        if not findings.has_fdr:
            remedy = f"{how_to_get_qvalues(findings.run)}, or leave it out"
            raise InputError(f"--fdr needs q-values, and {findings.result.path} has none. {remedy}.")
        count, least = findings.significant(findings.level(fdr))
        note, floor = (
            f"{counted(count, findings.noun)} at FDR {percent(fdr)}",
            least if least < np.inf else floor,
        )
    marker_spans, trait_spans = findings.marker_spans(), findings.trait_spans()
    markers = _Markers(findings, [*marker_spans, *_on_same_chromosomes(trait_spans, marker_spans)])
    traits = _Traits(findings, [*trait_spans, *_on_same_chromosomes(marker_spans, trait_spans)])
    grid, unplaced = Grid(markers.limits, traits.limits, _MAP_CELLS), 0
    for points in findings.points():
        chosen = slice(None) if fdr is None else points.qval <= fdr
        x, y = markers.place(points)[chosen], traits.places[points.trait[chosen]]
        grid.add(x, y, points.neg_log10_p[chosen])
        unplaced += int(np.isnan(x + y).sum())

    ax = style.styled_axes(ax, MAP_SIZE)
    ax.set(xlim=markers.limits, ylim=traits.limits)
    markers.label(ax.xaxis, "Variant", 13 * style.inches_across(ax))
    traits.label(ax.yaxis, "Trait", 9 * ax.bbox.height / ax.figure.dpi)
    for genome, draw in (markers.genome, ax.axvline), (traits.genome, ax.axhline):
        for border in genome.borders() if len(genome.keys) <= _MOST_BORDERS else ():
            draw(border, color=style.PALE, linewidth=0.5, zorder=0)
    style.set_title(ax, "Variants against traits", note + _left_out(unplaced))
    _draw_map(ax, findings, *grid.points(), floor)
    return ax


class _Markers:
    """The axis of the markers: the genome, or where they have no positions, their order."""

    def __init__(self, findings: Findings, spans: list[Span]) -> None:
        self.genome = Genome(spans)
        self.limits = self.genome.limits if self.genome.keys else _around(findings.n_variants)

    def place(self, points: Points) -> Floats:
        return self.genome.place(points.chrom, points.pos) if self.genome.keys else points.order + 1.0

    def label(self, axis: Axis, what: str, letters: float) -> None:
        _label(axis, self.genome, what, letters, "Variants in a kept pair, in file order (no positions)")


class _Traits:
    def __init__(self, findings: Findings, spans: list[Span]) -> None:
        self.genome, traits = Genome(spans), findings.traits
        self.limits, self.places = _around(len(traits)), np.arange(1.0, len(traits) + 1)
        if self.genome.keys:
            self.limits = self.genome.limits
            self.places = self.genome.place(traits["chrom"], traits["start"].to_numpy() + 1)

    def label(self, axis: Axis, what: str, letters: float) -> None:
        _label(axis, self.genome, what, letters, "Traits, in order of ID (no positions)")


def _around(count: int) -> tuple[float, float]:
    return 0.5 - 0.01 * count, max(count, 1) * 1.01 + 0.5


def _label(axis: Axis, genome: Genome, what: str, letters: float, otherwise: str) -> None:
    if genome.keys:
        genome.label(axis, what, letters)
    else:
        axis.set_label_text(otherwise)
        axis.set_major_locator(MaxNLocator(integer=True))


def _on_same_chromosomes(spans: list[Span], others: list[Span]) -> Iterator[Span]:
    """Both axes give a shared chromosome the same extent, which keeps pairs in cis on a straight line."""
    keys = {chromosome_key(chrom) for chrom, _, last in others if last > 0}
    return (span for span in spans if chromosome_key(span[0]) in keys)


def _left_out(unplaced: int) -> str:
    return f"; {unplaced:,} with no position are not drawn" if unplaced else ""


class _Peaks:
    """The highest point of each trait."""

    def __init__(self, traits: int) -> None:
        self.x, self.neg_log10_p = np.zeros(traits), np.full(traits, -np.inf)

    def add(self, trait: np.ndarray, x: Floats, neg_log10_p: Floats) -> None:
        neg_log10_p = np.where(np.isnan(x), -np.inf, neg_log10_p)
        np.maximum.at(self.neg_log10_p, trait, neg_log10_p)
        highest = (neg_log10_p == self.neg_log10_p[trait]) & ~np.isnan(x)
        self.x[trait[highest]] = x[highest]


def _name_peaks(ax: Axes, peaks: _Peaks, names: list[str], most: int) -> None:
    """Name the highest peaks, each for its best trait, wherever the name covers no other name or peak."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    across, up = (peaks.x - left) / (right - left), (peaks.neg_log10_p - bottom) / (top - bottom)
    rows = np.argsort(-peaks.neg_log10_p, kind="stable")[: np.isfinite(peaks.neg_log10_p).sum()]
    letter = 0.062 / style.inches_across(ax)
    boxes: list[tuple[float, float, float]] = []
    for _ in range(most):
        if not len(rows):
            break
        row, rows = rows[0], rows[abs(across[rows] - across[rows[0]]) > _SAME_PEAK]
        name = style.printable(names[row], 24)
        half = letter * (len(name) + 1) / 2
        for middle in np.clip(across[row] + np.array([0, 0.9, -0.9]) * half, half, 1 - half):
            covers_peak = ((abs(across - middle) < half) & (up > up[row] + 0.01)).any()
            if not covers_peak and all(
                abs(middle - x) > half + w or abs(up[row] - y) > 0.06 for x, y, w in boxes
            ):
                boxes.append((middle, up[row], half))
                place = middle, up[row] + 0.025
                ax.text(*place, name, transform=ax.transAxes, ha="center", fontsize=7.5, **style.AS_TEXT)
                style.add_points(ax, [peaks.x[row]], [peaks.neg_log10_p[row]], style.INK, 4.5)
                break


def _mark_fdr(ax: Axes, findings: Findings, level: float) -> None:
    if not findings.has_fdr or not findings.count:
        return
    count, least = findings.significant(level)
    text = f"FDR {percent(level)}: " + (findings.cutoff(least) if count else f"no {findings.noun}")
    if count == findings.count:
        text = f"All are significant at FDR {percent(level)}"
    is_drawn = least < np.inf and count < findings.count
    line = ax.axhline(least if is_drawn else np.nan, color=style.RED, linewidth=0.9, label=text, gid="cutoff")
    line.set_linestyle("--" if is_drawn else "none")
    beside_title = ax.transAxes + ScaledTranslation(0, 0.2, ax.figure.dpi_scale_trans)
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "bbox_transform": beside_title}
    style.add_legend(ax, [line], borderaxespad=0, **place)


def _draw_map(ax: Axes, findings: Findings, x: Floats, y: Floats, neg_log10_p: Floats, floor: float) -> None:
    if not len(x):
        style.say_empty(ax, f"No {findings.noun} to draw" if findings.count else findings.nothing())
        return
    # A few very strong pairs would leave all others the same colour.
    darkest = max(float(np.quantile(neg_log10_p, 0.98)), floor + 1)
    colours = LinearSegmentedColormap.from_list("p", colormaps["viridis"](np.linspace(0.8, 0, 32)))
    dots = ax.scatter(
        x,
        y,
        c=neg_log10_p,
        s=float(np.clip(600 / math.sqrt(len(x)), 2, 18)),
        cmap=colours,
        norm=Normalize(floor, darkest),
        linewidths=0,
        rasterized=len(x) > style.MOST_VECTOR_POINTS,
    )
    extend = "max" if neg_log10_p.max() > darkest else "neither"
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.5, aspect=18, extend=extend, label=findings.p_label)
    bar.ax.tick_params(labelsize=8)
