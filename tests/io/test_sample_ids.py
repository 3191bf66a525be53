import subprocess

import pytest

from krux_io.errors import InputError
from krux_io.samples.ids import r_name
from krux_io.samples.matching import Roster, shared_samples


def test_names_are_rewritten_as_r_does(tool):
    names = [
        "007",
        "1e3",
        "NA",
        "GTEX-1117F",
        "a b",
        "_x",
        ".5",
        ".a",
        "a_b",
        "if",
        "TRUE",
        "-1",
        "a/b:c",
        "X1",
    ]
    command = [tool("Rscript"), "-e", "writeLines(make.names(readLines('stdin')))"]
    made = subprocess.run(command, input="\n".join([*names, ""]), capture_output=True, text=True, check=True)
    assert list(map(r_name, names)) == made.stdout.split()


@pytest.mark.parametrize(
    ("inputs", "shared"),
    [
        ([["b", "007", "7"], ["7", "c", "b"]], ["7", "b"]),
        ([["b_b", "a_1_a_1"], ["a_1", "b"]], ["a_1", "b"]),
        ([["a", "b"], ["0_b", "0_a"]], ["a", "b"]),
        ([["007", "GTEX-1", "c"], ["c", "GTEX.1", "X007"]], ["007", "GTEX-1", "c"]),
        ([["X007", "X8"], ["X8", "X007"], ["8", "007"]], ["007", "8"]),
        ([["007_007", "8_8"], ["X8", "X007"]], ["007", "8"]),
        ([["Zoe\u0308", "a"], ["Zoë"]], ["Zoë"]),
        ([["007", "8", "a"], ["X007", "8", "a"]], ["8", "a"]),
    ],
)
def test_every_input_finds_the_shared_samples(inputs, shared):
    rosters = [Roster("input", ids) for ids in inputs]
    assert shared_samples(rosters) == shared
    assert all([roster.ids[at] for at in roster.places(shared)] == shared for roster in rosters)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ([["a-1", "a:1"], ["a.1"]], r"'a-1', 'a:1'.*'a\.1'"),
        ([["007"], ["7"]], "leading zeros"),
        ([["liver_1"], ["1"]], "--sample-map"),
        ([["a", "b"], ["a"], ["b"]], "what the other inputs share"),
    ],
)
def test_nothing_is_guessed(inputs, message):
    with pytest.raises(InputError, match=message):
        shared_samples([Roster("input", ids) for ids in inputs])
