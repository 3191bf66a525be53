"""Open an HDF5 file to read it, whoever wrote it and whoever else has it open."""

from __future__ import annotations

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from krux_io.errors import KruxError
from krux_io.model import PathLike

if TYPE_CHECKING:
    import h5py

# Locks come last, because NFS and Lustre often have none.
_ACCESS_MODES = [
    {"locking": locking, "swmr": swmr} for swmr in (False, True) for locking in (False, "best-effort", True)
]
_OPEN_IN_ANOTHER_MODE = ("flag values don't match", "flag not the same")
_HDF5PLUGIN_FILTERS = {
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32013: "ZFP",
    32015: "Zstandard",
    32017: "SZ",
    32018: "FCIDECOMP",
    32024: "SZ3",
    32026: "Blosc2",
    32028: "SPERR",
}


def open_hdf5(path: PathLike, **options: Any) -> h5py.File:
    """The file, read-only. `options` go to `h5py.File`.

    HDF5 opens a file a second time in one process only in the mode of the first, so each mode is tried.
    """
    import h5py

    for mode in _ACCESS_MODES[:-1]:
        try:
            return h5py.File(path, "r", **mode, **options)
        except OSError as error:
            if not any(words in str(error) for words in _OPEN_IN_ANOTHER_MODE):
                raise
    return h5py.File(path, "r", **_ACCESS_MODES[-1], **options)


def load_filters(dataset: h5py.Dataset, error: type[KruxError]) -> None:
    """Make sure that HDF5 can decompress a dataset, with hdf5plugin if need be, or raise `error`."""
    if not _missing_filters(dataset):
        return
    with suppress(ImportError):
        import_module("hdf5plugin")  # Importing it registers its filters.
    for number, stored_name in _missing_filters(dataset):
        name = _HDF5PLUGIN_FILTERS.get(number) or stored_name or "unnamed"
        remedy = (
            "Run pip install hdf5plugin"
            if number in _HDF5PLUGIN_FILTERS
            else "Set HDF5_PLUGIN_PATH to a folder that holds its plugin"
        )
        raise error(
            f"{dataset.file.filename}: {dataset.name} needs the {name} filter ({number}), which is not "
            f"installed. {remedy}, or write the file again with gzip compression."
        )


def _missing_filters(dataset: h5py.Dataset) -> list[tuple[int, str]]:
    from h5py import h5z

    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index) for index in range(properties.get_nfilters())]
    return [
        (number, name.decode(errors="replace").partition(";")[0])
        for number, _, _, name in filters
        if not h5z.filter_avail(number)
    ]
