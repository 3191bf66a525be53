"""Awkward but ordinary tables, in every form: layout is guessed from content, so content is varied."""

import random

import numpy as np
import pytest
from small_study import saved, turned
from table_forms import FORMS
from table_readers import read_matrix

from krux_io.covariates.reading import read_covariates
from krux_io.expression.checks import checked
from krux_io.expression.reader import ExpressionOptions
from krux_io.registry import find_reader

TEXT_FORMS = sorted(set(FORMS) - {"gzip", "gzip members", "bzip2", "xz", "zstd"})
SPACED = ("spaces", "aligned", "spaces, decimal commas")


def draw(seed):
    """A form, sample IDs, feature IDs, values and their cells."""
    chance = random.Random(seed)
    form = chance.choice(TEXT_FORMS)
    style = chance.choice(
        ["S{}", "{}", "{:03}", "GTEX-{}", "{}e3", "Zoë_{}", *["my sample {}"] * (form not in SPACED)]
    )
    samples = [style.format(at) for at in chance.sample(range(1, 30), chance.choice([3, 4, 5, 9]))]
    style = chance.choice(["g{}", "ENSG0{}.1", "g#{}", "1:{}:A", *["10{}"] * ("row numbers" not in form)])
    features = [style.format(at) for at in range(chance.choice([1, 2, 3, 6]))]
    gap = chance.choice(["NA", ".", "NaN", *[""] * (form not in SPACED)])
    gaps, whole = chance.choice([0, 0, 0.2, 0.6]), chance.random() < 0.4
    values = np.array(
        [
            [
                np.nan if chance.random() < gaps else chance.randrange(40) / (1 if whole else -4)
                for _ in samples
            ]
            for _ in features
        ]
    )
    if form in (
        "row numbers, short header",
        "write.table",
    ):  # An empty last column there cannot be told from a spare delimiter.
        gap = "NA"
    cells = [[gap if np.isnan(value) else f"{value:g}" for value in row] for row in values]
    return form, samples, features, values, cells


def matrix_file(path, seed):
    form, samples, features, values, cells = draw(seed)
    rows = [["id", *samples], *([name, *row] for name, row in zip(features, cells, strict=True))]
    turn = seed % 2 and "row numbers" not in form
    return saved(path, FORMS[form](turned(rows) if turn else rows)), samples, features, values


def check_matrix(path, seed):
    path, samples, features, values = matrix_file(path, seed)
    *ids, found = read_matrix(path, samples)
    assert ids == [samples, features]
    np.testing.assert_array_equal(found, values)


def check_covariates(path, seed):
    path, samples, features, values = matrix_file(path, seed)
    found = read_covariates(path, samples)
    assert (found.sample_ids, [each.name for each in found.covariates]) == (samples, features)
    np.testing.assert_array_equal([each.values for each in found.covariates], values)


def check_bed(path, seed):
    form, samples, features, values, cells = draw(seed)
    names, more = (["gid", "strand"], [".", "+"]) if seed % 2 else ([], [])
    rows = [["#chr", "start", "end", "id", *names, *samples]]
    rows += [["1", at, at + 1, name, *more, *cells[at]] for at, name in enumerate(features)]
    saved(path, FORMS[form](rows))
    found = checked(find_reader("krux.expression", path)[1].read(path, ExpressionOptions()), "bed")
    assert (found.sample_ids, found.trait_ids) == (samples, features)
    assert found.start.tolist() == list(range(len(features)))
    np.testing.assert_array_equal(found.values, values)


@pytest.mark.parametrize("check", [check_matrix, check_covariates, check_bed])
def test_random_tables_come_back(tmp_path, check):
    for seed in range(60):
        check(tmp_path / "table", seed)
