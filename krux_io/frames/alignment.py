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
    may_be_row_numbers,
    numbers_of,
)
from krux_io.samples.ids import count_shared
from krux_io.samples.matching import Roster, shared_samples
from krux_io.validation import as_texts, some


def aligned(expression: Any, genotypes: Any, covariates: Any) -> list[Any]:
    """The three as arrays with the same samples in their columns. What is already an array is left alone."""
    given = {EXPRESSION: expression, GENOTYPES: genotypes, COVARIATES: covariates}
    frames = _by_sample(given)
    labels = _meaningful({name: as_texts(frame.index, name) for name, frame in frames.items()})
    if _need_matching(labels):
        if plain := [name for name, item in given.items() if item is not None and name not in labels]:
            raise InputError(
                f"The samples of {' and '.join(labels)} are not in one order, and {_ARRAYS[plain[0]]} "
                "no labels to say which is meant. Give all as frames with sample IDs, or in one order."
            )
        frames = {name: frames[name].iloc[rows] for name, rows in _shared_rows(labels).items()}
    arrays = {
        name: _covariate_matrix(frame) if name == COVARIATES else numbers_of(frame, name).T
        for name, frame in frames.items()
    }
    return list((given | arrays).values())


_ARRAYS = {
    EXPRESSION: "the expression has",
    GENOTYPES: "the genotypes have",
    COVARIATES: "the covariates have",
}


def _by_sample(given: dict[str, Any]) -> dict[str, Any]:
    """Those that have labels, each with its samples in its rows.

    A frame has them in its columns, as an array does, unless that can't be and the labels show otherwise.
    """
    frames = {name: without_positions(item) for name, item in given.items() if is_frame(item)}
    upright = {name: item.to_frame() for name, item in given.items() if is_series(item)}
    upright |= {name: anndata_frame(item) for name, item in given.items() if is_anndata(item)}
    axes = {name: frame.axes for name, frame in frames.items()} | {
        name: [f.index] for name, f in upright.items()
    }
    widths = {name: len(axes[name][-1]) if name in axes else _width(item) for name, item in given.items()}
    widths_agree = len(set(widths.values()) - {None}) == 1

    def has_sample_rows(name: str) -> bool:
        others = (axis for other in axes if other != name for axis in axes[other])
        known = [label for axis in others if not may_be_row_numbers(axis) for label in as_texts(axis, name)]
        in_rows, in_columns = (count_shared(as_texts(axis, name), known) for axis in axes[name])
        if in_rows and not in_columns and not may_be_row_numbers(axes[name][0]):
            return True
        # Covariates are always fewer than the samples.
        return name == COVARIATES and not in_columns and len(axes[name][0]) > widths[name]

    for name, frame in frames.items():
        upright[name] = frame if not widths_agree and has_sample_rows(name) else _turned(frame, name)
    return {name: upright[name] for name in given if name in upright}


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


def _meaningful(labels: dict[str, list[str]]) -> dict[str, list[str]]:
    """Without the axes that only count 0, 1, 2, ..., unless another is a selection from such a count."""
    real = {name: ids for name, ids in labels.items() if not is_numbered(ids)}
    counted = [name for name in labels if name not in real]
    for name, (other, ids) in product(counted, real.items()):
        if set(ids) <= set(labels[name]) or ("0" in ids and all(map(str.isdecimal, ids))):
            return labels
        if count_shared(ids, labels[name]) and len(ids) == len(labels[name]):
            notice(
                f"The samples of {name} are numbered from 0, and those of {other} are {some(ids)}. They are "
                "paired by position. If the numbers are IDs, select the same ones from both."
            )
    return real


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
