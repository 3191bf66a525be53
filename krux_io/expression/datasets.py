"""Checked access to the datasets of someone else's HDF5 file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from krux_io.errors import InputError, KruxError
from krux_io.expression.hdf5_names import as_name, members
from krux_io.hdf5 import load_filters, open_hdf5, other_cause, require_sources
from krux_io.tables import MAX_TRAITS
from krux_io.tables.decoding import decode

_MOST_LISTED = 12


class Datasets:
    """An open HDF5 file."""

    def __init__(self, file: Any, path: Path) -> None:
        self.file, self.path = file, path

    def node(self, name: str) -> Any:
        """A dataset or group that must exist."""
        node = self.file
        for part in filter(lambda part: part not in ("", "."), as_name(name).split("/")):
            keys = {} if hasattr(node, "shape") else self.members(node)
            if part not in keys:
                raise self._absent(name)
            node = self._member(node, keys[part], name)
        return node

    def members(self, group: Any) -> dict[str, bytes]:
        return members(group, self.read)

    def _member(self, group: Any, key: bytes, name: str) -> Any:
        from h5py import h5l

        try:
            return group[key]
        except (KeyError, UnicodeError):
            if group.id.links.get_info(key).type == h5l.TYPE_HARD:
                raise
        link = group.id.links.get_val(key)
        target = as_name(link if isinstance(link, bytes) else link[0])
        raise InputError(
            f"{self.path}: {name} is a link to {target}, which cannot be found or opened. "
            "Put that back, or name another dataset."
        )

    def _absent(self, name: str) -> InputError:
        found = list(islice(self._listed(self.file, ""), _MOST_LISTED + 1))
        return InputError(
            f"{self.path} has no dataset {name!r}. It holds {', '.join(found[:_MOST_LISTED]) or 'none'}"
            f"{', ...' * (len(found) > _MOST_LISTED)}. Name the matrix and its IDs with --hdf5-values, "
            "--hdf5-traits and --hdf5-samples."
        )

    def _listed(self, group: Any, at: str, above: tuple[Any, ...] = ()) -> Iterator[str]:
        """The name and shape of each dataset. Links may lead nowhere, or back to a group `above`."""
        for name, key in self.members(group).items():
            with suppress(KeyError, UnicodeError):
                if hasattr(node := group[key], "shape"):
                    yield f"{at}/{name} {node.shape}"
                elif hasattr(node, "keys") and node not in above:
                    yield from self._listed(node, f"{at}/{name}", (*above, group))

    def read(self, dataset: Any) -> NDArray[Any]:
        """All of a dataset."""
        load_filters(dataset, InputError)
        require_sources(dataset, InputError)
        return dataset[()]

    def matrix(self, name: str, traits: int, samples: int) -> NDArray[Any]:
        """A matrix as it is stored, which may be either way round."""
        dataset = self._numeric(name, 2)
        shape = dataset.shape
        if shape not in [(traits, samples), (samples, traits)]:
            raise InputError(
                f"{self.path}: {name} is {shape[0]:,} × {shape[1]:,}, but there are {traits:,} trait IDs and "
                f"{samples:,} sample IDs. Check that the datasets belong together."
            )
        return self.read(dataset)

    def numbers(self, name: str) -> NDArray[Any]:
        """A list of numbers, in its stored type."""
        return self.read(self._numeric(name, 1))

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
        return self.decoded(np.ravel(self.read(node)), name)

    def decoded(self, items: NDArray[Any], name: str) -> list[str]:
        texts = [item if isinstance(item, bytes) else str(item).encode() for item in items.tolist()]
        try:
            return [text.decode().strip() for text in texts]
        except UnicodeDecodeError as error:
            unreadable = error.object
        with suppress(InputError):  # As in a text table, Western accents are read with a notice.
            text = b"".join(block.data for block in decode([b"\n".join([*texts, b""])], self.path)).decode()
            if len(lines := text.split("\n")[:-1]) == len(texts):
                return [line.strip() for line in lines]
        raise InputError(f"{self.path}: {name} holds {unreadable!r}, which is not UTF-8. Save it so.")

    def _mismatch(self, name: str, expected: str) -> InputError:
        node = self.node(name)
        found = f"{node.dtype} of shape {node.shape}" if hasattr(node, "shape") else "a group"
        return InputError(
            f"{self.path}: {name} is {found}, but {expected} was expected. Name another dataset."
        )


@contextmanager
def open_datasets(path: Path) -> Iterator[Datasets]:
    """Open a file, and turn whatever goes wrong in HDF5 into one message."""
    try:
        with open_hdf5(path) as file:
            yield Datasets(file, path)
    except KruxError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            other_cause(path, error)
            or f"{path} cannot be read as HDF5, so it may be cut off or damaged ({error}). "
            "Copy or make it again."
        ) from None


def is_anndata(path: Path) -> bool:
    """Whether an HDF5 file has AnnData's tables of samples and traits."""
    with suppress(InputError), open_datasets(path) as datasets:
        return "obs" in datasets.file and "var" in datasets.file
    return False
