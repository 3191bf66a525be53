"""Open an HDF5 file to read it, whoever wrote it and whoever else has it open."""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from krux_io.errors import KruxError
from krux_io.model import PathLike

if TYPE_CHECKING:
    import h5py

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"

_COMPRESSED = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bzip2", b"\xfd7zXZ": "xz"}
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


def in_use(path: PathLike, error: Exception) -> str:
    """The message for a failure of HDF5 that comes from another program's hold on the file, or else none."""
    if "already open for write" in str(error):
        return (
            f"Another program has {path} open for writing, or did not close it. Close it there. If that "
            "program has ended, clear its mark with h5clear -s, or make the file again."
        )
    if getattr(error, "errno", None) in (errno.EAGAIN, errno.ENOLCK, errno.ENOSYS):
        return (
            f"{path} cannot be locked, as when another program is writing it. Wait for that to end, or set "
            "HDF5_USE_FILE_LOCKING=FALSE."
        )
    return ""


def other_cause(path: PathLike, error: Exception) -> str:
    """The message for a failure of HDF5 that is no sign of damage. It is empty for any other."""
    if message := in_use(path, error):
        return message
    if number := getattr(error, "errno", None):
        return f"{path} cannot be read: {os.strerror(number)}. Check the path, its permissions and its disk."
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(1 << 16)
        for magic, tool in _COMPRESSED.items():
            if start.startswith(magic):
                return f"{path} is compressed as a whole, which HDF5 cannot read. Run {tool} -d on it."
        if start and HDF5_MAGIC not in start and "signature not found" in str(error):
            return f"{path} is not an HDF5 file. Check the path, and any option that names its format."
    return ""


def require_sources(dataset: h5py.Dataset, error: type[KruxError]) -> None:
    """Refuse a dataset whose values are in absent files. HDF5 would read a virtual one as zeros."""
    names = [name for name, _, _ in dataset.external or ()]
    if dataset.is_virtual:
        names += [source.file_name for source in dataset.virtual_sources() if source.file_name != "."]
    folder = Path(dataset.file.filename).parent
    if os.environ.keys() & {"HDF5_VDS_PREFIX", "HDF5_EXTFILE_PREFIX"}:  # HDF5 then looks in further places.
        return
    for name in map(Path, names):
        if "%b" not in str(name) and not any(
            each.exists() for each in (name, folder / name, folder / name.name)
        ):
            raise error(
                f"{dataset.file.filename}: {dataset.name} keeps its values in {name}, which cannot be found. "
                "Put that file back beside it."
            )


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
