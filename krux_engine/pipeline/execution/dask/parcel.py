"""Pass a scan to the workers as a file in the work folder. One message to a scheduler holds at most 4 GiB."""

from __future__ import annotations

import hashlib
import os
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from krux_io.errors import ResultError
from krux_io.results.workspace import unfinished_file


@dataclass(frozen=True)
class Parcel:
    """A file with a pickle, and then the bytes of its arrays, which are written and read without a copy."""

    path: Path
    sizes: tuple[int, ...]

    digest: bytes
    """Of the pickle. It comes through the scheduler, so a file alone can't make a worker run code."""

    @classmethod
    def write(cls, value: Any, folder: Path) -> Parcel:
        arrays: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
        pieces, path = [memoryview(pickled), *(each.raw() for each in arrays)], unfinished_file(folder)
        # It holds individuals' data. Only those who may write in the folder, as a worker must, may read it.
        mode = 0o600 | (folder.stat().st_mode & 0o022) << 1
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.writelines(pieces)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        return cls(path, tuple(map(len, pieces)), hashlib.sha256(pickled).digest())

    def read(self) -> Any:
        pickled, *arrays = pieces = [np.empty(size, np.uint8).data for size in self.sizes]
        with self.path.open("rb") as file:
            sizes = tuple(file.readinto(piece) for piece in pieces)
        if sizes != self.sizes or hashlib.sha256(pickled).digest() != self.digest:
            raise ResultError(f"A Dask worker finds {self.path} cut off or changed. Check the shared disk.")
        return pickle.loads(pickled, buffers=arrays)
