"""A clean study whose tables are laid out in other ways gives the clean result, or a clear refusal."""

import os
import re
from collections import Counter

import pytest
from varied_study import draw, read, save, vary

from krux_io.errors import InputError

NAMES_THE_AMBIGUITY = re.compile("header|--column-roles")


def outcome(seed, folder):
    study = vary(draw(seed), seed)
    try:
        found = read(save(study, folder))
    except InputError as error:
        # Every heading here is a usual one, so only a lost header leaves anything open.
        assert any(change == "no header" for _, change in study.changes), (seed, study.changes, error)
        return "refused" if NAMES_THE_AMBIGUITY.search(str(error)) else f"refused for another reason: {seed}"
    assert found == study.truth, (seed, study.changes)
    return "read"


def test_a_variation_gives_the_clean_result_or_names_the_ambiguity(tmp_path):
    outcomes = Counter(outcome(seed, tmp_path) for seed in range(60))
    assert outcomes.keys() == {"read", "refused"} and outcomes["read"] > 40


@pytest.mark.slow
@pytest.mark.parametrize("first", [1000, 2000] if os.environ.get("KRUX_THOROUGH") else [1000])
def test_many_more_variations(tmp_path, first):
    assert {outcome(seed, tmp_path) for seed in range(first, first + 500)} == {"read", "refused"}
