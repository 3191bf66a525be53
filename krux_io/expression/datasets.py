"""Checked access to the datasets of someone else's HDF5 file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, KruxError
from krux_io.hdf5 import open_hdf5
from krux_io.tables import MAX_TRAITS

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class Datasets:
    """An open HDF5 file."""

    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.path = file, path

    def node(self, name: str) -> Any:
        """A dataset or group that must exist."""
        if name and name in self.file:
            return self.file[name]
        found: list[str] = []
        self.file.visititems(
            lambda at, node: found.append(f"/{at} {node.shape}") if hasattr(node, "shape") else None
        )
        raise InputError(
            f"{self.path} has no dataset {name!r}. It holds "
            f"{', '.join(found[:12]) or 'none'}{', ...' * (len(found) > 12)}. Name the matrix and its IDs "
            "with --hdf5-values, --hdf5-traits and --hdf5-samples."
        )

    def matrix(self, name: str, traits: int, samples: int) -> NDArray[Any]:
        """A matrix as it is stored, which may be either way round."""
        shape = self._numeric(name, 2).shape
        if shape not in [(traits, samples), (samples, traits)]:
            raise InputError(
                f"{self.path}: {name} is {shape[0]:,} × {shape[1]:,}, but there are {traits:,} trait IDs and "
                f"{samples:,} sample IDs. Check that the datasets belong together."
            )
        return self.file[name][()]

    def numbers(self, name: str) -> NDArray[Any]:
        """A list of numbers, in its stored type."""
        return self._numeric(name, 1)[()]

    def _numeric(self, name: str, dimensions: int) -> Any:
        node = self.node(name)
        if not hasattr(node, "shape") or node.dtype.kind not in "biuf" or node.ndim != dimensions:
            raise self._mismatch(name, "a matrix of numbers" if dimensions == 2 else "a list of numbers")
        return node

    def texts(self, name: str, limit: int = MAX_TRAITS) -> list[str]:
        """A list of strings of fixed or variable length, or of whole numbers, as text."""
        node = self.node(name)
        if not hasattr(node, "shape") or node.dtype.kind not in "SOiu" or node.size not in (*node.shape, 1):
            raise self._mismatch(name, "a list of names")
        if node.size > limit:
            raise InputError(
                f"{self.path}: {name} has {node.size:,} IDs, more than the limit of {limit:,}. "
                "Check the file."
            )
        return self.decoded(np.ravel(node[()]), name)

    def decoded(self, items: NDArray[Any], name: str) -> list[str]:
        try:
            return [
                item.decode().strip() if isinstance(item, bytes) else str(item) for item in items.tolist()
            ]
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self.path}: {name} holds {error.object!r}, which is not UTF-8. Save it so."
            ) from None

    def _mismatch(self, name: str, expected: str) -> InputError:
        node = self.file[name]
        found = f"{node.dtype} of shape {node.shape}" if hasattr(node, "shape") else "a group"
        return InputError(
            f"{self.path}: {name} is {found}, but {expected} was expected. Name another dataset."
        )


@contextmanager
def open_datasets(path: Path) -> Iterator[Datasets]:
    """Open a file, and turn whatever HDF5 says about damage into one message."""
    try:
        with open_hdf5(path) as file:
            yield Datasets(file, path)
    except KruxError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as HDF5, so it may be cut off or damaged ({error}). "
            "Copy or make it again."
        ) from None


def is_anndata(path: Path) -> bool:
    """Whether an HDF5 file has AnnData's tables of samples and traits."""
    with suppress(InputError), open_datasets(path) as datasets:
        return "obs" in datasets.file and "var" in datasets.file
    return False
