from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import small_study as small
from small_study import SAMPLES, VALUES, saved

from krux_engine.pipeline.inputs.dataset import load_dataset
from krux_engine.pipeline.options import ScanOptions
from krux_io.errors import InputError
from krux_io.model import Covariates, Expression

ARRAYS = Expression(VALUES, ["a", "b", "c"], SAMPLES)
ORDER = np.argsort(SAMPLES)


@pytest.fixture(scope="module")
def genotypes(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("study") / "g.vcf", small.vcf())


def test_every_input_is_lined_up_and_counted(genotypes, tmp_path):
    expression = saved(tmp_path / "e.bed", small.bed(["other", *SAMPLES[1:]]))
    ages = Covariates(small.AGES[None, :0:-1], ["age"], SAMPLES[:0:-1])
    sexes = saved(tmp_path / "c.txt", small.turned(small.covariates()[::2])[:-1])
    study = load_dataset(genotypes, expression, ScanOptions(covariates=[ages, sexes]))
    places = [SAMPLES.index(each) for each in study.sample_ids]
    assert (
        study.sample_ids
        == sorted(SAMPLES[1:-1])
        == study.expression.sample_ids
        == study.covariates.sample_ids
    )
    assert study.source_samples[0].tolist() == places
    assert study.expression.values.tolist() == VALUES[:, places].tolist()
    assert study.covariates.values.tolist() == [
        small.AGES[places].tolist(),
        [small.SEXES[at] == "male" for at in places],
    ]
    assert [(name, len(ids)) for name, ids in study.samples_left_out] == [
        (str(genotypes), 2),
        (str(expression), 2),
        ("the covariates", 1),
        (str(sexes), 1),
    ]
    assert study.files == [("genotypes", genotypes), ("expression", expression), ("covariates", sexes)]


def test_arrays_may_be_of_any_usual_kind(genotypes):
    masked = np.ma.masked_greater(VALUES.astype(np.float32), 1)
    given = Expression(
        masked, np.array([1, 2, 3]), pd.Index(SAMPLES), np.array([1, 1, 2]), [1, 2, 3.0], pd.Series([4, 5, 6])
    )
    found = load_dataset(genotypes, given, ScanOptions(traits=[3, 1])).expression
    assert (found.trait_ids, found.chrom, found.start.tolist(), found.end.dtype) == (
        ["1", "3"],
        ["1", "2"],
        [1, 3],
        np.int64,
    )
    np.testing.assert_array_equal(found.values, masked.filled(np.nan)[::2, ORDER])


@pytest.mark.parametrize(
    ("expression", "options", "message"),
    [
        (
            replace(ARRAYS, values=VALUES.T),
            {},
            r"shape \(16, 3\), but the IDs call for 3 traits × 16 samples",
        ),
        (replace(ARRAYS, values=np.full(VALUES.shape, "x")), {}, "not a dense matrix of real numbers"),
        (replace(ARRAYS, values=VALUES * 1j), {}, "complex"),
        (replace(ARRAYS, values=VALUES * 1e200), {}, "within ±1e150"),
        (replace(ARRAYS, trait_ids="abc"), {}, "a list of IDs"),
        (replace(ARRAYS, trait_ids=["a", "b", "a"]), {}, "duplicate trait IDs: 'a'"),
        (replace(ARRAYS, chrom=["1"] * 3), {}, "all three or none"),
        (replace(ARRAYS, group_ids=["g"]), {}, "not as many in `group_ids`"),
        (VALUES, {}, "a path, a frame, AnnData or an Expression, not ndarray"),
        (ARRAYS, {"covariates": Covariates(small.AGES, ["age"], SAMPLES)}, "1 covariates × 16 samples"),
        (ARRAYS, {"covariates": VALUES}, "paths, frames or Covariates, not ndarray"),
        (ARRAYS, {"samples": []}, "No samples are shared"),
        (ARRAYS, {"traits": ["z"]}, "No traits are shared"),
    ],
)
def test_bad_arrays_are_refused(genotypes, expression, options, message):
    with pytest.raises(InputError, match=message):
        load_dataset(genotypes, expression, ScanOptions(**options))


def test_an_infinity_outside_the_analysis_does_no_harm(genotypes):
    values = VALUES.copy()
    values[0, 0] = values[1, 1] = -np.inf
    study = load_dataset(
        genotypes, replace(ARRAYS, values=values), ScanOptions(samples=SAMPLES[1:], traits=["a", "c"])
    )
    assert study.expression.values.shape == (2, 15)


@pytest.mark.parametrize("turn_genotypes", [list, small.turned])
@pytest.mark.parametrize("turn_expression", [list, small.turned])
@pytest.mark.parametrize("mapped", [False, True])
def test_two_matrices_tell_each_other_s_orientation(tmp_path, turn_genotypes, turn_expression, mapped):
    names = [f"rna{at}" for at in range(len(SAMPLES))] if mapped else SAMPLES
    sample_map = saved(tmp_path / "map", small.turned([names, SAMPLES])) if mapped else None
    study = load_dataset(
        saved(tmp_path / "g.txt", turn_genotypes(small.genotype_matrix())),
        saved(tmp_path / "e.txt", turn_expression(small.matrix(names))),
        ScanOptions(sample_map=sample_map),
    )
    assert list(study.sources[0].sample_ids) == SAMPLES
    assert study.expression.values.tolist() == VALUES[:, ORDER].tolist()


@pytest.mark.parametrize("content", ["s0,s1\ns1,s2\ns2,s0\n", "donor_id,rna\ns1,s0\ns2,s1\ns0,s2\n"])
def test_a_map_can_mend_mixed_up_samples(genotypes, tmp_path, content):
    sample_map = saved(tmp_path / "map", content)
    study = load_dataset(genotypes, ARRAYS, ScanOptions(sample_map=sample_map, samples=["s0", "s1", "s2"]))
    assert study.expression.values.tolist() == VALUES[:, [8, 6, 7]].tolist()


@pytest.mark.parametrize(
    "content",
    [
        "s1\nb\ns1\n",
        "sample\nb\n\ns1",
        "b, s1\n",
        "s2 s1\ns3 b\n",
        "#FID\tIID\ns2\tb\ns3\ts1\n",
        '"","x"\n"1","b"\n"2","s1"\n',
        "b\tcase\ns1\tcontrol\n",
    ],
)
def test_lists_of_samples(genotypes, tmp_path, content):
    assert load_dataset(
        genotypes, ARRAYS, ScanOptions(samples=saved(tmp_path / "list", content))
    ).sample_ids == ["b", "s1"]


def test_a_pattern_that_no_shell_expanded(test_data):
    study = load_dataset(test_data / "cohort.[bf][eia][dm]", test_data / "expression.bed.gz", ScanOptions())
    assert [source.paths[0].name for source in study.sources] == ["cohort.bed"]
