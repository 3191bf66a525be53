"""Where an export goes, and what it leaves when it fails."""

import contextlib
import gzip
import io
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import unquote

import h5py
import pytest
from export_study import AWKWARD_MARKERS, HOSTILE_IDS, made_up, ordinary

from krux_engine import export, scan_cis
from krux_engine.pipeline.results import rows as result_rows
from krux_io import InputError

pytestmark = pytest.mark.slow

EACH_KIND = [
    ("out.tsv", []),
    ("out.tsv.gz", ["--index"]),
    ("out.parquet", []),
    ("smr", ["--format", "smr"]),
    ("ssf", ["--format", "gwas-ssf"]),
]


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(("name", "options"), EACH_KIND)
def test_nothing_is_replaced_without_force(krux, tmp_path, name, options):
    command = ["export", made_up(), "--out", tmp_path / name, *options]
    krux(*command)
    before = contents(tmp_path)
    refused = krux(*command, "--region", "chr10", check=False)
    assert refused.returncode == 1 and "--force" in refused.stderr
    assert contents(tmp_path) == before
    krux(*command, "--region", "chr10", "--force")
    assert contents(tmp_path).keys() == before.keys() and contents(tmp_path) != before


@pytest.mark.parametrize(("name", "options"), EACH_KIND)
def test_a_failure_midway_leaves_things_as_they_were(krux, tmp_path, monkeypatch, name, options):
    damaged, folder = tmp_path / "damaged.h5", tmp_path / "exports"
    shutil.copy(made_up(), damaged)
    with h5py.File(damaged, "r+") as file:
        file["pairs/slope"].resize((20,))
    folder.mkdir()
    monkeypatch.setattr(result_rows, "BATCH_ROWS", 15)
    for _ in "fresh", "over an earlier export":
        before = contents(folder)
        failed = krux("export", damaged, "--out", folder / name, "--force", *options, check=False)
        assert failed.returncode == 1 and "damaged" in failed.stderr
        assert contents(folder) == before
        krux("export", made_up(), "--out", folder / name, "--force", *options)


def test_not_even_force_replaces_the_result_or_its_inputs(tmp_path, test_data):
    expression = shutil.copy(test_data / "expression.bed.gz", tmp_path)
    result = scan_cis(test_data / "cohort.bed", expression, out=tmp_path / "r.h5", permutations=0)
    (tmp_path / "link").symlink_to(result.path)
    before = contents(tmp_path)
    for out in result.path, tmp_path / "link", expression:
        with pytest.raises(InputError, match="the result itself, or one of its inputs"):
            export(result, out, force=True)
    with result.path.open("a") as file, contextlib.redirect_stdout(file), pytest.raises(InputError):
        export(result)
    assert contents(tmp_path) == before


def test_a_replaced_file_loses_its_old_index(krux, tmp_path):
    krux("export", made_up(), "--out", tmp_path / "a.gz", "--index")
    krux("export", made_up(), "--out", tmp_path / "a.gz", "--force")
    assert os.listdir(tmp_path) == ["a.gz"]


def test_every_kind_of_destination_gets_the_same_text(krux, tmp_path):
    text = krux("export", made_up()).stdout
    assert krux("export", made_up(), "--out", "-").stdout == text
    export(made_up(), tmp_path / "a.gz")
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()).decode() == text
    with contextlib.redirect_stdout(io.StringIO()) as notebook:
        export(made_up())
    assert notebook.getvalue() == text
    with (tmp_path / "opened").open("w") as file:
        export(made_up(), f"/dev/fd/{file.fileno()}")
    assert (tmp_path / "opened").read_text() == text
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit((tmp_path / "pipe").read_text)
        export(made_up(), tmp_path / "pipe")
    assert received.result() == text


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("no/such/a.tsv", [], "There is no folder"),
        (".", [], "is a folder"),
        ("a.parquet.gz", [], "compresses itself"),
        ("a.gz", ["--index", "--columns", "variant_id"], "needs the columns chrom and pos"),
        ("a.tsv", ["--format", "coloc"], "one trait in a file"),
        ("coloc", ["--format", "coloc"], "Choose one with --region"),
        ("smr", ["--format", "smr", "--region", "2:5-6"], "No pair was tested"),
        ("smr", ["--format", "smr", "--region", "2:300-300"], "can take none of these rows"),
        ("ssf", ["--format", "gwas-ssf", "--metadata", "absent.yaml"], "Cannot read --metadata"),
    ],
)
def test_a_refusal_leaves_nothing(krux, tmp_path, name, options, message):
    done = krux("export", made_up(), "--out", tmp_path / name, *options, check=False)
    assert done.returncode == 1 and message in done.stderr
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", ["smr", "coloc", "gwas-ssf"])
def test_whole_windows_are_required(krux, tmp_path, name):
    for result, options, remedy in [
        (ordinary(p_threshold=0.01), [], "--p-threshold 1"),
        (ordinary("egenes"), [], "krux cis with --p-threshold 1"),
        (ordinary(), ["--fdr", 0.05, "--best"], "leave out --fdr and --best"),
    ]:
        done = krux("export", result, "--format", name, "--out", tmp_path / "out", *options, check=False)
        assert done.returncode == 1 and remedy in done.stderr
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("name", "suffix"), [("smr", ".esd"), ("coloc", ".coloc.tsv"), ("gwas-ssf", ".tsv.gz")]
)
def test_ids_cannot_steer_where_files_go(tmp_path, name, suffix):
    folder = tmp_path / "a" / "b" / "out"
    folder.parent.mkdir(parents=True)
    export(made_up(tuple(AWKWARD_MARKERS), tuple(HOSTILE_IDS)), folder, format=name, region="2")
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {folder}
    stems = [path.name.removesuffix(suffix) for path in folder.glob(f"*{suffix}")]
    assert len({stem.lower() for stem in stems}) == len(HOSTILE_IDS)
    assert not any(stem.startswith((".", "-")) for stem in stems)
    assert set(HOSTILE_IDS) - set(map(unquote, stems)) == {"Gene", "gene", "x" * 300}
