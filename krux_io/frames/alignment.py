"""Line up the samples of the matrices given to `kruskal` and `associate`, where they are labelled."""

from __future__ import annotations

from itertools import combinations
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
    numbers_of,
)
from krux_io.samples.ids import count_shared
from krux_io.samples.matching import Roster, shared_samples
from krux_io.validation import as_texts, some


def aligned(expression: Any, genotypes: Any, covariates: Any) -> list[Any]:
    """The three as arrays with the same samples in their columns. What is already an array is left alone."""
    given = {EXPRESSION: expression, GENOTYPES: genotypes, COVARIATES: covariates}
    frames = _by_sample({name: item for name, item in given.items() if _is_labelled(item)})
    labels = {name: as_texts(frame.index, name) for name, frame in frames.items()}
    labels = {name: ids for name, ids in labels.items() if not _only_numbered(ids, labels)}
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


def _is_labelled(item: object) -> bool:
    return is_frame(item) or is_series(item) or is_anndata(item)


def _by_sample(items: dict[str, Any]) -> dict[str, Any]:
    """Each with its samples in its rows. A frame has them in its columns unless the labels say otherwise."""
    frames = {
        name: without_positions(item)
        if is_frame(item)
        else (item.to_frame() if is_series(item) else anndata_frame(item))
        for name, item in items.items()
    }
    axes = {name: [as_texts(axis, name) for axis in frame.axes] for name, frame in frames.items()}

    def has_sample_rows(name: str) -> bool:
        rows, columns = axes[name]
        others = [axis for other in axes if other != name for axis in axes[other] if not is_numbered(axis)]
        known = [label for axis in others for label in axis]
        in_rows = not is_numbered(rows) and count_shared(rows, known) and not count_shared(columns, known)
        return bool(in_rows and any(axes[other][1] != columns for other in axes))

    return {
        name: frame if not is_frame(items[name]) or has_sample_rows(name) else _turned(frame, name)
        for name, frame in frames.items()
    }


def _turned(frame: Any, name: str) -> Any:
    """Numbers are converted first, so that a fault is reported under the user's own column."""
    if name == COVARIATES:
        return frame.T
    return type(frame)(numbers_of(frame, name).T, frame.columns, frame.index)


def _only_numbered(ids: list[str], labels: dict[str, list[str]]) -> bool:
    """0, 1, 2, ... are labels only beside a frame that has some of those numbers in another order."""
    return is_numbered(ids) and not any(
        not is_numbered(others) and set(others) <= set(ids) for others in labels.values()
    )


def _need_matching(labels: dict[str, list[str]]) -> bool:
    differing = [(one, other) for one, other in combinations(labels, 2) if labels[one] != labels[other]]
    if any(len(labels[a]) != len(labels[b]) or count_shared(labels[a], labels[b]) for a, b in differing):
        return True
    for one, other in differing[:1]:
        notice(
            f"No label is shared between {one} ({some(labels[one])}) and {other} ({some(labels[other])}), so "
            "their samples are paired by position. If their orders may differ, give both the same labels."
        )
    return False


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
