"""A scan's expression, genotypes and covariates from frames. The labels say which axis has the samples."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from krux_io.covariates.choice import CovariateChoice
from krux_io.covariates.layouts import Cells
from krux_io.covariates.reading import Covariate, CovariateSet, parse_covariate
from krux_io.errors import InputError, notice
from krux_io.expression.checks import checked
from krux_io.frames.positions import marker_places, position_columns, with_trait_positions, without_positions
from krux_io.frames.values import (
    COVARIATES,
    EXPRESSION,
    GENOTYPES,
    anndata_frame,
    has_sample_rows,
    is_anndata,
    is_frame,
    is_series,
    labels_of,
    may_be_row_numbers,
    numbers_of,
    require_labels,
)
from krux_io.genotypes.arrays import ArrayGenotypes
from krux_io.genotypes.groups import SLACK, refuse_any
from krux_io.genotypes.marker_positions import with_positions
from krux_io.genotypes.minus_one import from_zero, is_homozygote
from krux_io.genotypes.source import GenotypeOptions
from krux_io.genotypes.variants import variant_table
from krux_io.model import Expression
from krux_io.samples.ids import count_shared
from krux_io.tables import shown
from krux_io.validation import as_texts, some


def read_expression(data: Any) -> Expression:
    """As a reader gives it: the caller turns it round if its rows prove to be the samples."""
    if is_anndata(data):
        values = numbers_of(anndata_frame(data), EXPRESSION).T
        return checked(Expression(values, data.var_names, data.obs_names), EXPRESSION)
    frame = without_positions(data)
    traits, samples = map(labels_of, frame.axes)
    expression = checked(Expression(numbers_of(frame, EXPRESSION), traits, samples), EXPRESSION)
    return with_trait_positions(expression, data, EXPRESSION) if position_columns(data) else expression


def read_genotypes(data: Any, options: GenotypeOptions, positions: Any) -> ArrayGenotypes:
    """`positions` is a frame, a file, or None for the frame's own."""
    known, field = options.sample_hint, options.field
    frame = without_positions(data)
    values = numbers_of(frame, GENOTYPES)
    markers, samples = map(labels_of, frame.axes)
    if frame is data and has_sample_rows(frame, known, GENOTYPES):
        values, markers, samples = values.T, samples, markers
    is_dosage = (field or "GT").upper() == "DS"
    if (field or "GT").upper() not in ("GT", "DS"):
        raise InputError(
            f"A genotype frame holds calls or, with field='DS', dosages. It has no field {field}."
        )
    if is_homozygote([values], options.minus_one, "The genotype frame"):
        values = from_zero(values)
    _check_genotypes(values, markers, samples, is_dosage)
    chrom, pos = None, None
    if is_frame(positions):
        chrom, pos = marker_places(markers, positions, "the frame of marker positions")
    elif positions is not None:
        named = (options.column_roles or {}).get("marker_positions")
        placed = with_positions(variant_table(markers), Path(positions), GENOTYPES, named)
        chrom, pos = placed["chrom"].to_pylist(), placed["pos"].to_numpy()
    elif frame is not data:
        chrom, pos = marker_places(markers, data, GENOTYPES)
    calls, dosages = (None, values) if is_dosage else (values, None)
    return ArrayGenotypes(calls, samples, variant_ids=markers, chrom=chrom, pos=pos, dosages=dosages)


def sample_hint(genotypes: Any, guesses: Sequence[Sequence[str]], mapped: Sequence[str]) -> Sequence[str]:
    """Of the expression's columns and rows, those that a genotype frame shares. Row numbers prove least."""
    rows, columns = map(labels_of, genotypes.axes)
    choices = [(guesses[0], rows + columns)]
    if len(guesses) > 1 and not mapped:
        choices.append((guesses[1], columns if may_be_row_numbers(genotypes.index) else rows + columns))
    return min(choices, key=lambda each: (not count_shared(*each), _are_small_numbers(each[0])))[0]


def _are_small_numbers(labels: Sequence[str]) -> bool:
    return all(map(str.isdecimal, labels)) and min(map(int, labels), default=0) < len(labels)


def check_labels(
    expression: Any, genotypes: Any, samples: Sequence[str], donors: Sequence[str], mapped: Sequence[str]
) -> None:
    """`samples` were taken from the expression as given, and `donors` from the genotypes. Are they IDs?"""
    if is_frame(expression) or is_anndata(expression):
        require_labels(samples, [*donors, *mapped], EXPRESSION)
    if not is_frame(genotypes):
        return
    require_labels(donors, [*samples, *mapped], GENOTYPES)
    unsure = is_frame(expression) and all(
        may_be_row_numbers(each.columns) for each in (expression, genotypes)
    )
    if unsure and list(samples) == labels_of(expression.columns) and set(samples) != set(donors):
        notice(
            f"The columns of both frames are numbers with no name ({some(samples)}), and were taken as "
            "sample IDs. If they are, name them with rename_axis. If the rows are, label those alike."
        )


def _check_genotypes(values: Any, markers: list[str], samples: list[str], is_dosage: bool) -> None:
    """The rules of a text matrix, with the frame's labels in the messages."""

    def where(row: int, column: int) -> str:
        return f"The genotype frame, marker {shown(markers[row])}, sample {shown(samples[column])}"

    fractional: Any = (
        np.isinf(values) | (values > np.floor(values)) if values.dtype.kind == "f" else np.False_
    )
    if is_dosage:
        outside = (values > 2 + SLACK) | (fractional & (values < -SLACK))
        refuse_any(outside, values, where, "a dosage lies from 0 to 2")
    elif fractional.any():
        refuse_any(
            fractional, values, where, "a call is a whole number. For dosages from 0 to 2, pass field='DS'"
        )
    if (values <= -1).any():
        notice("The genotype frame has negative codes, which were read as missing.")
    if (values == 9).any():
        notice("The genotype frame has the code 9, which was read as a group. If it means missing, use NaN.")


def read_covariates(data: Any, known: Sequence[str], choice: CovariateChoice) -> CovariateSet:
    frame = data.to_frame() if is_series(data) else data
    if not has_sample_rows(frame, known, COVARIATES):
        if is_frame(data) and count_shared(labels_of(frame.columns), known):
            frame = frame.T
        elif may_be_row_numbers(frame.index):
            raise InputError(
                "The rows of the covariate frame are only numbered. Make the sample IDs its index with "
                "set_index or, if these numbers are the IDs, name the index with rename_axis."
            )
    samples = labels_of(frame.index)
    require_labels(samples, known, COVARIATES)
    names = list(map(str, frame.columns))
    frame = frame.loc[:, list(map(choice.wants, names))]
    frame = frame.astype({label: "category" for label in frame if choice.is_categorical(str(label))})
    return CovariateSet(COVARIATES, samples, covariates_of(frame), names)


def covariates_of(frame: Any) -> list[Covariate]:
    """From samples × covariates. A categorical column has categories, and text is read as in a file."""
    return [_covariate(str(label), column) for label, column in frame.items()]


def _covariate(name: str, column: Any) -> Covariate:
    if column.dtype.name == "category":
        codes = column.cat.codes.to_numpy()
        return Covariate(name, np.where(codes < 0, np.nan, codes), as_texts(column.cat.categories, name))
    present = column.dropna().tolist()
    if column.dtype.kind in "cmM" or not any(isinstance(cell, str) for cell in present):
        return Covariate(name, numbers_of(column.to_frame(), COVARIATES)[:, 0].astype(np.float64))
    cells = [cell.strip() for cell in as_texts(column.astype(object).where(column.notna(), "NA"), name)]
    where = [f"The covariate frame, sample {shown(str(sample))}" for sample in column.index]
    covariate = parse_covariate(Cells(name, cells, where.__getitem__), ".")
    distinct = np.unique(covariate.values[~np.isnan(covariate.values)])
    if covariate.levels is None and len(distinct) > 2 and not (distinct % 1).any():
        notice(
            f"Covariate {shown(name)} holds whole numbers as text, which were read as numbers. "
            "If they are categories, such as batches, convert it with astype('category')."
        )
    return covariate
