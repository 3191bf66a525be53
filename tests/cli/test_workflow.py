"""The Snakemake workflow of docs/guides/cluster.md, run by Snakemake."""

import os
import subprocess
import sysconfig

import pytest
from split_runs import DATA

pytestmark = pytest.mark.slow


def test_the_workflow_gives_the_single_run(krux, tool, tmp_path):
    inputs = {"genotypes": "cohort.bed", "expression": "expression.bed.gz", "covariates": "covariates.tsv"}
    config = ["shards=2", *(f"{name}={DATA / file}" for name, file in inputs.items())]
    snakefile = DATA.parent / "docs" / "snakemake" / "Snakefile"
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        [tool("snakemake"), "--snakefile", snakefile, "--cores", "2", "--config", *config],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    krux(
        "cis", *(f"--{name}={DATA / file}" for name, file in inputs.items()), "--out", tmp_path / "single.h5"
    )
    expected = krux("export", tmp_path / "single.h5", "--fdr", 0.05).stdout
    assert (tmp_path / "results" / "eqtls.tsv").read_text() == expected and expected.count("\n") > 100
