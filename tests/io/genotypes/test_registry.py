"""Finding adapters, built-in and from outside packages."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from genotype_files import exported, matrix_text

from krux_io import registry
from krux_io.errors import InputError
from krux_io.registry import EXPRESSION, GENOTYPES, find_reader, open_genotypes

TESTS = Path(__file__).parents[2]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A folder on the import path, whose packages the registry sees only during the test."""
    (tmp_path / "site").mkdir()
    monkeypatch.syspath_prepend(tmp_path / "site")
    registry._entries.cache_clear()
    yield tmp_path / "site"
    registry._entries.cache_clear()


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("cohort.vcf", "vcf"),
        ("gzip.vcf.gz", "vcf"),
        ("cohort.bcf", "vcf"),
        ("plink2.bed", "plink"),
        ("plink2.pgen", "pgen"),
        ("v12.bgen", "bgen"),
        ("matrix.txt", "matrix"),
    ],
)
def test_content_tells_the_format(name, format, converted, tmp_path):
    assert find_reader(GENOTYPES, shutil.copy(converted / name, tmp_path / "data"))[0] == format


def test_a_format_can_be_named(converted):
    assert open_genotypes(converted / "plink2", format="PGEN").format == "pgen"
    with pytest.raises(InputError, match="Choose from: bgen, matrix, pgen, plink, vcf"):
        open_genotypes(converted / "plink2", format="ped")


@pytest.mark.parametrize("format", ["bgen", "matrix", "pgen", "plink", "vcf"])
def test_a_wrong_or_missing_file_under_a_named_format(format, converted):
    for name in "absent", "v12.bgen" if format != "bgen" else "plink2.bed":
        with pytest.raises(InputError, match=name):
            open_genotypes(converted / name, format=format)


@pytest.mark.parametrize("group", [GENOTYPES, EXPRESSION])
def test_files_that_no_adapter_takes(group, tmp_path):
    (tmp_path / "empty").touch()
    for name, problem in [
        ("absent.vcf", "No such file"),
        (".", "a folder"),
        ("empty", "is empty"),
    ]:
        with pytest.raises(InputError, match=problem):
            find_reader(group, tmp_path / name)


def test_an_unknown_format_lists_the_known_ones(tmp_path):
    (tmp_path / "noise").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=r"in no format of genotypes .*bgen, matrix, pgen, plink, vcf"):
        open_genotypes(tmp_path / "noise")


def test_a_broken_plug_in_is_passed_over(site, converted, caplog):
    (site / "broken-1.dist-info").mkdir()
    (site / "broken-1.dist-info" / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (site / "broken-1.dist-info" / "entry_points.txt").write_text(
        "[krux.genotypes]\nbroken = absent:Source\n"
    )
    assert find_reader(GENOTYPES, converted / "cohort.vcf")[0] == "vcf"
    assert "'broken' (absent:Source) failed with ModuleNotFoundError" in caplog.text
    with pytest.raises(InputError, match="reinstall its package"):
        find_reader(GENOTYPES, converted / "cohort.vcf", "broken")


def test_the_example_adapter_installs_and_scans(site, krux, cohort, converted, tmp_path):
    package = shutil.copytree(TESTS / "example_adapter", tmp_path / "package")
    offline = [
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "--disable-pip-version-check",
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", *offline, "--target", site, package], check=True
    )
    np.savez(tmp_path / "cohort.npz", **vars(cohort))
    values = np.random.default_rng(1).normal(size=(1, 30))
    (tmp_path / "traits.tsv").write_text(matrix_text("id", ["gene"], cohort.samples, values))

    def statistics(genotypes):
        options = ["--p-threshold", 1, "--region", "2", "--out", tmp_path / "r.h5", "--force"]
        krux("all", "--genotypes", genotypes, "--expression", tmp_path / "traits.tsv", *options)
        return {
            pair: (row["statistic"], row["pos"]) for pair, row in exported(krux, tmp_path / "r.h5").items()
        }

    found = statistics(tmp_path / "cohort.npz")
    assert len(found) == 60 and found == statistics(converted / "cohort.vcf")


def test_the_docs_show_the_example_that_is_tested():
    page = (TESTS.parent / "docs" / "development" / "adapters.md").read_text()
    for name in "krux_npz.py", "pyproject.toml":
        assert (TESTS / "example_adapter" / name).read_text() in page
