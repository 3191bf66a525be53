"""HDF5 and AnnData files that are whole are read, or refused for their real cause."""

import shutil
from pathlib import Path

import h5py
import pytest

from krux_engine import Result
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
