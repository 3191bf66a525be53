"""Expression in AnnData's .h5ad, dense or sparse. Its observations are the samples."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError
from krux_io.expression.datasets import Datasets, is_anndata, open_datasets
from krux_io.expression.hdf5_names import INDEX, as_name, attribute, encoding_of
from krux_io.expression.reader import ExpressionOptions, ExpressionReader
from krux_io.hdf5 import HDF5_MAGIC
from krux_io.model import Expression

_NEWEST_ENCODINGS = {"anndata": (0, 1), "dataframe": (0, 3), "dict": (0, 2), "array": (0, 2)} | {
    "string-array": (0, 2),
    "categorical": (0, 2),
    **dict.fromkeys(("raw", "csr_matrix", "csc_matrix", "nullable-string-array", "nullable-integer"), (0, 1)),
}


class H5adReader(ExpressionReader):
    @classmethod
    def recognise(cls, path: Path, head: bytes) -> int:
        return 3 if head.startswith(HDF5_MAGIC) and is_anndata(path) else 0

    @classmethod
    def read(cls, path: Path, options: ExpressionOptions) -> Expression:
        name = (options.hdf5_values or "X").strip("/")
        with open_datasets(path) as datasets:
            # The raw matrix has traits of its own.
            traits = _labels(datasets, options.hdf5_traits or ("raw/var" if name == "raw/X" else "var"))
            samples = _labels(datasets, options.hdf5_samples or "obs")
            shape = (len(samples), len(traits))
            _check_encodings(datasets, name)
            sparse = not hasattr(datasets.node(name), "shape")
            values = (
                _densified(datasets, name, shape)
                if sparse
                else datasets.matrix(name, len(traits), len(samples))
            )
        return Expression(values.T, traits, samples)


def _check_encodings(datasets: Datasets, name: str) -> None:
    """A later encoding of an element, or of a group that holds it, may give the same names other meanings."""
    parts = name.split("/")
    for depth in range(len(parts) + 1):
        kind, version = encoding_of(datasets.node(at := "/".join(parts[:depth])))
        if (
            kind in _NEWEST_ENCODINGS
            and tuple(map(int, re.findall("[0-9]+", version)[:2])) > _NEWEST_ENCODINGS[kind]
        ):
            raise InputError(
                f"{datasets.path}: {at or 'the file'} has AnnData's encoding {kind} {version}, which is "
                'newer than this krux. Upgrade krux, or write the file with write_h5ad(..., compat="0.14").'
            )


def _labels(datasets: Datasets, name: str) -> list[str]:
    """The index of a data frame, or one column in any of AnnData's encodings."""
    _check_encodings(datasets, name)
    node = datasets.node(name)
    if hasattr(node, "shape"):
        if node.dtype.names:  # Before AnnData 0.7, a frame was one compound dataset with the index first.
            return datasets.decoded(datasets.read(node)[node.dtype.names[0]], name)
        if "categories" in node.attrs:  # AnnData 0.7 kept the categories behind a reference.
            return _categories(datasets, name, as_name(datasets.file[node.attrs["categories"]].name))
        return datasets.texts(name)
    if INDEX in node.attrs or encoding_of(node)[0] == "dataframe":
        return _labels(datasets, f"{name}/{INDEX}")
    if "codes" in node:
        return _categories(datasets, f"{name}/codes", f"{name}/categories")
    pairs = zip(datasets.texts(f"{name}/values"), datasets.numbers(f"{name}/mask"), strict=True)
    return ["" if masked else text for text, masked in pairs]


def _categories(datasets: Datasets, codes: str, categories: str) -> list[str]:
    names = dict(enumerate(_labels(datasets, categories)))
    return [names.get(code, "") for code in datasets.numbers(codes).tolist()]


def _densified(datasets: Datasets, name: str, shape: tuple[int, int]) -> NDArray[np.float64]:
    """A sparse matrix with its zeros written out. They are values, not gaps."""
    from scipy import sparse

    node = datasets.node(name)
    kind = attribute(node, "encoding-type", "h5sparse_format")[:3]
    stored = tuple(node.attrs.get("shape", node.attrs.get("h5sparse_shape", ())))
    if kind not in ("csr", "csc") or stored != shape:
        raise InputError(
            f"{datasets.path}: {name} is not a CSR or CSC matrix of {shape[0]:,} samples × {shape[1]:,} "
            "traits. Name another with --hdf5-values."
        )
    data, indices, pointers = (datasets.numbers(f"{name}/{part}") for part in ("data", "indices", "indptr"))
    build = sparse.csr_array if kind == "csr" else sparse.csc_array
    matrix = build((data.astype(np.float64), indices, pointers), shape=shape)
    matrix.check_format(full_check=True)  # Otherwise a damaged index writes outside the array.
    return matrix.toarray()
