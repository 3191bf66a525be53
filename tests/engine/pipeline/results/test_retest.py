"""A plot reads the very inputs of its scan, wherever they are now, or refuses."""

import shutil

import h5py
import numpy as np
import pytest
import small_study
from pictures import axes, cohort, points
from small_study import SAMPLES, saved

from krux_engine import pool, scan_all, scan_cis
from krux_engine.plots import plot_locus, plot_pair
from krux_io import ArrayGenotypes, Covariates, Expression
from krux_io.errors import InputError


def drawn(result, *pair, **inputs):
    return points(plot_pair(result, *pair, ax=axes(), **inputs), "samples")


@pytest.fixture
def scanned(test_data, tmp_path):
    folder = shutil.copytree(test_data, tmp_path / "old")
    return scan_cis(**cohort(folder), out=tmp_path / "r.h5", permutations=0), folder


def test_moved_inputs_are_asked_for_and_taken(scanned):
    result, folder = scanned
    before = drawn(result)
    moved = cohort(folder.rename(folder.with_name("new")))
    for count, option in enumerate(moved):
        with pytest.raises(InputError, match=f"no longer there. Name its new place with --{option}"):
            drawn(result, **dict(list(moved.items())[:count]))
    assert np.array_equal(drawn(result, **moved), before)


def test_inputs_that_moved_with_the_result_are_found(scanned, caplog):
    result, folder = scanned
    before = drawn(result)
    moved = result.path.rename(folder.rename(folder.with_name("new")) / "r.h5")
    assert np.array_equal(drawn(moved), before)
    assert "is gone, so" in caplog.text


@pytest.mark.parametrize(
    ("name", "old", "new"), [("covariates.tsv", b"0.4004", b"0.4005"), ("cohort.bim", b"\tA\t", b"\tC\t")]
)
def test_an_edit_of_one_byte_is_refused_even_if_the_file_is_named(scanned, name, old, new):
    result, folder = scanned
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=f"{name} has changed since"):
        drawn(result)
    with pytest.raises(InputError, match=f"{name} differs from what"):
        drawn(result, **cohort(folder))


def test_arrays_are_asked_for_and_held_against_the_stored_p_values():
    chrom, pos = zip(*small_study.MARKERS, strict=True)
    inputs = {
        "genotypes": ArrayGenotypes(
            small_study.CALLS, SAMPLES, variant_ids=list("abcdef"), chrom=chrom, pos=pos
        ),
        "expression": Expression(small_study.VALUES, ["x", "y", "z"], SAMPLES),
        "covariates": Covariates(small_study.AGES[None], ["age"], SAMPLES),
    }
    result = scan_all(**inputs, p_threshold=1)
    with pytest.raises(InputError, match="Pass genotypes= and expression= and covariates="):
        drawn(result)
    assert len(drawn(result, **inputs)) == len(SAMPLES)
    wrong = inputs | {"expression": Expression(small_study.VALUES[:, ::-1], ["x", "y", "z"], SAMPLES)}
    for plot in plot_pair, plot_locus:
        with pytest.raises(InputError, match=r"not the inputs .* had −log10 p = "):
            plot(result, ax=axes(), **wrong)
    fewer = inputs | {"expression": Expression(small_study.VALUES[:, 1:], ["x", "y", "z"], SAMPLES[1:])}
    with pytest.raises(InputError, match="15 of the scan's 16 samples"):
        drawn(result, **fewer)
    with pytest.raises(TypeError, match="no option called expresion"):
        drawn(result, expresion="e.bed")


def test_a_sample_map_a_subset_and_dataset_names_are_remembered(tmp_path):
    libraries = [f"rna{at}" for at in range(len(SAMPLES))]
    with h5py.File(tmp_path / "e.h5", "w") as file:
        file["m/x"], file["m/genes"], file["m/libraries"] = small_study.VALUES, ["x", "y", "z"], libraries
    result = scan_all(
        saved(tmp_path / "g.txt", small_study.genotype_matrix()),
        tmp_path / "e.h5",
        sample_map=saved(tmp_path / "map.tsv", [list(row) for row in zip(libraries, SAMPLES, strict=True)]),
        samples=SAMPLES[3:],
        hdf5_values="m/x",
        hdf5_traits="m/genes",
        hdf5_samples="m/libraries",
        p_threshold=1,
    )
    expected = sorted(zip(small_study.CALLS[2, 3:], small_study.VALUES[1, 3:], strict=True))
    assert sorted((round(x), y) for x, y in drawn(result, "y", "rs2")) == expected


def test_a_pool_of_chromosomes_finds_the_files_of_each_trait(tmp_path):
    header, *rows = small_study.bed()
    results = [
        scan_cis(
            saved(tmp_path / f"{name}.vcf", small_study.vcf(rows=markers)),
            saved(tmp_path / f"{name}.bed", [header, *traits]),
            p_threshold=1,
        )
        for name, markers, traits in (("1", [0, 1, 2, 3], rows[:2]), ("X", [4, 5], rows[2:]))
    ]
    pooled = pool(results)
    for result, trait in zip(results, ["ENSG01", "ENSG03"], strict=True):
        assert np.array_equal(drawn(pooled, trait), drawn(result, trait))
    (tmp_path / "1.vcf").unlink()
    assert np.array_equal(drawn(pooled, "ENSG03", genotypes=tmp_path / "X.vcf"), drawn(results[1], "ENSG03"))
