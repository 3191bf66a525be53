"""A flipped bit in a result gives the same output or a refusal. tests/validation/flipped_bits.py has more."""

import pytest
from flip_trial import flip_trial, without_hanging, write_flipped

from krux_engine import Result
from krux_io.errors import ResultError


def test_the_quick_readers(tmp_path):
    counts, _ = flip_trial(tmp_path, "cis", 5, ["info", "Result", "export", "fdr", "resume"])
    assert counts["info", "same"] and counts["fdr", "refused"] and counts["resume", "repaired"]


@pytest.mark.slow
@pytest.mark.parametrize("scan", ["cis", "egenes"])
def test_every_reader(tmp_path, scan):
    counts, _ = flip_trial(tmp_path, scan, 10, seed=2)
    assert counts["report", "refused"] and counts["resume", "repaired"]


@pytest.mark.parametrize("name", ["v1-cis", "v2-egenes"])
def test_a_wrong_length_of_text_in_an_earlier_format_is_refused(test_data, tmp_path, name):
    sound = (test_data / "results" / f"{name}.h5").read_bytes()
    length_of_record = sound.index(b'{\n "scan"') - 8
    for bit in range(8 * length_of_record + 3, 8 * length_of_record + 16):
        write_flipped(tmp_path / "r.h5", sound, bit)
        with pytest.raises(ResultError, match="is damaged"):
            without_hanging(lambda: Result(tmp_path / "r.h5"))
