"""Line up the samples of the matrices given to `kruskal` and `associate`, where they are labelled."""

from __future__ import annotations

from itertools import combinations, product
from typing import Any

import numpy as np

from krux_io.covariates.design import numeric_rows
from krux_io.errors import InputError, notice
from krux_io.frames.inputs import covariates_of
from krux_io.frames.positions import without_positions
from krux_io.frames.values import (
    COVARIATES,
    EXPRESSION,
    GENOTYPES,
    anndata_frame,
    is_anndata,
    is_frame,
    is_numbered,
    is_series,
    labels_of,
    may_be_row_numbers,
    numbers_of,
)
from krux_io.samples.ids import FEWEST_SAMPLES, count_shared
from krux_io.samples.matching import Roster, shared_samples
from krux_io.validation import some

_ARRAYS = {
    EXPRESSION: "the expression has",
    GENOTYPES: "the genotypes have",
    COVARIATES: "the covariates have",
}


def aligned(expression: Any, genotypes: Any, covariates: Any) -> list[Any]:
    """The three as arrays with the same samples in their columns. What is already an array is left alone."""
    given = {EXPRESSION: expression, GENOTYPES: genotypes, COVARIATES: covariates}
    frames = _by_sample(given)
    labels = _sample_labels(frames, given)
    rows = _shared_rows(labels) if _need_matching(labels) else {}
    if any(not np.array_equal(each, np.arange(len(frames[name]))) for name, each in rows.items()):
        if plain := [name for name, item in given.items() if item is not None and name not in labels]:
            raise InputError(
                f"The samples of {' and '.join(labels)} are not in one order, and {_ARRAYS[plain[0]]} "
                "no labels to say which is meant. Give all as frames with sample IDs, or in one order."
            )
        frames = {name: frames[name].iloc[each] for name, each in rows.items()}
    arrays = {
        name: _covariate_matrix(frame) if name == COVARIATES else numbers_of(frame, name).T
        for name, frame in frames.items()
    }
    return list((given | arrays).values())


def _by_sample(given: dict[str, Any]) -> dict[str, Any]:
    """Those that have labels, each with its samples in its rows.

    A frame has them in its columns, as an array does, unless that can't be and the labels show otherwise.
    """
    frames = {name: without_positions(item) for name, item in given.items() if is_frame(item)}
    upright = {name: item.to_frame() for name, item in given.items() if is_series(item)}
    upright |= {name: anndata_frame(item) for name, item in given.items() if is_anndata(item)}
    axes = {name: frame.axes for name, frame in frames.items()}
    axes |= {name: [frame.index] for name, frame in upright.items()}
    widths = {name: len(axes[name][-1]) if name in axes else _width(item) for name, item in given.items()}
    sizes = set(widths.values()) - {None}
    fit_as_they_are = len(sizes) == 1 and min(sizes) >= FEWEST_SAMPLES

    def rows_are_samples(name: str) -> bool:
        (rows, columns), others = axes[name], [axes[other] for other in axes if other != name]
        ids = [(axis is each[-1], axis) for each in others for axis in each if _may_be_ids(axis, each)]
        known = [label for _, axis in ids for label in labels_of(axis)]
        in_rows, in_columns = (count_shared(labels_of(axis), known) for axis in (rows, columns))
        if may_be_row_numbers(rows) or in_rows < FEWEST_SAMPLES:
            # Covariates are always fewer than the samples.
            return name == COVARIATES and len(rows) > len(columns) and not fit_as_they_are
        if in_columns >= FEWEST_SAMPLES and not may_be_row_numbers(columns):
            return False
        # Rows that match only other rows may be genes, each beside its own marker.
        in_others_columns = any(count_shared(labels_of(rows), labels_of(axis)) for last, axis in ids if last)
        if fit_as_they_are and not in_others_columns:
            notice(f"The columns of {name} were taken as the samples. If its rows are, transpose it.")
            return False
        return True

    for name, frame in frames.items():
        upright[name] = frame if rows_are_samples(name) else _turned(frame, name)
    return {name: upright[name] for name in given if name in upright}


def _may_be_ids(axis: Any, axes: list[Any]) -> bool:
    return not may_be_row_numbers(axis) or (axis is axes[-1] and not is_numbered(labels_of(axis)))


def _width(item: Any) -> Any:
    """An array's samples, or None if it is absent or so misshapen that the caller will refuse it."""
    try:
        return np.shape(item)[:2][-1]
    except (ValueError, IndexError):
        return None


def _turned(frame: Any, name: str) -> Any:
    """Numbers are converted first, so that a fault is reported under the user's own column."""
    if name == COVARIATES:
        return frame.T
    return type(frame)(numbers_of(frame, name).T, frame.columns, frame.index)


def _sample_labels(frames: dict[str, Any], given: dict[str, Any]) -> dict[str, list[str]]:
    """The labels to match by. Small whole numbers with no name may be IDs, or what a sort left behind."""
    labels = {name: labels_of(frame.index) for name, frame in frames.items()}
    unsure = [name for name, frame in frames.items() if may_be_row_numbers(frame.index)]
    clashes = [
        (name, other)
        for name, other in product(unsure, labels)
        if labels[name] != labels[other] and count_shared(labels[name], labels[other])
    ]
    # Columns that differ only in order have been reordered. Rows are often sorted just to line them up.
    in_columns = all(
        is_frame(given[name]) and not given[name].index.equals(frames[name].index) for name in unsure
    )
    same_samples = len({tuple(sorted(set(ids))) for ids in labels.values()}) == 1
    by_label = bool(clashes) and in_columns and same_samples
    for name, other in clashes[:1]:
        notice(
            f"The samples of {name} ({some(labels[name])}) and {other} ({some(labels[other])}) may be IDs or "
            f"row numbers, and are paired by {'label' if by_label else 'position'}. To match IDs, name "
            "the axis with rename_axis. To pair by position, pass .to_numpy()."
        )
    return {name: ids for name, ids in labels.items() if by_label or name not in unsure}


def _need_matching(labels: dict[str, list[str]]) -> bool:
    differing = [(one, other) for one, other in combinations(labels, 2) if labels[one] != labels[other]]
    apart = [(one, other) for one, other in differing if not count_shared(labels[one], labels[other])]
    for one, other in apart[:1]:
        found = f"No label is shared between {one} ({some(labels[one])}) and {other} ({some(labels[other])})"
        if apart != differing or len(set(map(len, labels.values()))) > 1:
            raise InputError(f"{found}. Give the same samples the same labels.")
        notice(
            f"{found}, so their samples are paired by position. If their orders may differ, label both alike."
        )
    return apart != differing


def _shared_rows(labels: dict[str, list[str]]) -> dict[str, Any]:
    """Where each holds the samples that all have, in the order of the first."""
    rosters = [Roster(name, ids) for name, ids in labels.items()]
    shared = set(shared_samples(rosters))
    for roster in rosters:
        if lost := [each for each in roster.ids if each not in shared]:
            notice(
                f"Left out {len(lost):,} of the samples of {roster.name}, which another lacks: {some(lost)}."
            )
    order = [each for each in rosters[0].ids if each in shared]
    return {roster.name: roster.places(order) for roster in rosters}


def _covariate_matrix(frame: Any) -> Any:
    """With dummies for categories. A gap stays NaN, which the caller refuses."""
    rows = []
    for each in covariates_of(frame):
        complete = ~np.isnan(each.values)
        rows += numeric_rows(each, complete) if complete.all() else [each]
    return np.array([row.values for row in rows]).reshape(len(rows), len(frame))
