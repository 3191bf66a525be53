"""Recognise a frame, and take its labels and numbers."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, notice
from krux_io.samples.ids import count_shared, samples_are_rows
from krux_io.tables import shown
from krux_io.validation import as_texts

EXPRESSION, GENOTYPES, COVARIATES = "the expression frame", "the genotype frame", "the covariate frame"
"""What messages call them."""


def is_frame(item: object) -> bool:
    return _is_a(item, "pandas", "DataFrame")


def is_series(item: object) -> bool:
    return _is_a(item, "pandas", "Series")


def is_anndata(item: object) -> bool:
    return _is_a(item, "anndata", "AnnData")


def _is_a(item: object, module: str, name: str) -> bool:
    return isinstance(item, getattr(sys.modules.get(module), name, ()))


def anndata_frame(data: Any) -> Any:
    """Its `X` as observations × variables. The zeros of a sparse matrix are values, not gaps."""
    if data.X is None:
        raise InputError("The AnnData object has no X. To scan a layer, pass adata.to_df(layer=NAME).")
    return (data.to_memory() if data.isbacked else data).to_df()


def is_numbered(labels: Sequence[str]) -> bool:
    """Whether these are 0, 1, 2, ..., which pandas gives to an axis that has no labels."""
    return all(label == str(at) for at, label in enumerate(labels))


def labels_of(axis: Any) -> list[str]:
    """As text. pandas turns whole-number IDs into floats where their column has a gap."""
    is_whole = axis.inferred_type == "floating" and not (axis.to_numpy(float) % 1).any()
    return as_texts(axis.astype(np.int64) if is_whole else axis, "a frame")


def may_be_row_numbers(axis: Any) -> bool:
    """Whether these may be pandas' own 0, 1, 2, ..., perhaps since sorted or filtered, and so no IDs."""
    return axis.name is None and axis.inferred_type == "integer" and axis.min() < len(axis)


def has_sample_rows(frame: Any, known: Sequence[str], name: str) -> bool:
    """Whether a frame's rows are some of the `known` samples. Row numbers must be exactly those to count."""
    rows, columns = map(labels_of, frame.axes)
    if may_be_row_numbers(frame.index) and set(rows) != set(known):
        if 0 < count_shared(columns, known) < count_shared(rows, known) and may_be_row_numbers(frame.columns):
            notice(
                f"Both axes of {name} are numbers with no name, and its columns were taken as the samples. "
                "If the rows are, name the index with rename_axis."
            )
        return False
    return samples_are_rows(rows, columns, known, name)


def require_labels(samples: Sequence[str], others: Sequence[str], name: str) -> None:
    """Row numbers would match samples that are numbered from 1, or the row numbers of anything else."""
    if is_numbered(samples) and ("0" not in others or (is_numbered(others) and len(others) != len(samples))):
        raise InputError(
            f"The samples of {name} are only numbered from 0, and those of the other inputs differ. "
            "Label all with their IDs, for example with set_index."
        )


def numbers_of(frame: Any, name: str) -> NDArray[Any]:
    """The values, with NaN for missing. A frame of one NumPy type keeps it, so small calls stay small."""
    kinds = set(frame.dtypes)
    if len(kinds) == 1 and all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds):
        return frame.to_numpy()
    if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds):
        return frame.to_numpy(np.float64)
    values = np.empty(frame.shape, order="F")
    for at, (label, column) in enumerate(frame.items()):
        try:
            if column.dtype.kind in "cmM":
                raise TypeError(f"its type is {column.dtype}")
            values[:, at] = column.astype(object).where(column.notna(), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Column {shown(str(label))} of {name} must hold numbers ({error}). If it holds IDs, make it "
                "the index with set_index. Otherwise correct it or drop it."
            ) from None
    return values
