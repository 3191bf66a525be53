"""Expression in HDF5: krux's own layout, or any other whose datasets the user names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from krux_io.errors import InputError, notice
from krux_io.expression.datasets import Datasets, is_anndata, open_datasets
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.hdf5 import HDF5_MAGIC
from krux_io.model import Expression
from krux_io.tables import MAX_SAMPLES

_POSITIONS = ("chrom", "start", "end")


class Hdf5Reader(ExpressionReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        if head.startswith(HDF5_MAGIC):
            return 0 if is_anndata(path) else 3
        # MATLAB puts 512 bytes of its own in front.
        return 3 if head[512:].startswith(HDF5_MAGIC) else 0

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        with open_datasets(path) as datasets:
            expression = _read_matrix(datasets, options)
            own_traits = (options.hdf5_traits or "trait_ids").lstrip("/") == "trait_ids"
            return _with_positions(expression, datasets) if own_traits else expression


def _read_matrix(datasets: Datasets, options: ExpressionOptions) -> Expression:
    name = options.hdf5_values or "/expression"
    traits = datasets.texts(options.hdf5_traits or "/trait_ids")
    samples = datasets.texts(options.hdf5_samples or "/sample_ids", MAX_SAMPLES)
    values = datasets.matrix(name, len(traits), len(samples))
    if len(traits) == len(samples):
        notice(
            f"{datasets.path}: {name} is square, so its rows, as h5dump shows them, were taken as the traits."
        )
    return Expression(values if len(values) == len(traits) else values.T, traits, samples)


def _with_positions(expression: Expression, datasets: Datasets) -> Expression:
    present = [name for name in _POSITIONS if name in datasets.file]
    if not present:
        return expression
    if len(present) < len(_POSITIONS):
        raise InputError(
            f"{datasets.path} has only /{' and /'.join(present)} of /chrom, /start and /end. "
            "Give all three or none."
        )
    return replace(
        expression,
        chrom=datasets.texts("/chrom"),
        start=datasets.numbers("/start"),
        end=datasets.numbers("/end"),
        strand=datasets.texts("/strand") if "strand" in datasets.file else None,
    )
