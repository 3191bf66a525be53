"""Every command works in a locale that is not UTF-8, and its data and files are UTF-8 all the same."""

import gzip
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from public_surface import parsers
from split_runs import DATA

from krux_engine import scan_cis

TRAIT, VARIANT = "gène≤α", "snp–β"
INPUTS = "--genotypes cohort.vcf --expression expression.bed"
# Runs each line of its input as the command would be run, and ends the output of each with a NUL.
EACH_LINE = """
import os, sys, warnings
from krux_engine.cli.main import main

warnings.filterwarnings("error", category=EncodingWarning, module="krux_")
for line in sys.stdin.buffer.read().splitlines():
    sys.argv[1:] = map(os.fsdecode, line.split())
    try:
        status = main()
    except SystemExit as stop:
        status = stop.code
    assert status == 0, line
    os.write(1, bytes(1))
os.write(1, sys.getfilesystemencoding().encode())
"""


@pytest.fixture(params=["ascii", pytest.param("iso8859-1", marks=pytest.mark.slow)])
def in_locale(request, tool, tmp_path):
    """Runs commands in a real locale, and gives the bytes that each printed."""
    settings = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "", "PYTHONWARNDEFAULTENCODING": "1"}
    if request.param != "ascii":
        tool("localedef", ("-i", "de_DE", "-f", "ISO-8859-1", str(tmp_path / "de_DE.ISO-8859-1")))
        settings |= {"LC_ALL": "de_DE.ISO-8859-1", "LOCPATH": str(tmp_path)}

    def run(*lines):
        text = "\n".join(lines).encode(errors="surrogateescape")
        command = [sys.executable, "-c", EACH_LINE]
        done = subprocess.run(command, input=text, env=os.environ | settings, capture_output=True)
        assert done.returncode == 0, done.stderr.decode(errors="replace")
        *printed, encoding = done.stdout.split(b"\0")
        assert encoding.decode() == request.param or sys.platform == "darwin"
        return printed

    return run


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    """A folder to work in, whose IDs fit neither ASCII nor Latin-1."""
    monkeypatch.chdir(tmp_path)
    for name in "cohort.vcf", "expression.bed":
        text = gzip.decompress((DATA / f"{name}.gz").read_bytes()).decode().replace("S001", "Søren")
        text = text.replace("\tgene01\t", f"\t{TRAIT}\t").replace("\tsnp22\t", f"\t{VARIANT}\t")
        (tmp_path / name).write_text(text, encoding="utf-8")
    (tmp_path / "pairs.tsv").write_text(f"phenotype_id\tvariant_id\n{TRAIT}\t{VARIANT}\n", encoding="utf-8")
    return tmp_path


def test_text_is_readable_and_data_is_unchanged(in_locale, cohort, krux):
    scan_cis("cohort.vcf", "expression.bed", permutations=1, out="r.h5")
    data = "export r.h5", f"exact {INPUTS} --pairs pairs.tsv", "info r.h5 --json"
    helps = [f"{words} --help" for words, _ in parsers()]
    export, exact, record, info, *pages = in_locale(*data, "info r.h5", *helps)
    assert [export, exact, record] == [krux(*line.split()).stdout.encode() for line in data]
    assert all(f"{TRAIT}\t{VARIANT}\t".encode() in table for table in (export, exact))
    assert json.loads(record.decode("ascii"))
    assert b"p <= 0.01" in info
    assert len(pages) > 13 and all(page.startswith(b"usage: krux") and b"\\u" not in page for page in pages)


@pytest.mark.slow
def test_a_character_that_the_locale_lacks_is_shown_as_an_escape(in_locale, cohort):
    samples = (cohort / "expression.bed").read_text(encoding="utf-8").partition("\n")[0].split("\t")
    rows = [f"{sample}\t{index % 7}" for index, sample in enumerate(samples) if sample.startswith("S")]
    (cohort / "covariates.tsv").write_text("\n".join(["sample\tα1", *rows, ""]), encoding="utf-8")
    assert b"1: \\u03b11" in in_locale(f"check {INPUTS} --covariates covariates.tsv")[0]


@pytest.mark.slow
def test_files_are_the_same_as_in_utf8(in_locale, cohort, krux):
    in_locale(
        f"cis {INPUTS} --p-threshold 1 --permutations 1 --out r.h5",
        f"cis {INPUTS} --p-threshold 1 --permutations 1 --test linear --out linear.h5",
    )
    lines = [
        "export r.h5 --out usual/r.tsv",
        "export r.h5 --format smr --out usual/smr/",
        "report r.h5 --show-samples --out usual/r.html",
        "compare r.h5 linear.h5 --out usual/compared",
        "plot manhattan r.h5 --out usual/r.png",
        "simulate --samples 20 --markers 30 --traits 2 --out usual/simulated",
    ]
    os.mkdir("usual")
    printed = in_locale(*lines)
    os.rename("usual", "found")  # Some files hold their own folder's name.
    os.mkdir("usual")
    assert printed == [krux(*line.split()).stdout.encode() for line in lines]
    found, usual = (
        {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        for folder in (cohort / "found", cohort / "usual")
    )
    assert found.keys() == usual.keys() and [name for name in found if found[name] != usual[name]] == []
    assert sum(TRAIT.encode() in content for content in found.values()) >= 3


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has only UTF-8 file names")
@pytest.mark.parametrize("name", ["dé≤".encode(), "dé".encode("latin-1")], ids=["utf-8", "latin-1"])
def test_a_folder_with_accents_in_its_name(in_locale, tool, tmp_path, monkeypatch, name):
    monkeypatch.chdir(shutil.copytree(DATA, tmp_path / "plain"))
    for output in ["--make-pgen"], ["--export", "bgen-1.2"], ["--export", "bcf"]:
        convert = [tool("plink2"), "--bfile", "cohort", *output, "--out", "made", "--memory", "640"]
        subprocess.run(convert, check=True, capture_output=True)
    monkeypatch.chdir(tmp_path)
    os.rename(b"plain", name)
    folder = name.decode(errors="surrogateescape")
    scan = f"cis --expression {folder}/expression.bed.gz --p-threshold 1 --region 1 --out {folder}/r.h5"
    files = "made.pgen", "made.bgen", "made.bcf", "cohort.bed", "cohort.vcf.gz"
    *_, info = in_locale(
        *(f"{scan} --force --genotypes {folder}/{file}" for file in files),
        f"export {folder}/r.h5 --index --out {folder}/r.tsv.gz",
        f"export {folder}/r.h5 --format smr --out {folder}/smr/",
        f"report {folder}/r.h5 --show-samples --out {folder}/r.html",
        f"fdr {folder}/r.h5 --out {folder}/pooled.h5",
        f"info {folder}/pooled.h5",
    )
    assert name + b"/cohort.vcf.gz" in info
    monkeypatch.chdir(name + b"/smr")
    _, *probes = Path("eqtl.flist").read_bytes().splitlines()
    assert probes and all(os.path.isfile(line.split(b"\t")[-1]) for line in probes)
