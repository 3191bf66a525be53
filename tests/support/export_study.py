"""Results for the tests of exports: an ordinary one, and one with everything that a format may choke on."""

import io
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from packaging.version import Version

import krux_engine
from krux_io import Covariates, Expression

# Before 3.1, pandas may miss a number's last bit unless it is asked not to.
EXACT_FLOATS = {"float_precision": "round_trip"} if Version(pd.__version__) < Version("3.1") else {}

TEST_DATA = Path(__file__).parents[2] / "test_data"

HOSTILE_IDS = [
    *("../../up", "/etc/root", "..", ".hidden", "-rf", "a b,c", "Gene", "gene", "é$(x)<&>", "x" * 300),
    *("=1+1", "+SUM(A1)", "@cmd", "a;=2+2", '"quote', 'mid"dle', "tab\there", "#hash", "007"),
]

# Chromosome, position, ID, REF and ALT, in no order. The first marker has an overwhelming effect.
AWKWARD_MARKERS = [
    ("chr2", 500, "rs1", "A", "G"),
    ("chr10", 700, "rs2", "c", "t"),
    ("chr2", 300, "multi", "A", "C,T"),
    ("chr2", 100, "twice", "A", "C"),
    ("chr2", 100, "twice", "A", "T"),
    ("chr2", 100, "twice", "A", "T"),
    ("chrX", 50, "=onX", "A", "G"),
    ("chrY", 50, "onY", "A", "G"),
    ("chrM", 50, "onM", "A", "G"),
    ("chr2", 400, "two words", "G", "GT"),
    ("chr2", 600, "deletion", "G", "<DEL>"),
    ("chrUn_KI270302v1", 9, "scaffold", "A", "G"),
    ("chr2", 0, "nowhere", "A", "G"),
    ("chr2", 800, "covariate", "A", "G"),
]


def read_tsv(source, **options):
    """Text or a file, read as the docs advise."""
    source = io.StringIO(source) if isinstance(source, str) else source
    texts = dict.fromkeys(["phenotype_id", "variant_id", "chrom"], str)
    defaults = {"sep": "\t", "dtype": texts, "na_values": "NA", "keep_default_na": False}
    return pd.read_csv(source, **defaults | EXACT_FLOATS | options)


@cache
def ordinary(scan="cis", **options):
    """The path of a scan of test_data/, made once."""
    options = ({"permutations": 50} if scan == "egenes" else {"p_threshold": 1, "permutations": 2}) | options
    options = {"window": 300_000} | options
    inputs = TEST_DATA / "cohort.bed", TEST_DATA / "expression.bed.gz"
    return _kept(
        getattr(krux_engine, f"scan_{scan}")(*inputs, covariates=TEST_DATA / "covariates.tsv", **options)
    )


@cache
def made_up(markers=tuple(AWKWARD_MARKERS), ids=("strong", "weak"), samples=40, trait_chrom="chr2"):
    """The path of a scan of every pair. The marker called `covariate` is one, and so has no slope."""
    random = np.random.default_rng(5)
    names = [f"s{at:04}" for at in range(samples)]
    calls = np.array([random.permutation(np.arange(samples) % 3) for _ in markers])
    values = random.normal(size=(len(ids), samples))
    values[0] += 20 * calls[0]
    starts = np.arange(len(ids)) * 10 + 999
    strands = ["+-."[at % 3] for at in range(len(ids))]
    expression = Expression(values, ids, names, [trait_chrom] * len(ids), starts, starts + 5, strands)
    twins = [at for at, marker in enumerate(markers) if marker[2] == "covariate"]
    covariates = Covariates(calls[twins].astype(float), ["twin"], names) if twins else None
    with TemporaryDirectory() as folder:
        vcf = Path(folder, "made_up.vcf")
        vcf.write_text(_vcf(markers, names, calls))
        return _kept(
            krux_engine.scan_all(vcf, expression, covariates=covariates, p_threshold=1, permutations=0)
        )


def _vcf(markers, names, calls):
    rows = [["##fileformat=VCFv4.2"], [*"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split(), *names]]  # noqa: SIM905
    for marker, codes in zip(markers, calls, strict=True):
        genotypes = ["0/0", "0/1", "1/2" if "," in marker[4] else "1/1"]
        rows.append([*map(str, marker), ".", ".", ".", "GT", *(genotypes[code] for code in codes)])
    return "".join("\t".join(row) + "\n" for row in rows)


_RESULTS = []


def _kept(result):
    _RESULTS.append(result)  # Its file lasts as long as it does.
    return result.path
