"""Inputs that change during a scan, before it is resumed, or between its shards."""

import gzip
import os
import shutil
import zlib
from itertools import pairwise

import numpy as np
import pytest
from split_runs import DATA, command, interrupt, outcome, parts_of, refusal, single_run

from krux_engine import Result, api, scan_all
from krux_engine.pipeline.execution import parts
from krux_engine.pipeline.inputs import checksums, fingerprints
from krux_engine.pipeline.inputs.watch import InputWatch
from krux_io import ResultError
from krux_io.results.metadata import InputFile

slow = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(DATA, tmp_path / "inputs", ignore=shutil.ignore_patterns("results"))


@pytest.fixture
def large(monkeypatch):
    """Makes the example's files count as large: a fingerprint has 512 of their bytes."""
    monkeypatch.setattr(fingerprints, "_PIECE", 1)
    monkeypatch.setattr(checksums, "_LEAST_BLOCK_BYTES", 1000)


def edit(path, at=20, *, keep_time=False):
    """Change one byte, as rsync would: in a new file that takes the place of the old."""
    data, before = bytearray(path.read_bytes()), path.stat()
    data[at] ^= 0b11
    (new := path.with_name("new")).write_bytes(data)
    if keep_time:
        os.utime(new, ns=(before.st_atime_ns, before.st_mtime_ns))
    new.replace(path)


def before_third_part(monkeypatch, action):
    scan_into, calls = parts.scan_into, []

    def act_and_scan(*given):
        calls.append(action() if len(calls) == 2 else None)
        return scan_into(*given)

    monkeypatch.setenv("KRUX_PARTS", "4")
    monkeypatch.setattr(parts, "scan_into", act_and_scan)


@slow
@pytest.mark.parametrize("scan", ["cis", "egenes"])
def test_genotypes_replaced_during_a_scan(krux, monkeypatch, folder, tmp_path, scan):
    arguments = [*command(scan, folder=folder), "--out", out := tmp_path / "r.h5"]
    before_third_part(monkeypatch, lambda: edit(folder / "cohort.bed", keep_time=True))
    assert "cohort.bed changed while the scan" in refusal(krux, *arguments)
    assert not out.exists() and len(parts_of(out)) == 2
    assert "content of --genotypes differs" in refusal(krux, *arguments, "--resume")
    shutil.copy(DATA / "cohort.bed", folder)
    assert "Resuming" in krux(*arguments, "--resume").stderr
    assert outcome(krux, out) == single_run(krux, command(scan), tmp_path)


@slow
@pytest.mark.parametrize("action", [os.remove, lambda path: os.truncate(path, 3000)])
@pytest.mark.parametrize("name", ["cohort.bed", "cohort.vcf.gz"])
def test_the_change_is_named_and_not_the_error_that_it_causes(krux, monkeypatch, folder, name, action):
    before_third_part(monkeypatch, lambda: action(folder / name))
    assert f"{name} changed while" in refusal(
        krux, *command("cis", name, folder=folder), "--out", folder / "r"
    )


@slow
@pytest.mark.parametrize("name", ["cohort.bim", "expression.h5", "covariates.tsv"])
def test_a_file_that_changes_between_its_reading_and_its_fingerprint(krux, monkeypatch, folder, name):
    adjust = api.adjust_traits
    monkeypatch.setattr(api, "adjust_traits", lambda *given: edit(folder / name, -2) or adjust(*given))
    assert f"{name} changed while" in refusal(
        krux, *command("cis", "cohort", folder=folder), "--out", folder / "r"
    )


@slow
def test_harmless_changes_do_not_stop_a_scan(krux, monkeypatch, folder, tmp_path):
    before_third_part(
        monkeypatch, lambda: [(folder / "cohort.bed").touch(), edit(folder / "covariates.tsv", -2)]
    )
    krux(*command(folder=folder), "--out", tmp_path / "r.h5")
    (notice,) = (text for text in Result(tmp_path / "r.h5").info()["notices"] if "changed" in text)
    assert "covariates.tsv changed during the scan" in notice
    assert outcome(krux, tmp_path / "r.h5") == single_run(krux, command(), tmp_path)


@slow
@pytest.mark.parametrize("keep_time", [False, True])
def test_a_small_edit_in_a_large_file_stops_a_scan_and_its_resumption(
    krux, monkeypatch, folder, large, keep_time
):
    arguments = [*command("all", folder=folder), "--out", folder / "r.h5"]
    before_third_part(monkeypatch, lambda: edit(folder / "cohort.bed", keep_time=keep_time))
    assert "cohort.bed changed while" in refusal(krux, *arguments)
    assert fingerprints.fingerprint(folder / "cohort.bed") == fingerprints.fingerprint(DATA / "cohort.bed")
    assert "cohort.bed has been modified" in refusal(krux, *arguments, "--resume")


@slow
def test_a_large_file_may_be_copied_before_resuming(krux, monkeypatch, folder, tmp_path, large):
    interrupt(krux, monkeypatch, command(folder=folder), out := tmp_path / "r.h5", after=3)
    (folder / "cohort.bed").touch()
    assert "Resuming" in krux(*command(folder=folder), "--out", out, "--resume").stderr
    assert "already complete" in krux(*command(), "--out", out, "--resume").stderr
    assert outcome(krux, out) == single_run(krux, command(), tmp_path)
    edit(folder / "cohort.bed")  # In what the first run had read.
    assert "cohort.bed has been modified" in refusal(krux, *command(folder=folder), "--out", out, "--resume")


@pytest.fixture
def pooling(krux, tmp_path, large):
    """Scan shard 1 in one folder, act, and scan shard 2 in another. Gives the arguments that pool them."""

    def scan(first, action, second):
        krux(*command("all", folder=first), "--shard", "1/2", "--out", tmp_path / "1.h5")
        action()
        krux(*command("all", folder=second), "--shard", "2/2", "--out", tmp_path / "2.h5")
        return "fdr", tmp_path / "1.h5", tmp_path / "2.h5", "--out", tmp_path / "all.h5", "--force"

    return scan


@pytest.mark.parametrize("is_a_copy", [True, pytest.param(False, marks=slow)])
def test_shards_of_two_versions_of_a_large_file_do_not_pool(krux, folder, pooling, is_a_copy):
    arguments = pooling(DATA if is_a_copy else folder, lambda: edit(folder / "cohort.bed"), folder)
    assert "1.h5 read of" in refusal(krux, *arguments)


@slow
def test_an_edit_in_a_large_table_is_caught_without_the_file(krux, folder, pooling):
    at = (folder / "cohort.bim").read_bytes().index(b"snp2") + 3
    arguments = pooling(DATA, lambda: edit(folder / "cohort.bim", at), folder)
    assert fingerprints.fingerprint(folder / "cohort.bim") == fingerprints.fingerprint(DATA / "cohort.bim")
    shutil.rmtree(folder)
    assert "cohort.bim has been modified" in refusal(krux, *arguments)


@slow
def test_shards_of_identical_copies_pool(krux, folder, tmp_path, pooling):
    other = shutil.copytree(folder, tmp_path / "other", copy_function=shutil.copy)
    arguments = pooling(folder, lambda: None, other)
    assert "modified" not in krux(*arguments).stderr
    for each in folder, other:
        shutil.rmtree(each)
    said = krux(*arguments).stderr
    assert said.count("can't be compared in full") == 1 and "cohort.bed was modified or copied" in said
    assert outcome(krux, tmp_path / "all.h5") == single_run(krux, command("all"), tmp_path)


def by_region(krux, folder, action, regions=("1", "2")):
    """Scan one region, act, and scan another. Gives the arguments that pool them."""
    krux(*command("all", folder=folder), "--region", regions[0], "--out", folder / "1.h5")
    action()
    krux(*command("all", folder=folder), "--region", regions[1], "--out", folder / "2.h5")
    return "fdr", folder / "1.h5", folder / "2.h5", "--out", folder / "all.h5"


@slow
def test_regions_of_two_versions_of_a_large_file_do_not_pool(krux, folder, large):
    arguments = by_region(krux, folder, lambda: edit(folder / "cohort.bed"))
    assert fingerprints.fingerprint(folder / "cohort.bed") == fingerprints.fingerprint(DATA / "cohort.bed")
    assert "1.h5 read of" in refusal(krux, *arguments)


@slow
def test_regions_of_a_large_file_that_was_touched_pool(krux, folder, large):
    said = krux(*by_region(krux, folder, (folder / "cohort.bed").touch)).stderr
    assert "cohort.bed" not in said


@slow
def test_a_pool_keeps_the_notice_that_its_runs_could_not_be_compared(krux, folder, large):
    arguments = by_region(krux, folder, lambda: os.utime(folder / "cohort.bed", (1, 1)))
    (folder / "cohort.bed").unlink()
    krux(*arguments)
    assert "can't be compared in full" in krux("info", folder / "all.h5").stdout


@slow
def test_chromosomes_of_two_versions_of_a_small_file_do_not_pool(krux, folder):
    said = refusal(krux, *by_region(krux, folder, lambda: edit(folder / "cohort.bed")))
    assert "cohort.bed was changed between them, and both versions hold chromosome 2" in said


@slow
def test_stretches_of_two_versions_of_a_small_file_pool_with_a_warning(krux, folder):
    krux(*by_region(krux, folder, lambda: edit(folder / "cohort.bed"), ("1:1-3000000", "1:3000001-")))
    assert f"different contents at {folder / 'cohort.bed'}." in krux("info", folder / "all.h5").stdout


@slow
@pytest.mark.parametrize("with_region", [False, True])
def test_a_scratch_name_for_each_chromosome_pools_with_a_warning(krux, folder, with_region):
    lines = gzip.decompress((DATA / "cohort.vcf.gz").read_bytes()).decode().splitlines(keepends=True)
    header = [line for line in lines if line.startswith("#") and not line.startswith("##contig")]
    for chrom in "123":
        own = [line for line in lines if line.startswith(f"{chrom}\t")]
        (folder / "scratch.vcf").write_text("".join(header + own))
        region = ["--region", chrom] if with_region else []
        krux(*command("cis", "scratch.vcf", folder=folder), *region, "--out", folder / f"{chrom}.h5")
    krux("fdr", *(folder / f"{chrom}.h5" for chrom in "123"), "--out", out := folder / "all.h5")
    (warning,) = Result(out).info()["warnings"]
    assert f"different contents at {folder / 'scratch.vcf'}." in warning
    assert outcome(krux, out)[0] == single_run(krux, command("cis", "cohort.vcf.gz"), folder)[0]


@slow
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_large_expression_file_is_said_to_change_only_if_it_does(
    krux, monkeypatch, folder, large, is_edited
):
    path = folder / "expression.h5"
    before_third_part(monkeypatch, lambda: edit(path) if is_edited else os.utime(path, (1, 1)))
    said = krux(*command(folder=folder), "--out", folder / "r.h5").stderr
    assert fingerprints.fingerprint(path) == fingerprints.fingerprint(DATA / "expression.h5")
    assert ("expression.h5 changed during the scan" in said) == is_edited


@slow
def test_a_touch_during_loading_is_refused_as_what_it_is(krux, monkeypatch, folder):
    adjust, path = api.adjust_traits, folder / "covariates.tsv"
    monkeypatch.setattr(api, "adjust_traits", lambda *given: os.utime(path, (1, 1)) or adjust(*given))
    assert f"modification time of {path}" in refusal(krux, *command(folder=folder), "--out", folder / "r")


def test_the_blocks_of_some_ranges_are_those_of_their_bytes(large):
    random = np.random.default_rng(1)
    for size in random.integers(1, 9000, 50).tolist():
        starts = random.integers(0, size, 3)
        stops = starts + random.integers(1, 2500, 3)
        expected = {at // 1000 for a, b in zip(starts, stops, strict=True) for at in range(a, min(b, size))}
        assert checksums.blocks_between(size, starts, stops) == sorted(expected)


def test_pieces_in_memory_give_the_checksums_of_their_blocks(large, tmp_path):
    random, path = np.random.default_rng(2), tmp_path / "data"
    path.write_bytes(data := random.bytes(7500))
    for _ in range(20):
        pieces = checksums.Pieces(len(data), known={3})
        spans = random.permutation(list(pairwise(np.sort(random.integers(0, 7600, 9)))))[:6].tolist()
        for start, stop in spans + spans[:1]:
            pieces.add(start, data[start:stop])
        blocks = {at // 1000 for start, stop in spans for at in range(start, min(stop, 7500))} - {3}
        assert pieces.completed(path) == {n: zlib.crc32(data[1000 * n :][:1000]) for n in blocks}


def test_an_edit_of_bytes_in_memory_is_caught_though_it_keeps_the_time(large, tmp_path):
    path = tmp_path / "g.vcf"
    path.write_bytes(data := np.random.default_rng(3).bytes(50_000))
    record = InputFile(
        option="genotypes",
        path=str(path),
        bytes=len(data),
        fingerprint=fingerprints.fingerprint(path),
        checksums="",
    )
    watch = InputWatch([record])
    with pytest.raises(ResultError, match="changed while"), watch.reading(), watch.noting_data(path) as note:
        edit(path, keep_time=True)
        watch.check()  # The fingerprint misses the edit, and the bytes that were read are not yet noted.
        note(0, data[:2500])
        is_noted = True
    assert is_noted


def test_a_plain_vcf_is_checksummed_whole(large, tmp_path):
    (path := tmp_path / "g.vcf").write_bytes(data := gzip.decompress((DATA / "cohort.vcf.gz").read_bytes()))
    inputs = scan_all(path, DATA / "expression.h5", permutations=0).info()["inputs"]
    (found,) = (each["checksums"] for each in inputs if each["option"] == "genotypes")
    blocks = enumerate(range(0, len(data), 1000))
    assert found == checksums.as_text({n: zlib.crc32(data[at : at + 1000]) for n, at in blocks})
