"""Follow docs/development/adding-a-test.md in a copy of the package, and use the new test everywhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from scipy import stats

import krux_engine.stats.association as package

PAGE = Path(__file__).parents[4] / "docs/development/adding-a-test.md"

# Puts the copy in place of the installed folder, and runs each line of standard input as a command.
PROGRAM = """
import shlex, sys
import krux_engine.stats.association as package
from importlib.machinery import PathFinder

class Copy:
    def find_spec(name, *_):
        return PathFinder.find_spec(name, ["association"]) if name.startswith(package.__name__) else None

sys.meta_path.insert(0, Copy)
from krux_engine.cli.main import main
for line in sys.stdin:
    assert main(shlex.split(line)) == 0, line
main(["cis", "--help"])
"""
COMMANDS = """
cis {inputs} --test dominant --p-threshold 1 --permutations 2 --out cis.h5
cis {inputs} --test linear --p-threshold 1 --permutations 2 --out linear.h5
egenes {inputs} --test dominant --permutations 50 --conditional --out egenes.h5
export cis.h5 --out cis.tsv
export cis.h5 --format matrix-eqtl --out matrix.tsv
export cis.h5 --format gwas-ssf --traits gene01 --out gene01.tsv.gz
export egenes.h5 --format tensorqtl --out egenes.tsv
plot pair cis.h5 --out pair.svg
plot locus egenes.h5 --out locus.svg
compare cis.h5 linear.h5 --out comparison --figure-format svg
report cis.h5 --out report.html
"""


def follow_the_page(folder):
    steps = re.findall(r"`(krux_engine/\S+\.py)`[^\n]*\n\n```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    assert len(steps) == 2
    shutil.copytree(Path(package.__file__).parent, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for path, code in steps:
        assert Path(path).parent.as_posix() == package.__name__.replace(".", "/")
        with (folder / Path(path).name).open("a", encoding="utf-8") as file:
            file.write(code)


@pytest.mark.slow
def test_a_new_test_scans_exports_plots_and_reports(test_data, tmp_path):
    follow_the_page(tmp_path / "association")
    inputs = f"--genotypes '{test_data}/cohort.bed' --expression '{test_data}/expression.bed.gz' --region 1"
    commands = COMMANDS.format(inputs=inputs).lstrip()
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], input=commands, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    assert re.search(r"dominant +a t test of the effect allele's carriers", done.stdout)
    assert "--test dominant with missing values filled in" in done.stderr
    assert "krux --test dominant" in " ".join((tmp_path / "gene01.tsv.gz-meta.yaml").read_text().split())
    for picture in "pair.svg", "locus.svg", "comparison/overlap.svg":
        assert "Dominant model" in (tmp_path / picture).read_text(encoding="utf-8")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in "Test: Dominant model.", "assessed by a t test of carriers", "Biometrika 6", ">t</button>":
        assert words in page
    assert "Shabalin" not in page and "chi-squared" not in page

    rows = pd.read_csv(tmp_path / "cis.tsv", sep="\t")
    expression = pd.read_csv(test_data / "expression.bed.gz", sep="\t", index_col=3)
    with open_bed(test_data / "cohort.bed") as bed:
        calls = pd.DataFrame(bed.read(dtype=float), bed.iid, bed.sid)
    assert len(rows) > 100 and "trend_statistic" not in rows
    for row in rows[::20].itertuples():
        x, y = (
            calls[row.variant_id].clip(upper=1),
            expression.loc[row.phenotype_id, calls.index].astype(float),
        )
        fit = stats.linregress(x.fillna(x.mean()), y.fillna(y.mean()))
        np.testing.assert_allclose(
            [row.statistic, row.pval_nominal], [fit.slope / fit.stderr, fit.pvalue], 1e-8
        )
