"""The tutorial's own commands give the output that it shows."""

import re
import shlex
import subprocess
from pathlib import Path

import pyarrow.csv
import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

TUTORIAL = Path(__file__).parents[2] / "docs" / "guides" / "tutorial.md"
STEP = re.compile(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)


def as_pattern(shown):
    """`...` stands for any lines, and a run of spaces may be a tab."""
    lines = (r"(?:.*\n)*" if s == "..." else r"[ \t]+".join(map(re.escape, s.split())) + "\n" for s in shown)
    return "".join(lines)


def printed_by(command, krux):
    """krux runs in this process, which saves seconds of imports."""
    program, *arguments = shlex.split(command)
    if program == "krux":
        done = krux(*arguments)
    else:
        done = subprocess.run(command, shell=True, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, command + done.stderr
    return done.stdout + done.stderr


def test_the_tutorial_runs_as_written(krux, geuvadis, tool, tmp_path, monkeypatch):
    tool("plink1.9")
    monkeypatch.chdir(tmp_path)
    steps = STEP.findall(TUTORIAL.read_text(encoding="utf-8"))
    assert sum(bool(shown) for _, shown in steps) == 3
    for commands, shown in steps:
        printed = "".join(printed_by(each, krux) for each in commands.replace("\\\n", "").splitlines())
        assert not shown or re.fullmatch(as_pattern(shown.splitlines()), printed), printed

    genes = pyarrow.csv.read_csv(
        tmp_path / "egenes.tsv", parse_options=pyarrow.csv.ParseOptions(delimiter="\t")
    )
    assert f"eGenes   {len(genes)} at 5% FDR" in TUTORIAL.read_text(encoding="utf-8")
    strongest = genes.sort_by("pval_beta").to_pylist()[0]
    assert (strongest["phenotype_id"], strongest["effect_allele"]) == ("ENSG00000260065.1", "G")
    assert strongest["slope"] > 0
    for name in "pair.png", "locus.png":
        assert imread(tmp_path / name).std() > 0.05
    assert "ENSG00000260065.1" in (tmp_path / "egenes.html").read_text(encoding="utf-8")
