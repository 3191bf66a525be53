"""HDF5 and AnnData files that are whole are read, or refused for their real cause."""

import gzip
import shutil
import subprocess
import sys
import unicodedata
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest

from krux_engine import Result
from krux_io import InputError
from krux_io.expression.checks import checked
from krux_io.expression.reader import ExpressionOptions
from krux_io.registry import find_reader


def read_expression(path, **options):
    _, reader = find_reader("krux.expression", Path(path))
    return checked(reader.read(Path(path), ExpressionOptions(**options)), str(path))


@pytest.mark.parametrize(
    "mode",
    [{}, {"locking": True}, {"locking": "best-effort"}, {"locking": False}, {"mode": "r+"}, {"swmr": True}],
    ids=str,
)
def test_a_file_that_the_process_has_open_is_read_and_stays_open(test_data, tmp_path, mode):
    expression = shutil.copy(test_data / "expression.h5", tmp_path)
    result = shutil.copy(test_data / "results/v2-cis.h5", tmp_path)
    traits, pairs = read_expression(expression).trait_ids, Result(result).info()["n_pairs"]
    with h5py.File(expression, **mode) as first, h5py.File(result, **mode) as second:
        held = first["trait_ids"]
        assert read_expression(expression).trait_ids == traits == held.asstr()[:].tolist()
        assert Result(result).info()["n_pairs"] == pairs == second["pairs"].attrs["rows"]


VALUES = np.arange(6.0).reshape(2, 3)


def write(path, change=lambda file: None, name="expression", **options):
    with h5py.File(path, "w") as file:
        file["trait_ids"], file["sample_ids"] = ["g1", "g2"], ["a", "b", "c"]
        if name:
            file.create_dataset(name, data=VALUES, **options)
        change(file)
    return path


@pytest.mark.parametrize(
    ("number", "message"),
    [
        (32015, r"Zstandard filter \(32015\).*pip install hdf5plugin"),
        (300, r"filter \(300\).*HDF5_PLUGIN_PATH"),
    ],
)
def test_a_missing_filter_is_named(tmp_path, monkeypatch, number, message):
    def add_compressed(file):
        options = {"chunks": (2, 3), "compression": number, "allow_unknown_filter": True}
        file.create_dataset("expression", (2, 3), float, **options).id.write_direct_chunk((0, 0), b"packed")

    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    assert not h5py.h5z.filter_avail(number)
    with pytest.raises(InputError, match=f"/expression needs the .*{message}"):
        read_expression(write(tmp_path / "e.h5", add_compressed, name=None))


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("hdf5plugin"), reason="hdf5plugin is not installed")
def test_hdf5plugin_is_loaded_when_a_file_needs_it(tmp_path, test_data):
    # Filters can't be unloaded again, so this process must not import it.
    compress = (
        "import sys, h5py, hdf5plugin\n"
        "with h5py.File(sys.argv[1], 'r+') as file:\n"
        "    file.create_dataset('packed', data=file['expression'], **hdf5plugin.Zstd())"
    )
    compare = (
        "import sys, krux_engine as k\n"
        "a, b = (k.scan_cis(*sys.argv[1:], hdf5_values=name) for name in ('packed', 'expression'))\n"
        "assert len(a.to_arrow()) and a.to_arrow(['slope']) == b.to_arrow(['slope'])"
    )
    path = shutil.copy(test_data / "expression.h5", tmp_path)
    subprocess.run([sys.executable, "-c", compress, path], check=True)
    subprocess.run([sys.executable, "-c", compare, test_data / "cohort.bed", path], check=True)


NAMES = ["données/tpm", unicodedata.normalize("NFD", "données/tpm")]


@pytest.mark.parametrize("stored", [*(name.encode() for name in NAMES), NAMES[0].encode("latin-1")])
def test_a_dataset_is_found_and_listed_however_its_accents_are_written(tmp_path, stored):
    def add(file):
        file.create_group(stored.split(b"/")[0])["tpm"] = VALUES

    path = write(tmp_path / "é.h5", add, name=None)
    # The last is how Python takes an argument that its locale can't decode.
    for name in *NAMES, NAMES[0].encode().decode("ascii", "surrogateescape"):
        assert read_expression(path, hdf5_values=name).values.tolist() == VALUES.tolist()
    with pytest.raises(InputError, match=r"no dataset '/expression'\. It holds /données/tpm \(2, 3\)"):
        read_expression(path)


def test_ids_with_western_accents_are_read_and_others_refused(tmp_path, caplog):
    def add(file):
        file["western"] = np.array([b"Zo\xeb", "Zoé".encode(), b"c"])
        file["greek"] = np.array(["αβγ".encode("iso8859-7"), b"b", b"c"])

    path = write(tmp_path / "e.h5", add)
    assert read_expression(path, hdf5_samples="western").sample_ids == ["Zoë", "Zoé", "c"]
    assert "read as Western European" in caplog.text
    with pytest.raises(InputError, match=r"greek holds .*not UTF-8"):
        read_expression(path, hdf5_samples="greek")


def test_values_in_another_file_are_read_or_missed_by_name(tmp_path):
    def add(file):
        layout = h5py.VirtualLayout((2, 3), float)
        layout[:] = h5py.VirtualSource("other.h5", "expression", (2, 3))
        file.create_virtual_dataset("virtual", layout)
        file["linked"], file["loop"] = h5py.ExternalLink("other.h5", "expression"), file

    path, other = write(tmp_path / "e.h5", add, name=None), write(tmp_path / "other.h5")
    for name in "virtual", "linked":
        assert read_expression(path, hdf5_values=name).values.tolist() == VALUES.tolist()
    other.unlink()
    for name in "virtual", "linked":
        with pytest.raises(InputError, match=r"other\.h5, which cannot be found"):
            read_expression(path, hdf5_values=name)
    with pytest.raises(InputError, match="no dataset '/expression'"):
        read_expression(path)


def test_a_gzipped_file_is_not_called_damaged(tmp_path):
    (path := tmp_path / "e.h5.gz").write_bytes(gzip.compress(write(tmp_path / "e.h5").read_bytes()))
    with pytest.raises(InputError, match="Run gzip -d"):
        read_expression(path)


def test_a_text_file_that_is_said_to_be_hdf5_is_not_called_damaged(tmp_path):
    (path := tmp_path / "e.tsv").write_text("id\ta\ng1\t1\n")
    with pytest.raises(InputError, match="is not an HDF5 file"):
        find_reader("krux.expression", path, "hdf5")[1].read(path, ExpressionOptions())


def numbered_anndata(path, frame_version="0.3.0"):
    """As AnnData 0.14 writes it with compat="0.14"."""

    def add(name, kind, version, listed, prefix, items):
        group = file.create_group(name)
        group.attrs.update({"encoding-type": kind, "encoding-version": version})
        group[listed] = list(items)
        for at, content in enumerate(items.values()):
            group[f"{prefix}_{at}"] = content
        return group

    with h5py.File(path, "w") as file:
        file["X"] = VALUES.T
        add("layers", "dict", "0.2.0", "keys", "item", {"item_1": VALUES.T + 1, "log": VALUES.T + 2})
        columns = {
            "obs": {"": ["a", "b", "c"], "donné": ["x", "y", "z"]},
            "var": {"n": [1, 2], "id": ["g1", "g2"]},
        }
        for index, (name, items) in enumerate(columns.items()):
            add(name, "dataframe", frame_version, "columns", "column", items).attrs["df:index"] = index
    return path


def test_anndatas_numbered_members_are_found_by_name(tmp_path):
    path = numbered_anndata(tmp_path / "e.h5ad")
    for name, shift in (None, 0), ("layers/item_1", 1), ("layers/log", 2):
        found = read_expression(path, hdf5_values=name)
        assert (found.trait_ids, found.sample_ids) == (["g1", "g2"], ["a", "b", "c"])
        assert found.values.tolist() == (VALUES + shift).tolist()
    assert read_expression(path, hdf5_samples="obs/donné").sample_ids == ["x", "y", "z"]
    with pytest.raises(InputError, match=r"It holds .*/layers/log \(3, 2\)"):
        read_expression(path, hdf5_values="layers/counts")


def test_an_encoding_from_the_future_is_named(tmp_path):
    with pytest.raises(InputError, match=r"var has AnnData's encoding dataframe 0\.4\.0.*Upgrade krux"):
        read_expression(numbered_anndata(tmp_path / "e.h5ad", "0.4.0"))
